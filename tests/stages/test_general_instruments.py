"""Continuous and several instruments, for arms or a dose. Tolerances are about three errors."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from scipy.special import expit

from benchmarks import instrumented_doses
from dowhy_sbcf import FitWarning, ShrinkageBCFIV, interpret
from tests.marks import short_and_long
from tests.stages.studies import COVARIATES, SHORT, TINY, encouraged, fit

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


def priced(seed=0, n_rows=2000, strengths=(0.7, 0.5), leak=0.0):
    """Hidden demand raises the price and the sales. Wealth drives the first cost."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=COVARIATES)
    hidden, Z = (
        rng.normal(size=n_rows),
        pd.DataFrame(rng.normal(size=(n_rows, len(strengths)))).add_prefix("cost"),
    )
    Z["cost0"] += 0.5 * data["wealth"]
    data["T"] = 50 + 10 * (Z @ strengths + hidden + 0.3 * rng.normal(size=n_rows))
    data["effect"] = np.where(data["age"] > 0, -0.2, -0.1)
    noise = 1.5 * hidden + 0.5 * rng.normal(size=n_rows) + leak * Z.iloc[:, -1]
    return data.assign(Y=30 + data["wealth"] + data["effect"] * (data["T"] - 50) + noise), Z


def of_doses(data, Z, options=SHORT, **given):
    return fit(ShrinkageBCFIV(discrete_treatment=False, **options), data, Z=Z, **given)


DATA, Z = priced()


@pytest.fixture(scope="module")
def model():
    return of_doses(DATA, Z)


def test_several_instruments_give_each_rows_slope(model):
    X = DATA[COVARIATES]
    assert model.late() == pytest.approx(DATA["effect"].mean(), abs=0.015)
    assert np.sqrt(np.mean((model.const_marginal_effect(X) - DATA["effect"]) ** 2)) < 0.025
    assert model.late(T0=40, T1=60) == pytest.approx(20 * model.late())
    groups = interpret.group_effects(model, by=X["age"] > 0)
    assert groups["doubly_robust"].all()
    assert groups["effect"].tolist() == pytest.approx([-0.1, -0.2], abs=0.02)
    # One sd of the index: that of 7 * cost0 + 5 * cost1.
    assert model.compliance(X).mean() == pytest.approx(np.hypot(7 * 1.25**0.5, 5), rel=0.1)
    said = str(model.summary())
    assert "those whose T moves with cost0, cost1" in said
    assert "The instruments agree" in said


def test_the_elasticity_is_at_the_usual_dose(model):
    assert interpret.elasticity(model).total == pytest.approx(
        DATA["effect"].mean() * 50 / 30, rel=0.1
    )
    with pytest.raises(ValueError, match="leave out dose"):
        interpret.elasticity(model, dose=40)
    assert not hasattr(model, "intention_to_treat_")


def test_instruments_that_disagree_are_flagged():
    with pytest.warns(FitWarning, match="cost0, cost1 disagree"):
        of_doses(*priced(leak=0.4))


def test_an_instrument_may_act_along_a_curve_or_by_its_labels():
    data, Z = priced(strengths=(0.0, 0.0))
    judges = pd.qcut(Z["cost1"], 7, labels=list("gbdfeca")).astype(str)
    moved = 8 * (Z["cost1"].abs() - 0.8)
    data = data.assign(T=data["T"] + moved, Y=data["Y"] + data["effect"] * moved)
    for instrument in (Z["cost1"], judges):
        low, high = of_doses(data, instrument).late_interval(alpha=0.003)
        assert low < data["effect"].mean() < high < low + 0.08
    with pytest.raises(ValueError, match="each occur in one cluster"):
        of_doses(data, judges, groups=judges)


def test_a_continuous_instrument_serves_two_arms():
    data, Z = priced(strengths=(1.0,))
    treated = data["T"] > 55
    data = data.assign(T=treated, Y=data["Y"] - data["effect"] * (data["T"] - 50) + 2 * treated)
    model = fit(ShrinkageBCFIV(**SHORT), data, Z=Z)
    assert model.late() == pytest.approx(2, abs=0.45)


@short_and_long("n_studies", 8, 60)
@pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
def test_many_weak_instruments_do_not_lead_back_to_the_confounded_answer(n_studies):
    """Two-stage least squares does, since each row bears on its own first stage."""
    covered = 0
    for seed in range(n_studies):
        data, Z = priced(seed, 500, [0.02] * 30)
        low, high = of_doses(data, Z, TINY | {"n_draws": 100}).late_interval()
        covered += low < data["effect"].mean() < high
    assert covered >= 0.95 * n_studies - 2.5 * np.sqrt(0.05 * n_studies)


def test_a_counts_effect_grows_with_its_baseline():
    data, rng = encouraged(compliance=0.7), np.random.default_rng(1)
    baseline = np.exp(1 + data["noise"])
    model = fit(ShrinkageBCFIV(**SHORT), data.assign(Y=rng.poisson(baseline * 2.0 ** data["T"])))
    assert model.outcome_family_ == "count"
    effects, is_small = model.effect(data[COVARIATES]), baseline < 1
    assert np.median(np.abs(effects / baseline - 1)[is_small]) < 0.6
    assert model.late() == pytest.approx(baseline.mean(), rel=0.15)


def test_outcomes_that_go_missing_with_the_treatment_received():
    data, rng = encouraged(6000, compliance=0.6), np.random.default_rng(1)
    known = rng.random(len(data)) < expit(2 - 2.5 * data["T"] * (data["age"] > 0))
    model = fit(
        ShrinkageBCFIV(missing_outcome="at_random", **SHORT), data.assign(Y=data["Y"].where(known))
    )
    assert model.late() == pytest.approx(data["effect"].mean(), abs=0.15)


def test_a_time_to_an_event_has_a_compliers_effect():
    data, rng = encouraged(4000, compliance=0.6), np.random.default_rng(1)
    lasts, leaves = rng.exponential(1 + data["T"]), rng.exponential(2 + 4 * data["T"])
    model = fit(
        ShrinkageBCFIV(horizon=2.0, **SHORT),
        data.assign(Y=np.minimum(lasts, leaves)),
        event=lasts < leaves,
    )
    assert model.late() == pytest.approx(2 * (1 - np.exp(-1)) - (1 - np.exp(-2)), abs=0.14)


def test_dowhy_takes_several_instruments_and_refutes_them(model):
    edges = "cost0>T cost1>T wealth>cost0 wealth>cost1 wealth>Y age>Y noise>Y U>T U>Y T>Y"
    graph = nx.DiGraph(edge.split(">") for edge in edges.split())
    with pytest.warns(UserWarning, match="unobserved"):
        analysis = CausalModel(DATA.join(Z), "T", "Y", graph=graph)
    estimand, options = analysis.identify_effect(), SHORT | {"discrete_treatment": False}
    estimate = analysis.estimate_effect(
        estimand, "iv.dowhy_sbcf.ShrinkageBCFEstimator", method_params=options
    )
    assert estimate.estimator.estimating_instrument_names == ["cost0", "cost1"]
    assert estimate.value == pytest.approx(model.late())
    placebo = {"placebo_type": "permute", "num_simulations": 2, "random_seed": 0}
    assert (
        abs(
            analysis.refute_estimate(
                estimand, estimate, "placebo_treatment_refuter", **placebo
            ).new_effect
        )
        < 0.03
    )


def judged(seed, n_courts, n_judges, n_rows=2000):
    """The effect is 1. Courts differ in both treatment and outcome."""
    rng = np.random.default_rng(seed)
    court, hidden = rng.integers(n_courts, size=n_rows), rng.normal(size=n_rows)
    judge = n_judges * court + rng.integers(n_judges, size=n_rows)
    level, leanings = rng.normal(size=n_courts)[court], np.linspace(-0.7, 0.7, n_judges)
    data = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=COVARIATES)
    data["T"] = 1 * (0.7 * level + leanings[judge % n_judges] + hidden > 0)
    data["Y"] = data["T"] + hidden + 3 * level + rng.normal(size=n_rows)
    return data.assign(court=pd.Categorical(court), judge=pd.Categorical(judge))


@pytest.mark.parametrize("n_judges", [2, 5, 40])
def test_a_judges_rate_in_other_cases_does_not_give_away_the_treatment(n_judges):
    data = judged(0, 1, n_judges)
    by_judge = data.groupby("judge", observed=True)["T"]
    rate = (by_judge.transform("sum") - data["T"]) / (by_judge.transform("size") - 1)
    model = fit(ShrinkageBCFIV(**SHORT), data, Z=rate.rename("rate"))
    assert model.late() == pytest.approx(
        np.divide(*np.cov([rate, data["Y"], data["T"]])[0, 1:]), abs=0.2
    )


def test_judges_may_be_random_only_within_courts():
    data = judged(0, 10, 4)
    model = fit(ShrinkageBCFIV(**SHORT), data, Z=data["judge"], W=data[["court"]])
    assert model.late() == pytest.approx(1, abs=0.6)
    names = data["judge"].cat.rename_categories(lambda code: f"no. {7 * code % 40}")
    with pytest.raises(ValueError, match="recoding of the instrument"):
        fit(ShrinkageBCFIV(**TINY), data, Z=data["judge"], W=names.rename("name").to_frame())


@pytest.mark.filterwarnings("error:Only .* variation")
def test_several_instruments_may_be_assigned_by_cluster():
    rng, groups = np.random.default_rng(1), np.arange(len(DATA)) // 20
    shocks = rng.normal(size=(100, 2))[groups]
    data = DATA.assign(T=DATA["T"] + 10 * shocks.sum(axis=1))
    data["Y"] += data["effect"] * (data["T"] - DATA["T"])
    assert of_doses(data, shocks, groups=groups).late() == pytest.approx(-0.15, abs=0.02)


def test_a_dose_that_was_not_named_is_one_more_unit(model):
    assert "one more unit" in str(model.summary())


def test_a_shrunk_first_stage_does_not_misweight_the_compliers():
    """The compliance varies faintly with the effect. Left uncorrected, the gap is -0.06."""
    gaps = []
    for seed in range(5):
        study = instrumented_doses.simulate("valid given covariates", 2000, seed)
        model = ShrinkageBCFIV(discrete_treatment=False, **SHORT)
        X = study.X
        model.fit(study.Y, study.T, Z=study.Z, X=X)
        luck = study.Z[:, 0] - 0.7 * X[:, 0] - 0.5 * np.abs(X[:, 3])
        noise = (
            study.Y - study.effects * study.T - X[:, 0] - np.abs(X[:, 3]) - X[:, 1] * X[:, 4] / 2
        )
        oracle = np.average(study.effects, weights=study.compliance)
        gaps.append(model.late() - oracle - luck @ (noise - noise.mean()) / (luck @ study.T))
    assert np.mean(gaps) == pytest.approx(0, abs=0.035)
