"""The probit likelihood: a latent normal, positive where the outcome is 1 (Albert and Chib)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..jit import kernel, step
from ..layout import COUNT, RESIDUAL, RESPONSE, SPREAD, State
from ..problem import Likelihood, Problem

OUTCOME = SPREAD  # a row of the table that only the normal likelihood would otherwise use
_RARE = 0.12, 0.05, 0.025


@kernel
def _normal_above(bound: float, rng: Generator) -> float:
    if bound < 0.25:
        while True:
            value = rng.standard_normal()
            if bound >= 0:
                value = abs(value)
            if not value <= bound:
                return value
    rate = (bound + math.sqrt(bound**2 + 4)) / 2  # Robert's exponential envelope
    while True:
        value = bound + rng.standard_exponential() / rate
        if not 2 * rng.standard_exponential() <= (value - rate) ** 2:
            return value


@kernel
def _mean_above(bound: float) -> float:
    if bound > 25:
        return bound + 1 / bound
    return math.sqrt(2 / math.pi) * math.exp(-(bound**2) / 2) / math.erfc(bound / math.sqrt(2))


@step
def update_latent(state: State, rng: Generator) -> None:
    """Exact for a count of 1. Other rows get the mean and variance of an average of draws."""
    table = state.rows.table
    for i in range(state.rows.plan[0].n_rows):
        count = table[COUNT, i]
        if count == 0:
            continue
        mean, sign = table[RESPONSE, i] - table[RESIDUAL, i], 2.0 * table[OUTCOME, i] - 1
        noise = _normal_above(-sign * mean, rng)
        if count != 1:
            expected = _mean_above(-sign * mean)
            noise = expected + (noise - expected) / math.sqrt(count)
        table[RESIDUAL, i] = sign * noise
        table[RESPONSE, i] = mean + sign * noise


@dataclass(frozen=True)
class ProbitLikelihood(Likelihood):
    latent_steps = (update_latent,)

    def write_rows(self, problem: Problem, table: np.ndarray) -> None:
        table[OUTCOME] = problem.response

    def thinning(self, problem: Problem) -> int:
        """A rare event says little about its latent value, which then holds the chain in place."""
        rate = np.average(problem.response, weights=problem.counts)
        return 1 + int(np.sum(min(rate, 1 - rate) < np.array(_RARE)))
