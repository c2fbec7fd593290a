"""The part of the outcome's mean that depends on the mediator m. With d = -1/2 or 1/2 for the arm:

    slope(x) * line(m) + bend(x) * parabola(m) + curve(m)
    + d * (interaction(x) * line(m) + interaction's curve(m))

The first line is the *main* part. Slopes, bends and interactions are forests of X, and the two
curves are forests of the mediator alone. A binary mediator needs no parabola and no curves. Every
term is a function of X times a *shape* of the mediator. So to average over the mediator, it is
enough to average the shapes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dowhy_sbcf._data import Variable
from dowhy_sbcf._sampler import ForestDraws, pad_codes

_N_QUANTILES, _N_EVEN = 49, 17
_TAIL = 0.01  # beyond this share of the rows at either end, the parabola is flat


@dataclass(frozen=True, eq=False)
class Shapes:
    """The line and the parabola. Each has mean 0 and sd 1/2, as the treatment's regressor has."""

    centre: float
    scale: float
    knots: np.ndarray  # none for a binary mediator
    parabola: np.ndarray  # at the knots

    @classmethod
    def of(cls, m: np.ndarray, weights: np.ndarray) -> Shapes:
        m, weights = m[weights > 0], weights[weights > 0]
        centre = float(np.average(m, weights=weights))
        scale = 2 * float(np.sqrt(np.average((m - centre) ** 2, weights=weights)))
        knots = np.unique(m)
        if len(knots) == 2:
            return cls(centre, scale, np.zeros(0), np.zeros(0))
        if len(knots) > _N_QUANTILES + _N_EVEN:
            quantiles = np.quantile(m, np.linspace(0, 1, _N_QUANTILES), method="nearest")
            knots = np.union1d(quantiles, np.linspace(knots[0], knots[-1], _N_EVEN))
        lines = (knots.clip(*np.quantile(m, [_TAIL, 1 - _TAIL])) - centre) / scale
        at_rows = np.interp(m, knots, lines)
        design = np.column_stack([np.ones(len(m)), at_rows])
        # Rounded, so that the linear algebra library's number of threads cannot change the draws.
        level, slope = np.linalg.lstsq(design, at_rows**2)[0].astype(np.float32)
        parabola = lines**2 - level - slope * lines
        sd = np.interp(m, knots, parabola).std()
        return cls(centre, scale, knots, parabola / (2 * sd) if sd > 1e-4 else 0 * parabola)

    @property
    def is_graded(self) -> bool:
        return bool(len(self.knots))

    def line(self, m: np.ndarray) -> np.ndarray:
        return (m - self.centre) / self.scale

    def at(self, m: np.ndarray) -> list[np.ndarray]:
        return [
            self.line(m),
            *([np.interp(m, self.knots, self.parabola)] if self.is_graded else []),
        ]

    def between_knots(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The knot below each value, and how far it is towards the next."""
        places = np.interp(m, self.knots, np.arange(len(self.knots)))
        below = places.astype(np.intp).clip(max=len(self.knots) - 2)
        return below, places - below


@dataclass(frozen=True, eq=False)
class Mediated:
    shapes: Shapes
    forests: list[ForestDraws]  # the slope, the interaction and any bend
    curves: np.ndarray  # [main and then interaction, draw, knot]

    def coefficients(self, x: np.ndarray) -> list[np.ndarray]:
        """Each forest's [draw, row]."""
        codes = pad_codes(x)
        return [forest.predict(codes)[:, : x.shape[1]] for forest in self.forests]

    def shapes_at(self, m: np.ndarray) -> list[np.ndarray]:
        """The line and, if there are any, the parabola and the draws of the two curves."""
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

    def with_slope(self, shifts: np.ndarray) -> Mediated:
        """Each draw's slope, moved by a constant."""
        slope, *others = self.forests
        return replace(self, forests=[replace(slope, constants=slope.constants + shifts), *others])

    def take(self, draws: np.ndarray) -> Mediated:
        forests = [forest.take(draws) for forest in self.forests]
        return Mediated(self.shapes, forests, self.curves[:, draws])

    def check(self, x: list[Variable], n_draws: int) -> None:
        knots = self.shapes.knots
        if not (
            len(self.forests) == 2 + self.shapes.is_graded
            and self.curves.shape == (2, n_draws, len(knots))
            and self.shapes.parabola.shape == knots.shape != (1,)
            and (np.diff(knots) > 0).all()
        ):
            raise ValueError("Its response to the mediator is damaged.")
        for forest in self.forests:
            forest.check(x, n_draws)


def combine(coefficients: list[np.ndarray], shapes: list[np.ndarray]) -> np.ndarray:
    """[main and then interaction, draw, row]."""
    (slope, interaction, *bend), (line, *others) = coefficients, shapes
    parts = np.stack([slope * line, interaction * line])
    if bend:
        parabola, main_curve, interaction_curve = others
        parts[0] += bend[0] * parabola + main_curve
        parts[1] += interaction_curve
    return parts
