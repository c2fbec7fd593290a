"""Passes of a plan over the rows: the only code whose cost grows with trees times rows."""

from typing import Any

import numpy as np

from ..compiler.simd import LANES, load, splat, store, total, view
from ..jit import inlined, kernel
from ..layout import BLOCK, GRADIENT, SEGMENT, WEIGHT, Record, Rows
from .gates import BOTH, RIGHT, add_right, children_in, is_hard, open_gate, sum_right


@inlined
def _weighted_dot(weight: Any, first: Any, second: Any, size: int) -> float:
    summed = splat(0.0)
    for i in range(0, size, LANES):
        summed += load(weight, i) * load(first, i) * load(second, i)
    return total(summed)


@inlined
def _block(rows: Rows, start: int, offset: int, size: int) -> tuple[Any, ...]:
    return rows.codes, rows.level_sets, rows.nodes, start, offset, size, rows.plan[0].complete != 0


@inlined
def follow(rows: Rows, split: Record, start: int, size: int) -> None:
    """Fill the split's children in `rows.nodes`, for the block from `start`."""
    gate = open_gate(split, _block(rows, start, np.int64(0), size), BOTH)
    add_right(gate, 0.0, view(rows.nodes, 0, 0))


@inlined
def _survey(plan: Record) -> tuple[np.int64, bool]:
    """A bit for each divided node, and whether the plan is one hard tree."""
    divided, crisp = np.int64(0), True
    for k in range(plan.n_splits):
        node = 1 << np.int64(plan.splits[k].node)
        crisp = crisp and is_hard(plan.splits[k]) and not divided & node
        divided |= node
    return divided, crisp


@inlined
def _fill_overlaps(plan: Record, sums: np.ndarray) -> None:
    """In one hard tree, two nodes overlap only if one lies within the other."""
    for a in range(2, plan.n_splits + 1):
        node = np.int64(plan.splits[a - 1].node)
        while node:
            if node % 2 == 0:
                sums[a, node // 2] = sums[a, 0]
            node = np.int64(plan.splits[(node - 1) // 2].node)


@kernel
def measure_segment(rows: Rows, segment: int) -> None:
    """Sum the lower triangle of the plan's Gram matrix, and its gradient, over a segment."""
    plan, sums, table, nodes = rows.plan[0], rows.sums[segment], rows.table, rows.nodes
    divided, crisp = _survey(plan)
    for a in range(1, plan.n_splits + 1):
        sums[a, 0] = sums[a, a] = sums[a, GRADIENT] = 0.0
        for b in range(1, a):
            sums[a, b] = 0.0
    for start in range(segment * SEGMENT, min((segment + 1) * SEGMENT, plan.n_rows), BLOCK):
        # Equal weights are read from the first block, which stays in the cache.
        even = start < plan.n_even and plan.weight == WEIGHT
        size, weight = (
            min(BLOCK, plan.n_rows - start),
            view(table, plan.weight, 0 if even else start),
        )
        offset = start if plan.n_rows <= SEGMENT and not crisp else 0
        block = _block(rows, start, offset, size)
        likelihood = view(table, plan.target, start), weight, view(table, plan.fit, start)
        for a in range(1, plan.n_splits + 1):
            split = plan.splits[a - 1]
            kept = children_in(divided, split) | (0 if crisp else RIGHT)
            mass, square, gradient = sum_right(open_gate(split, block, kept), likelihood)
            sums[a, 0] += mass
            sums[a, a] += square
            sums[a, GRADIENT] += gradient
            for b in range(1, 1 if crisp else a):
                own, other = view(nodes, 2 * a, offset), view(nodes, 2 * b, offset)
                sums[a, b] += _weighted_dot(weight, own, other, size)
    if crisp:
        _fill_overlaps(plan, sums)


@kernel
def add_segment(rows: Rows, segment: int, measured: bool) -> None:
    """Add the plan's steps to the fit. `measured` says that the last pass had these splits too."""
    plan, nodes = rows.plan[0], rows.nodes
    divided, crisp = _survey(plan)
    for start in range(segment * SEGMENT, min((segment + 1) * SEGMENT, plan.n_rows), BLOCK):
        size, fit = min(BLOCK, plan.n_rows - start), view(rows.table, plan.fit, start)
        block = _block(rows, start, np.int64(0), size)
        for a in range(1, plan.n_splits + 1):
            split, step = plan.splits[a - 1], plan.steps[a]
            kept = children_in(divided, split)
            if measured and not crisp:  # the nodes still hold every row
                for i in range(0, size, LANES):
                    store(fit, i, load(fit, i) + splat(step) * load(view(nodes, 2 * a, start), i))
            elif step or kept:
                add_right(open_gate(split, block, kept), step, fit)
