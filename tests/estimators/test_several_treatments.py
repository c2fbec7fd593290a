"""A factorial study. Tolerances are about three standard errors."""

from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from dowhy_sbcf import interpret

RNG, N_ROWS = np.random.default_rng(0), 1600
X = pd.DataFrame(RNG.normal(size=(N_ROWS, 3)), columns=["age", "income", "noise"])
T = pd.DataFrame(
    {
        "mail": RNG.binomial(1, expit(0.6 * X["income"])),
        "offer": RNG.choice(["none", "gift", "discount"], N_ROWS),
    }
)
GIFT = 1.0 * (T["offer"] == "gift")
Y = (
    X["income"]
    + T["mail"] * (1 + X["age"])
    + 2 * GIFT
    - 1.5 * T["mail"] * GIFT
    + RNG.normal(size=N_ROWS) / 2
)
METHOD = "backdoor.dowhy_sbcf.ShrinkageBCFEstimator"
SHORT = {"n_chains": 2, "n_burnin": 100, "n_draws": 60, "progress": False, "random_state": 0}

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


@pytest.fixture(scope="module")
def model(small):
    return small(**SHORT).fit(Y, T, X=X)


def test_the_summary_gives_main_effects_and_interactions(model):
    table, age = model.summary().table["estimate"], X["age"].mean()
    main = {"mail = 1": 0.5 + age, "offer = discount": 0, "offer = gift": 1.25}
    assert table["main effect"].to_dict() == pytest.approx(main, abs=0.11)
    both = {"mail = 1 and offer = discount": 0, "mail = 1 and offer = gift": -1.5}
    assert table["interaction"].to_dict() == pytest.approx(both, abs=0.22)
    assert "Interaction of mail = 1 and offer = gift" in str(model.summary())


def test_a_modifier_is_learnt_from_every_combination_that_has_its_treatment(model, small):
    errors = []
    for seed in range(8):  # the ratio of one pair of short runs has an sd of 0.15
        new = partial(small, **SHORT | {"random_state": seed})
        own, as_arms = new().fit(Y, T, X=X), new().fit(Y, T["offer"] + T["mail"].astype(str), X=X)
        errors += [
            [
                np.std(own.effect(X, T0=(0, offer), T1=(1, offer)) - X["age"]),
                np.std(as_arms.effect(X, T0=f"{offer}0", T1=f"{offer}1") - X["age"]),
            ]
            for offer in T["offer"].unique()
        ]
    assert np.divide(*np.mean(errors, axis=0)) < 0.95
    effects = model.effect(X, T0=(0, "gift"), T1=(1, "gift"))
    assert np.sqrt(np.mean((effects - (X["age"] - 0.5)) ** 2)) < 0.15
    assert interpret.importance(model, T1={"mail": 1}).index[0] == "age"
    assert not interpret.heterogeneity(model, T1={"offer": "discount"}).detected


def test_a_combination_may_be_named_in_any_usual_way(model):
    rows, expected = X[:5], model.effect(X[:5], T1=(1, "gift"))
    table = pd.DataFrame({"offer": ["gift"] * 5, "other": 0, "mail": 1})
    for T1 in (
        [1, "Gift"],
        {"offer": "gift", "mail": True},
        table,
        table.iloc[0, [0, 2]],
        [(1, "gift")] * 5,
    ):
        assert_array_equal(model.effect(rows, T1=T1), expected)
    own = [model.effect(X[k : k + 1], T0=(1, "none"), T1=T.iloc[k]).item() for k in range(5)]
    assert_allclose(model.effect(rows, T0=(1, "none"), T1=T[:5]), own, atol=1e-6)


def test_the_rest_works_with_combinations(model):
    groups = interpret.group_effects(model, by="mail", T1=(1, "none"))
    assert groups.index.tolist() == [0, 1]
    chosen = interpret.policy(model).table["treatment"]
    assert (chosen[X["age"] < 0] == (0, "gift")).mean() > 0.9
    assert (chosen[X["age"] > 1.3].str[0] == 1).mean() > 0.9


def test_a_fractional_design_keeps_its_main_effects(small):
    a, b = RNG.integers(2, size=(2, N_ROWS))
    half = np.column_stack([a, b, a ^ b])
    model = small().fit(half @ [1.0, 2.0, -1.0] + RNG.normal(size=N_ROWS), half, X=X)
    assert_allclose(model.summary().table["estimate"]["main effect"], [1, 2, -1], atol=0.16)
    assert "never given" in str(model.summary())
    with pytest.raises(ValueError, match="T0 = 1, T1 = 1, T2 = 1, which no training row got"):
        model.effect(X, T1=1)


def test_categories_name_each_control(small):
    colours = T.assign(offer=T["offer"].replace("none", "card"))
    with pytest.raises(ValueError, match="Nothing says which arm"):
        small().fit(Y, colours, X=X).const_marginal_effect(X)
    model = small(categories={"offer": ["gift", "card", "discount"]}).fit(Y, colours, X=X)
    assert model.categories_[:2] == [(0, "gift"), (0, "card")]


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({"discrete_treatment": False}, {}, "one dose at a time"),
        ({"categories": [0, 1]}, {}, "maps some of 'mail', 'offer'"),
        ({"categories": {"post": [0, 1]}}, {}, "categories names 'post'"),
        ({}, {"T": T.assign(offer=1 - T["mail"])}, "follow from the others"),
        ({}, {"W": T[["mail"]]}, "copy or recoding of the treatment"),
    ],
)
def test_bad_input_is_refused_by_name(small, options, given, message):
    with pytest.raises(ValueError, match=message):
        small(**options).fit(**{"Y": Y, "T": T, "X": X} | given)


def analysis(*edges):
    edges = [
        ("income", "mail"),
        ("income", "Y"),
        ("age", "Y"),
        ("mail", "Y"),
        ("gift", "Y"),
        *edges,
    ]
    data = X.assign(mail=T["mail"], gift=GIFT.astype(int), Y=Y)
    model = CausalModel(data, ["mail", "gift"], "Y", graph=nx.DiGraph(edges))
    return model, model.identify_effect()


def test_dowhy_takes_several_treatments_and_refutes_them():
    model, estimand = analysis()
    estimate = model.estimate_effect(estimand, METHOD, method_params=SHORT)
    assert estimate.value == pytest.approx(1.5 + X["age"].mean(), abs=0.15)
    assert "Main effect of gift = 1" in str(estimate.summary())
    asked = {"control_value": [1, 0], "treatment_value": [1, 1], "target_units": "att"}
    among = model.estimate_effect(estimand, METHOD, method_params=SHORT, **asked)
    assert among.value == pytest.approx(0.5, abs=0.15)
    for refuter, expected in [
        ("placebo_treatment_refuter", 0),
        ("data_subset_refuter", estimate.value),
    ]:
        refuted = model.refute_estimate(
            estimand, estimate, refuter, num_simulations=2, random_seed=0
        )
        assert refuted.new_effect == pytest.approx(expected, abs=0.35)


def test_dowhy_refuses_treatments_that_are_given_in_turn():
    model, estimand = analysis(("mail", "noise"), ("noise", "gift"))
    with pytest.raises(ValueError, match="'noise' lies on a path from one treatment to another"):
        model.estimate_effect(estimand, METHOD, method_params=SHORT)
