"""A doubly robust correction of each draw's average effect.

Shrinkage, and the lower weight of noisy rows, bias the forests' average. So each draw's effects are
shifted until its inverse-propensity-weighted residuals add up to zero, and then by the sampling
error of that sum: the normal limit of a Bayesian bootstrap, which assumes nothing of the noise.

What the weights leave unbalanced still rests on the forests, and makes the corrected draws differ.
There the forests extrapolate and are too sure of themselves, so that spread is widened.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._data import Sample
from .._parallel import map_tasks
from .balancing import Balancing
from .causal import CausalPosterior
from .coding import arms_or_halves
from .query import Query
from .rows import standardise

_BLOCK_CELLS = 2**19
_IMBALANCE_INFLATION = 3.0  # of a variance; it gave the best interval scores


class _Block(NamedTuple):
    query: Query
    t: np.ndarray
    y: np.ndarray  # standardised
    shares: np.ndarray  # of each row in the average
    weights: np.ndarray  # of its residual: [each effect and then the control's mean, row]


class _Sums(NamedTuple):
    """In sds of the outcome."""

    errors: np.ndarray  # [draw, row of the weights]: the weighted sums of residuals
    averages: np.ndarray  # [draw, regressor]: corrected, and without the clusters' own effects
    residuals: np.ndarray  # [mean and mean square over draws, row]


def correct_average(
    posterior: CausalPosterior,
    sample: Sample,
    balancing: Balancing,
    n_jobs: int | None,
    seed: np.random.SeedSequence,
) -> CausalPosterior:
    weights = np.vstack([balancing.effects, balancing.control])
    sums = _sum_over_rows(posterior, sample, balancing.shares, weights, n_jobs)
    rng, size = np.random.default_rng(seed), posterior.size
    # Shuffled quantiles add less Monte Carlo error than random normals would.
    levels = np.broadcast_to((np.arange(size)[:, None] + 0.5) / size, sums.errors.shape)
    root = _sandwich_root(sample, weights, *sums.residuals)
    errors = sums.errors + np.einsum("ab,db->da", root, rng.permuted(ndtri(levels), axis=0))
    shifts, control = errors[:, :-1], errors[:, -1]
    imbalances = rng.permutation(sums.averages - sums.averages.mean(axis=0))
    # The arms' regressors are -1/2 and 1/2, so half of each shift would reach the control.
    intercepts = control + shifts.sum(axis=1) / 2 if posterior.n_arms else np.zeros(size)
    shifts = shifts + np.sqrt(_IMBALANCE_INFLATION - 1) * imbalances
    prognostic = posterior.prognostic.scaled(np.ones(size), intercepts)
    return replace(posterior, prognostic=prognostic, shifts=posterior.shifts + shifts)


def _sandwich_root(
    sample: Sample, weights: np.ndarray, residuals: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """A square root of the sampling covariance of the weighted sums of residuals."""
    squares = squares + _unseen_event(sample, residuals)
    covariance = np.einsum("ar,br->ab", weights * squares, weights)
    covariance += np.diag(1e-9 * np.diag(covariance) + 1e-30)
    root = np.linalg.cholesky(covariance)
    if sample.groups is None:
        return root
    # Whatever the rows of a cluster share beyond its random effects.
    clustered = [np.sum(np.bincount(sample.groups, row * residuals) ** 2) for row in weights]
    return root * np.sqrt(np.maximum(clustered / np.diag(covariance), 1))[:, None]


def _unseen_event(sample: Sample, residuals: np.ndarray) -> np.ndarray:
    """One more event in each arm, as a squared residual that is spread over the arm's rows.

    An arm that by chance has none of the rare large outcomes would seem to have no sampling error.
    The third moment over the second is the size of such an event, and 0 if the noise is symmetric.
    """
    weights = np.ones(len(residuals)) if sample.weights is None else sample.weights
    size = np.sum(weights * residuals**3) / (np.sum(weights * residuals**2) or 1)
    arms = arms_or_halves(sample)
    return size**2 / np.bincount(arms, weights > 0).clip(1)[arms]


def _sum_over_rows(
    posterior: CausalPosterior,
    sample: Sample,
    shares: np.ndarray,
    weights: np.ndarray,
    n_jobs: int | None,
) -> _Sums:
    query = Query(sample.x, sample.w, posterior.training_propensity, sample.groups)
    y = standardise(sample.y, sample.weights)[0]
    size = max(_BLOCK_CELLS // posterior.size, 64)
    spans = [slice(start, start + size) for start in range(0, len(query), size)]
    blocks = (
        _Block(query.take(rows), sample.t[rows], y[rows], shares[rows], weights[:, rows])
        for rows in spans
    )
    light = replace(posterior, training_propensity=None, propensity_model=None)
    errors = np.zeros((posterior.size, len(weights)))
    total = _Sums(errors, errors[:, 1:].copy(), np.empty((2, len(query))))
    for rows, part in zip(
        spans, map_tasks(partial(_sum_block, light), blocks, n_jobs), strict=True
    ):
        total.errors[:] += part.errors
        total.averages[:] += part.averages
        total.residuals[:, rows] = part.residuals
    return total


def _sum_block(posterior: CausalPosterior, block: _Block) -> _Sums:
    """`einsum` avoids BLAS, whose rounding depends on its threads."""
    query, coding = replace(block.query, groups=None), posterior.coding
    residuals = block.y - posterior.scores(query, block.t)[0]
    errors = np.einsum("dr,ar->da", residuals, block.weights)
    effects = [
        np.einsum("dr,r->d", posterior.effect_draws(query, 0, 1 + index), block.shares)
        for index in range(coding.size)
    ]
    averages = np.stack(effects, axis=1) * coding.scale / posterior.scale + errors[:, :-1]
    if block.query.groups is not None:
        residuals -= sum(posterior.cluster_parts(block.query, [1.0, *coding.regressors(block.t)]))
        errors = np.einsum("dr,ar->da", residuals, block.weights)
    squares = np.einsum("dr,dr->r", residuals, residuals) / len(residuals)
    return _Sums(errors, averages, np.stack([residuals.mean(axis=0), squares]))
