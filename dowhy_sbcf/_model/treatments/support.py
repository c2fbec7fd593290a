"""Which doses the training rows got, among rows with a like expected dose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_ROWS_A_BAND, _MOST_BANDS = 100, 10
_NEAR = 0.2  # sds of the dose


@dataclass(frozen=True, eq=False)
class Support:
    edges: np.ndarray  # between bands of the expected dose
    shares: np.ndarray  # [band, knot]: of all training rows, by their nearest knot
    near: float  # a dose this close to one that was given counts as given

    @classmethod
    def of(
        cls, knots: np.ndarray, t: np.ndarray, weights: np.ndarray, scores: np.ndarray | None
    ) -> Support:
        counted = weights > 0
        expected = np.zeros(len(t)) if scores is None else scores[:, 0].astype(float)
        n_bands = int(np.clip(counted.sum() // _ROWS_A_BAND, 1, _MOST_BANDS))
        edges = np.unique(np.quantile(expected[counted], np.arange(1, n_bands) / n_bands))
        edges = edges[edges < expected[counted].max()]
        shares = np.zeros((len(edges) + 1, len(knots)))
        np.add.at(shares, (np.searchsorted(edges, expected), nearest(knots, t)), weights)
        return cls(edges, shares / weights.sum(), _NEAR * float(t[counted].std()))

    def includes(self, knots: np.ndarray, t: np.ndarray, scores: np.ndarray | None) -> np.ndarray:
        """Whether rows with these expected doses, or any rows if there are none, got about `t`."""
        given = np.vstack([self.shares, self.shares.sum(axis=0)]) > 0
        gaps = np.array([_gaps(knots[each if each.any() else given[-1]], t) for each in given])
        bands = -1 if scores is None else np.searchsorted(self.edges, scores[:, 0])
        return gaps[bands, np.arange(len(t))] <= self.near

    def check(self, n_knots: int) -> None:
        shaped = self.shares.shape == (len(self.edges) + 1, n_knots)
        if not (shaped and self.shares.min() >= 0 and self.shares.any()):
            raise ValueError("Its record of the doses is damaged.")


def nearest(knots: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.searchsorted(knots[:-1] + np.diff(knots) / 2, t)


def _gaps(knots: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.abs(t - knots[nearest(knots, t)])
