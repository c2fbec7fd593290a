"""Weighted sums of normal distribution functions, tabulated for each draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

_STEP, _REACH, _TAIL = 0.1, 40.0, 5.0
_N_BINS = round(2 * _REACH / _STEP) + 1


def histogram(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[draw, bin], of points [draw, any]. Those of several blocks of rows add up."""
    places = (points.clip(_TAIL - _REACH, _REACH - _TAIL) + _REACH) / _STEP
    below = places.astype(np.intp)
    above = (places - below) * weights
    below += _N_BINS * np.arange(len(points))[:, None]
    size = _N_BINS * len(points)
    counts = np.bincount(below.ravel(), (weights - above).ravel(), size)
    counts[1:] += np.bincount(below.ravel(), above.ravel(), size)[:-1]
    return counts.reshape(len(points), _N_BINS)


@dataclass(frozen=True, eq=False)
class Ogives:
    """At `x`, the sum over a draw's points of `weight * Phi(x - point)`."""

    start: float
    values: np.ndarray  # [draw, step from the start]

    @classmethod
    def of(cls, counts: np.ndarray) -> Ogives:
        used, margin = np.flatnonzero(counts.any(axis=0)), round(_TAIL / _STEP)
        first = max(int(used[0]) - margin, 0)
        # Binning, summing and interpolating each blur a little, so the kernel is that much sharper.
        sd = np.sqrt(_STEP**-2 - 1 / 4)
        counts = counts[:, first : used[-1] + margin + 1]
        smooth = gaussian_filter1d(counts, sd, axis=1, mode="constant", truncate=_TAIL)
        return cls((first + 0.5) * _STEP - _REACH, smooth.cumsum(axis=1))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """`x` is [draw, any]."""
        n_draws, size = self.values.shape
        places = ((x - self.start) / _STEP).clip(0, size - 1.000001)
        below = places.astype(np.intp)
        places -= below
        below += size * np.arange(n_draws)[:, None]
        values = self.values.ravel()
        low = values.take(below)
        return low + places * (values.take(below + 1) - low)

    def inverse(self, targets: np.ndarray) -> np.ndarray:
        grid = self.start + _STEP * np.arange(self.values.shape[1])
        return np.array(list(map(np.interp, targets, self.values, [grid] * len(targets))))
