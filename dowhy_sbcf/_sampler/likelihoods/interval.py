"""A normal response that is known only to lie in an interval: a count, a rating, a floor or a cap.

Given the latent responses the likelihood is the normal one, so the noise is updated as there.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ..jit import kernel
from ..layout import COUNT, LOWER, NOISE, RESIDUAL, RESPONSE, SPREAD, UPPER
from ..problem import Problem
from .normal import NormalLikelihood

INTERVAL = 2
_FAR = 8.0  # sds, beyond which the normal's tail is all but exponential


@dataclass(frozen=True)
class IntervalLikelihood(NormalLikelihood):
    """The problem's response is a point within each row's `bounds`, from which the chain starts."""

    code = INTERVAL

    def write_rows(self, problem: Problem, table: np.ndarray) -> None:
        table[RESPONSE], table[[LOWER, UPPER]] = problem.response, problem.bounds

    def merge_keys(self, response: np.ndarray) -> list[np.ndarray]:
        return []  # rows with equal bounds have equal outcomes

    def merge(self, problem: Problem, cells: np.ndarray) -> dict[str, Any]:
        return {}


@kernel
def _truncated_moments(low: float, high: float) -> tuple[float, float]:
    """The mean and the variance of a standard normal between two bounds."""
    sign = 1.0
    if low + high < 0:  # work in the right tail, where erfc keeps its digits
        sign, low, high = -1.0, -high, -low
    if low > _FAR or high - low < 1e-3:
        reach = min((high - low) / 2, 1 / max(low, 1.0))
        return sign * (low + reach), reach**2
    high = min(high, 2 * _FAR)
    mass = (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2))) * math.sqrt(math.pi / 2)
    at_low, at_high = math.exp(-(low**2) / 2) / mass, math.exp(-(high**2) / 2) / mass
    mean = at_low - at_high
    return sign * mean, max(1 + low * at_low - high * at_high - mean**2, 0.0)


@kernel
def update_within_bounds(table: np.ndarray, n_rows: int, rng: Generator) -> None:
    """One step of a slice sampler, which is exact for a count of 1 and needs no normal integrals.

    A row that stands for more gets the mean and variance of an average of draws.
    """
    for i in range(n_rows):
        count, residual = table[COUNT, i], np.float64(table[RESIDUAL, i])
        if count == 0 or table[LOWER, i] == table[UPPER, i]:
            continue
        mean, variance = table[RESPONSE, i] - residual, 1 / np.float64(table[NOISE, i])
        low, high = table[LOWER, i] - mean, table[UPPER, i] - mean
        if count <= 1:
            reach = math.sqrt(residual**2 + 2 * variance * rng.standard_exponential())
            low, high = max(low, -reach), min(high, reach)
            residual = low + (high - low) * rng.random()
        else:
            sd = math.sqrt(variance)
            centre, spread = _truncated_moments(low / sd, high / sd)
            residual = sd * (centre + math.sqrt(spread / count) * rng.standard_normal())
            table[SPREAD, i] = (count - 1) * variance * spread
        table[RESIDUAL, i], table[RESPONSE, i] = residual, mean + residual
