"""Augmented inverse propensity weighting (AIPW): a doubly robust average effect in each draw.

Shrinkage, and the lower weight of noisy rows, bias the forests' average. So each draw's effects are
shifted until its inverse-propensity-weighted residuals add up to zero, and then by the sampling
error of that sum: the normal limit of a Bayesian bootstrap, which assumes nothing of the noise.

What the weights leave unbalanced still rests on the forests, and makes the corrected draws differ.
There the forests extrapolate and are too sure of themselves, so that spread is widened.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.propensity import NoPropensityModel
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.treatments import AIPWWeights, Basis
from dowhy_sbcf._model.weights import standardise
from dowhy_sbcf._parallel import map_tasks

_BLOCK_CELLS = 2**18
_IMBALANCE_INFLATION = 3.0  # of a variance; it gave the best interval scores
_USUAL_IMBALANCE = 0.1  # of the sampling variance: a well-balanced study has up to this much
_MOST_RAISE = 1.5  # of the residuals' variance, towards a model's: that one may be far too large


class Rows(NamedTuple):
    query: Query
    t: np.ndarray
    y: np.ndarray
    shares: np.ndarray  # of each row in the average
    weights: np.ndarray  # of its residual: [each effect and then the control's mean, row]


class Sums(NamedTuple):
    """In sds of the outcome."""

    errors: np.ndarray  # [draw, row of the weights]: the weighted sums of residuals
    averages: np.ndarray  # [draw, regressor]: corrected, and without the clusters' own effects
    residuals: np.ndarray  # [mean and mean square over draws, row]
    others: tuple[np.ndarray, ...]  # whatever else is summed over the rows


def aipw_weights(
    sample: Sample, basis: Basis, propensities: np.ndarray | None, clustering: Clustering | None
) -> AIPWWeights | None:
    """Without propensities, each arm's residuals count alike."""
    if propensities is None:
        shares = (
            np.bincount(sample.t.astype(np.intp), sample.row_weights) / sample.row_weights.sum()
        )
        propensities = np.tile(shares[1:], (len(sample.t), 1))
    weights = basis.aipw_weights(sample, propensities)
    if weights is None or clustering is None or not clustering.compared_within.any():
        return weights
    return weights._replace(effects=clustering.centred(weights.effects, basis.regressors(sample.t)))


def correct_average(
    posterior: BCFPosterior,
    sample: Sample,
    query: Query,
    aipw: AIPWWeights,
    n_jobs: int | None,
    seed: np.random.SeedSequence,
) -> BCFPosterior:
    """For a linear predictor that is the standardised mean. `query` holds the training rows."""
    weights = np.vstack([aipw.effects, aipw.control])
    rows = Rows(query, sample.t, standardise(sample.y, sample.weights)[0], aipw.shares, weights)
    sum_block, size = partial(_sum_block, without_propensity_model(posterior)), posterior.size
    errors = draw_errors(sample, weights, sum_over_rows(sum_block, rows, size, n_jobs), seed)
    corrections, control = errors[:, :-1], errors[:, -1]
    intercepts = posterior.basis.aipw_intercepts(control, corrections)
    return posterior.shifted(corrections, intercepts)


def without_propensity_model(posterior: BCFPosterior) -> BCFPosterior:
    """For queries that hold the propensities: workers need not be sent the model that made them."""
    return replace(posterior, propensity=replace(posterior.propensity, model=NoPropensityModel()))


def moments(residuals: np.ndarray) -> np.ndarray:
    """For `Sums`. The square of the mean alone would be too small, since it is in sample."""
    squares = np.einsum("dr,dr->r", residuals, residuals) / len(residuals)
    return np.stack([residuals.mean(axis=0), squares])


def draw_errors(
    sample: Sample,
    weights: np.ndarray,
    sums: Sums,
    seed: np.random.SeedSequence,
    expected_variances: np.ndarray | float = 0.0,
) -> np.ndarray:
    """[draw, row of the weights]: how far each effect, and the control's mean, must move."""
    rng, size = np.random.default_rng(seed), len(sums.errors)
    # Shuffled quantiles add less Monte Carlo error than random normals would.
    ranks = np.broadcast_to((np.arange(size)[:, None] + 0.5) / size, sums.errors.shape)
    root = _sandwich_root(sample, weights, *sums.residuals)
    root *= np.sqrt(np.clip(expected_variances / np.sum(root**2, axis=1), 1, _MOST_RAISE))[:, None]
    errors = sums.errors + np.einsum("ab,db->da", root, rng.permuted(ndtri(ranks), axis=0))
    imbalances = rng.permutation(sums.averages - sums.averages.mean(axis=0))
    usual = _USUAL_IMBALANCE * np.sum(root[:-1] ** 2, axis=1)
    excess = (1 - usual / imbalances.var(axis=0).clip(1e-300)).clip(0)
    errors[:, :-1] += np.sqrt((_IMBALANCE_INFLATION - 1) * excess) * imbalances
    return errors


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
    weights = sample.row_weights
    size = np.sum(weights * residuals**3) / (np.sum(weights * residuals**2) or 1)
    arms = sample.treatment.sides(sample.t, sample.weights)[0]
    return size**2 / np.bincount(arms, weights > 0).clip(1)[arms]


def sum_over_rows(
    sum_block: Callable[[Rows], Sums], rows: Rows, n_draws: int, n_jobs: int | None
) -> Sums:
    size = max(_BLOCK_CELLS // n_draws, 64)
    spans = [slice(start, start + size) for start in range(0, len(rows.y), size)]
    query, *arrays = rows
    blocks = (Rows(query.take(span), *(each[..., span] for each in arrays)) for span in spans)
    totals: list[np.ndarray] = []
    residuals = np.empty((2, len(rows.y)))
    for span, part in zip(spans, map_tasks(sum_block, blocks, n_jobs), strict=True):
        residuals[:, span], own = part.residuals, [part.errors, part.averages, *part.others]
        totals = list(map(np.add, totals, own)) if totals else own
    return Sums(totals[0], totals[1], residuals, tuple(totals[2:]))


def _sum_block(posterior: BCFPosterior, block: Rows) -> Sums:
    """`einsum` avoids BLAS, whose rounding depends on its threads."""
    query, basis = replace(block.query, groups=None), posterior.basis
    common, per_unit = posterior.evaluate_parts(query)
    residuals = block.y - posterior.combine_parts(common, per_unit, query, block.t)
    errors = np.einsum("dr,ar->da", residuals, block.weights)
    averages = _model_averages(posterior, per_unit, query, block) + errors[:, :-1]
    if block.query.groups is not None:
        regressors = [1.0, *basis.regressors(block.t)]
        residuals -= sum(posterior.clusters.terms(block.query.groups, regressors))
        errors = np.einsum("dr,ar->da", residuals, block.weights)
    return Sums(errors, averages, moments(residuals), ())


def _model_averages(
    posterior: BCFPosterior, per_unit: list[np.ndarray], query: Query, block: Rows
) -> np.ndarray:
    """[draw, regressor]: the forests' own answer to what the weights measure."""
    basis = posterior.basis
    if basis.is_curved:
        changes = posterior.difference(query, basis.reference, block.t)
        return np.einsum("dr,ar->da", changes, block.weights[:-1])
    return np.stack([np.einsum("dr,r->d", each, block.shares) for each in per_unit], axis=1)
