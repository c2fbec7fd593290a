"""A doubly robust correction of each draw's average effect.

Shrinkage, and the lower weight of noisy rows, bias the forests' average. So each draw's effects are
shifted until its inverse-propensity-weighted residuals add up to zero, and then by the sampling
error of that sum: the normal limit of a Bayesian bootstrap, which assumes nothing of the noise.

What the weights leave unbalanced still rests on the forests, and makes the corrected draws differ.
There the forests extrapolate and are too sure of themselves, so that spread is widened.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._data import Sample
from .._parallel import map_tasks
from .causal import CausalPosterior
from .query import Query

_BLOCK_CELLS = 2**19
_TRUSTED_OVERLAP = 0.3  # as a share of the usual
_IMBALANCE_INFLATION = 3.0  # of a variance; it gave the best interval scores


class _Block(NamedTuple):
    query: Query
    t: np.ndarray
    y: np.ndarray
    shares: np.ndarray  # of each row in the average
    weights: np.ndarray  # of its residual


class _Sums(NamedTuple):
    residuals: np.ndarray  # [draw, arm], or one column for a dose
    variances: np.ndarray
    effects: np.ndarray  # [draw, regressor]


def correct_average(
    posterior: CausalPosterior, sample: Sample, n_jobs: int | None, seed: np.random.SeedSequence
) -> CausalPosterior:
    sums = _sum_over_rows(posterior, sample, n_jobs)
    if sums is None:
        return posterior
    rng, size, coding = np.random.default_rng(seed), posterior.size, posterior.coding
    # Shuffled quantiles add less Monte Carlo error than random normals would.
    levels = np.broadcast_to((np.arange(size)[:, None] + 0.5) / size, sums.variances.shape)
    errors = sums.residuals + np.sqrt(sums.variances) * rng.permuted(ndtri(levels), axis=0)

    def as_shifts(values: np.ndarray) -> np.ndarray:
        return values[:, 1:] - values[:, :1] if coding.n_arms else values * coding.scale

    shifts = as_shifts(errors)
    # Each arm's mean moves by its own error; the regressors are -1/2 and 1/2.
    intercepts = errors[:, 0] + shifts.sum(axis=1) / 2 if coding.n_arms else np.zeros(size)
    averages = sums.effects * coding.scale + as_shifts(sums.residuals)
    shifts += np.sqrt(_IMBALANCE_INFLATION - 1) * rng.permutation(averages - averages.mean(axis=0))
    prognostic = posterior.prognostic.scaled(np.ones(size), intercepts)
    return replace(posterior, prognostic=prognostic, shifts=posterior.shifts + shifts)


def _sum_over_rows(posterior: CausalPosterior, sample: Sample, n_jobs: int | None) -> _Sums | None:
    propensity = posterior.training_propensity
    assert propensity is not None
    shares = np.ones(len(sample.t)) if sample.weights is None else sample.weights
    weights: np.ndarray | None
    if sample.treatment.discrete:
        shares, weights = _arm_weights(sample.t, propensity, shares)
    else:
        shares, weights = shares / shares.sum(), _slope_weights(sample.t, propensity, shares)
    if weights is None:
        return None
    query, size = Query(sample.x, sample.w, propensity), max(_BLOCK_CELLS // posterior.size, 64)
    blocks = (
        _Block(query.take(rows), sample.t[rows], sample.y[rows], shares[rows], weights[:, rows])
        for rows in (slice(start, start + size) for start in range(0, len(query), size))
    )
    light = replace(posterior, training_propensity=None, propensity_model=None)
    parts = map_tasks(partial(_sum_block, light), blocks, n_jobs)
    return reduce(lambda total, part: _Sums(*map(np.add, total, part)), parts)


def _sum_block(posterior: CausalPosterior, block: _Block) -> _Sums:
    """In sds of the outcome. `einsum` avoids BLAS, whose rounding depends on its threads."""
    residuals = (block.y - posterior.centre) / posterior.scale
    residuals = residuals - posterior.scores(block.query, block.t)[0]
    effects = [
        np.einsum("dr,r->d", posterior.effect_draws(block.query, 0, 1 + index), block.shares)
        for index in range(posterior.coding.size)
    ]
    return _Sums(
        np.einsum("dr,ar->da", residuals, block.weights),
        np.einsum("dr,dr,ar->da", residuals, residuals, block.weights**2),
        np.stack(effects, axis=1) / posterior.scale,
    )


def _arm_weights(
    t: np.ndarray, propensity: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's share, and [arm, row] the weights with which each arm stands for those shares."""
    chances = np.column_stack([1 - propensity.sum(axis=1), propensity]).T.clip(1e-9)
    # Where an arm is much rarer than usual, a few rows would carry the whole correction.
    overlap = 1 / np.sum(1 / chances, axis=0)
    usual = np.average(overlap, weights=weights * overlap)
    trusted = weights * np.minimum(1, overlap / (_TRUSTED_OVERLAP * usual))
    inverse = (t == np.arange(len(chances))[:, None]) * trusted / chances
    return trusted / trusted.sum(), inverse / inverse.sum(axis=1, keepdims=True)


def _slope_weights(t: np.ndarray, propensity: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """None if the propensity predicts the dose so well that nothing is left to weigh."""
    surprise = t - propensity[:, 0]
    surprise = weights * (surprise - np.average(surprise, weights=weights))
    centred = t - np.average(t, weights=weights)
    left = np.sum(surprise * centred)
    return surprise[None] / left if left > 0.01 * np.sum(weights * centred**2) else None
