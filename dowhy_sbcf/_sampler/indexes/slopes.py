"""An index's slopes, one feature at a time: whether it is used, and with what slope.

The proposal is the conditional posterior under the links' tangents. So it is a Gibbs step while the
links are straight, and a Metropolis-Hastings step once one is curved.
"""

import math

import numpy as np
from numpy.random import Generator

from ..compiler.simd import LANES, load, splat, store, total
from ..jit import inlined, kernel
from ..layout import (
    BLOCK,
    COUNT,
    DEGREE,
    FEATURE_UNIT,
    FEATURE_ZERO,
    NOISE,
    POLYNOMIAL,
    RESIDUAL,
    TANGENT,
    TARGET,
    WEIGHT,
    Record,
)


@inlined
def _curve(table: np.ndarray, i: int, u: Record) -> tuple[Record, Record]:
    """The sum of the links at `u`, without their constants, and its derivative."""
    a1, a2 = load(table[POLYNOMIAL], i), load(table[POLYNOMIAL + 1], i)
    a3, a4 = load(table[POLYNOMIAL + 2], i), load(table[POLYNOMIAL + 3], i)
    third = a3 + u * a4
    second = a2 + u * third
    first = a1 + u * second
    return u * first, first + u * (second + u * (third + u * a4))


@kernel
def gather_links(table: np.ndarray, n_rows: int, index: Record, links: np.ndarray) -> None:
    """Give each row its own polynomial, and put the residual without it in TARGET."""
    for power in range(DEGREE):
        row = table[POLYNOMIAL + power]
        for k in range(len(links)):
            coefficient = splat(links[k].coefficients[power + 1])
            regressor = table[links[k].regressor]
            for i in range(0, n_rows, LANES):
                before = load(row, i) if k else splat(0.0)
                store(row, i, before + coefficient * load(regressor, i))
    for i in range(0, n_rows, LANES):
        curve, tangent = _curve(table, i, load(table[index.row], i))
        store(table[TARGET], i, load(table[RESIDUAL], i) + curve)
        store(table[TANGENT], i, tangent)
        store(table[WEIGHT], i, load(table[COUNT], i) * load(table[NOISE], i))


@kernel
def _measure(table: np.ndarray, n_rows: int, feature: np.ndarray) -> tuple[float, float]:
    """The log likelihood's gradient and curvature in this feature's slope."""
    gradient = curvature = 0.0
    for start in range(0, n_rows, BLOCK):
        gradients = curvatures = splat(0.0)
        for i in range(start, min(start + BLOCK, n_rows), LANES):
            change = (load(feature, i) - splat(FEATURE_ZERO)) * load(table[TANGENT], i)
            weighted = change * load(table[WEIGHT], i)
            gradients += weighted * load(table[RESIDUAL], i)
            curvatures += weighted * change
        gradient, curvature = gradient + total(gradients), curvature + total(curvatures)
    return gradient * FEATURE_UNIT, curvature * FEATURE_UNIT**2


@kernel
def _try_step(
    table: np.ndarray, n_rows: int, values: np.ndarray, feature: np.ndarray, step: float
) -> tuple[float, float, float]:
    """The gain in log likelihood, and what `_measure` would return after the step."""
    gain = gradient = curvature = 0.0
    steps = splat(step * FEATURE_UNIT)
    for start in range(0, n_rows, BLOCK):
        gains = gradients = curvatures = splat(0.0)
        for i in range(start, min(start + BLOCK, n_rows), LANES):
            x, weight = load(feature, i) - splat(FEATURE_ZERO), load(table[WEIGHT], i)
            curve, tangent = _curve(table, i, load(values, i) + steps * x)
            before, after = load(table[RESIDUAL], i), load(table[TARGET], i) - curve
            gains += weight * (before - after) * (before + after)
            change = x * tangent
            gradients += weight * change * after
            curvatures += weight * change * change
        gain += total(gains)
        gradient, curvature = gradient + total(gradients), curvature + total(curvatures)
    return gain / 2, gradient * FEATURE_UNIT, curvature * FEATURE_UNIT**2


@kernel
def _take_step(
    table: np.ndarray,
    n_rows: int,
    values: np.ndarray,
    feature: np.ndarray,
    step: float,
    degree: int,
) -> None:
    steps, residual, tangents = splat(step * FEATURE_UNIT), table[RESIDUAL], table[TANGENT]
    if degree == 1:  # the index itself is not read again before it is rebuilt
        for i in range(0, n_rows, LANES):
            change = steps * (load(feature, i) - splat(FEATURE_ZERO))
            store(residual, i, load(residual, i) - change * load(tangents, i))
        return
    for i in range(0, n_rows, LANES):
        u = load(values, i) + steps * (load(feature, i) - splat(FEATURE_ZERO))
        curve, tangent = _curve(table, i, u)
        store(values, i, u)
        store(residual, i, load(table[TARGET], i) - curve)
        store(tangents, i, tangent)


@kernel
def _conditional(
    gradient: float, curvature: float, slope: float, n_with: int, prior_odds: float
) -> tuple[float, float, float]:
    """Under the tangents at `slope`: the log odds of being used, then its mean and precision."""
    precision, shift = curvature + n_with, gradient + curvature * slope
    odds = prior_odds + (math.log(n_with / precision) + shift**2 / precision) / 2
    return odds, shift / precision, precision


@kernel
def _log_proposal(slope: float, odds: float, mean: float, precision: float) -> float:
    unused = -max(odds, 0.0) - math.log1p(math.exp(-abs(odds)))
    if slope == 0:
        return unused
    return unused + odds + (math.log(precision) - precision * (slope - mean) ** 2) / 2


@kernel
def _log_prior(slope: float, n_with: int, prior_odds: float) -> float:
    return prior_odds + (math.log(n_with) - n_with * slope**2) / 2 if slope else 0.0


@kernel
def update_slope(
    table: np.ndarray,
    n_rows: int,
    index: Record,
    feature: np.ndarray,
    slope: float,
    entry_odds: np.ndarray,
    degree: int,
    rng: Generator,
) -> float:
    """Return the new slope. `degree` is the highest of the links'."""
    n_others, squares = index.n_used - (slope != 0), index.squares - slope**2
    n_with, prior_odds = n_others + 1, entry_odds[n_others] - squares / 2
    gradient, curvature = _measure(table, n_rows, feature) if degree else (0.0, 0.0)
    odds, mean, precision = _conditional(gradient, curvature, slope, n_with, prior_odds)
    new = 0.0
    if rng.random() * (1 + math.exp(-odds)) < 1:
        new = mean + rng.standard_normal() / math.sqrt(precision)
    if new == slope:
        return slope
    if degree > 1:
        gain, gradient, curvature = _try_step(table, n_rows, table[index.row], feature, new - slope)
        back = _conditional(gradient, curvature, new, n_with, prior_odds)
        gain += _log_prior(new, n_with, prior_odds) - _log_prior(slope, n_with, prior_odds)
        gain += _log_proposal(slope, back[0], back[1], back[2])
        if not -rng.standard_exponential() < gain - _log_proposal(new, odds, mean, precision):
            return slope
    if degree:
        _take_step(table, n_rows, table[index.row], feature, new - slope, degree)
    index.n_used, index.squares = n_others + (new != 0), squares + new**2
    return new
