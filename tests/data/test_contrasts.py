"""Two arms have one contrast, and everything that is shown is the contrast that was asked for."""

import enum
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_sbcf import ShrinkageBCF, interpret, plots
from dowhy_sbcf._model import chains
from tests.dowhy.studies import TINY, estimate, make_data, make_model

pytestmark = [
    pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning"),
    pytest.mark.filterwarnings("error:.*alphabet"),
]
DATA = make_data(200)
X = DATA[["age", "gene"]]


def labelled(control, treated):
    return DATA.assign(T=DATA["T"].map({0: control, 1: treated}))


def fit(data, **options):
    return ShrinkageBCF(**TINY, **options).fit(data.Y, data["T"], X=X)


@pytest.fixture(scope="module")
def effects():
    return fit(DATA).effect(X)


@pytest.mark.parametrize(
    "arms",
    [(1, 2), (-1, 1), (0, 2), (2.5, 7.5), ("no", "yes"), ("Control", "Drug"), ("nonuser", "user")],
    ids=str,
)
def test_two_arms_need_no_contrast(effects, arms):
    model = fit(labelled(*arms))
    assert_array_equal(model.effect(X), effects)
    assert model.ate_draws(X).mean() == pytest.approx(effects.mean())
    assert f"{arms[1]} against {arms[0]}" in str(model.ate_inference(X))
    result = estimate(make_model(labelled(*arms)), sampler=TINY, target_units="att")
    assert (result.control_value, result.treatment_value) == arms
    assert result.value == estimate(make_model(DATA), sampler=TINY, target_units="att").value
    assert f"Contrast: T = {arms[1]} against {arms[0]}" in str(result)


@pytest.mark.parametrize("arms", [(1, 2), ("no", "yes")], ids=str)
def test_naming_one_of_two_arms_is_enough(effects, arms):
    model = fit(labelled(*arms))
    for contrast, sign in [({"T0": 0}, 1), ({"T1": 1}, 1), ({"T0": 1}, -1), ({"T1": 0}, -1)]:
        contrast = {name: arms[index] for name, index in contrast.items()}
        assert_array_equal(model.effect(X, **contrast), sign * effects)
        average = interpret.subgroups(model, X, **contrast).table.effect[0]
        assert average == pytest.approx(sign * effects.mean(), rel=1e-4)


def test_zero_and_one_keep_their_meaning_wherever_they_are_arms():
    reordered = fit(DATA, categories=[1, 0])
    with pytest.warns(UserWarning, match="although the control is 1"):
        assert_array_equal(reordered.effect(X), reordered.effect(X, T0=0, T1=1))
    three = fit(DATA.assign(T=np.arange(200) % 3))
    assert_array_equal(three.effect(X, T1=2), three.effect(X, T0=0, T1=2))
    assert three.ate(X) == three.ate(X, T0=0, T1=1)


def test_an_arm_against_itself_by_default_is_flagged():
    with pytest.warns(UserWarning, match="an arm with itself"):
        assert fit(DATA).ate(X, T0=1) == 0
    with pytest.warns(UserWarning, match="treatment_value is 1 unless.*itself"):
        estimate(make_model(DATA), sampler=TINY, control_value=1)


def test_a_control_that_the_first_row_chose_is_named():
    """Polars and Arrow list categories in order of appearance."""
    data = labelled("no", "yes").astype({"T": pd.CategoricalDtype(["yes", "no"])})
    with pytest.warns(UserWarning, match="'yes' is taken for the control.*unordered categories"):
        estimate(make_model(data), sampler=TINY)
    with pytest.warns(UserWarning, match="effect of 0 against -1"):
        estimate(make_model(labelled(0, -1)), sampler=TINY, control_value=0)


def test_everything_that_rests_on_a_guessed_control_says_so():
    data = labelled("placebo", "drug")
    with pytest.warns(UserWarning, match="outcome under 'drug'"):
        fit(data).prognostic_score(X)
    with pytest.warns(UserWarning, match="chance of the other arm"):
        fit(data).predict_propensity(X)
    with pytest.warns(UserWarning, match="propensity is the chance of 'placebo'"):
        ShrinkageBCF(**TINY).fit(data.Y, data["T"], X=X, propensity=data.score)


def test_arms_may_be_members_of_an_enum(effects):
    Arm = enum.Enum("Arm", "control treated")
    model = fit(labelled(*Arm), categories=list(Arm))
    assert_array_equal(model.effect(X), effects)
    assert_array_equal(model.effect(X, T0=Arm.treated), -effects)


@pytest.mark.parametrize(
    ("T", "params", "contrast"),
    [
        (DATA["T"], {}, (1, 0)),
        (np.arange(200) % 3, {}, (1, 2)),
        (DATA.lottery, {"discrete_treatment": False}, (-1, 2)),
    ],
)
def test_an_estimates_shapley_values_add_up_to_its_own_contrast(T, params, contrast):
    options = dict(zip(("control_value", "treatment_value"), contrast, strict=True))
    scorer = estimate(make_model(DATA.assign(T=T)), params, sampler=TINY, **options).estimator
    ((name, found),) = scorer.shap_values(DATA[:5])["Y"].items()
    assert name == f"T: {contrast[1]} against {contrast[0]}"
    assert_allclose(
        found.values.sum(1) + found.base_values, scorer.effect(DATA[:5])[:, 0], 1e-4, 1e-6
    )


def test_a_label_that_is_no_arm_is_never_replaced():
    with pytest.raises(ValueError, match="T0 has the value 0, which is not an arm"):
        fit(labelled(1, 2)).effect(X, T0=0, T1=1)


@pytest.mark.parametrize("arms", [("placebo", "drug"), ("untreated", "treated"), ("no", "Yes")])
def test_a_control_chosen_by_the_alphabet_is_named(arms, tmp_path):
    data = labelled(*arms)
    fit(data).save(tmp_path / "model")
    model = ShrinkageBCF.load(tmp_path / "model")
    for ask in (model.ate, model.const_marginal_ate, lambda X: interpret.subgroups(model, X)):
        with pytest.warns(UserWarning, match=f"^'{arms[1]}' is taken for the control"):
            ask(X)
    with pytest.warns(UserWarning, match="alphabet.*control_value") as caught:
        assert estimate(make_model(data), sampler=TINY).value < 0
    assert sum("alphabet" in str(warning.message) for warning in caught) == 1
    assert model.ate(X, T0=arms[0]) > 0
    assert estimate(make_model(data), sampler=TINY, treatment_value=arms[1]).value > 0


def test_a_declared_order_draws_no_warning(tmp_path):
    data = labelled("a", "b")
    ordered = data.assign(T=pd.Categorical(data["T"], ["a", "b"], ordered=True))
    for model in (fit(data, categories=["a", "b"]), fit(ordered)):
        model.save(tmp_path / "model")
        assert ShrinkageBCF.load(tmp_path / "model").ate(X) > 0


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({}, "3 arms.*control_value='a', treatment_value='b'"),
        ({"treatment_value": "b"}, "Say which two"),
        ({"control_value": "a", "treatment_value": "d"}, "treatment_value has the value 'd'"),
        ({"control_value": "A", "treatment_value": "b"}, "control_value.*only by case"),
        ({"control_value": "a", "treatment_value": "b", "target_units": "ATT"}, "target_units"),
        ({"control_value": "a", "treatment_value": "b", "target_units": X}, "lacks the columns"),
    ],
)
def test_a_bad_question_is_refused_before_sampling(monkeypatch, question, message):
    monkeypatch.setattr(chains, "sample", lambda *_: pytest.fail("it sampled"))
    with pytest.raises(ValueError, match=message):
        estimate(make_model(DATA.assign(T=np.resize(list("abc"), 200))), **question)


@pytest.mark.parametrize(
    ("T", "options", "control", "treated"),
    [
        (DATA["T"], {}, 1, 0),
        (np.resize(list("abc"), 200), {}, "a", "c"),
        (np.resize(list("abc"), 200), {}, "c", "b"),
        (DATA["T"] + DATA.lottery, {"discrete_treatment": False, "dose_curve": False}, 40, 60),
    ],
    ids=["reversed", "second arm", "two arms that are not the control", "dose"],
)
def test_traces_show_the_estimates_contrast(T, options, control, treated):
    model = make_model(DATA.assign(T=T))
    result = estimate(model, options, control_value=control, treatment_value=treated)
    ax = plots.traces(result, ax=Figure().subplots())
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert_allclose(drawn, result.estimator._target.average_draws(False), rtol=1e-3, atol=1e-4)
    assert f"{treated} against {control}" in ax.get_ylabel().replace("\n", " ")
    assert f"({treated} against {control})" in str(interpret.diagnostics(result))


def test_overlap_shows_the_propensity_of_the_asked_arm():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = fit(DATA)
    usual, turned = (plots.overlap(model, T0=a, T1=1 - a, ax=Figure().subplots()) for a in (0, 1))
    assert turned.get_xlabel().endswith("T = 0")
    assert_array_equal(
        turned.patches[0].get_data().values, usual.patches[0].get_data().values[::-1]
    )
