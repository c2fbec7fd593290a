"""The doubly robust correction of any average, in each posterior draw.

Shrinkage biases the forests' averages. A draw's residuals, weighted by the Riesz representer,
measure that draw's error. Adding this, and then the sampling error of that measure, is the one-step
posterior correction of Yiu, Fong, Holmes and Rousseau. It assumes nothing of the noise.

What the weights leave unbalanced still rests on the forests, and makes the corrected draws differ.
There the forests extrapolate and are too sure of themselves, so that spread is widened.
Where the covariates sway the treatment strongly, the errors of the forests and of the propensity
also leave a bias that no draw shows, and the sampling error allows for that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dowhy_sbcf._blocks import Cases, map_blocks
from dowhy_sbcf._scores.averages import added_up, column_sums, kept_draws
from dowhy_sbcf._scores.averaging import Averaging
from dowhy_sbcf._scores.sampling import SamplingError

IMBALANCE_INFLATION = 3.0  # of a variance; it gave the best intervals
_USUAL_IMBALANCE = 0.1  # of the sampling variance: a well-balanced study has up to this much
_USUAL_SELECTION = 0.1  # what exceeds it is added, as a share of the sampling variance
_LEADING_SHARE, _LEADING_RATIO = 1 / 3, 4.0  # of the variance, and to a typical unit's share
_LOPSIDED, _CLEARLY = 0.5, 4.0  # a sum of weights, over that of their sizes and over its sd
_ROUNDING = 1e-6


class Representer(NamedTuple):
    """How to measure some errors of a model, such as those in an effect and in a level.

    Both arrays are [error, row].
    """

    weights: np.ndarray  # on a row's residual, beside the row's own weight
    exposures: np.ndarray  # how far one unit of the error moves that residual


class Residuals(NamedTuple):
    """Of a block of rows. The arrays are [draw, row], with one for each representer."""

    values: list[np.ndarray]
    # The mean outcome, without the treatment's or a cluster's part. It may be off by a constant.
    baselines: list[np.ndarray]
    sums: tuple[np.ndarray, ...] = ()  # whatever else the caller needs added up over the rows
    unit: float = 1.0  # of the values and the baselines, if those are in float32


@dataclass(frozen=True, eq=False)
class Score:
    """What a design says of each row, for its averages to be doubly robust."""

    residuals: Callable[..., Residuals]  # of a query, and the cases' arguments
    cases: Cases
    representers: list[Representer]  # one for each residual
    sides: np.ndarray  # each row's arm, or whether its dose is high
    n_effects: int  # the first errors, whose weights cancel among rows with like covariates
    n_draws: int
    selection: float = 0.0  # the share of the treatment's variance that the covariates explain

    def take(self, rows: np.ndarray) -> "Score":
        taken = [Representer(*(a[:, rows] for a in each)) for each in self.representers]
        return replace(
            self, cases=self.cases.take(rows), representers=taken, sides=self.sides[rows]
        )


@dataclass(frozen=True, eq=False)
class Correction:
    """The errors are those of each representer in turn."""

    draws: np.ndarray  # [error, column, draw]: what to add to the model's averages
    sums: list[np.ndarray]
    residuals: np.ndarray  # these two are [error, row]; this is the mean over the draws
    _weights: np.ndarray
    _inverse: np.ndarray
    _projections: np.ndarray  # onto the combinations of errors that the rows can measure
    _averaging: Averaging

    def measures(self, steps: np.ndarray) -> np.ndarray:
        """For each column, whether its rows can measure this combination of the errors."""
        asked = np.tile(steps[:, None, None], (1, self.draws.shape[1], 1))
        gaps = self._averaging.times(self._projections.swapaxes(1, 2), asked) - asked
        return np.abs(gaps).max(axis=(0, 2)) <= _ROUNDING * np.abs(steps).max()

    def by_row(self, steps: np.ndarray) -> np.ndarray:
        """What each row adds to the correction of the one average, in the mean over the draws."""
        return np.einsum("e,er->r", steps @ self._inverse[0], self._weights * self.residuals)

    def leaders(self, steps: np.ndarray) -> np.ndarray:
        """For each column: a row that carries much of that, and a row of such a cluster, or -1."""
        error = np.abs(steps).argmax()
        weights = self._weights[error]
        # A heavy row's own residual says little, since the forests follow it.
        found, heavy = map(self._leaders, (weights * self.residuals[error], weights))
        return np.where(found >= 0, found, heavy)

    def _leaders(self, terms: np.ndarray) -> np.ndarray:
        averaging, terms = self._averaging, terms / (np.abs(terms).max() or 1)
        squares, rows = averaging.spread(terms[None, None]) ** 2, np.arange(len(terms))
        if averaging.clusters is None:
            return np.array([_largest(squares), np.full(squares.shape[1], -1)])
        _, firsts, clusters = np.unique(averaging.clusters, return_index=True, return_inverse=True)
        leading = _largest(sparse.csr_array((np.ones(len(rows)), (clusters, rows))) @ squares)
        return np.array([_largest(squares), np.where(leading < 0, -1, firsts[leading])])


def correct(
    score: Score, averaging: Averaging, n_jobs: int | None, seed: np.random.SeedSequence
) -> Correction:
    sizes = [len(each.weights) for each in score.representers]
    owners, rng = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(seed)
    weights, exposures = map(np.vstack, zip(*score.representers, strict=True))
    weights, kept = weights * averaging.weights, kept_draws(score.n_draws, 4 * weights.size)

    sum_block = partial(_sum_block, score.residuals, owners, kept)
    cases = score.cases.plus(weights.T).plus(averaging.design)
    (sums, imbalances, *others), few = added_up(map_blocks(sum_block, cases, score.n_draws, n_jobs))
    matrix = averaging.products(averaging.spread(weights[None]), averaging.spread(exposures[None]))
    matrix *= averaging.for_each_regressor(owners == owners[:, None])
    inverse = averaging.inverse(matrix)

    # The square of the mean residual alone would be too small, since it is in sample.
    means, few = few[0], few[1:] / np.sqrt(len(kept))
    layers = np.vstack([few, [_unseen_event(means, weights, score.sides, averaging)]])
    error = SamplingError.of(layers * weights, averaging, inverse, None)
    if averaging.clusters is not None:  # for whatever rows share beyond their random effects
        by_cluster = SamplingError.of(few * weights, averaging, inverse, averaging.clusters)
        error = error.at_least(by_cluster)
    noise, is_contrast = error.draws(score.n_draws, rng), [np.any(each < 0) for each in weights]
    noise[is_contrast] *= _allowance(score.selection, averaging)
    draws = averaging.times(inverse, sums) + noise
    draws[is_contrast] += _widening(averaging.times(inverse, imbalances), error, rng)[is_contrast]
    is_fair = _is_fair(weights[: score.n_effects], averaging)[:, None, None]
    return Correction(
        draws, others, means, weights, inverse, is_fair * (inverse @ matrix), averaging
    )


def _is_fair(weights: np.ndarray, averaging: Averaging) -> np.ndarray:
    """For each cell, unless the treatment clearly helped to choose its rows or their weights.

    The representer is not made for that. Its weights would otherwise about cancel.
    """
    units = None if averaging.clusters is None else averaging.numbered(averaging.clusters)
    by_row, by_unit = (averaging.spread(weights[None], each) for each in (None, units))
    sums, sizes, squares = (each.sum(axis=0) for each in (by_row, abs(by_row), by_unit**2))
    is_lopsided = np.abs(sums) > np.maximum(_LOPSIDED * sizes, _CLEARLY * np.sqrt(squares))
    return ~is_lopsided.reshape(averaging.n_cells, -1).any(axis=1)


def _sum_block(
    residuals_of: Callable[..., Residuals], owners: np.ndarray, kept: np.ndarray, block: Cases
) -> tuple[list[np.ndarray], np.ndarray]:
    """The weighted sums, and each row's mean residual followed by those of a few draws."""
    *arguments, weights, design = block.arguments
    found = residuals_of(block.query, *arguments)
    sums = [
        np.array(
            [column_sums(values[k], design, own) for own, k in zip(weights.T, owners, strict=True)]
        )
        for values in (found.values, found.baselines)
    ]
    few = np.stack([np.vstack([each.mean(axis=0), each[kept]]) for each in found.values], axis=1)
    few = np.multiply(few[:, owners], found.unit, dtype=float)
    return [*(each * found.unit for each in sums), *found.sums], few


def _unseen_event(
    residuals: np.ndarray, weights: np.ndarray, sides: np.ndarray, averaging: Averaging
) -> np.ndarray:
    """One more event in each arm of each cell, spread over its rows as their residuals' sizes are.

    Rows that by chance have none of the rare large outcomes would seem to have no sampling error.
    The third moment over the second is the size of such an event, and 0 if the noise is symmetric.
    """
    counted = averaging.weights * weights.any(axis=0)
    squares = counted * (residuals / np.abs(residuals).max(axis=1, keepdims=True).clip(1e-300)) ** 2
    sizes = np.sum(squares * residuals, axis=1) / squares.sum(axis=1).clip(1e-300)
    sides, risks = averaging.numbered(sides), np.abs(residuals) * (counted > 0)
    totals = np.array([np.bincount(sides, each)[sides] for each in risks])
    return sizes[:, None] * np.sqrt(risks / totals.clip(1e-300))


def _widening(imbalances: np.ndarray, error: SamplingError, rng: np.random.Generator) -> np.ndarray:
    deviations = imbalances - imbalances.mean(axis=-1, keepdims=True)
    ratios = np.mean((deviations / error.sds[..., None].clip(1e-300)).clip(-1e9, 1e9) ** 2, axis=-1)
    excess = (1 - _USUAL_IMBALANCE / ratios.clip(1e-300)).clip(0)
    shuffled = deviations[..., rng.permutation(deviations.shape[-1])]
    return np.sqrt((IMBALANCE_INFLATION - 1) * excess)[..., None] * shuffled


def _allowance(selection: float, averaging: Averaging) -> np.ndarray | float:
    """A factor on each column's sampling error, for the confounding that survives the adjustment.

    That bias is common to the rows. It cancels in a slope, and a small cell's own error dwarfs it.
    """
    if averaging.basis is not None:
        return 1.0
    shares = averaging.design.T @ averaging.weights / averaging.weights.sum()
    return np.sqrt(1 + max(selection - _USUAL_SELECTION, 0) * shares[:, None])


def _largest(squares: sparse.csr_array) -> np.ndarray:
    """For each column of [unit, column], the unit that has much of its sum, or -1."""
    shares = squares.max(axis=0).toarray().ravel() / squares.sum(axis=0).clip(1e-300)
    is_leading = (shares > _LEADING_SHARE) & (shares * (squares > 0).sum(axis=0) > _LEADING_RATIO)
    return np.where(is_leading, np.ravel(squares.argmax(axis=0)), -1)
