"""The compliers' effect. Tolerances are about three standard errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import FitWarning, ShrinkageBCFIV, interpret
from dowhy_sbcf._designs.instrument.anderson_rubin import Moment
from tests.stages.studies import COVARIATES, SHORT, TINY, encouraged, fit

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")
DATA = encouraged()
X, OLD = DATA[COVARIATES], DATA["age"].to_numpy() > 0
LATE = np.average(DATA["effect"], weights=DATA["compliance"])


@pytest.fixture(scope="module")
def model():
    return fit(ShrinkageBCFIV(**SHORT), DATA)


def test_it_finds_the_compliers_effect_despite_both_kinds_of_confounding(model):
    effects, (low, high) = model.effect(X), model.effect_interval(X)
    assert_allclose([effects[~OLD].mean(), effects[OLD].mean()], [1, 3], atol=0.4)
    assert np.mean((low <= DATA["effect"]) & (DATA["effect"] <= high)) > 0.85
    table = interpret.importance(model, X)
    assert list(table.index[table["selected"]]) == ["age"]


def test_the_average_counts_each_row_by_its_compliance(model):
    assert model.late() == pytest.approx(LATE, abs=0.18)
    assert model.late() - model.ate(X) > 0.3
    assert model.late(X) == pytest.approx(model.late())
    assert model.late(T0=1, T1=0) == pytest.approx(-model.late())
    low, high = model.late_interval()
    assert low < model.late() < high < low + 0.4
    assert np.ptp(model.late_interval(X[:40], population=True)) > 2 * (high - low)


def test_interpretation_is_about_compliers(model):
    groups = interpret.subgroups(model, X)
    assert groups.table["effect"].iloc[0] == pytest.approx(model.late(), abs=0.01)
    traced = interpret.diagnostics(model)._traces["average_effect"]
    assert traced.mean() == pytest.approx(model.late(), abs=0.1)
    shares = interpret.group_effects(model, X, by=OLD)["share"]
    assert shares[True] == pytest.approx(np.average(OLD, weights=DATA["compliance"]), abs=0.05)
    for result in (groups, interpret.heterogeneity(model, X), model.summary()):
        assert "among compliers" in str(result)
    assert "those who have T = 1 if Z = 1" in str(model.ate_inference(X))


def test_the_compliance_and_the_intention_to_treat(model):
    compliance, (low, high) = model.compliance(X), model.compliance_interval(X)
    assert_allclose([compliance[~OLD].mean(), compliance[OLD].mean()], [0.3, 0.8], atol=0.08)
    assert ((low > 0) & (low < compliance) & (compliance < high) & (high <= 1)).all()
    encouragement = model.intention_to_treat_
    effects = encouragement.effect(X)
    assert_allclose([effects[~OLD].mean(), effects[OLD].mean()], [0.3, 2.4], atol=0.25)
    table = model.summary().table["estimate"].droplevel("treatment")
    assert table["effect of encouragement"] == pytest.approx(encouragement.ate(X))
    assert table["share of compliers"] == pytest.approx(compliance.mean())
    policy = interpret.policy(encouragement, X, cost=1.2)
    assert np.mean(policy.table["treat"] == OLD) > 0.95


def test_without_covariates_it_is_walds_ratio_with_its_standard_error():
    data = encouraged(4000, seed=1).assign(Y=lambda d: d["Y"] - d["wealth"])
    model, arms = fit(ShrinkageBCFIV(**SHORT), data, None), data.groupby("Z")
    gaps = arms[["Y", "T"]].mean().diff().iloc[1]
    wald = gaps["Y"] / gaps["T"]
    error = np.hypot(*(data["Y"] - wald * data["T"]).groupby(data["Z"]).sem()) / gaps["T"]
    assert model.late() == pytest.approx(wald, abs=0.15 * error)
    assert np.ptp(model.late_interval()) == pytest.approx(3.92 * error, rel=0.1)
    encouragement = np.ptp(model.intention_to_treat_.ate_interval())
    assert encouragement == pytest.approx(3.92 * np.hypot(*arms["Y"].sem()), rel=0.15)


@pytest.mark.parametrize("flipped", [False, True])
def test_one_sided_non_compliance_whichever_value_encourages(flipped):
    data = encouraged(seed=2, compliance=0.5, one_sided=True)
    data["Z"] = 1 - data["Z"] if flipped else data["Z"]
    model, rows = fit(ShrinkageBCFIV(**SHORT), data), data[COVARIATES]
    assert model.late() == pytest.approx(2, abs=0.2)
    assert model.compliance(rows).mean() == pytest.approx(0.5, abs=0.04)
    assert model.intention_to_treat_.ate(rows) == pytest.approx(-1 if flipped else 1, abs=0.15)
    assert f"T = 1 if Z = {int(not flipped)}" in str(model.summary())


def test_with_full_compliance_it_is_the_effect_on_everybody():
    data = encouraged(1000, compliance=1.0)
    model = fit(ShrinkageBCFIV(**SHORT), data)
    assert_array_equal(model.compliance(data[COVARIATES]), 1)
    assert model.late() == pytest.approx(data["effect"].mean(), abs=0.17)


@pytest.mark.parametrize("seed", range(3))
def test_a_useless_instrument_warns_and_gives_a_wide_interval_but_no_wild_effect(seed):
    data = encouraged(1000, seed, compliance=0.0)
    with pytest.warns(FitWarning, match="instrument is weak: Z hardly moves T"):
        model = fit(ShrinkageBCFIV(**SHORT), data)
    sd = data["Y"].std()
    assert np.abs(model.effect(data[COVARIATES])).max() < 3 * sd
    assert np.ptp(model.late_interval()) > 3 * sd
    assert "weak" in str(model.summary())
    assert "weak" in str(interpret.diagnostics(model))


def test_intervals_widen_where_few_comply():
    compliance = np.where(encouraged(seed=3)["noise"] > 0, 0.9, 0.02)
    data = encouraged(seed=3, compliance=compliance)
    data["Y"] += data["T"] * data["noise"].clip(0)
    model = fit(ShrinkageBCFIV(**SHORT), data)
    widths = np.ptp(model.effect_interval(data[COVARIATES]), axis=0)
    assert widths[data["noise"] < -0.5].mean() > 1.4 * widths[data["noise"] > 0].mean()
    assert np.abs(model.effect(data[COVARIATES])).max() < 7


def test_the_hint_finds_a_pattern_that_a_weak_instrument_can_only_confirm():
    rng, errors = np.random.default_rng(0), []
    for seed in range(3):
        data = encouraged(2000, seed, compliance=0.2, noise=1.0)
        rows = data[COVARIATES].join(pd.DataFrame(rng.normal(size=(2000, 12))).add_prefix("other"))
        model = fit(ShrinkageBCFIV(**SHORT), data, X=rows)
        errors.append(np.std(model.effect(rows) - data["effect"]))
    assert np.mean(errors) < 0.45  # the effects' own sd is 1


def test_a_pattern_in_the_confounding_is_not_taken_for_an_effect():
    data = encouraged(4000, seed=6, compliance=0.5, one_sided=True)
    data["Y"] += data["T"] * (1 - data["effect"]) + 2 * data["complier"] * data["age"]
    model, rows = fit(ShrinkageBCFIV(**SHORT), data), data[COVARIATES]
    assert model.effect(rows).std() < 0.3  # the gap between treated and untreated has an sd of 2
    assert not interpret.heterogeneity(model, rows).detected


def test_defiance_in_a_group_gets_a_warning():
    data = encouraged(seed=4, compliance=0.7)
    data["Z"] = np.where(data["noise"] > 0.7, 1 - data["Z"], data["Z"])
    with pytest.warns(FitWarning, match="moves T the other way"):
        fit(ShrinkageBCFIV(**SHORT), data)


def test_a_binary_outcome_gives_risk_differences_that_are_possible():
    data = encouraged(seed=5, compliance=0.6)
    data["Y"] = np.random.default_rng(0).random(len(data)) < 0.2 + 0.3 * data["T"]
    model = fit(ShrinkageBCFIV(**SHORT), data)
    assert (model.outcome_family_, model.late()) == ("binary", pytest.approx(0.3, abs=0.1))
    with pytest.warns(FitWarning, match="weak"):
        fit(model, data.assign(Z=np.random.default_rng(1).permutation(data["Z"])))
    assert np.abs(model.effect_draws(data[COVARIATES])).max() <= 1


def test_clusters_that_share_their_instrument_widen_the_interval():
    rng, data = np.random.default_rng(0), encouraged(2000, compliance=0.7, one_sided=True)
    groups = np.arange(len(data)) // 40
    Z = rng.permutation(np.arange(50) % 2)[groups]
    T = Z * data["complier"]
    data = data.assign(Z=Z, T=T, Y=data["wealth"] + 2 * T + rng.normal(size=50)[groups])
    data["Y"] += rng.normal(size=len(data))
    low, high = fit(ShrinkageBCFIV(**SHORT), data, groups=groups).late_interval()
    assert low < 2 < high
    assert high - low == pytest.approx(3.92 * np.sqrt(4 / 50) / 0.7, rel=0.35)


def test_repeated_rows_of_large_data_are_merged_without_harm():
    data = encouraged(24_000, seed=7).assign(Y=lambda rows: rows["Y"] - rows["wealth"])
    rows = pd.DataFrame({"old": data["age"] > 0})
    model = fit(ShrinkageBCFIV(**SHORT), data, X=rows)
    assert_allclose(model.effect(rows), data["effect"], atol=0.13)


def test_weights_choose_the_population():
    model = fit(ShrinkageBCFIV(**SHORT), DATA, None, W=X, sample_weight=np.where(OLD, 1, 4))
    assert model.late() == pytest.approx((0.8 * 3 + 1.2 * 1) / 2, abs=0.3)


def test_the_posterior_of_the_average_runs_from_the_ratios_normal_to_the_prior():
    ranks = np.array([0.025, 0.5, 0.975])
    strong = Moment(0.2, 0.05, 0.001, 0.5, 1e-5, 0.3).quantiles(ranks, 10)
    assert_allclose(strong, 0.3 + 0.002 * ndtri(ranks), atol=2e-5)
    useless = Moment(0.0, 0.0, 0.1, 0.0, 0.01, 0.0).quantiles(ranks, 10)
    assert_allclose(useless, 1.5 * np.tan((2 * ranks - 1) * np.arctan(10 / 1.5)), atol=1e-3)


def test_it_is_an_estimator_like_the_others():
    data = encouraged(500).replace({"T": {0: "no", 1: "yes"}, "Z": {0: "control", 1: "invited"}})
    before, rows = data.copy(), data[["age"]]
    model = ShrinkageBCFIV(**TINY, model_propensity=LogisticRegression(), n_jobs=1)
    fit(model, data, ["age"], W=data[["wealth"]])
    again = fit(clone(model).set_params(n_jobs=2), data, ["age"], W=data[["wealth"]])
    for other in (again, pickle.loads(pickle.dumps(model))):
        assert_array_equal(other.effect_draws(rows), model.effect_draws(rows))
        assert other.late() == model.late()
    pd.testing.assert_frame_equal(data, before)
    assert model.const_marginal_effect(rows).shape == (500, 1)
    assert model.intention_to_treat_.categories_ == ["control", "invited"]
    scores = model.predict_propensity(rows, W=data[["wealth"]])
    assert np.corrcoef(scores, data["score"])[0, 1] > 0.95
    assert list(interpret.diagnostics(model).predictive_check.index.levels[0]) == [
        "control",
        "invited",
    ]


def test_the_predictive_check_reproduces_each_arm_of_the_instrument(model):
    check = interpret.diagnostics(model).predictive_check
    assert list(check.index) == [(0, "mean"), (1, "mean")]
    assert_allclose(check["replicated"], check["observed"], atol=0.06)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"Z": DATA["wealth"]}, "copy or recoding of the instrument Z"),
        (
            {},
            {"Z": DATA["wealth"] + DATA["age"]},
            "covariates explain nearly all of the instrument",
        ),
        ({}, {"Z": DATA[["Z", "complier"]], "propensity": 0.5}, "propensity is that of one"),
        ({}, {"Z": DATA["Z"] * 0}, "instrument Z is 0 in all but 0"),
        ({}, {"Z": DATA["Z"][:-1]}, "Z has 2999"),
        ({}, {"Z": DATA["Z"].where(OLD)}, "instrument Z .*missing"),
        ({}, {"Z": 1 * (DATA.index < 2)}, "instrument Z is 0 in all but 2"),
        ({}, {"W": DATA[["Z"]]}, "copy or recoding of the instrument Z"),
        ({"outcome_family": "count"}, {}, "outcome_family='count' does not fit"),
    ],
)
def test_what_it_cannot_fit_is_refused_by_name(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(ShrinkageBCFIV(**options), DATA, **arguments)


def test_a_dose_must_be_declared():
    with pytest.raises(
        ValueError, match=r"treatment T has 3,000 distinct.*discrete_treatment=False"
    ):
        fit(ShrinkageBCFIV(), DATA.assign(T=DATA["wealth"] + 1))


def test_questions_that_it_cannot_answer_are_refused(model):
    observed = {"Y": DATA["Y"], "T": DATA["T"]}
    for question, message in [
        (lambda: interpret.policy(model, X), "intention_to_treat_"),
        (lambda: interpret.sensitivity(model, X, **observed), "pass Z= too"),
        (lambda: interpret.validate(model, X, **observed), "pass Z= too"),
        (lambda: interpret.importance(model, X, forest="prognostic"), "not that mean itself"),
        (lambda: model.predict_outcome(X, T=1), "not that mean itself"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            question()
