"""`effect(X)` is the mean effect among rows with that X, whatever W does."""

import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from scipy.special import expit, ndtr

from dowhy_sbcf import ShrinkageBCF, ShrinkageBCFIV, ShrinkageBCFMediation, interpret
from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import prepare
from dowhy_sbcf._model.projection import Projection

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
RUN = {"n_chains": 2, "n_burnin": 200, "n_draws": 60, "progress": False, "random_state": 0}
REGIONS = pd.DataFrame({"region": [0, 1]})
N_ROWS = 4000


def regions(seed, gap=0.0, spreads=(1.0, 1.0)):
    """Severe cases are treated more often, and one region treats far more than the other."""
    rng, region = np.random.default_rng(seed), np.arange(N_ROWS) % 2
    severity = gap * region + np.take(spreads, region) * rng.uniform(-1.7, 1.7, N_ROWS)
    T = rng.binomial(1, expit(severity - gap * region + 1.2 * (1 - 2 * region)))
    return rng, T, pd.DataFrame({"region": region}), pd.DataFrame({"severity": severity})


def by_region(effects, weights=None):
    weights = np.ones(N_ROWS) if weights is None else weights
    return [np.average(effects[k::2], weights=weights[k::2]) for k in (0, 1)]


@pytest.fixture(scope="module")
def normal():
    rng, T, X, W = regions(0)
    severity = W["severity"].to_numpy()
    Y = severity + T * (1 + severity) + 0.5 * rng.normal(size=N_ROWS)
    return ShrinkageBCF(**RUN).fit(Y, T, X=X, W=W), Y, T, X, W


def test_regions_with_like_rows_get_like_effects(normal):
    """Weighting by overlap would give 0.6 and 1.3. Each has a standard error of 0.04."""
    model, *_, X, _ = normal
    np.testing.assert_allclose(model.effect(REGIONS), 1, atol=0.13)
    assert not interpret.heterogeneity(model).detected
    assert not interpret.importance(model, X)["selected"].any()


def test_passing_w_asks_about_rows_with_that_w(normal):
    model, *_, X, W = normal
    assert np.std(model.effect(X, W=W) - W["severity"]) < 0.1
    assert not interpret.heterogeneity(model, X, W=W).detected  # which asks about X
    treated, control = (model.predict_outcome(X, T=arm, W=W) for arm in (1, 0))
    np.testing.assert_allclose(treated - control, model.effect(X, W=W), atol=1e-4)


def test_both_have_the_same_average_in_each_draw_and_after_loading(normal, reloaded):
    model, *_, X, W = normal
    np.testing.assert_allclose(model.ate_draws(X), model.ate_draws(X, W=W), atol=1e-5)
    np.testing.assert_allclose(model.effect_draws(X).mean(axis=0), model.effect(X), atol=1e-5)
    np.testing.assert_array_equal(reloaded(model).effect_draws(X), model.effect_draws(X))


def test_dowhy_gives_the_effect_given_the_named_modifiers(normal):
    _, Y, T, X, W = normal
    data = X.join(W).assign(t=T, y=Y)
    causal = CausalModel(data, "t", "y", common_causes=["region", "severity"])
    estimate = causal.estimate_effect(
        causal.identify_effect(proceed_when_unidentifiable=True),
        method_name="backdoor.dowhy_sbcf.ShrinkageBCFEstimator",
        effect_modifiers=["region"],
        method_params=dict(RUN),
    )
    np.testing.assert_allclose(estimate.cate_estimates, 1, atol=0.13)
    assert not interpret.heterogeneity(estimate).detected


def test_named_effect_covariates_are_the_only_modifiers(normal, small):
    _, Y, T, X, W = normal
    model = small(effect_covariates=["region"]).fit(Y, T, X=X, W=W)
    np.testing.assert_array_equal(model.effect(X, W=W), model.effect(X))


def test_a_risk_difference_is_averaged_over_each_regions_own_w():
    """The regions' severities differ only in spread, which no shift of the probit can mimic."""
    rng, T, X, W = regions(1, spreads=(0.2, 1.4))
    before = 1.5 * W["severity"].to_numpy() - 0.75
    Y = before + 1.5 * T + rng.normal(size=N_ROWS) > 0
    model = ShrinkageBCF(**RUN).fit(Y, T, X=X, W=W)
    truth = by_region(ndtr(before + 1.5) - ndtr(before))  # 0.53 and 0.21
    np.testing.assert_allclose(model.effect(REGIONS), truth, atol=0.06)
    np.testing.assert_allclose(model.effect(REGIONS), by_region(model.effect(X, W=W)), atol=0.01)


def test_an_amount():
    rng, T, X, W = regions(2, gap=1.0)
    before = 0.3 * W["severity"].to_numpy()
    Y = np.exp(before + T * (0.2 + before) + 0.4 * rng.normal(size=N_ROWS))
    model = ShrinkageBCF(outcome_family="positive", **RUN).fit(Y, T, X=X, W=W)
    truth = by_region(np.exp(before + 0.08) * np.expm1(0.2 + before))
    np.testing.assert_allclose(model.effect(REGIONS), truth, atol=0.2)
    ratios = model.predict_outcome(X, T=1, W=W) / model.predict_outcome(X, T=0, W=W)
    assert np.std(np.log(ratios) - before) < 0.1


def test_a_dose():
    rng, _, X, W = regions(3)
    severity, region = W["severity"].to_numpy(), X["region"].to_numpy()
    dose = np.where((severity > 0) == region, 1.5, 0.6) * rng.normal(size=N_ROWS)
    Y = dose * (1 + severity) + 0.5 * rng.normal(size=N_ROWS)
    model = ShrinkageBCF(discrete_treatment=False, **RUN).fit(Y, dose, X=X, W=W)
    np.testing.assert_allclose(model.effect(REGIONS, T0=0.0, T1=1.0), 1, atol=0.13)
    assert np.std(model.effect(X, W=W, T0=0.0, T1=1.0) - severity) < 0.15


def test_a_time_to_an_event():
    rng, T, X, W = regions(4, gap=1.0)
    rate = np.exp(-0.8 * W["severity"].to_numpy())
    Y = rng.exponential(np.where(T, 1 / rate, 1))
    model = ShrinkageBCF(horizon=2, **RUN).fit(Y.clip(max=3), T, X=X, W=W, event=Y < 3)
    truth = by_region(-np.expm1(-2 * rate) / rate + np.expm1(-2))
    np.testing.assert_allclose(model.effect(REGIONS), truth, atol=0.09)


def test_the_compliers_effect_counts_each_w_by_its_compliers():
    rng, _, X, W = regions(5)
    severity, region = W["severity"].to_numpy(), X["region"].to_numpy()
    compliance, Z = expit(1 + 1.5 * severity * (2 * region - 1)), rng.integers(2, size=N_ROWS)
    T = Z * rng.binomial(1, compliance)
    Y = T * (1 + severity) + 0.5 * rng.normal(size=N_ROWS)
    model = ShrinkageBCFIV(**RUN).fit(Y, T, Z=Z, X=X, W=W)
    truth = by_region(1 + severity, compliance)  # 0.65 and 1.35
    np.testing.assert_allclose(model.effect(REGIONS), truth, atol=0.13)


def test_both_paths_of_a_mediator():
    rng, T, X, W = regions(6, gap=1.0)
    severity = W["severity"].to_numpy()
    M = T * (1 + 0.5 * severity) + rng.normal(size=N_ROWS)
    Y = T * severity + M * 0.5 * severity + 0.5 * rng.normal(size=N_ROWS)
    model = ShrinkageBCFMediation(**RUN).fit(Y, T, M=M, X=X, W=W)
    indirect = by_region(0.5 * severity * (1 + 0.5 * severity))
    np.testing.assert_allclose(model.direct_.effect(REGIONS), by_region(severity), atol=0.13)
    np.testing.assert_allclose(model.indirect_.effect(REGIONS), indirect, atol=0.13)


@pytest.mark.parametrize("n_rows", [1500, 6000])
def test_a_projection_finds_a_curved_mean_and_keeps_each_draws_average(n_rows):
    rng = np.random.default_rng(0)
    X, weights = rng.uniform(-2, 2, (n_rows, 3)), rng.uniform(1, 2, n_rows)
    values, factors = np.abs(X[:, 0]) + 0.5 * rng.normal(size=n_rows), np.linspace(0.5, 1.5, 40)
    sample = prepare(values, np.arange(n_rows) % 2, X, sample_weight=weights)
    query = Query(sample.x, propensity=values[:, None])
    found = Projection.fit(lambda q: np.outer(factors, q.propensity)[None], sample, query, 1)
    (draws,) = found(sample.x)
    average = np.average(values, weights=weights)
    np.testing.assert_allclose(np.average(draws, axis=1, weights=weights), factors * average)
    assert np.std(draws - np.outer(factors, np.abs(X[:, 0])), axis=1).max() < 0.15


def test_a_projection_learns_no_more_from_copies_of_its_rows():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(200), 8)
    X, values = rng.normal(size=(200, 10))[person], rng.normal(size=200)[person]
    sample = prepare(values, person % 2, X, groups=person)
    query = Query(sample.x, propensity=values[:, None])
    found = Projection.fit(lambda q: np.tile(q.propensity.T, (1, 40, 1)), sample, query, 1)
    assert found.mean(sample.x).std() < 0.15  # the values are noise, with an sd of 1
