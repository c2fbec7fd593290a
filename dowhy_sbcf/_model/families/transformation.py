"""An outcome as a rising function of a latent normal, and its mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numba
import numpy as np
from scipy import fft
from scipy.special import log_ndtr, ndtr

from dowhy_sbcf._compile import compile_cached, digest_of

_SOURCE_DIGEST = digest_of([Path(__file__).read_bytes()])
# The table of means covers latent means within ±_REACH, and noise sds from 0.01 to 5.
_REACH, _STEP = 10.0, 0.02
_LEAST_LOG_SD, _LOG_SD_STEP, _N_SDS = math.log(0.01), 0.07, 90
_OVERSAMPLING = 8  # places a jump to within a sixteenth of a step


@dataclass(frozen=True, eq=False)
class Transformation:
    """Straight between its knots, and flat beyond them.

    Equal knots make a jump. Equal values make a flat part, and so an outcome that many rows share.
    """

    knots: np.ndarray
    values: np.ndarray

    def __call__(self, latent: np.ndarray) -> np.ndarray:
        return np.interp(latent, self.knots, self.values)

    def standardised(self, centre: float, sd: float) -> Transformation:
        return Transformation((self.knots - centre) / sd, self.values)

    def bounds(self, y: np.ndarray) -> np.ndarray:
        """[lower and upper, row]: the latent values that give each outcome."""
        first, last = (np.searchsorted(self.values, y, side) for side in ("left", "right"))
        lower = np.where(first > 0, self.knots.take(first, mode="clip"), -np.inf)
        upper = np.where(last < len(self.knots), self.knots[last - 1], np.inf)
        return np.where(last > first, [lower, upper], np.interp(y, self.values, self.knots))

    def log_slopes(self, y: np.ndarray) -> np.ndarray:
        """Of the latent value with respect to the outcome, for outcomes where it is not flat."""
        after = np.searchsorted(self.values, y).clip(1, len(self.values) - 1)
        runs, rises = (np.diff(each)[after - 1].clip(1e-300) for each in (self.values, self.knots))
        return np.log(rises) - np.log(runs)

    def log_densities(
        self, y: np.ndarray, widths: np.ndarray, means: np.ndarray, sds: np.ndarray | float
    ) -> np.ndarray:
        """Of each outcome. The probability of one in a flat part is spread over its width."""
        lower, upper = self.bounds(y)
        low, high = (lower - means) / sds, (upper - means) / sds
        tied = lower < upper
        densities = self.log_slopes(y) - np.log(sds * math.sqrt(2 * math.pi)) - low**2 / 2
        densities[..., tied] = log_mass(low[..., tied], high[..., tied]) - np.log(widths[tied])
        return densities

    def check(self) -> None:
        shaped = self.knots.shape == self.values.shape and len(self.knots) > 1
        if not (shaped and (np.diff(self.knots) >= 0).all() and (np.diff(self.values) >= 0).all()):
            raise ValueError("The scale of its outcome is damaged.")


def log_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Of a standard normal between two bounds, worked out in the tail that keeps its digits."""
    flip = low > -high
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    below_high = log_ndtr(high)
    return below_high + np.log1p(-np.exp(log_ndtr(low) - below_high).clip(max=1 - 1e-15))


@dataclass(frozen=True, eq=False)
class MeanTable:
    """The mean outcome, if the latent value is normal plus one of `deviations`."""

    transformation: Transformation
    deviations: np.ndarray

    def __call__(self, means: np.ndarray, log_precisions: np.ndarray) -> np.ndarray:
        out = np.empty(means.shape)
        _compiled_look_up()(self._table, means, log_precisions.astype(np.float32, copy=False), out)
        return out

    @cached_property
    def _table(self) -> np.ndarray:
        """[sd, latent mean]."""
        half, values = round(_REACH / _STEP), self.transformation.values
        within = (np.arange(_OVERSAMPLING) + 0.5) / _OVERSAMPLING - 0.5
        grid = np.arange(-3 * half, 3 * half + 1) * _STEP
        outcomes = self.transformation(grid[:, None] + within * _STEP).mean(axis=1)
        outcomes = np.mean([np.interp(grid + d, grid, outcomes) for d in self.deviations], axis=0)
        sds = np.exp(_LEAST_LOG_SD + _LOG_SD_STEP * np.arange(_N_SDS))
        edges = (np.arange(-2 * half, 2 * half + 2) - 0.5) * _STEP
        noise, size = np.diff(ndtr(edges / sds[:, None])), fft.next_fast_len(len(grid), real=True)
        smooth = fft.irfft(fft.rfft(outcomes - values[0], size) * fft.rfft(noise, size), size)
        return (values[0] + smooth[:, 4 * half : 6 * half + 1]).clip(values[0], values[-1])


def _look_up(
    table: np.ndarray, means: np.ndarray, log_precisions: np.ndarray, out: np.ndarray
) -> None:
    last_sd, last_mean = table.shape[0] - 1.000001, table.shape[1] - 1.000001
    for draw in range(out.shape[0]):
        for row in range(out.shape[1]):
            a = (-0.5 * log_precisions[draw, row] - _LEAST_LOG_SD) * (1 / _LOG_SD_STEP)
            b = (means[draw, row] + _REACH) * (1 / _STEP)
            a, b = min(a, last_sd) if a > 0 else 0.0, min(b, last_mean) if b > 0 else 0.0
            i, j, one = np.uint64(a), np.uint64(b), np.uint64(1)
            low = table[i, j] + (b - j) * (table[i, j + one] - table[i, j])
            high = table[i + one, j] + (b - j) * (table[i + one, j + one] - table[i + one, j])
            out[draw, row] = low + (a - i) * (high - low) + 0 * means[draw, row]  # keeps a NaN


@cache
def _compiled_look_up() -> Callable[..., None]:
    doubles, singles = (
        numba.types.Array(kind, 2, "A", readonly=True) for kind in (numba.float64, numba.float32)
    )
    types = doubles, doubles, singles, numba.float64[:, ::1]
    return compile_cached(_look_up, types, _SOURCE_DIGEST, nogil=True, error_model="numpy")
