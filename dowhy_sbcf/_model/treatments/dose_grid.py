"""The doses at which curves are tabulated, and the curves between and beyond them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from dowhy_sbcf._data.knots import to_unit_range
from dowhy_sbcf._data.privacy import blurred

MAX_KNOTS = 129
FEW_DOSES = 33  # up to this many distinct doses, each is a knot
_RANKS = np.array([0, 0.01, 0.04, *np.linspace(0, 1, 9)[1:-1], 0.96, 0.99, 1])
# If this share of the rows has the lowest dose, as when many get none, the curve may jump there.
_POINT_MASS, JUMP = 0.05, 0.25


def place_knots(doses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knots, and their places from 0 to 1, in which the trees split.

    A place mixes a dose's rank with its value, as for a covariate. But the ranks are smoothed,
    since their noise would show in the curve's slope.
    """
    doses = blurred(np.sort(doses))
    values, counts = np.unique(doses, return_counts=True)
    if len(values) <= FEW_DOSES:
        return values, (np.linspace(0, 1, len(values)) + to_unit_range(values)) / 2
    jumps = counts[0] >= _POINT_MASS * len(doses)
    every = np.quantile(doses[doses >= values[int(jumps)]], _RANKS)
    quantiles, runs = np.unique(every, return_inverse=True)
    fractions = to_unit_range(quantiles)
    ranks = to_unit_range(np.bincount(runs, _RANKS) / np.bincount(runs))
    dense = np.interp(np.linspace(0, 1, 4097), ranks, fractions)
    mixed = (PchipInterpolator(fractions, ranks)(dense) + dense) / 2
    places = np.linspace(0, 1, MAX_KNOTS - jumps)
    knots = quantiles[0] + np.interp(places, mixed, dense) * np.ptp(quantiles)
    knots[-1] = values[-1]
    if jumps:
        knots, places = np.append(values[0], knots), np.append(0, JUMP + (1 - JUMP) * places)
    rising = np.append(True, np.diff(to_unit_range(knots)) > 1e-12)
    return knots[rising], places[rising]


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Curves that are cubic between the knots, and go on straight beyond them.

    They are linear in `values`, and a straight line stays straight.
    """

    knots: np.ndarray
    values: np.ndarray  # [curve, knot]
    jumps: bool = False  # from the first knot to the second, which is then no part of any slope

    def __call__(self, doses: np.ndarray | float) -> np.ndarray:
        """[curve, dose]."""
        places = (np.ravel(np.asarray(doses, float)) - self.knots[0]) / np.ptp(self.knots)
        inside = places.clip(0, 1)
        values = self._spline(inside)
        if (places != inside).any():
            values += (places - inside) * self._slopes[:, np.where(places < 0, 0, -1)]
        return values

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The chord across each knot. At the ends, where rows are few, across a tenth of them."""
        size, places = len(self.knots), to_unit_range(self.knots)
        before, after = np.arange(size) - 1, np.arange(size) + 1
        reach = max(size // 10, 1)
        first = int(self.jumps)
        before[: first + 1], after[: first + 1] = first, first + reach
        before[-1], after[-1] = size - 1 - reach, size - 1
        values = self.values.astype(float)
        return (values[:, after] - values[:, before]) / (places[after] - places[before])

    @cached_property
    def _spline(self) -> CubicHermiteSpline:
        return CubicHermiteSpline(to_unit_range(self.knots), self.values, self._slopes, axis=1)
