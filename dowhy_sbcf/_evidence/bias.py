"""The bounds that a hidden confounder of some strength puts on an average effect."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import bisect
from scipy.special import ndtri


class Bias(NamedTuple):
    draws: np.ndarray  # of the average effect
    scale: float
    relative_error: float  # of the scale
    alpha: float
    # If the effect is a ratio, its residuals depend on it: at a gap d from the estimate, their
    # variance is `1 - 2 * tilt * d + curvature * d**2` times that at the estimate.
    tilt: float = 0.0
    curvature: float = 0.0

    def reach(self, factor: Any) -> tuple[np.ndarray, np.ndarray]:
        """How far down and up the estimate could be off. No ratio has bounds if it may be 0 / 0."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            size = np.multiply(factor, self.scale) if self.scale else np.zeros(np.shape(factor))
            lean, left = size * self.tilt, 1 - (size * np.sqrt(self.curvature)) ** 2
            ends = (size * (np.sqrt(lean**2 + left) + side * lean) / left for side in (1, -1))
            down, up = (np.where(left > 0, each, np.inf) for each in ends)
        return down, up

    def bounds(self, factor: float) -> list[float]:
        """Those of the estimate, and then those of its interval."""
        (down, up), mean = self.reach(factor), self.draws.mean()
        if not np.isfinite(down):
            return [-np.inf, np.inf] * 2
        ranks = (np.random.default_rng(0).permutation(len(self.draws)) + 0.5) / len(self.draws)
        errors = np.exp(self.relative_error * ndtri(ranks))
        low = np.quantile(self.draws - down * errors, self.alpha / 2)
        high = np.quantile(self.draws + up * errors, 1 - self.alpha / 2)
        return [float(each) for each in (mean - down, mean + up, low, high)]

    def robustness_value(self, of_interval: bool, null: float = 0.0) -> float:
        def side(strength: float) -> float:
            ends = self.bounds(float(bias_factor(strength, strength)))
            low, high = ends[2:] if of_interval else ends[:2]
            return -1.0 if low <= null <= high else 1.0

        almost_all = 1 - 1e-9
        if side(0) < 0 or side(almost_all) > 0:
            return float(side(0) > 0)
        return float(bisect(side, 0, almost_all))


def bias_factor(outcome_strength: Any, treatment_strength: Any) -> np.ndarray:
    """The largest bias, in units of its scale."""
    product = np.multiply(outcome_strength, treatment_strength, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(product > 0, np.sqrt(product / np.subtract(1, treatment_strength)), 0.0)
