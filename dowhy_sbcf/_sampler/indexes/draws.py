"""Kept draws of one link of an index, and their evaluation on rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import aligned_floats
from ..compiler.simd import LANES, load, splat, store, view, where_less
from ..jit import entry
from ..layout import DEGREE, FEATURE_UNIT, FEATURE_ZERO

_BLOCK = 512


@dataclass(frozen=True, eq=False)
class CurveDraws:
    """A polynomial of an index, which goes on straight beyond the training rows' range.

    Only the draws in which the link is switched on are listed.
    """

    draws: np.ndarray
    first_feature: int
    slopes: np.ndarray  # float32 [listed draw, feature]
    coefficients: np.ndarray  # [listed draw, power]
    ranges: np.ndarray  # [listed draw, lowest and highest]

    def add_to(
        self, out: np.ndarray, features: np.ndarray, fills: np.ndarray | None = None
    ) -> None:
        """`out` is float32 [draw, row], padded as the features are.

        `fills` [feature, draw] take the place of the code 0, if the features have any.
        """
        if len(self.draws):
            arrays = self.draws, self.slopes, self.coefficients, self.ranges
            own = slice(self.first_feature, self.first_feature + self.slopes.shape[1])
            fills = np.zeros((0, 0), np.uint16) if fills is None else fills[own]
            plain = (np.require(a, None, ["C", "W", "E"]) for a in (*arrays, features[own], fills))
            _add_curves(*plain, aligned_floats(1, _BLOCK), out)

    def total(self, features: np.ndarray) -> np.ndarray:
        """The sum over draws, for rows that need no fills."""
        out = aligned_floats(int(self._merged.draws.max(initial=0)) + 1, features.shape[1])
        self._merged.add_to(out, features)
        return out.sum(axis=0, dtype=float)

    @cached_property
    def _merged(self) -> CurveDraws:
        """Straight draws add up to one. Curved ones are summed in short batches, for float32."""
        curved, line = self.coefficients[:, 2:].any(axis=1), np.eye(DEGREE + 1)[[1]]
        slopes = np.einsum("d,df->f", self.coefficients[~curved, 1], self.slopes[~curved])
        return CurveDraws(
            np.arange(curved.sum() + 1) // 256,
            self.first_feature,
            np.vstack([self.slopes[curved], slopes.astype(np.float32)]),
            np.vstack([self.coefficients[curved], line]),
            np.vstack([self.ranges[curved], [0.0, 0.0]]),
        )

    def straight(self) -> CurveDraws:
        """The index itself."""
        return replace(self, coefficients=np.tile(np.eye(DEGREE + 1)[1], (len(self.draws), 1)))

    def places_of(self, draws: np.ndarray) -> np.ndarray:
        """Of those among these draws that are listed."""
        return np.searchsorted(self.draws, draws[np.isin(draws, self.draws)])

    def take(self, draws: np.ndarray) -> CurveDraws:
        kept, places = np.flatnonzero(np.isin(draws, self.draws)), self.places_of(draws)
        arrays = (each[places] for each in (self.slopes, self.coefficients, self.ranges))
        return CurveDraws(kept.astype(np.int64), self.first_feature, *arrays)

    def check(self, n_features: int, n_draws: int) -> None:
        """Refuse anything that would make `add_to` read or write out of bounds."""
        size = len(self.draws)
        if not (
            (np.diff(np.concatenate([[-1], self.draws, [n_draws]]).astype(float)) > 0).all()
            and len(self.slopes) == size
            and self.first_feature + self.slopes.shape[1] <= n_features
            and self.coefficients.shape == (size, DEGREE + 1)
            and self.ranges.shape == (size, 2)
        ):
            raise ValueError("Its smooth surfaces are damaged.")


@entry
def _add_curves(
    draws: np.ndarray,
    slopes: np.ndarray,
    coefficients: np.ndarray,
    ranges: np.ndarray,
    features: np.ndarray,
    fills: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    values = view(scratch, 0, 0)
    for start in range(0, out.shape[1], _BLOCK):
        size = min(_BLOCK, out.shape[1] - start)
        for d in range(len(draws)):
            for i in range(0, size, LANES):
                store(values, i, splat(0.0))
            for j in range(slopes.shape[1]):
                if slopes[d, j]:
                    feature, step = view(features, j, start), splat(slopes[d, j] * FEATURE_UNIT)
                    fill = splat(fills[j, draws[d]] if len(fills) else 0)
                    for i in range(0, size, LANES):
                        code = where_less(load(feature, i), splat(0.5), fill, load(feature, i))
                        store(values, i, load(values, i) + step * (code - splat(FEATURE_ZERO)))
            c, target = coefficients[d], view(out, draws[d], start)
            low, high, c4 = splat(ranges[d, 0]), splat(ranges[d, 1]), splat(c[4])
            for i in range(0, size, LANES):
                value = load(values, i)
                u = where_less(value, low, low, where_less(high, value, high, value))
                third = splat(c[3]) + u * c4
                second = splat(c[2]) + u * third
                first = splat(c[1]) + u * second
                tangent = first + u * (second + u * (third + u * c4))
                curve = splat(c[0]) + u * first + tangent * (value - u)
                store(target, i, load(target, i) + curve)
