"""Spending that is zero for most rows, and large for a few."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF
from dowhy_sbcf._model.families.extremes import _limit

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def customers(seed, n_rows=1000, n_buyers=30):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 5))).add_prefix("x")
    return rng, X.assign(buyer=np.arange(n_rows) < n_buyers), np.arange(n_rows) % 2


@pytest.mark.parametrize("seed", range(3))
def test_the_few_rows_that_spend_are_not_fitted_exactly(seed):
    rng, X, T = customers(seed)
    Y = X.buyer * rng.gamma(6.25, 16, len(X))  # buyers spend 100, with an sd of 40
    model = ShrinkageBCF(random_state=0).fit(Y, T, X=X)
    standard_error = 2 * 40 / X.buyer.sum() ** 0.5
    assert np.abs(model.effect(X)).max() < 3 * standard_error
    assert model._model.record.other_traces["noise_sd"].min() > 0.25 * 40 * X.buyer.mean() ** 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_few_windfalls_get_no_effects_of_their_own(seed):
    rng, _, T = customers(seed, 500)
    X = rng.random((len(T), 20)) < 0.1  # rare traits, two or three of which single out a row
    Y = np.zeros(len(X))
    Y[rng.choice(len(X), 5, replace=False)] = [100, 100, 200, 200, 300]
    model = ShrinkageBCF(random_state=0).fit(Y, T, X=X)
    assert np.abs(model.effect(X)).max() < 25


def test_the_average_counts_the_windfalls_in_full():
    rng, X, T = customers(0, 2000)
    Y = np.zeros(len(X))
    Y[rng.choice(np.flatnonzero(T), 6, replace=False)] = [100, 100, 100, 200, 500, 1000]
    model = ShrinkageBCF(random_state=0).fit(Y, T, X=X, propensity=0.5)
    assert model.ate(X) == pytest.approx(2000 / T.sum(), rel=0.1)


def test_a_large_effect_on_a_small_group_is_kept():
    rng, X, T = customers(0, n_buyers=24)
    Y = X.buyer * (10 * T + rng.normal(size=len(X)))
    model = ShrinkageBCF(random_state=0).fit(Y, T, X=X)
    assert model.ate(X[X.buyer]) == pytest.approx(10, abs=3 * 2 / 24**0.5)


def test_at_most_a_standard_error_is_cut_off():
    sizes, counts = np.append(np.zeros(97), [5.0, 12.0, 20.0]), np.ones(100)
    assert _limit(sizes, counts, sd=1.0) == pytest.approx(11)  # 1 + 9 is the root of 100
    assert _limit(sizes, counts, sd=3.0) == 12  # never below four sds
