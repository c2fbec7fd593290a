"""Direct and indirect effects, and the front door."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_sbcf import FitWarning, ShrinkageBCFFrontDoor, ShrinkageBCFMediation, interpret
from dowhy_sbcf._estimators import effect_model_of
from tests.stages.studies import COVARIATES, SHORT, TINY, assert_near, fit, front_door, mediated

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")
DATA = mediated()
X = DATA[COVARIATES]


@pytest.fixture(scope="module")
def model():
    return fit(ShrinkageBCFMediation(**SHORT), DATA)


@pytest.mark.parametrize("path", ["direct", "indirect"])
def test_each_path_is_found_for_rows_and_on_average(model, path):
    own, truth = getattr(model, f"{path}_"), DATA[path]
    assert_near(own.ate_draws(X), truth.mean(), widest=0.1)
    low, high = own.effect_interval(X)
    assert np.mean((low <= truth) & (truth <= high)) > 0.85
    assert np.std(own.effect(X) - truth) < 0.45 * truth.std()  # 0.34 to 0.41 over seeds


def test_the_paths_add_up_in_every_draw_and_in_both_directions(model):
    for contrast in ({}, {"T0": 1, "T1": 0}, {"T0": DATA["T"][:50], "T1": 1}):
        total, direct, indirect = (
            each.effect_draws(X[:50], **contrast)
            for each in (model, model.direct_, model.indirect_)
        )
        assert_allclose(direct + indirect, total, atol=1e-9)
    assert_allclose(model.effect(X, T0=1, T1=0), -model.effect(X), atol=1e-5)
    assert_array_equal(model.direct_.total_.effect(X), model.effect(X))


def test_the_reverse_contrast_takes_the_indirect_effect_under_the_other_arm(model):
    draws = model.indirect_.ate_draws(X, T0=1, T1=0)
    assert_near(draws, -DATA["untreated_indirect"].mean(), widest=0.1)


def test_each_path_has_its_own_modifiers(model):
    tables = [interpret.importance(each, X) for each in (model.direct_, model.indirect_)]
    assert [list(table.index[table["selected"]]) for table in tables] == [
        ["wealth"],
        ["age", "wealth"],
    ]
    assert "The indirect effect of T" in str(interpret.heterogeneity(model.indirect_, X))
    traced = interpret.diagnostics(model.direct_)._traces["average_effect"]
    assert traced.mean() == pytest.approx(model.direct_.ate(X), abs=0.07)


def test_the_summary_has_both_paths_and_the_share_mediated(model):
    table = model.summary().table.droplevel("treatment")
    assert list(table.index) == [
        "total effect",
        "direct effect",
        "indirect effect",
        "share mediated",
    ]
    assert table.loc["indirect effect", "estimate"] == pytest.approx(model.indirect_.ate(X))
    share = DATA["indirect"].mean() / (DATA["direct"] + DATA["indirect"]).mean()
    assert table.loc["share mediated", "estimate"] == pytest.approx(share, abs=0.07)
    assert np.ptp(table.loc["share mediated", ["lower", "upper"]]) < 0.15


def test_a_share_of_a_total_that_may_be_zero_has_no_bounds():
    data = mediated(400).assign(Y=np.random.default_rng(1).normal(size=400))
    summary = fit(ShrinkageBCFMediation(**SHORT), data).summary()
    assert summary.table.loc["share mediated", "upper"].item() == np.inf
    assert "anything" in str(summary)


def test_on_linear_data_it_agrees_with_least_squares():
    rng, data = np.random.default_rng(2), mediated(1500, seed=2)
    data["M"] = data["wealth"] + 0.6 * data["T"] + rng.normal(size=len(data))
    data["Y"] = 2 * data["wealth"] + 0.4 * data["T"] + 0.7 * data["M"] + rng.normal(size=len(data))
    design = data[["T", "wealth"]].assign(one=1)
    on_mediator = np.linalg.lstsq(design, data["M"])[0][0]
    direct, *_, slope = np.linalg.lstsq(design.assign(M=data["M"]), data["Y"])[0]
    model, rows = fit(ShrinkageBCFMediation(**SHORT), data), data[COVARIATES]
    draws = model.indirect_.ate_draws(rows)
    assert_near(draws, on_mediator * slope, n_sds=1)
    assert draws.std() == pytest.approx(np.sqrt((4.4 * 0.7**2 + 0.6**2) / 1500), rel=0.25)
    assert_near(model.direct_.ate_draws(rows), direct, n_sds=1, widest=0.07)
    assert not interpret.heterogeneity(model.indirect_, rows).detected


def test_a_treatment_that_changes_only_the_mediators_spread_has_an_indirect_effect():
    rng, data = np.random.default_rng(3), mediated(seed=3)
    data["M"] = (1 + 0.5 * data["T"]) * rng.uniform(-1.5, 1.5, len(data))
    data["Y"] = data["wealth"] + data["M"] ** 2 + 0.3 * rng.normal(size=len(data))
    model = fit(ShrinkageBCFMediation(**SHORT), data)
    assert_near(model.indirect_.ate_draws(data[COVARIATES]), 0.75 * 1.25, widest=0.15)


def test_a_skewed_mediator_is_modelled_on_its_own_scale():
    rng, data = np.random.default_rng(4), mediated(seed=4)
    logs = 0.5 * data["age"] + 0.5 * data["T"] + 0.6 * rng.normal(size=len(data))
    data = data.assign(M=np.exp(logs), Y=logs + 0.3 * rng.normal(size=len(data)))
    effects = fit(ShrinkageBCFMediation(**SHORT), data).indirect_.effect(data[COVARIATES])
    assert np.sqrt(np.mean((effects - 0.5) ** 2)) < 0.1


def test_the_tables_give_the_mean_over_the_mediator(model):
    fitted = effect_model_of(model)
    paths, query = fitted.paths, fitted.query(X[:5])
    found = paths.responses(query, 1.0)[0][0, 7] - paths.corrections.means[1, 0, 7]
    means, variances = (each[7] for each in paths.mediator.latents(query, 1.0)[0])
    family, one = paths.mediator.family, paths.mediated.take(np.array([7]))
    slope, _, curvature = (each[7] for each in paths.coefficients(query))
    for row, value in enumerate(found):
        latents = means[row] + np.sqrt(variances[row]) * paths.mediator.nodes[1]
        line, bend, curve, _ = one.shapes_at(family.centre + family.scale * latents)
        expected = np.mean(slope[row] * line + curvature[row] * bend + curve)
        assert value == pytest.approx(expected, abs=2e-3)


def test_rows_without_w_are_averaged_over_it():
    model = fit(ShrinkageBCFMediation(**SHORT), DATA, ["age"], W=DATA[["wealth"]]).indirect_
    exact, averaged = (model.effect(X[["age"]], W=W) for W in (DATA[["wealth"]], None))
    assert averaged.mean() == pytest.approx(exact.mean(), abs=0.03)
    assert abs(np.corrcoef(averaged, DATA["wealth"])[0, 1]) < 0.1
    assert np.corrcoef(exact - averaged, DATA["wealth"])[0, 1] > 0.7


def test_the_predictive_check_reproduces_each_arm(model):
    check = interpret.diagnostics(model).predictive_check
    assert_allclose(check["replicated"], check["observed"], atol=0.15)


def test_results_do_not_depend_on_the_threads_or_on_the_mediators_units():
    data = mediated(1200)
    first, second = (fit(ShrinkageBCFMediation(**TINY, n_jobs=n), data) for n in (1, 2))
    assert_array_equal(first.effect_draws(X[:20]), second.effect_draws(X[:20]))
    rescaled = fit(ShrinkageBCFMediation(**TINY), data.assign(M=1024 * data["M"]))
    assert_allclose(rescaled.indirect_.ate(X), first.indirect_.ate(X), atol=0.1)


@pytest.mark.parametrize(
    "recode",
    [
        lambda M: np.where(M > 0.5, "yes", "no"),
        lambda M: np.where(M > 0.5, 5, 2),
        lambda M: pd.cut(M, [-9, 0, 1, 9], labels=["low", "middle", "high"]),
        lambda M: M.clip(0),
    ],
)
def test_a_mediator_may_be_labels_or_have_a_floor(recode):
    data = mediated(seed=5).assign(M=lambda rows: recode(rows["M"]))
    ranks = data["M"].astype("category").cat.codes
    values = data["M"] if data["M"].nunique() > 3 else ranks
    data["Y"] = data["wealth"] + values + 0.2 * np.random.default_rng(0).normal(size=len(data))
    model, rows = fit(ShrinkageBCFMediation(**SHORT), data), data[COVARIATES]
    assert_near(model.direct_.ate_draws(rows), 0, widest=0.03)
    assert model.indirect_.ate(rows) > 0.2


def test_a_mediator_that_the_treatment_all_but_fixes_gets_a_warning():
    data = mediated(600).assign(M=lambda rows: rows["M"] + 6 * rows["T"])
    with pytest.warns(FitWarning, match="arms overlap poorly in M"):
        fit(ShrinkageBCFMediation(**TINY), data)


def test_the_front_door_removes_hidden_confounding():
    data = front_door()
    model, rows = fit(ShrinkageBCFFrontDoor(**SHORT), data), data[COVARIATES]
    assert_near(model.ate_draws(rows), data["effect"].mean(), widest=0.06)
    assert np.std(model.effect(rows) - data["effect"]) < 0.5 * data["effect"].std()
    for arm, own in enumerate([model.untreated_, model.treated_]):
        part = data[data["T"] == arm]
        assert_near(own.ate_draws(part[COVARIATES]), part["own_effect"].mean(), widest=0.08)
    assert interpret.policy(model, rows, cost=0.9).share_treated == pytest.approx(0.5, abs=0.1)


def test_the_front_door_does_without_w_and_known_scores_at_prediction():
    data = front_door(seed=1)
    others = {"W": data[["wealth"]], "propensity": 0.55}
    model = fit(ShrinkageBCFFrontDoor(**SHORT), data, ["age"], **others)
    exact, averaged = (model.effect(data[["age"]], **each).mean() for each in (others, {}))
    assert averaged == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(M=DATA["T"]), "never varies within an arm"),
        (DATA.assign(M=1.0), "mediator M is constant"),
        (DATA.assign(M=DATA["M"].where(X["age"] > -2)), "mediator M .*missing"),
        (DATA.assign(M=np.resize(["a", "b", "c"], len(DATA))), "mediator M has 3 labels.*M =="),
        (DATA.assign(noise=DATA["M"]), "copy or recoding of the mediator M"),
        (DATA.assign(T=np.arange(len(DATA)) % 9), "9 arms; with a mediator the limit is 8"),
        (DATA.assign(Y=DATA["Y"].where(X["age"] > -2)), "outcome Y .*missing.*at_random"),
    ],
)
def test_what_it_cannot_fit_is_refused_by_name(data, message):
    with pytest.raises(ValueError, match=message):
        fit(ShrinkageBCFMediation(), data)


def test_questions_that_it_cannot_answer_are_refused(model):
    with pytest.raises(ValueError, match="total_"):
        interpret.policy(model.indirect_, X)
    with pytest.raises(TypeError, match="pass M= too"):
        interpret.sensitivity(model, X, Y=DATA["Y"], T=DATA["T"])
    with pytest.raises(ValueError, match="takes one mediator"):
        fit(ShrinkageBCFMediation(), DATA, M=DATA[["M", "direct"]])
    with pytest.raises(ValueError, match="chance of treatment"):
        fit(ShrinkageBCFFrontDoor(model_propensity=None), DATA)
    with pytest.raises(ValueError, match="no place for the mediator"):
        ShrinkageBCFMediation().dowhy.fit(DATA["Y"], DATA["T"], X=X)
