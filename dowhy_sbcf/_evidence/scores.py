"""Doubly robust scores, and the statistics of a ranking, each of which is a weighted sum of them.

A row's score is a guess of its effect, plus its residual times an inverse-propensity weight. Over
any group that the covariates define, scores average to the true effect.

Where a row could hardly have had another treatment, its residual corrects little, and the guess
stays. If the guess were the model's prediction, the model would confirm itself. So it is the effect
that the outcomes show among the rows with a like prediction.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy
from scipy.stats import t as student

from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.treatments import Basis
from dowhy_sbcf._model.weights import effective_size
from dowhy_sbcf._scores import SamplingError

_ROWS_A_SIDE, _FEWEST_A_SIDE = 20, 3  # of a comparison, in a bin of like predictions
_MOST_BINS = 10
_ROUNDING = 1e-9


class Estimate(NamedTuple):
    value: float
    error: float
    degrees_of_freedom: float

    def row(self, alpha: float) -> list[float]:
        """The value and the ends of its interval."""
        reach = float(self.error * student.isf(alpha / 2, self.degrees_of_freedom))
        return [self.value, self.value - reach, self.value + reach]

    @property
    def p_value(self) -> float:
        """One-sided, against a true value of zero or less."""
        if not self.error:
            return 1.0
        return float(student.sf(self.value / self.error, self.degrees_of_freedom))


def residual_weights(
    rows: ObservedRows, basis: Basis, contrasts: list
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's weight in a contrast, and how much of that contrast it got: both [arm, row]."""
    sample, representer = rows.sample, rows.representer(basis)
    if representer is None:
        raise ValueError("The covariates explain nearly all of the dose, so nothing can be judged.")
    weights = np.hstack([basis.steps(*pair) for pair in contrasts]).T @ representer.weights[:-1]
    if basis.n_arms:
        exposures = np.array([(sample.t == t1) / 2 - (sample.t == t0) / 2 for t0, t1 in contrasts])
    else:
        assert sample.propensity is not None
        exposures = weights / basis.propensity_target.precisions(rows.answering, sample.propensity)
        exposures /= np.average(weights * exposures, axis=1, weights=sample.weights)[:, None]
    return weights * sample.row_weights, exposures


def doubly_robust_scores(
    predicted: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    exposures: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """For one contrast in one fold. NaN where rows with a like prediction cannot show an effect."""
    weights = weights * (np.abs(weights) > _ROUNDING * np.abs(weights).max())
    n_bins = int(np.clip(min(_effective_sides(weights)) // _ROWS_A_SIDE, 1, _MOST_BINS))
    bins = Ranking(predicted, shares, np.zeros(len(shares))).bins(n_bins)
    outcomes, scores = residuals + exposures * predicted, np.full(len(shares), np.nan)
    for rows in (bins == each for each in range(n_bins)):
        if min(_effective_sides(weights[rows])) >= _FEWEST_A_SIDE:
            scores[rows] = _bin_scores(outcomes[rows], weights[rows], exposures[rows], shares[rows])
    return scores


def _bin_scores(
    outcomes: np.ndarray, weights: np.ndarray, exposures: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The slope of the outcomes on the exposures, plus each row's influence on it."""
    sizes, counts = np.abs(weights), _effective_sides(weights)
    weights = weights - sizes * weights.sum() / sizes.sum()
    if (reach := weights @ exposures) <= 0:
        return np.full(len(weights), np.nan)
    effect = weights @ outcomes / reach
    errors = outcomes - effect * exposures
    errors -= np.average(errors, weights=sizes)
    errors *= np.sqrt(min(counts) / (min(counts) - 1))  # as each side's mean was estimated
    return effect + weights / reach * errors * shares.sum() / np.where(shares, shares, 1)


def _effective_sides(weights: np.ndarray) -> list[float]:
    """Kish's effective numbers of rows with positive weights, and with negative ones."""
    return [effective_size(weights.clip(0)), effective_size(weights.clip(None, 0))]


def weighted_sum(loadings: np.ndarray, scores: np.ndarray, units: np.ndarray) -> Estimate:
    """`loadings` and `scores` are [row] or [arm, row]. Units, rows or clusters, are independent."""
    loadings, scores = np.atleast_2d(loadings, scores)
    sizes = np.abs(loadings)
    centres = np.sum(sizes * scores, axis=1) / sizes.sum(axis=1).clip(1e-300)
    terms = np.sum(loadings * (scores - centres[:, None]), axis=0)
    error = SamplingError.of_sums(terms[None], units)
    return Estimate(float(np.sum(loadings * scores)), error.sds.item(), error.freedom.item())


class Ranking:
    """Each row's stretch of a queue that runs from 0 to 1, highest priority first.

    Each fold has its own queue. Tied rows share a stretch, so their order cannot matter.
    """

    def __init__(self, priority: np.ndarray, shares: np.ndarray, folds: np.ndarray) -> None:
        self._shares, self._ends = shares, np.zeros((2, len(shares)))
        for fold in np.unique(folds):
            rows = folds == fold
            rounded = np.round(priority[rows] / (np.abs(priority[rows]).max() or 1), 9)
            places = np.unique(-rounded, return_inverse=True)[1]
            edges = np.append(0, np.cumsum(np.bincount(places, shares[rows])))
            self._ends[:, rows] = (edges / (edges[-1] or 1))[[places, places + 1]]

    def between(self, start: float, end: float) -> np.ndarray:
        """The loadings of the total over a part of the queue."""
        return self._loadings(lambda place: place.clip(start, end))

    def bins(self, n_bins: int) -> np.ndarray:
        return np.minimum(self._ends.mean(axis=0) * n_bins, n_bins - 1).astype(np.intp)

    def autoc(self) -> np.ndarray:
        """The loadings of the mean, over q, of the top q's average less everybody's."""
        return self._loadings(lambda place: -xlogy(place, place))

    def _loadings(self, integral: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        (start, end), (before, after) = self._ends, integral(self._ends)
        return self._shares * (after - before) / np.where(end > start, end - start, 1)
