"""A fit keeps of the weights only what its covariates do not explain."""

import numpy as np
import pytest

from dowhy_sbcf import ShrinkageBCF
from dowhy_sbcf._data import prepare
from dowhy_sbcf._model.counts import unexplained_counts

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
N_ROWS = 1000


def rows(seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.integers(2, size=N_ROWS), rng.normal(size=N_ROWS)])
    return rng, rng.normal(size=N_ROWS), rng.integers(2, size=N_ROWS), X


def counts_of(Y, T, X, weights, given_treatment=True, **options):
    return unexplained_counts(prepare(Y, T, X, sample_weight=weights, **options), given_treatment)


def test_weights_that_follow_a_covariate_waste_no_rows():
    _, Y, T, X = rows()
    np.testing.assert_allclose(counts_of(Y, T, X, 1 + 19 * X[:, 0]), 1, atol=0.1)


def test_the_propensity_keeps_what_the_arm_explains():
    _, Y, T, X = rows()
    weights = (1 + 19 * X[:, 0]) * (1 + 3 * T)
    np.testing.assert_allclose(counts_of(Y, T, X, weights), 1, atol=0.1)
    counts = counts_of(Y, T, X, weights, given_treatment=False)
    assert counts[T == 1].mean() / counts[T == 0].mean() == pytest.approx(4, rel=0.03)


def test_weights_that_follow_the_outcome_are_kept():
    _, Y, T, X = rows()
    counts = counts_of(Y, T, X, np.where(Y > 0, 5.0, 1.0))
    assert counts[Y > 0].mean() / counts[Y < 0].mean() == pytest.approx(5, rel=0.03)


def test_weights_that_make_clusters_count_alike_give_that_average():
    """Small clusters gain 1 and large ones nothing: 0.2 by row, and 0.83 by cluster."""
    rng, noise, T, X = rows()
    sizes = np.array([4] * 50 + [80] * 10)
    groups = np.repeat(np.arange(60), sizes)
    Y, weights = T * (sizes[groups] == 4) + 0.5 * noise, 1 / sizes[groups]
    Y += 0.3 * rng.normal(size=60)[groups]
    assert counts_of(Y, T, X, weights, groups=groups).sum() > 0.95 * N_ROWS
    for given, truth in [(weights, 5 / 6), (None, 0.2)]:
        model = ShrinkageBCF(progress=False, random_state=0)
        model.fit(Y, T, X=X, groups=groups, sample_weight=given)
        assert model.summary().table.xs("effect")["estimate"].iloc[0] == pytest.approx(
            truth, abs=0.2
        )
        assert model.ate(X) == pytest.approx(truth, abs=0.2)


@pytest.mark.parametrize("kind", ["binary", "count", "normal"])
def test_a_thinned_sample_has_the_interval_of_its_active_rows(kind):
    """Half of the rows stand for twenty each, and never buy."""
    _, noise, T, X = rows(1)
    active, weights = X[:, 0] == 0, 1 + 19 * X[:, 0]
    latent = noise + 0.5 * T
    values = {"binary": 1 * (latent > 0.5), "count": np.floor(np.exp(latent)), "normal": 3 + latent}
    Y = active * values[kind]
    model = ShrinkageBCF(progress=False, random_state=0).fit(Y, T, X=X, sample_weight=weights)
    row, share = model.summary().table.xs("effect").iloc[0], active.sum() / weights.sum()
    arms = [Y[active & (arm == T)] for arm in (0, 1)]
    error = share * np.sqrt(sum(each.var() / len(each) for each in arms))
    assert row["estimate"] == pytest.approx(share * (arms[1].mean() - arms[0].mean()), abs=error)
    assert 0.8 < (row["upper"] - row["lower"]) / 3.92 / error < 1.5
