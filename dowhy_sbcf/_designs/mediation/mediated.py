"""The part of the outcome's mean that depends on the mediator m:

    slope(x) * line(m) + curvature(x) * bend(m) + curve(m)
    + d * (interaction(x) * line(m) + interaction's curve(m)), for each regressor d of the treatment

The top line is the *main* part. Slope, curvature and interactions are forests of the covariates,
and the curves are functions of the mediator alone. A binary mediator needs no bend and no
curves. Every term is a forest times a *shape* of the mediator. So to average over the mediator, it
is enough to average the shapes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from dowhy_sbcf._data import Variable
from dowhy_sbcf._data.privacy import blurred
from dowhy_sbcf._sampler import ForestDraws

_N_QUANTILES, _N_EVEN = 49, 17
_TAIL = 0.01  # beyond this share of the rows at either end, the parabola is flat
_NEARLY_NORMAL = 0.96  # a correlation of the mediator with its normal quantiles


@dataclass(frozen=True, eq=False)
class Shapes:
    """The line and the bend. Each has mean 0 and sd 1/2, as the treatment's regressor has."""

    centre: float
    scale: float
    knots: np.ndarray  # none for a binary mediator
    bend: np.ndarray  # at the knots

    @classmethod
    def of(cls, m: np.ndarray, weights: np.ndarray) -> Shapes:
        centre = float(np.average(m, weights=weights))
        scale = 2 * float(np.sqrt(np.average((m - centre) ** 2, weights=weights)))
        m = blurred(np.sort(m))
        knots = np.unique(m)
        if len(knots) == 2:
            return cls(centre, scale, np.zeros(0), np.zeros(0))
        if len(knots) > _N_QUANTILES + _N_EVEN:
            quantiles = np.quantile(m, np.linspace(0, 1, _N_QUANTILES), method="nearest")
            knots = np.union1d(quantiles, np.linspace(knots[0], knots[-1], _N_EVEN))
        return cls(centre, scale, knots, _bend((knots - centre) / scale, (m - centre) / scale))

    @property
    def is_graded(self) -> bool:
        return bool(len(self.knots))

    def line(self, m: np.ndarray) -> np.ndarray:
        return (m - self.centre) / self.scale

    def at(self, m: np.ndarray) -> list[np.ndarray]:
        return [
            self.line(m),
            *([np.interp(m, self.knots, self.bend)] if self.is_graded else []),
        ]

    def between_knots(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The knot below each value, and how far it is towards the next."""
        places = np.interp(m, self.knots, np.arange(len(self.knots)))
        below = places.astype(np.intp).clip(max=len(self.knots) - 2)
        return below, places - below


@dataclass(frozen=True, eq=False)
class Mediated:
    shapes: Shapes
    forests: list[ForestDraws]  # the slope, the interactions and any curvature
    curves: np.ndarray  # [main and then each interaction, draw, knot]

    def coefficients(self, modifiers: np.ndarray, n_rows: int) -> list[np.ndarray]:
        """Each forest's [draw, row], from padded codes."""
        return [forest.predict(modifiers)[:, :n_rows] for forest in self.forests]

    def shapes_at(self, m: np.ndarray) -> list[np.ndarray]:
        """The line and, if there are any, the bend and the draws of the curves."""
        shapes = [each.astype(np.float32) for each in self.shapes.at(m)]
        if self.shapes.is_graded:
            below, shares = self.shapes.between_knots(m)
            low, high = self.curves[..., below], self.curves[..., below + 1]
            shapes += list(low + shares.astype(np.float32) * (high - low))
        return shapes

    def mean_shapes(self, values: np.ndarray) -> np.ndarray:
        """[draw, ..., shape]: `shapes_at`, averaged over the last axis of `values`."""
        shapes, (*lead, n_values) = self.shapes, values.shape
        below, shares = (each.reshape(-1, n_values) for each in shapes.between_knots(values))
        cells = below + len(shapes.knots) * np.arange(len(below))[:, None]
        size = len(below) * len(shapes.knots)
        weights = np.bincount(cells.ravel(), 1 - shares.ravel(), size)
        weights += np.bincount(cells.ravel() + 1, shares.ravel(), size)
        weights = (weights / n_values).astype(np.float32).reshape(*lead, -1)
        curves = np.einsum("cdk,...k->cd...", self.curves, weights)
        fixed = [each.mean(axis=-1) for each in shapes.at(values)]
        return np.stack(np.broadcast_arrays(*fixed, *curves), axis=-1, dtype=np.float32)

    def with_slopes(self, shifts: np.ndarray) -> Mediated:
        """Each draw's slope and any curvature, moved by a constant."""
        forests = list(self.forests)
        for place, shift in zip((0, -1), shifts, strict=False):
            forests[place] = replace(forests[place], constants=forests[place].constants + shift)
        return replace(self, forests=forests)

    def take(self, draws: np.ndarray) -> Mediated:
        forests = [forest.take(draws) for forest in self.forests]
        return Mediated(self.shapes, forests, self.curves[:, draws])

    def check(self, modifiers: list[Variable], n_parts: int, n_draws: int) -> None:
        knots = self.shapes.knots
        if not (
            len(self.forests) == n_parts + self.shapes.is_graded
            and self.curves.shape == (n_parts, n_draws, len(knots))
            and self.shapes.bend.shape == knots.shape != (1,)
            and (np.diff(knots) > 0).all()
        ):
            raise ValueError("Its response to the mediator is damaged.")
        for forest in self.forests:
            forest.check(modifiers, n_draws)


def _bend(knots: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The likeliest departure from a line: a parabola, or a skewed mediator's probit."""
    ordered = np.sort(lines)
    ranks = sum(np.searchsorted(ordered, knots, side) for side in ("left", "right"))
    shape = ndtri((ranks + 1) / (2 * len(lines) + 2))
    if np.corrcoef(np.interp(lines, knots, shape), lines)[0, 1] > _NEARLY_NORMAL:
        shape = knots.clip(*np.quantile(lines, [_TAIL, 1 - _TAIL])) ** 2
    at_rows = np.interp(lines, knots, shape)
    slope = np.mean((at_rows - at_rows.mean()) * lines) / lines.var()
    bend = shape - at_rows.mean() - slope * (knots - lines.mean())
    sd = np.interp(lines, knots, bend).std()
    return bend / (2 * sd) if sd > 1e-4 else np.zeros(len(knots))


def combine(coefficients: list[np.ndarray], shapes: list[np.ndarray]) -> np.ndarray:
    """[main and then each interaction, draw, row]."""
    line, *others = shapes
    parts = np.stack([each * line for each in coefficients[: len(coefficients) - bool(others)]])
    if others:
        bend, *curves = others
        parts += curves
        parts[0] += coefficients[-1] * bend
    return parts
