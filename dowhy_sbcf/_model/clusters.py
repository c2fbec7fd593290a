"""What the model makes of clusters: where rows are compared, and what predicts a cluster's effects.

Random intercepts assume that a cluster's level is unrelated to how often it treats. Regressing the
levels on that rate (Mundlak's device) removes the assumption. A few rows say little of their
cluster's rate, so it is shrunk, and to nothing if clusters seem to treat alike. A treatment
assigned by cluster has no comparisons within clusters.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.treatments import Basis
from dowhy_sbcf._model.weights import effective_counts

# Variation within clusters can carry the estimate if it is worth this many rows, or is this share
# of all the treatment's variation.
_ENOUGH_ROWS, _ENOUGH_SHARE = 40, 0.2
_DOUBT = 2.0  # a variance between clusters counts once its squared z score is above this
_STICKIEST = 10.0  # the precision that rows give their cluster's level, over that of its prior
_ROUNDING = 1e-9


class ClusterTerms(NamedTuple):
    """The arrays have the clusters on their last axis."""

    rates: np.ndarray  # Mundlak's terms, in sds of their true values
    log_sizes: np.ndarray  # about their mean; they may predict a cluster's level and its effects
    shares: np.ndarray  # of the rows' weight
    has_slopes: bool  # where whole clusters are treated, those cannot be told from intercepts


@dataclass(frozen=True)
class Clustering:
    """With several arms, some contrasts may vary within clusters while others do not."""

    groups: np.ndarray
    sizes: np.ndarray  # of each cluster, in rows that have weight; some may have none here
    counts: np.ndarray  # of each row
    covariance: np.ndarray  # of the treatment's regressors
    directions: np.ndarray  # [contrast of the arms, regressor]: uncorrelated, each with variance 1
    within_shares: np.ndarray  # of each contrast's variance, among rows that are not alone

    @classmethod
    def of(cls, sample: Sample, basis: Basis) -> Clustering | None:
        if sample.groups is None:
            return None
        groups, counts = sample.groups, effective_counts(sample.weights)
        counts = np.ones(len(sample.t)) if counts is None else counts
        sizes = np.bincount(groups, counts > 0, len(sample.group_labels))
        regressors = basis.regressors(sample.t)
        deviations = regressors - _means(regressors, groups, counts)[:, groups]
        total, within = (_covariance(values, counts) for values in (regressors, deviations))
        shares, directions = eigh(within, total)
        shares *= shares > _ROUNDING
        shares /= np.average(sizes[groups] > 1, weights=counts) or 1
        return cls(groups, sizes, counts, total, directions.T, shares.clip(0, 1))

    @property
    def compared_within(self) -> np.ndarray:
        in_company = self.counts[self.sizes[self.groups] > 1].sum()
        return self.within_shares >= min(_ENOUGH_ROWS / (in_company or 1), _ENOUGH_SHARE)

    @property
    def is_assigned(self) -> bool:
        return not self.compared_within.any()

    def terms(self, *treatments: np.ndarray) -> ClusterTerms:
        """With a rate for each [regressor, row] of `treatments`."""
        directions = self.directions[self.compared_within]
        values = np.vstack([np.einsum("cd,dr->cr", directions, each) for each in treatments])
        rates = [rate for rate in map(self._rates, values) if rate.any()]
        shares = np.bincount(self.groups, self.counts, len(self.sizes)) / self.counts.sum()
        logs = np.log(np.bincount(self.groups, minlength=len(shares)).clip(1))
        log_sizes = (logs - shares @ logs) * bool(np.ptp(logs[shares > 0]))
        return ClusterTerms(
            np.reshape(rates, (-1, len(shares))), log_sizes, shares, not self.is_assigned
        )

    def fitted_rows(self, sample: Sample) -> np.ndarray:
        """The mask of those that the sampler needs. Averages use them all.

        If a cluster's rows share their treatment and X, they all measure one number. Where they
        nearly repeat each other, more of them would only pin its level, and halt the forests.
        """
        groups, firsts = self.groups, np.zeros(len(self.sizes), np.intp)
        firsts[groups] = np.arange(len(groups))
        if self.within_shares.any() or (sample.x != sample.x[:, firsts[groups]]).any():
            return np.ones(len(groups), bool)
        _, between, within = self._variances(sample.y / np.abs(sample.y).max())
        order = np.random.default_rng(0).random(len(groups)) + (self.counts == 0)
        places = pd.Series(order).groupby(groups).rank().to_numpy() - 1
        return places * between <= _STICKIEST * within

    def centred(self, weights: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """Weights [regressor, row] that still measure each effect, but no cluster's level.

        A lone row keeps its weight, since nothing else speaks for rows like it.
        """
        if self.is_assigned:
            return weights
        turned = np.einsum("cd,dr->cr", self.directions @ self.covariance, weights)
        for row in np.flatnonzero(self.compared_within):
            # In proportion to the weights, so that rows with poor overlap stay weighted down.
            sizes = np.abs(turned[row])
            mean_signs = _means(np.sign(turned[[row]]), self.groups, sizes)
            turned[row] -= sizes * mean_signs[0, self.groups] * (self.sizes[self.groups] > 1)
        turned *= np.abs(turned) > _ROUNDING * np.abs(turned).max()
        inverse = np.linalg.pinv(np.einsum("cr,dr->cd", turned, regressors))
        return np.einsum("cd,dr->cr", inverse, turned)

    def _rates(self, values: np.ndarray) -> np.ndarray:
        """The best linear prediction of each cluster's true mean, over the sd of those."""
        means, between, within = self._variances(values)
        sizes = self.sizes[self.sizes > 1]
        error = (between + within) ** 2 * np.sum(2 - 2 / sizes) / np.sum(sizes - 1) ** 2
        if between <= _ROUNDING or between**2 <= _DOUBT * error:
            return np.zeros(len(means))
        between -= _DOUBT * error / between
        return np.sqrt(between) * means / (between + within / self.sizes.clip(1))

    def _variances(self, values: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The clusters' means about that of all, and the variances between and within them."""
        rows, sizes = self.counts > 0, self.sizes
        groups, values = self.groups[rows], values[rows] - values[rows].mean()
        means = np.bincount(groups, values, len(sizes)) / sizes.clip(1)
        freedom = (sizes - 1).clip(0)
        within = np.sum((values - means[groups]) ** 2) / (freedom.sum() or 1)
        squares = np.bincount(groups, values**2, len(sizes)) / sizes.clip(1)
        between = np.sum(sizes * means**2 - squares) / (freedom.sum() or 1)
        return means, float(max(between, 0)), float(within)


def _means(values: np.ndarray, groups: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[quantity, cluster]; 0 for a cluster without weight."""
    totals = np.bincount(groups, counts)
    sums = np.array([np.bincount(groups, counts * row) for row in values]).reshape(-1, len(totals))
    return sums / np.where(totals > 0, totals, 1)


def _covariance(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    centred = values - np.average(values, axis=1, weights=counts)[:, None]
    return np.einsum("ar,br->ab", centred * counts, centred) / counts.sum()
