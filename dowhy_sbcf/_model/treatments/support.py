"""Which doses the training rows got, among rows with a like expected dose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dowhy_sbcf._data.privacy import blurred

_ROWS_A_BAND, _MOST_BANDS = 100, 10
_NEAR_SDS, _NEAR_KNOTS = 0.2, 6  # the second serves where a long tail makes the sd large


@dataclass(frozen=True, eq=False)
class Support:
    edges: np.ndarray  # between bands of the expected dose
    shares: np.ndarray  # [band, knot]: of all training rows, by their nearest knot
    near: np.ndarray  # [knot]: a dose this close to one that was given counts as given

    @classmethod
    def of(
        cls, knots: np.ndarray, t: np.ndarray, weights: np.ndarray, propensities: np.ndarray | None
    ) -> Support:
        counted = weights > 0
        expected = np.zeros(len(t)) if propensities is None else propensities[:, 0].astype(float)
        n_bands = int(np.clip(counted.sum() // _ROWS_A_BAND, 1, _MOST_BANDS))
        edges = np.unique(
            np.quantile(blurred(np.sort(expected[counted])), np.arange(1, n_bands) / n_bands)
        )
        edges = edges[edges < expected[counted].max()]
        shares = np.zeros((len(edges) + 1, len(knots)))
        np.add.at(shares, (np.searchsorted(edges, expected), nearest(knots, t)), weights)
        steps = np.diff(knots)
        steps[0] = steps[:2].min()  # the first may be the gap after a point mass
        spacings = np.minimum(np.append(steps[0], steps), np.append(steps, steps[-1]))
        near = np.minimum(_NEAR_SDS * t[counted].std(), _NEAR_KNOTS * spacings)
        return cls(edges, shares / weights.sum(), near)

    def includes(
        self, knots: np.ndarray, t: np.ndarray, propensities: np.ndarray | None
    ) -> np.ndarray:
        """Whether rows with these expected doses, or any rows if there are none, got about `t`."""
        given = np.vstack([self.shares, self.shares.sum(axis=0)]) > 0
        bands = -1 if propensities is None else np.searchsorted(self.edges, propensities[:, 0])
        by_band = [np.flatnonzero(each if each.any() else given[-1]) for each in given]
        closest = np.array([own[nearest(knots[own], t)] for own in by_band])[
            bands, np.arange(len(t))
        ]
        return np.abs(t - knots[closest]) <= self.near[closest]

    def check(self, n_knots: int) -> None:
        shaped = self.shares.shape == (len(self.edges) + 1, n_knots) and len(self.near) == n_knots
        if not (shaped and self.shares.min() >= 0 and self.shares.any()):
            raise ValueError("Its record of the doses is damaged.")


def nearest(knots: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.searchsorted(knots[:-1] + np.diff(knots) / 2, t)
