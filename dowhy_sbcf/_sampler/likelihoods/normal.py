"""The normal likelihood. A row's precision is a common value times a factor from each stump.

Fixed stumps separate the arms; free ones find their own covariate, or stay inactive. The noise is
normal throughout, so the forests estimate means whatever its true shape.

Where the covariates fix the outcome, the precision would grow without bound: those rows would
dictate the fit, and then break the float32 sums. So for each observation the prior has a factor

    precision ** (pooling / 2) * exp(-precision * (pooling * pooled_variance + floor) / 2),

which is conjugate. A region's variance then comes out as its own, plus `pooling` times the pooled
one, plus `floor`, all over 1 + `pooling`. Burn-in sets the pooled variance from the residuals.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ..compiler.simd import LANES, load, splat, store, total
from ..jit import kernel, step
from ..layout import (
    BLOCK,
    CODE_RANGE,
    COUNT,
    HARD_SLOPE,
    MAX_SPLITS,
    NOISE,
    RESIDUAL,
    RESPONSE,
    SPREAD,
    STUMP,
    Chain,
    Record,
    Rows,
    State,
)
from ..problem import Likelihood, Problem
from ..trees.gates import follow
from ..trees.moves import draw_rule
from ..trees.urn import draw_by_share, pick

ACTIVE_PRIOR = 0.5
_STUMPS_A_SWEEP = 2


@kernel
def _sum_squares(model: Record, rows: Rows, split: Record, active: int) -> tuple[float, float]:
    """The count and the standardised squares right of a split, or of all rows if inactive.

    Both include what the prior adds for each observation.
    """
    added = splat(model.pooling * model.pooled_variance + model.noise_floor)
    table, n_rows, count, squares = rows.table, rows.plan[0].n_rows, 0.0, 0.0
    for start in range(0, n_rows, BLOCK):
        size = min(BLOCK, n_rows - start)
        if active:
            follow(rows, split, start, size)
        membership, counts, sums = rows.nodes[2 if active else 0], splat(0.0), splat(0.0)
        for i in range(start, start + size, LANES):
            inside, residual = load(membership, i - start), load(table[RESIDUAL], i)
            own = load(table[COUNT], i) * (residual * residual + added) + load(table[SPREAD], i)
            counts += inside * load(table[COUNT], i)
            sums += inside * own * load(table[NOISE], i)
        count, squares = count + total(counts), squares + total(sums)
    return count * (1 + model.pooling), squares


@kernel
def _multiply(rows: Rows, split: Record, left: float, right: float) -> None:
    noise, n_rows, nodes = rows.table[NOISE], rows.plan[0].n_rows, rows.nodes
    for start in range(0, n_rows, BLOCK):
        size = min(BLOCK, n_rows - start)
        follow(rows, split, start, size)
        for i in range(0, size, LANES):
            factor = splat(left) * load(nodes[1], i) + splat(right) * load(nodes[2], i)
            store(noise, start + i, load(noise, start + i) * factor)


@kernel
def _side_evidence(shape: float, count: float, squares: float) -> float:
    """With a Gamma(shape, shape) factor integrated out."""
    posterior = shape + count / 2
    prior = shape * math.log(shape) - math.lgamma(shape)
    return prior + math.lgamma(posterior) - posterior * math.log(shape + squares / 2)


@kernel
def _judge(
    model: Record, rows: Rows, split: Record, active: int, count: float, squares: float
) -> tuple[float, float, float]:
    """The log evidence for a stump, with the count and the squares on its right."""
    if not active:
        return -squares / 2, 0.0, 0.0
    shape = model.factor_shape
    right_count, right_squares = _sum_squares(model, rows, split, active)
    left = _side_evidence(shape, max(count - right_count, 0), max(squares - right_squares, 0))
    return left + _side_evidence(shape, right_count, right_squares), right_count, right_squares


@kernel
def _update_stump(chain: Chain, rows: Rows, index: int, rng: Generator) -> None:
    """Propose a stump from the prior, then draw its factors."""
    stump, model = chain.stumps[index], chain.model[0]
    if stump.active:
        _multiply(rows, stump.split, 1 / stump.factors[0], 1 / stump.factors[1])
    count, squares = _sum_squares(model, rows, stump.split, np.int64(0))
    current = _judge(model, rows, stump.split, stump.active, count, squares)
    if not stump.fixed:
        split, active = rows.plan[0].splits[0], np.int64(rng.random() < ACTIVE_PRIOR)
        split.node, split.position = 0, 0
        split.variable = draw_by_share(chain.cumulative[0], rng)
        spare = len(chain.trees) * (MAX_SPLITS + 1) + 2 * index
        spare += stump.split.level_set == spare
        variable = chain.variables[split.variable]
        draw_rule(split, chain.forests[0], variable, rows.level_sets, spare, rng)
        split.slope = HARD_SLOPE
        proposed = _judge(model, rows, split, active, count, squares)
        if math.log(rng.random()) < proposed[0] - current[0]:
            stump.split, stump.active, current = split, active, proposed
    if stump.active:
        _, right_count, right_squares = current
        shape = model.factor_shape
        left = rng.standard_gamma(shape + max(count - right_count, 0) / 2)
        stump.factors[0] = left / (shape + max(squares - right_squares, 0) / 2)
        stump.factors[1] = rng.standard_gamma(shape + right_count / 2) / (shape + right_squares / 2)
        _multiply(rows, stump.split, stump.factors[0], stump.factors[1])


@step
def update_noise(state: State, rng: Generator) -> None:
    chain, rows = state.chain, state.rows
    model, noise = chain.model[0], rows.table[NOISE]
    count, squares = _sum_squares(model, rows, rows.plan[0].splits[0], np.int64(0))
    rate = model.noise_prior[1] + squares / model.noise_precision / 2
    factor = rng.standard_gamma(model.noise_prior[0] + count / 2) / rate / model.noise_precision
    model.noise_precision *= factor
    for i in range(0, rows.plan[0].n_rows, LANES):
        store(noise, i, load(noise, i) * splat(factor))
    for _ in range(min(len(chain.stumps), _STUMPS_A_SWEEP)):
        _update_stump(chain, rows, pick(rng, len(chain.stumps)), rng)


@kernel
def rebuild_noise(rows: Rows, precision: float, stumps: np.ndarray) -> None:
    for i in range(0, rows.plan[0].n_rows, LANES):
        store(rows.table[NOISE], i, splat(precision))
    for index in range(len(stumps)):
        stump = stumps[index]
        if stump.active:
            _multiply(rows, stump.split, stump.factors[0], stump.factors[1])


@dataclass(frozen=True)
class NormalLikelihood(Likelihood):
    noise_steps = (update_noise,)

    shape: float  # these two are of the gamma prior on the common precision
    rate: float
    fixed_stumps: tuple[int, ...] = ()  # two-valued variables across which the noise differs
    n_free_stumps: int = 0
    factor_shape: float = 1.0
    floor: float = 0.0  # the least variance, roughly
    pooling: float = 0.0  # how far each row's variance is drawn to the mean of all

    def write_rows(self, problem: Problem, table: np.ndarray) -> None:
        table[RESPONSE] = problem.response
        table[SPREAD] = 0 if problem.spread is None else problem.spread

    def write_prior(self, model: np.ndarray) -> np.ndarray:
        model["noise_prior"], model["factor_shape"] = (self.shape, self.rate), self.factor_shape
        model["pooling"], model["pooled_variance"] = self.pooling, 1
        model["noise_floor"] = self.floor
        stumps = np.zeros(len(self.fixed_stumps) + self.n_free_stumps, STUMP)
        stumps["factors"], stumps["split"]["level_set"] = 1, -1
        fixed = stumps[: len(self.fixed_stumps)]
        fixed["active"] = fixed["fixed"] = 1
        fixed["split"]["variable"] = self.fixed_stumps
        fixed["split"]["cut"] = math.floor(CODE_RANGE / 2) + 0.5
        fixed["split"]["slope"] = HARD_SLOPE
        return stumps

    def merge_keys(self, response: np.ndarray) -> list[np.ndarray]:
        return []  # a cell's mean and sum of squares are sufficient statistics

    def merge(self, problem: Problem, cells: np.ndarray) -> dict[str, Any]:
        response, counts, spread = problem.response, problem.row_counts, problem.spread
        totals = np.bincount(cells, counts)
        means = np.bincount(cells, counts * response) / np.where(totals > 0, totals, 1)
        squares = counts * (response - means[cells]) ** 2
        squares = squares if spread is None else squares + spread
        return {"response": means, "spread": np.bincount(cells, squares)}
