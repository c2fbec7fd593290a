"""Passes of one hard tree's plan over the rows. Their cost alone grows with trees times rows."""

from typing import Any

import numpy as np

from ..compiler.simd import view
from ..jit import inlined, kernel
from ..layout import BLOCK, GRADIENT, SEGMENT, TARGET, WEIGHT, Record, Rows
from .gates import add_right, children_in, open_gate, sum_right
from .moves import divided_nodes
from .team import ADD_TREE, MEASURE_TREE, claim, finish, is_running, publish


@inlined
def _block(rows: Rows, start: int, size: int) -> tuple[Any, ...]:
    return rows.codes, rows.level_sets, rows.nodes, start, size, rows.plan[0].complete != 0


@inlined
def _fill_overlaps(plan: Record, sums: np.ndarray) -> None:
    """In a hard tree, two nodes overlap only if one lies within the other."""
    for a in range(1, plan.n_splits + 1):
        for b in range(1, a):
            sums[a, b] = sums[b, a] = 0.0
        node, sums[a, a], sums[0, a] = np.int64(plan.splits[a - 1].node), sums[a, 0], sums[a, 0]
        while node:
            if node % 2 == 0:
                sums[a, node // 2] = sums[node // 2, a] = sums[a, 0]
            node = np.int64(plan.splits[(node - 1) // 2].node)


@kernel
def _measure_segment(rows: Rows, segment: int) -> None:
    """Sum the weight and the gradient of each basis function."""
    plan, sums, table = rows.plan[0], rows.sums[segment], rows.table
    divided = divided_nodes(plan)
    for a in range(1, plan.n_splits + 1):
        sums[a, 0] = sums[a, GRADIENT] = 0.0
    for start in range(segment * SEGMENT, min((segment + 1) * SEGMENT, plan.n_rows), BLOCK):
        # Equal weights are read from the first block, which stays in the cache.
        weight = view(table, WEIGHT, 0 if start < plan.n_even else start)
        block = _block(rows, start, min(BLOCK, plan.n_rows - start))
        likelihood = view(table, TARGET, start), weight, view(table, plan.fit, start)
        for a in range(1, plan.n_splits + 1):
            split = plan.splits[a - 1]
            gate = open_gate(split, block, children_in(divided, split))
            mass, gradient = sum_right(gate, likelihood)
            sums[a, 0] += mass
            sums[a, GRADIENT] += gradient


@kernel
def _add_segment(rows: Rows, segment: int) -> None:
    plan = rows.plan[0]
    divided = divided_nodes(plan)
    for start in range(segment * SEGMENT, min((segment + 1) * SEGMENT, plan.n_rows), BLOCK):
        block = _block(rows, start, min(BLOCK, plan.n_rows - start))
        for a in range(1, plan.n_splits + 1):
            split, fit = plan.splits[a - 1], view(rows.table, plan.fit, start)
            add_right(open_gate(split, block, children_in(divided, split)), plan.steps[a], fit)


@kernel
def work_on_tree(rows: Rows, segment: int) -> None:
    """Run the published pass over one segment."""
    if rows.plan[0].task == MEASURE_TREE:
        _measure_segment(rows, segment)
    else:
        _add_segment(rows, segment)


@kernel
def _share(rows: Rows, task: int) -> None:
    plan = rows.plan[0]
    publish(plan, task, (plan.n_rows + SEGMENT - 1) // SEGMENT)
    while is_running(plan):
        segment = claim(plan)
        if segment >= 0:
            work_on_tree(rows, segment)
            finish(plan)


@inlined
def measure(rows: Rows) -> None:
    """Leave the plan's Gram matrix and gradient in `rows.sums[0]`."""
    plan, sums = rows.plan[0], rows.sums[0]
    if plan.n_rows <= SEGMENT:
        _measure_segment(rows, np.int64(0))
    else:
        _share(rows, np.int64(MEASURE_TREE))
        for segment in range(1, plan.n_parts):
            for a in range(1, plan.n_splits + 1):
                sums[a, 0] += rows.sums[segment, a, 0]
                sums[a, GRADIENT] += rows.sums[segment, a, GRADIENT]
    sums[0, 0], sums[0, GRADIENT] = plan.total_weight, plan.total_gradient
    for a in range(1, plan.n_splits + 1):
        sums[a, GRADIENT] -= plan.shift * sums[a, 0]
    _fill_overlaps(plan, sums)


@inlined
def add(rows: Rows) -> None:
    """Add the plan's steps to the fit."""
    if rows.plan[0].n_rows <= SEGMENT:
        _add_segment(rows, np.int64(0))
    else:
        _share(rows, np.int64(ADD_TREE))
