"""Outcomes that the covariates fix, wholly or in part of the rows."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import BARTRegressor, ShrinkageBCF
from dowhy_sbcf._model.families import noise as noise_prior
from tests.marks import short_and_long, with_extended

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def households(seed, n_rows=1000):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "owner": rng.random(n_rows) < 0.5,
            "income": rng.normal(size=n_rows),
            "zone": rng.integers(4, size=n_rows),
        }
    )
    return rng, X, rng.integers(2, size=n_rows)


def tariff(X):
    return np.array([3.0, 7.5, 4.0, 12.0])[X.zone] * (1 + X.owner)


@pytest.mark.parametrize("seed", with_extended(range(3), [1, 2]))
def test_rows_whose_outcome_is_fixed_do_not_dictate_the_effect_of_the_others(seed):
    rng, X, T = households(seed)
    Y = X.owner * (5 + X.income + T + rng.normal(size=len(X)))
    model = ShrinkageBCF(random_state=0).fit(Y, T, X=X)
    standard_error = 2 / X.owner.sum() ** 0.5
    assert model.ate(X[X.owner]) == pytest.approx(1, abs=3.5 * standard_error)
    assert model.ate_draws(X[X.owner]).std() == pytest.approx(standard_error, rel=0.35)
    assert np.abs(model.effect(X[~X.owner])).max() < 2 * standard_error


@pytest.mark.parametrize("sign", [1, -1], ids=["cap", "floor"])
def test_a_bound_that_half_the_rows_reach_gives_the_effect_below_it(sign):
    rng, X, T = households(0, 1500)
    free = 4 * X.income + rng.normal(size=len(X))
    untreated, treated = (sign * np.minimum(free + gain, 0) for gain in (0, 1))
    model = ShrinkageBCF(random_state=0).fit(np.where(T, treated, untreated), T, X=X)
    far_below = X.income < -0.5
    assert model.ate(X) == pytest.approx(np.mean(treated - untreated), abs=0.12)  # 3.5 errors
    assert model.ate(X[far_below]) == pytest.approx(sign, abs=0.33)


@pytest.mark.parametrize(
    "options",
    [{}, {"heteroskedastic": False}, {"soft": False}, {"discrete_treatment": False}],
    ids=str,
)
@pytest.mark.parametrize("clustered", with_extended([False, True], [False]))
def test_an_outcome_without_noise_gives_its_effect_almost_exactly(options, clustered):
    _, X, T = households(1)
    groups = np.arange(len(X)) % 40 if clustered else None
    model = ShrinkageBCF(random_state=0, **options).fit(tariff(X) + T, T, X=X, groups=groups)
    assert np.abs(model.effect(X) - 1).max() < 0.02


def test_the_published_model_and_bart_fit_an_outcome_without_noise():
    _, X, T = households(2)
    short = {"n_burnin": 1500, "n_draws": 100, "thin": 2, "random_state": 0}
    published = ShrinkageBCF.published(**short).fit(tariff(X), T, X=X, propensity=0.5)
    assert np.abs(published.effect(X)).max() < 0.1
    assert np.abs(BARTRegressor(**short).fit(X, tariff(X)).predict(X) - tariff(X)).max() < 0.1


@pytest.mark.parametrize("margin", with_extended([1, 100], [1]))
@short_and_long("n_seeds", 1, 4)
def test_the_arithmetic_holds_at_the_highest_precision_and_far_beyond(monkeypatch, margin, n_seeds):
    monkeypatch.setattr(noise_prior, "_LEAST_NOISE_SD", noise_prior._LEAST_NOISE_SD / margin**0.5)
    for seed in range(n_seeds):
        _, X, T = households(seed)
        model = ShrinkageBCF(random_state=0).fit(tariff(X), T, X=X)
        assert np.abs(model.effect_draws(X)).max() < 0.1
        assert model._model.record.other_traces["noise_sd"].max() < 0.1


def test_a_soft_forests_scale_does_not_run_away_on_a_smooth_outcome_without_noise():
    rng = np.random.default_rng(2)
    X, T = rng.normal(size=(1000, 4)), rng.integers(2, size=1000)
    model = ShrinkageBCF(n_chains=2, n_burnin=1500, random_state=0, progress=False)
    model.fit(np.sin(2 * X[:, 0]) * X[:, 1] + T, T, X=X)
    assert 8 < model._model.record.other_traces["prognostic_scale"].max() <= 16
    assert np.median(np.abs(model.effect(X) - 1)) < 0.01


def test_rows_with_little_noise_still_sharpen_the_effect():
    scores = {True: [], False: []}
    for seed, heteroskedastic in product(range(3), scores):
        rng, X, T = households(seed)
        effect = np.tanh(2 * X.income)
        Y = effect * T + np.where(X.owner, 3, 0.2) * rng.normal(size=len(X))
        model = ShrinkageBCF(heteroskedastic=heteroskedastic, random_state=0).fit(Y, T, X=X)
        low, high = model.effect_interval(X[~X.owner])
        scores[heteroskedastic].append([np.std(model.effect(X) - effect), np.mean(high - low)])
    error, width = np.mean(scores[True], axis=0) / np.mean(scores[False], axis=0)
    assert error < 0.6
    # With the pooling that suits a point mass, the quiet rows' ratio would be 0.64.
    assert width < 0.55
