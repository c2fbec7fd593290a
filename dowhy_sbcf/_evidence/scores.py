"""Doubly robust scores, and the statistics of a ranking, each of which is a weighted sum of them.

A row's score is its predicted effect plus its residual times an inverse-propensity weight. Over any
group that the covariates define, scores average to the true effect, however wrong the prediction.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy
from scipy.stats import t as student

from dowhy_sbcf._evidence.observed import Observations
from dowhy_sbcf._model.aipw import aipw_weights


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


def residual_weights(seen: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Each row's share in averages, and what its residual counts for: [arm, row].

    A row counts for less if it could hardly have had another treatment.
    """
    sample, basis = seen.answering, seen.model.basis
    weights = aipw_weights(sample, basis, sample.propensity, seen.clustering)
    if weights is None:
        raise ValueError("The covariates explain nearly all of the dose, so nothing can be judged.")
    steps = np.array([basis.steps(*arm.contrast).ravel() for arm in seen.target.each_arm()])
    return weights.shares, steps @ weights.effects / np.where(weights.shares, weights.shares, 1)


def weighted_sum(loadings: np.ndarray, scores: np.ndarray, units: np.ndarray) -> Estimate:
    """`loadings` and `scores` are [row] or [arm, row]. Units, rows or clusters, are independent."""
    loadings, scores = np.atleast_2d(loadings, scores)
    sizes = np.abs(loadings)
    centres = np.sum(sizes * scores, axis=1) / sizes.sum(axis=1).clip(1e-300)
    terms = np.bincount(units, np.sum(loadings * (scores - centres[:, None]), axis=0))
    n_units = np.count_nonzero(np.bincount(units, sizes.sum(axis=0)))
    value, largest = float(np.sum(loadings * scores)), np.abs(terms).max()
    if not largest:
        return Estimate(value, 0.0, 1.0)
    squares = (terms / largest) ** 2
    # Satterthwaite's rule: where a few terms carry the variance, it is itself uncertain.
    freedom = max(min(3 * squares.sum() ** 2 / np.sum(squares**2), n_units - 1), 1)
    error = largest * np.sqrt(squares.sum() * n_units / max(n_units - 1, 1))
    return Estimate(value, float(error), float(freedom))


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

    def autoc(self) -> np.ndarray:
        """The loadings of the mean, over q, of the top q's average less everybody's."""
        return self._loadings(lambda place: -xlogy(place, place))

    def _loadings(self, integral: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        (start, end), (before, after) = self._ends, integral(self._ends)
        return self._shares * (after - before) / np.where(end > start, end - start, 1)
