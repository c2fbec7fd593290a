"""Passes over a block of rows: the only code whose cost grows with trees times rows.

Each loop is written once and inlined for each kind of gate, which makes the kind a constant.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .jit import inlined, kernel
from .layout import BLOCK, GRADIENT, HARD_SLOPE, SEGMENT, Record, Rows
from .simd import LANES, load, splat, store, total, view, where_above, where_less

_SOFT, _HARD, _LOOKED_UP = np.arange(3, dtype=np.int64)


@kernel
def _look_up(split: Record, level_sets: np.ndarray, codes: Any, gates: Any, size: int) -> None:
    for i in range(size):
        gates[i] = (level_sets[split.levels, codes[i] >> 3] >> (codes[i] & 7)) & 1


@inlined
def _prepare(
    split: Record, codes: Any, level_sets: np.ndarray, nodes: np.ndarray, size: int
) -> tuple[Any, tuple[Any, ...]]:
    """The kind of gate, and all that `_divide` needs. Levels are looked up into the right child."""
    left, right = view(nodes, 2 * split.position + 1, 0), view(nodes, 2 * split.position + 2, 0)
    kind = _HARD if split.slope == HARD_SLOPE else _SOFT
    if split.levels >= 0:
        kind = _LOOKED_UP
        _look_up(split, level_sets, codes, right, size)
    gate = split.cut, split.slope, np.float32(split.missing_right)
    return kind, (gate, codes, view(nodes, split.node, 0), left, right)


@inlined
def _divide(kind: int, prepared: tuple[Any, ...], i: int) -> Any:
    """Divide a vector of rows between the two children; return the right one's membership."""
    (cut, slope, missing), codes, parent, left, right = prepared
    zero, half, one, membership = splat(0.0), splat(0.5), splat(1.0), load(parent, i)
    if kind == _SOFT:  # a smoothstep, exactly 0 or 1 outside its band
        values = load(codes, i)
        ramp = where_less(values, half, splat(missing), (values - splat(cut)) * splat(slope) + half)
        ramp = where_less(zero, ramp, ramp, zero)
        ramp = where_less(ramp, one, ramp, one)
        share = (membership * ramp) * (ramp * (splat(3.0) - splat(2.0) * ramp))
    elif kind == _HARD:
        share = where_above(codes, i, cut, missing, membership)
    else:
        share = membership * load(right, i)
    store(right, i, share)
    store(left, i, membership - share)
    return share


@inlined
def _divide_and_add(kind: int, prepared: Any, size: int, step: float, values: Any) -> None:
    for i in range(0, size, LANES):
        store(values, i, load(values, i) + splat(step) * _divide(kind, prepared, i))


@inlined
def _divide_and_sum(kind: int, prepared: Any, size: int, likelihood: Any) -> tuple[float, ...]:
    """The right child's weighted sum, weighted sum of squares and product with the gradient."""
    target, weight, fit = likelihood
    mass = square = gradient = splat(0.0)
    for i in range(0, size, LANES):
        share, weights = _divide(kind, prepared, i), load(weight, i)
        mass += share * weights
        square += share * weights * share
        gradient += share * (load(target, i) - weights * load(fit, i))
    return total(mass), total(square), total(gradient)


@inlined
def _weighted_dot(weight: Any, first: Any, second: Any, size: int) -> float:
    summed = splat(0.0)
    for i in range(0, size, LANES):
        summed += load(weight, i) * load(first, i) * load(second, i)
    return total(summed)


@kernel
def descend(
    split: Record,
    codes: Any,
    level_sets: np.ndarray,
    nodes: np.ndarray,
    size: int,
    step: float,
    values: Any,
) -> None:
    """Fill the split's children in `nodes`, and add `step` times the right one to `values`."""
    kind, prepared = _prepare(split, codes, level_sets, nodes, size)
    if kind == _SOFT:
        _divide_and_add(_SOFT, prepared, size, step, values)
    elif kind == _HARD:
        _divide_and_add(_HARD, prepared, size, step, values)
    else:
        _divide_and_add(_LOOKED_UP, prepared, size, step, values)


@inlined
def follow(rows: Rows, split: Record, start: int, size: int) -> None:
    """Fill the split's children in `rows.nodes`, for the block from `start`."""
    codes, root = view(rows.codes, split.variable, start), view(rows.nodes, 0, 0)
    descend(split, codes, rows.level_sets, rows.nodes, size, 0.0, root)


@inlined
def _measure_block(rows: Rows, sums: np.ndarray, start: int, size: int) -> None:
    plan, table, nodes = rows.plan[0], rows.table, rows.nodes
    weight = view(table, plan.weight, start)
    likelihood = view(table, plan.target, start), weight, view(table, plan.fit, start)
    for a in range(1, plan.n_splits + 1):
        split = plan.splits[a - 1]
        codes = view(rows.codes, split.variable, start)
        kind, prepared = _prepare(split, codes, rows.level_sets, nodes, size)
        if kind == _SOFT:
            mass, square, gradient = _divide_and_sum(_SOFT, prepared, size, likelihood)
        elif kind == _HARD:
            mass, square, gradient = _divide_and_sum(_HARD, prepared, size, likelihood)
        else:
            mass, square, gradient = _divide_and_sum(_LOOKED_UP, prepared, size, likelihood)
        sums[a, 0] += mass
        sums[a, a] += square
        sums[a, GRADIENT] += gradient
        for b in range(1, a):
            sums[a, b] += _weighted_dot(weight, view(nodes, 2 * a, 0), view(nodes, 2 * b, 0), size)


@kernel
def measure_segment(rows: Rows, segment: int) -> None:
    """Sum the lower triangle of the plan's Gram matrix, and its gradient, over a segment."""
    plan, sums = rows.plan[0], rows.sums[segment]
    for a in range(1, plan.n_splits + 1):
        sums[a, 0] = sums[a, a] = sums[a, GRADIENT] = 0.0
        for b in range(1, a):
            sums[a, b] = 0.0
    for start in range(segment * SEGMENT, min((segment + 1) * SEGMENT, plan.n_rows), BLOCK):
        _measure_block(rows, sums, start, min(BLOCK, plan.n_rows - start))


@kernel
def add_segment(rows: Rows, segment: int, descended: bool) -> None:
    """Add the plan's steps to the fit. `descended` says that `nodes` already holds these rows."""
    plan, nodes = rows.plan[0], rows.nodes
    for start in range(segment * SEGMENT, min((segment + 1) * SEGMENT, plan.n_rows), BLOCK):
        size, fit = min(BLOCK, plan.n_rows - start), view(rows.table, plan.fit, start)
        for a in range(1, plan.n_splits + 1):
            split, step = plan.splits[a - 1], plan.steps[a]
            if descended:
                for i in range(0, size, LANES):
                    store(fit, i, load(fit, i) + splat(step) * load(view(nodes, 2 * a, 0), i))
            else:
                codes = view(rows.codes, split.variable, start)
                descend(split, codes, rows.level_sets, nodes, size, step, fit)
