"""Passes over a block of rows: the only code whose cost grows with trees times rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from .jit import kernel
from .layout import BLOCK, GRADIENT, SEGMENT, Record, Rows
from .simd import LANES, load, splat, store, total, where_less


@kernel
def _gate(codes: Any, cut: Any, slope: Any, missing: Any) -> Any:
    """The share of a row that goes right: a smoothstep, exactly 0 or 1 outside its band."""
    zero, half, one = splat(0.0), splat(0.5), splat(1.0)
    ramp = where_less(codes, half, missing, (codes - cut) * slope + half)
    ramp = where_less(zero, ramp, ramp, zero)
    ramp = where_less(ramp, one, ramp, one)
    return ramp * ramp * (splat(3.0) - splat(2.0) * ramp)


@kernel
def goes_right(level_set: np.ndarray, code: int) -> int:
    return (level_set[code >> 3] >> (code & 7)) & 1


@kernel
def descend(
    split: Record, codes: np.ndarray, level_sets: np.ndarray, nodes: np.ndarray, size: int
) -> None:
    """Divide a block's membership of the split's node between its two children."""
    parent = nodes[split.node]
    left, right = nodes[2 * split.position + 1], nodes[2 * split.position + 2]
    if split.levels >= 0:
        level_set = level_sets[split.levels]
        for i in range(size):
            right[i] = parent[i] * np.float32(goes_right(level_set, codes[i]))
            left[i] = parent[i] - right[i]
        return
    cut, slope, missing = splat(split.cut), splat(split.slope), splat(split.missing_right)
    for i in range(0, size, LANES):
        membership = load(parent, i)
        share = membership * _gate(load(codes, i), cut, slope, missing)
        store(right, i, share)
        store(left, i, membership - share)


@kernel
def add_scaled(values: np.ndarray, step: float, basis: np.ndarray, size: int) -> None:
    steps = splat(step)
    for i in range(0, size, LANES):
        store(values, i, load(values, i) + steps * load(basis, i))


@kernel
def _weighted_dot(weight: np.ndarray, first: np.ndarray, second: np.ndarray, size: int) -> float:
    summed = splat(0.0)
    for i in range(0, size, LANES):
        summed += load(weight, i) * load(first, i) * load(second, i)
    return total(summed)


@kernel
def _moments(
    basis: np.ndarray, target: np.ndarray, weight: np.ndarray, fit: np.ndarray, size: int
) -> tuple[float, float, float]:
    """A basis function's weighted sum, weighted sum of squares and product with the gradient."""
    mass = square = gradient = splat(0.0)
    for i in range(0, size, LANES):
        values, weights = load(basis, i), load(weight, i)
        weighted = values * weights
        mass += weighted
        square += weighted * values
        gradient += values * (load(target, i) - weights * load(fit, i))
    return total(mass), total(square), total(gradient)


@kernel
def measure_segment(rows: Rows, segment: int) -> None:
    """Sum the lower triangle of the plan's Gram matrix, and its gradient, over a segment."""
    plan, nodes, sums = rows.plan[0], rows.nodes, rows.sums[segment]
    for a in range(1, plan.n_splits + 1):
        sums[a, GRADIENT] = 0.0
        for b in range(a + 1):
            sums[a, b] = 0.0
    for start in range(segment * SEGMENT, min((segment + 1) * SEGMENT, plan.n_rows), BLOCK):
        size = min(BLOCK, plan.n_rows - start)
        target, fit = rows.table[plan.target, start:], rows.table[plan.fit, start:]
        weight = rows.table[plan.weight, start:]
        for a in range(1, plan.n_splits + 1):
            split = plan.splits[a - 1]
            descend(split, rows.codes[split.variable, start:], rows.level_sets, nodes, size)
            mass, square, gradient = _moments(nodes[2 * a], target, weight, fit, size)
            sums[a, 0] += mass
            sums[a, a] += square
            sums[a, GRADIENT] += gradient
            for b in range(1, a):
                sums[a, b] += _weighted_dot(weight, nodes[2 * a], nodes[2 * b], size)


@kernel
def add_segment(rows: Rows, segment: int, descended: bool) -> None:
    """Add the plan's steps to the fit. `descended` says that `nodes` already holds these rows."""
    plan, nodes = rows.plan[0], rows.nodes
    for start in range(segment * SEGMENT, min((segment + 1) * SEGMENT, plan.n_rows), BLOCK):
        size = min(BLOCK, plan.n_rows - start)
        for a in range(1, plan.n_splits + 1):
            split = plan.splits[a - 1]
            if not descended:
                descend(split, rows.codes[split.variable, start:], rows.level_sets, nodes, size)
            if plan.steps[a] != 0.0:
                add_scaled(rows.table[plan.fit, start:], plan.steps[a], nodes[2 * a], size)
