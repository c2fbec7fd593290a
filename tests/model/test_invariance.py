"""Changes of units and labels change the answer only as they should."""

import numpy as np
import pytest

from dowhy_sbcf import ShrinkageBCF, datasets
from tests.marks import with_extended

CONFIGURATIONS = [ShrinkageBCF, ShrinkageBCF.published]


@pytest.fixture(scope="module")
def study():
    return datasets.make_prognostic_vs_moderating(300, random_state=0)


def chain_means(make, study, Y, T, propensity):
    """[chain, statistic]. Chains are independent, so their spread is the Monte Carlo error."""
    model = make(n_chains=12, n_burnin=300, n_draws=100, thin=3, progress=False, random_state=0)
    draws = model.fit(Y, T, X=study.X, propensity=propensity).effect_draws(study.X)
    far, average = np.abs(study.X["X2"]) > 1, draws.mean(axis=1)
    statistics = [average, draws[:, far].mean(axis=1), draws[:, ~far].mean(axis=1)]
    statistics.append(np.abs(average - average.mean()))
    return np.transpose(statistics).reshape(12, -1, 4).mean(axis=1)


def assert_same_posterior(first, second):
    error = np.sqrt((first.var(axis=0, ddof=1) + second.var(axis=0, ddof=1)) / len(first))
    assert np.all(error < 0.05)
    assert np.all(np.abs(first.mean(axis=0) - second.mean(axis=0)) <= 4 * error)


@pytest.mark.parametrize("make", with_extended(CONFIGURATIONS, [ShrinkageBCF.published]))
def test_swapping_the_arms_or_negating_the_outcome_flips_the_effect(make, study):
    plain = chain_means(make, study, study.Y, study.T, study.propensity)
    flip = np.array([-1, -1, -1, 1])
    swapped = chain_means(make, study, study.Y, 1 - study.T, 1 - study.propensity)
    assert_same_posterior(plain, flip * swapped)
    negated = chain_means(make, study, -study.Y, study.T, study.propensity)
    assert_same_posterior(plain, flip * negated)


@pytest.mark.parametrize("make", CONFIGURATIONS)
@pytest.mark.parametrize(("shift", "scale"), [(1000.0, 1.0), (0.0, 1e-9), (-5e12, 1e12)])
def test_shifting_and_scaling_the_outcome_only_scales_the_draws(make, study, shift, scale):
    def fit(Y):
        model = make(n_chains=1, n_burnin=40, n_draws=20, thin=1, random_state=0)
        return model.fit(Y, study.T, X=study.X, propensity=study.propensity)

    plain, moved = fit(study.Y), fit(shift + scale * study.Y)
    np.testing.assert_allclose(
        moved.effect_draws(study.X) / scale, plain.effect_draws(study.X), atol=1e-3
    )
    scores = [m.prognostic_score(study.X, propensity=study.propensity) for m in (plain, moved)]
    np.testing.assert_allclose((scores[1] - shift) / scale, scores[0], atol=1e-3)
