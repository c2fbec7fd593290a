"""A doubly robust correction of each draw's average effect.

Shrinkage, and the lower weight of noisy rows, bias the forests' average. So each draw's effects are
shifted until its inverse-propensity-weighted residuals add up to zero, and then by the sampling
error of that sum: the normal limit of a Bayesian bootstrap, which assumes nothing of the noise.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from .._data import Sample
from .._parallel import map_tasks
from .causal import CausalPosterior
from .query import Query

_BLOCK_CELLS = 2**19
_TRUSTED_OVERLAP = 0.3  # as a share of the usual


def correct_average(
    posterior: CausalPosterior, sample: Sample, n_jobs: int | None, seed: np.random.SeedSequence
) -> CausalPosterior:
    propensity = posterior.training_propensity
    assert propensity is not None
    query, weights = Query(sample.x, sample.w, propensity), _residual_weights(sample, propensity)
    if weights is None:
        return posterior
    size = max(_BLOCK_CELLS // posterior.size, 64)
    blocks = (
        (query.take(rows), sample.t[rows], sample.y[rows], weights[:, rows])
        for rows in (slice(start, start + size) for start in range(0, len(query), size))
    )
    light = replace(posterior, training_propensity=None, propensity_model=None)
    sums, variances = 0.0, np.zeros(())
    for block_sums, block_variances in map_tasks(partial(_weigh_residuals, light), blocks, n_jobs):
        sums, variances = sums + block_sums, variances + block_variances
    # Shuffled quantiles add less Monte Carlo error than random normals would.
    levels = np.broadcast_to(
        (np.arange(posterior.size)[:, None] + 0.5) / posterior.size, variances.shape
    )
    normals = np.random.default_rng(seed).permuted(ndtri(levels), axis=0)
    errors = sums + np.sqrt(variances) * normals  # [draw, arm], or one column for a dose

    coding = posterior.coding
    if coding.n_arms:  # each arm's mean moves by its own error; the regressors are -1/2 and 1/2
        shifts = errors[:, 1:] - errors[:, :1]
        intercepts = errors[:, 0] + shifts.sum(axis=1) / 2
    else:
        shifts, intercepts = errors * coding.scale, np.zeros(posterior.size)
    prognostic = posterior.prognostic.scaled(np.ones(posterior.size), intercepts)
    return replace(posterior, prognostic=prognostic, shifts=posterior.shifts + shifts)


def _weigh_residuals(
    posterior: CausalPosterior, block: tuple[Query, np.ndarray, np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    query, t, y, weights = block
    residuals = (y - posterior.centre) / posterior.scale - posterior.scores(query, t)[0]
    # `einsum` does not use BLAS, whose rounding depends on its number of threads.
    sums = np.einsum("dr,ar->da", residuals, weights)
    return sums, np.einsum("dr,dr,ar->da", residuals, residuals, weights**2)


def _residual_weights(sample: Sample, propensity: np.ndarray) -> np.ndarray | None:
    """[arm, row], each arm's adding up to 1; for a dose, the weights of a slope.

    None if the propensity predicts the dose so well that nothing is left to weigh.
    """
    weights = np.ones(len(sample.t)) if sample.weights is None else sample.weights
    if not sample.treatment.discrete:
        surprise = sample.t - propensity[:, 0]
        surprise = weights * (surprise - np.average(surprise, weights=weights))
        centred = sample.t - np.average(sample.t, weights=weights)
        left = np.sum(surprise * centred)
        return surprise[None] / left if left > 0.01 * np.sum(weights * centred**2) else None
    chances = np.column_stack([1 - propensity.sum(axis=1), propensity]).T.clip(1e-9)
    # Where an arm is much rarer than usual, a few rows would carry the whole correction.
    overlap = 1 / np.sum(1 / chances, axis=0)
    usual = np.average(overlap, weights=weights * overlap)
    trust = np.minimum(1, overlap / (_TRUSTED_OVERLAP * usual))
    inverse = (sample.t == np.arange(len(chances))[:, None]) * weights * trust / chances
    return inverse / inverse.sum(axis=1, keepdims=True)
