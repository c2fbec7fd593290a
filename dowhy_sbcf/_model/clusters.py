"""Compare rows within their clusters, wherever the treatment varies within them.

Random intercepts assume that a cluster's level is unrelated to how often it treats. Regressing the
levels on each cluster's mean treatment (Mundlak's device) removes that assumption, and leaves the
effect to comparisons within clusters. A treatment assigned by cluster has no such comparisons.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.treatments import Basis
from dowhy_sbcf._model.weights import effective_counts

# Variation within clusters can carry the estimate if it is worth this many rows, or is this share
# of all the treatment's variation.
_ENOUGH_ROWS, _ENOUGH_SHARE = 40, 0.2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Clustering:
    """With several arms, some contrasts may vary within clusters while others do not."""

    groups: np.ndarray
    n_clusters: int  # some may have no rows here
    counts: np.ndarray  # of each row
    covariance: np.ndarray  # of the treatment's regressors
    directions: np.ndarray  # [contrast of the arms, regressor]: uncorrelated, each with variance 1
    within_shares: np.ndarray  # of each contrast's variance

    @classmethod
    def of(cls, sample: Sample, basis: Basis) -> Clustering | None:
        if sample.groups is None:
            return None
        counts = effective_counts(sample.weights)
        counts = np.ones(len(sample.t)) if counts is None else counts
        regressors = basis.regressors(sample.t)
        deviations = regressors - _means(regressors, sample.groups, counts)[:, sample.groups]
        total, within = (_covariance(values, counts) for values in (regressors, deviations))
        shares, directions = eigh(within, total)
        shares *= shares > _ROUNDING
        return cls(sample.groups, len(sample.group_labels), counts, total, directions.T, shares)

    @property
    def compared_within(self) -> np.ndarray:
        return self.within_shares >= min(_ENOUGH_ROWS / self.counts.sum(), _ENOUGH_SHARE)

    def mundlak_terms(self, *treatments: np.ndarray) -> np.ndarray:
        """[term, cluster]: standardised cluster means of each [regressor, row] of `treatments`."""
        directions = self.directions[self.compared_within]
        values = np.vstack([np.einsum("cd,dr->cr", directions, each) for each in treatments])
        means = _means(values, self.groups, self.counts)
        means = np.pad(means, [(0, 0), (0, self.n_clusters - means.shape[1])])
        observed = np.bincount(self.groups, self.counts, self.n_clusters) > 0
        means = (means - means[:, observed].mean(axis=1, keepdims=True)) * observed
        sds = means[:, observed].std(axis=1)
        return means[sds > _ROUNDING] / sds[sds > _ROUNDING, None]

    def centred(self, weights: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """Weights [regressor, row] that still measure each effect, but no cluster's level."""
        if not self.compared_within.any():
            return weights
        turned = np.einsum("cd,dr->cr", self.directions @ self.covariance, weights)
        for row in np.flatnonzero(self.compared_within):
            # In proportion to the weights, so that rows with poor overlap stay weighted down.
            sizes = np.abs(turned[row])
            mean_signs = _means(np.sign(turned[[row]]), self.groups, sizes)
            turned[row] -= sizes * mean_signs[0, self.groups]
        turned *= np.abs(turned) > _ROUNDING * np.abs(turned).max()
        inverse = np.linalg.pinv(np.einsum("cr,dr->cd", turned, regressors))
        return np.einsum("cd,dr->cr", inverse, turned)


def _means(values: np.ndarray, groups: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[quantity, cluster]; 0 for a cluster without weight."""
    totals = np.bincount(groups, counts)
    sums = np.array([np.bincount(groups, counts * row) for row in values]).reshape(-1, len(totals))
    return sums / np.where(totals > 0, totals, 1)


def _covariance(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    centred = values - np.average(values, axis=1, weights=counts)[:, None]
    return np.einsum("ar,br->ab", centred * counts, centred) / counts.sum()
