"""A normal response that is known only to lie in an interval: a count, a rating, a floor or a cap.

Given the latent responses the likelihood is the normal one, so the noise is updated as there.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ..jit import kernel, step
from ..layout import COUNT, LOWER, NOISE, RESIDUAL, RESPONSE, SPREAD, TARGET, UPPER, WEIGHT, State
from ..problem import Problem
from .normal import NormalLikelihood

_FAR = 8.0  # sds, beyond which the normal's tail is all but exponential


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
def _update_average(table: np.ndarray, i: int, rng: Generator) -> None:
    """A row that stands for several gets the mean and variance of an average of draws."""
    count, mean = table[COUNT, i], table[RESPONSE, i] - table[RESIDUAL, i]
    sd = 1 / math.sqrt(np.float64(table[NOISE, i]))
    centre, spread = _truncated_moments(
        (table[LOWER, i] - mean) / sd, (table[UPPER, i] - mean) / sd
    )
    table[RESIDUAL, i] = sd * (centre + math.sqrt(spread / count) * rng.standard_normal())
    table[RESPONSE, i] = mean + table[RESIDUAL, i]
    table[SPREAD, i] = (count - 1) * sd**2 * spread


@step
def update_within_bounds(state: State, rng: Generator) -> None:
    """One step of a slice sampler, which needs no normal integrals. It is exact for a count of 1.

    The random numbers are drawn first, so that the processor can overlap the rest of the work.
    """
    table, n_rows = state.rows.table, state.rows.plan[0].n_rows
    depths, places = table[TARGET], table[WEIGHT]
    for i in range(n_rows):
        depths[i], places[i] = 2 * rng.standard_exponential(), rng.random()
    counts, residuals, responses = table[COUNT], table[RESIDUAL], table[RESPONSE]
    lower, upper, precisions = table[LOWER], table[UPPER], table[NOISE]
    for i in range(n_rows):
        mean, reach = (
            responses[i] - residuals[i],
            np.sqrt(residuals[i] ** 2 + depths[i] / precisions[i]),
        )
        low, high = max(lower[i], mean - reach), min(upper[i], mean + reach)
        moves = (counts[i] <= 1) & (low < high)
        response = low + (high - low) * places[i] if moves else responses[i]
        residuals[i], responses[i] = residuals[i] + (response - responses[i]), response
    for i in range(n_rows):
        if counts[i] > 1 and lower[i] < upper[i]:
            _update_average(table, i, rng)


@dataclass(frozen=True)
class IntervalLikelihood(NormalLikelihood):
    """The problem's response is a point within each row's `bounds`, from which the chain starts."""

    latent_steps = (update_within_bounds,)

    def write_rows(self, problem: Problem, table: np.ndarray) -> None:
        table[RESPONSE], table[[LOWER, UPPER]] = problem.response, problem.bounds

    def thinning(self, problem: Problem) -> int:
        """A value with only one bound says little, and where most do they hold the chain back."""
        assert problem.bounds is not None
        is_open = np.isinf(problem.bounds).any(axis=0)
        return 1 + int(np.average(is_open, weights=problem.counts) > 0.5)

    def merge_keys(self, response: np.ndarray) -> list[np.ndarray]:
        return []  # rows with equal bounds have equal outcomes

    def merge(self, problem: Problem, cells: np.ndarray) -> dict[str, Any]:
        return {}
