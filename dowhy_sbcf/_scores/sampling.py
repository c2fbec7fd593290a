"""The sampling error of any sum over rows: the sandwich, with rows or clusters as its units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from dowhy_sbcf._scores.averaging import Averaging

_NEARLY_NORMAL = 200  # degrees of freedom


@dataclass(frozen=True, eq=False)
class SamplingError:
    sds: np.ndarray  # [quantity, column]
    freedom: np.ndarray  # the same: the degrees of freedom of each
    correlations: np.ndarray  # [column, quantity, quantity]

    @classmethod
    def of(
        cls,
        terms: np.ndarray,
        averaging: Averaging,
        inverse: np.ndarray,
        clusters: np.ndarray | None,
    ) -> SamplingError:
        """Of `inverse` times the sums of `terms` [layer, quantity, row]. Layers' variances add."""
        sizes = np.abs(terms).max(axis=(0, 2))  # so that no square overflows
        size = float(sizes.max()) or 1.0
        products, squares = _products(terms / size, averaging, clusters)
        reach = float(np.abs(inverse).max()) or 1.0
        inverse = inverse / reach
        covariances = inverse @ products @ inverse.swapaxes(1, 2)
        shape = averaging.n_cells, len(sizes), averaging.width
        covariances = np.einsum("caibi->ciab", covariances.reshape(*shape, *shape[1:]))
        covariances = covariances.reshape(-1, len(sizes), len(sizes))
        sds = np.sqrt(np.einsum("caa->ca", covariances).clip(0))
        scales = np.where(sds > 0, sds, np.inf)

        counts, totals, fourths = (
            averaging.by_quantity(each.sum(axis=0)) for each in (squares > 0, squares, squares**2)
        )
        # Satterthwaite's rule: where a few units carry the variance, it is itself uncertain.
        freedom = np.minimum(3 * totals**2 / fourths.clip(1e-300), counts - 1).clip(1)
        return cls(
            size * reach * sds.T * np.sqrt(counts / (counts - 1).clip(1)),
            freedom,
            covariances / scales[:, :, None] / scales[:, None, :],
        )

    @classmethod
    def of_sums(cls, terms: np.ndarray, clusters: np.ndarray | None) -> SamplingError:
        """Of plain sums of `terms` [quantity, row]."""
        everybody = Averaging(np.ones(terms.shape[1]))
        return cls.of(terms[None], everybody, np.eye(len(terms))[None], clusters)

    def at_least(self, other: SamplingError) -> SamplingError:
        freedom = np.where(other.sds > self.sds, other.freedom, self.freedom)
        return replace(self, sds=np.maximum(self.sds, other.sds), freedom=freedom)

    def draws(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """[quantity, column, draw], with mean 0.

        They are shuffled quantiles of Student's t, which add less Monte Carlo error than random
        numbers would.
        """
        freedom = self.freedom.clip(2, _NEARLY_NORMAL).round()
        distinct, places = np.unique(freedom.ravel(), return_inverse=True)
        quantiles = stdtrit(distinct[:, None], (np.arange(n_draws) + 0.5) / n_draws)
        orders = np.array([rng.permutation(n_draws) for _ in freedom])
        independent = quantiles[places.reshape(*freedom.shape, 1), orders[:, None]]
        roots = np.linalg.cholesky(self.correlations + 1e-6 * np.eye(len(freedom)))
        return self.sds[..., None] * np.einsum("cab,bcd->acd", roots, independent)


def _products(
    terms: np.ndarray, averaging: Averaging, clusters: np.ndarray | None
) -> tuple[np.ndarray, Any]:
    """Those of the units' sums, and their squares as [unit, column]. Layers are added up."""
    if clusters is None and averaging.n_cells == 1 and averaging.basis is None:  # nothing is sparse
        return np.einsum("lar,lbr->ab", terms, terms)[None], np.einsum("lar,lar->ra", terms, terms)
    by_unit = averaging.spread(terms, None if clusters is None else averaging.numbered(clusters))
    listed, n_units = by_unit.tocoo(), by_unit.shape[0] // len(terms)
    places = listed.row % n_units, listed.col
    squares = sparse.csr_array((listed.data**2, places), shape=(n_units, by_unit.shape[1]))
    return averaging.products(by_unit, by_unit), squares
