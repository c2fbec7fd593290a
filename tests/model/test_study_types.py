"""Binary outcomes, several arms, doses, weights and clusters recover a simulated truth.

Tolerances are about three standard errors, and well under what ignoring the design would cost.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def covariates(n_rows, seed):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["a", "b", "c"])


@pytest.fixture(scope="module")
def binary():
    rng, X = covariates(4000, 0)
    T = rng.binomial(1, norm.cdf(0.6 * X["a"]))
    risks = norm.cdf([X["a"] * 0.7 - 0.5, X["a"] * 0.7 - 0.5 + (X["b"] > 0)])
    return rng.binomial(1, np.where(T, risks[1], risks[0])), T, X, risks


def test_a_binary_outcome_gives_risk_differences_and_ratios(small, binary):
    Y, T, X, risks = binary
    model = small().fit(Y, T, X=X)
    effect, modified = risks[1] - risks[0], X["b"] > 0
    for rows in modified, ~modified:
        assert model.ate(X[rows]) == pytest.approx(effect[rows].mean(), abs=0.07)
    ratios = model.risk_ratio(X) / (risks[1] / risks[0])
    assert np.median(ratios[modified]) == pytest.approx(1, abs=0.2)
    draws = model.outcome_draws(X, T=1)
    assert draws.min() >= 0
    assert draws.max() <= 1


@pytest.mark.parametrize(("labels", "unit"), [(["no", "yes"], 1), ([1, 2], 1), ([0, 100], 100)])
def test_the_coding_of_a_binary_outcome_changes_only_the_unit(small, binary, labels, unit):
    Y, T, X = (part[:300] for part in binary[:3])
    expected = unit * small().fit(Y, T, X=X).effect(X)
    np.testing.assert_allclose(small().fit(np.take(labels, Y), T, X=X).effect(X), expected)


def test_three_arms_give_every_contrast_and_their_own_modifiers(small):
    rng, X = covariates(1500, 1)
    arms = ["none", "mail", "call"]
    arm = np.digitize(0.5 * X["c"] + rng.normal(size=1500), [-0.5, 0.5])
    effects = np.array([np.zeros(1500), 1 + X["a"], -1 + X["b"]])
    Y = 2 * X["c"] + np.choose(arm, effects) + 0.5 * rng.normal(size=1500)
    model = small(categories=arms).fit(Y, np.take(arms, arm), X=X)
    for i, j in (0, 1), (0, 2), (2, 1):
        error = model.effect(X, T0=arms[i], T1=arms[j]) - (effects[j] - effects[i])
        assert np.sqrt(np.mean(error**2)) < 0.35
    leaders = model.split_probabilities_[["effect: mail", "effect: call"]].idxmax()
    assert list(leaders) == ["a", "b"]


def test_a_confounded_dose_gives_its_slope_in_the_users_unit(small):
    rng, X = covariates(1000, 2)
    dose = 500 + 100 * (X["a"] + rng.normal(size=1000))
    slope = np.where(X["b"] > 0, 0.02, 0.0)
    Y = 3 * X["a"] + slope * (dose - 500) + 0.5 * rng.normal(size=1000)
    model = small(discrete_treatment=False).fit(Y, dose, X=X)
    assert model.ate(X) == pytest.approx(slope.mean(), abs=0.001)
    assert np.sqrt(np.mean((model.effect(X, T0=400, T1=600) - 200 * slope) ** 2)) < 0.7


@pytest.fixture(scope="module")
def survey():
    """An unrecorded stratum with effect 3 is half the sample but a tenth of the population."""
    rng, X = covariates(2000, 3)
    oversampled, T = rng.integers(0, 2, (2, 2000))
    Y = X["a"] + 3 * oversampled * T + 0.5 * rng.normal(size=2000)
    return Y, T, X, np.where(oversampled, 1.0, 9.0)


def test_survey_weights_give_the_populations_effect(small, survey):
    Y, T, X, weights = survey
    assert small().fit(Y, T, X=X, sample_weight=weights).ate(X) == pytest.approx(0.3, abs=0.15)


def test_a_constant_factor_in_the_weights_changes_no_draw(small, survey):
    Y, T, X, weights = (part[:300] for part in survey)
    draws = [small().fit(Y, T, X=X, sample_weight=c * weights).effect_draws(X) for c in (1, 1234.5)]
    np.testing.assert_array_equal(*draws)


def test_rows_of_zero_weight_do_not_count(small, survey):
    Y, T, X, weights = survey
    model = small().fit(Y, T, X=X, sample_weight=weights > 1)
    assert model.ate(X) == pytest.approx(0, abs=0.12)


def test_clusters_have_their_own_effects_and_new_ones_are_uncertain(small):
    rng, X = covariates(1500, 4)
    school, T = rng.integers(0, 30, 1500), rng.integers(0, 2, 1500)
    intercept, effect = rng.normal([[0], [2]], 1, (2, 30))
    Y = X["a"] + intercept[school] + effect[school] * T + 0.5 * rng.normal(size=1500)
    model = small().fit(Y, T, X=X, groups=school)
    draws = model.effect_draws(X[:31], groups=np.arange(31))
    assert np.sqrt(np.mean((draws[:, :30].mean(axis=0) - effect) ** 2)) < 0.3
    assert draws[:, 30].std() == pytest.approx(effect.std(), rel=0.35)
    assert model.ate(X) == pytest.approx(effect.mean(), abs=0.3)


def test_treatment_by_cluster_has_honest_intervals(small):
    covered = []
    for seed in range(30):
        rng, X = covariates(600, seed)
        school = np.arange(600) % 30
        T = school % 2
        Y = X["a"] + rng.normal(size=30)[school] + 2 * T + rng.normal(size=600)
        low, high = small(n_draws=100).fit(Y, T, X=X, groups=school).ate_interval(X)
        covered.append(low < 2 < high)
    # At 95% coverage, fewer than 25 has probability 0.003. Ignoring the schools covers 45%.
    assert sum(covered) >= 25


def test_a_dose_in_tiny_units_keeps_its_slope(small, trial):
    dose = 5 + trial.X["noise"]
    plain, huge = (
        small(discrete_treatment=False).fit(
            trial.Y + dose, dose * unit, X=trial.X[["age", "income"]]
        )
        for unit in (1, 2.0**60)
    )
    X = trial.X[["age", "income"]]
    assert huge.ate(X) * 2.0**60 == pytest.approx(plain.ate(X), rel=1e-3)
    np.testing.assert_allclose(huge.feature_importances_, plain.feature_importances_, atol=0.01)
