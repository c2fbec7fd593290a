"""Weighted sums of normal distribution functions, tabulated for each draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numba
import numpy as np
from scipy.ndimage import gaussian_filter1d

from dowhy_sbcf._compile import compile_cached, digest_of

FARTHEST = 30.0  # of the points; a threshold may lie a tail further out, and a table two
_STEP, _TAIL = 0.1, 5.0
_REACH = FARTHEST + 2 * _TAIL + 1
BEYOND = _REACH  # a threshold this far down is passed by all, and this far up by none
_N_BINS = round(2 * _REACH / _STEP) + 1
_SOURCE_DIGEST = digest_of([Path(__file__).read_bytes()])


def histogram(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[draw, bin], of points [draw, any]. Those of several blocks of rows add up."""
    counts = np.zeros((len(points), _N_BINS))
    _compiled(_add_to_bins)(points, np.broadcast_to(weights, points.shape), counts)
    return counts


def normal_chance(points: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """`ndtr(points - thresholds)` to within 2e-7, in a tenth of the time. Both are [draw, any]."""
    out = np.subtract(points, thresholds, order="C")
    _compiled_chances()(out.reshape(-1))
    return out


@dataclass(frozen=True, eq=False)
class NormalMixtures:
    """At `x`, the sum over a draw's points of `weight * Phi(x - point)`."""

    start: float
    values: np.ndarray  # [draw, step from the start]

    @classmethod
    def of(cls, counts: np.ndarray) -> NormalMixtures:
        # Points that are `BEYOND` lie in the outer bins, and need no table.
        used, margin = 1 + np.flatnonzero(counts[:, 1:-2].any(axis=0)), round(_TAIL / _STEP)
        first, last = used[[0, -1]] if len(used) else [_N_BINS // 2] * 2
        first, passed = max(int(first) - margin, 1), counts[:, :1]
        # Binning, summing and interpolating each blur a little, so the kernel is that much sharper.
        sd, counts = np.sqrt(_STEP**-2 - 1 / 4), counts[:, first : last + margin + 1]
        smooth = gaussian_filter1d(counts, sd, axis=1, mode="constant", truncate=_TAIL)
        return cls((first + 0.5) * _STEP - _REACH, passed + smooth.cumsum(axis=1))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """`x` is [draw, any]."""
        out = x - self.start
        _compiled(_interpolate)(self.values, out, out)
        return out

    def inverse(self, targets: np.ndarray) -> np.ndarray:
        grid = self.start + _STEP * np.arange(self.values.shape[1])
        return np.array(list(map(np.interp, targets, self.values, [grid] * len(targets))))


def _add_to_bins(points: np.ndarray, weights: np.ndarray, counts: np.ndarray) -> None:
    """Each point is shared between its two nearest bins."""
    for draw in range(points.shape[0]):
        for row in range(points.shape[1]):
            place = (points[draw, row] + _REACH) * (1 / _STEP)
            place = min(place, _N_BINS - 1.000001) if place > 0 else 0.0
            below = np.uint64(place)
            above = (place - below) * weights[draw, row]
            counts[draw, below] += weights[draw, row] - above
            counts[draw, below + np.uint64(1)] += above


def _interpolate(values: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    for draw in range(out.shape[0]):
        for row in range(out.shape[1]):
            offset = offsets[draw, row]
            place = min(offset * (1 / _STEP), values.shape[1] - 1.000001) if offset > 0 else 0.0
            below = np.uint64(place)
            low, high = values[draw, below], values[draw, below + np.uint64(1)]
            out[draw, row] = low + (place - below) * (high - low) + 0 * offset  # keeps a NaN


def _to_chances(values: np.ndarray) -> None:
    """Abramowitz and Stegun's formula 26.2.19, which a processor works out for many at once."""
    for i in range(len(values)):
        size = min(abs(values[i]), _REACH)
        higher = 3.80036e-5 + size * (4.88906e-5 + size * 5.383e-6)
        base = 1 + size * (
            0.049867347 + size * (0.0211410061 + size * (0.0032776263 + size * higher))
        )
        tail = 0.5 / base**16
        values[i] = 1 - tail if values[i] > 0 else tail if values[i] <= 0 else np.nan


@cache
def _compiled_chances() -> Callable[..., None]:
    types = (numba.float64[::1],)
    return compile_cached(_to_chances, types, _SOURCE_DIGEST, nogil=True, error_model="numpy")


@cache
def _compiled(kernel: Callable[..., None]) -> Callable[..., None]:
    table = numba.types.Array(numba.float64, 2, "A", readonly=True)
    types = table, table, numba.float64[:, :]
    return compile_cached(kernel, types, _SOURCE_DIGEST, nogil=True, error_model="numpy")
