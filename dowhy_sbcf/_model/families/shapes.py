"""The transformations that an outcome's values allow: of an amount, a count or a rating."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import boxcox, inv_boxcox, ndtri

from dowhy_sbcf._data import every_kth
from dowhy_sbcf._data.privacy import rounded
from dowhy_sbcf._model.families.transformation import Transformation
from dowhy_sbcf._model.weights import standardise

_FEW_VALUES = 20
_N_KNOTS = 240
_MOST_STEPS = 60  # larger counts are so close together on the latent scale that they count as exact
# Each is (power, shift in typical amounts). The logarithm comes first, and wins a near tie.
_POWERS = [(0.0, 0.0), (0.25, 0.0), (0.5, 0.0)]
_POWERS_ABOVE_FLOOR = [(0.0, 0.1), (0.0, 0.5), (0.0, 2.0), (0.5, 0.1)]
_POWERS_OF_COUNTS = [(0.0, 0.5), (0.0, 2.0), (0.5, 0.5)]  # the shift is in counts
_HEADROOM = 3.0  # how many times the largest amount a new one may be


@dataclass(frozen=True, eq=False)
class Shape:
    """An outcome's distinct values, ascending, and how many rows have each."""

    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray) -> Shape:
        return cls(*np.unique(y, return_counts=True))

    @cached_property
    def is_count(self) -> bool:
        return bool(self.values[0] >= 0 and (self.values == np.rint(self.values)).all())

    @property
    def has_floor(self) -> bool:
        return self.values[0] == 0 or self._piles_up(0, 1)

    @property
    def has_cap(self) -> bool:
        return self._piles_up(-1, -2)

    @property
    def has_few_values(self) -> bool:
        """Each shared by several rows, unlike a few purchases among many zeros."""
        shared = (self.is_count and self.values[-1] <= _MOST_STEPS) or np.median(self.counts) > 2
        return bool(len(self.values) <= _FEW_VALUES and shared)

    @property
    def is_piled(self) -> bool:
        """Whether a floor or a cap holds rows enough to matter."""
        ends = np.array([self.has_floor, self.has_cap]) * self.counts[[0, -1]]
        return bool(ends.sum() > 0.02 * self.counts.sum())

    @property
    def has_ties(self) -> bool:
        return self.is_piled or self.has_few_values

    @property
    def peters_out(self) -> bool:
        """Whether it starts at 0 and its highest values are rare, as those of a count are."""
        return self.values[0] == 0 and self.counts[-1] < max(5, 0.005 * self.counts.sum())

    @property
    def is_amount(self) -> bool:
        return self.values[0] >= 0 or self.has_floor or self.has_cap

    @property
    def limits(self) -> tuple[float | None, float | None]:
        """The lowest and the highest possible outcome, where there is one."""
        low, high = map(float, self.values[[0, -1]])
        return low if self.has_floor else 0.0 if low > 0 else None, high if self.has_cap else None

    @cached_property
    def median(self) -> float:
        """Of the rows above the lowest value."""
        above = np.cumsum(self.counts[1:])
        return float(self.values[1 + np.searchsorted(above, above[-1] / 2)])

    def widths(self, y: np.ndarray) -> np.ndarray:
        """The distance from each outcome to the nearest other."""
        gaps = np.diff(self.values)
        nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        return nearest[np.searchsorted(self.values, y).clip(max=len(gaps))]

    def of_amounts(self) -> list[Transformation]:
        """Box-Cox curves. The last is straight."""
        (origin, cap), (low, high) = self.limits, self.values[[0, -1]]
        powers = [] if origin is None else _POWERS_ABOVE_FLOOR if self.has_floor else _POWERS
        # The curve is saved, so what is one row's amount is rounded.
        _, mean, sd = standardise(self.values, self.counts)
        origin = mean - rounded(mean + high - 2 * low, sd) if origin is None else origin
        unit, curves = rounded(self.median - origin, sd, np.round), []
        ends = origin if self.has_floor else origin + rounded(low - origin, sd) / _HEADROOM
        ends = ends, origin + _HEADROOM * rounded(high - origin, sd) if cap is None else cap
        for power, shift in [*powers, (1.0, 1.0)]:
            first, last = boxcox((np.array(ends) - origin) / unit + shift, power)
            knots = np.linspace(first, last, _N_KNOTS)
            values = (origin + unit * (inv_boxcox(knots, power) - shift)).clip(*ends)
            values[[0, -1]] = ends
            curves.append(Transformation(knots, values))
        return curves

    def of_counts(self) -> list[Transformation]:
        """Box-Cox curves, rounded to whole numbers. The last is straight."""
        low = self.values[0] if self.values[0] < _MOST_STEPS or self.has_floor else 0
        top = self.values[-1] if self.has_cap else np.ceil(_HEADROOM * rounded(self.values[-1], 1))
        steps = np.arange(low, min(top, low + _MOST_STEPS) + 1)
        tail = np.geomspace(steps[-1] + 0.5, top, _N_KNOTS // 2) if top > steps[-1] else np.zeros(0)
        curves = []
        for power, shift in [*_POWERS_OF_COUNTS, (1.0, 1.0)]:
            stairs = staircase(boxcox(steps[1:] - 0.5 + shift, power), steps)
            knots = np.concatenate(
                [stairs.knots, *[boxcox(a + shift, power) for a in (tail[:1], tail)]]
            )
            values = np.concatenate([stairs.values, steps[-1:][: len(tail)], tail])
            curves.append(Transformation(knots, values))
        return curves

    def of_ratings(self) -> Transformation:
        """With the cuts that it would have if the covariates told nothing."""
        return staircase(ndtri(np.cumsum(self.counts)[:-1] / self.counts.sum()), self.values)

    def standardised(self, curve: Transformation) -> Transformation:
        """So that the latent values are about standard normal, however many are cut off."""
        values, probits, weights = self._quantiles
        latent = curve.bounds(values)[1]
        centre, mean_probit = (np.average(each, weights=weights) for each in (latent, probits))
        spreads = (
            np.average((a - m) ** 2, weights=weights)
            for a, m in [(latent, centre), (probits, mean_probit)]
        )
        sd = np.sqrt(np.divide(*spreads)) if len(probits) > 1 else 1.0
        return curve.standardised(centre - sd * mean_probit, sd)

    @cached_property
    def _quantiles(self) -> np.ndarray:
        """Some of the values but the last, the normal quantile just above each, and its weight."""
        ends = np.cumsum(self.counts)[:-1] / self.counts.sum()
        weights = np.minimum(self.counts[:-1], self.counts[1:])
        return np.array([self.values[:-1], ndtri(ends), weights])[:, every_kth(len(ends), 5000)]

    def _piles_up(self, end: int, neighbour: int) -> bool:
        many = self.counts[end] >= max(5, 0.005 * self.counts.sum())
        return bool(many and self.counts[end] > 2 * self.counts[neighbour])


def staircase(cuts: np.ndarray, values: np.ndarray) -> Transformation:
    return Transformation(np.repeat(cuts, 2), np.repeat(values, 2)[1:-1].astype(float))
