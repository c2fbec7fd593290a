"""A tree's leaf values: their prior, their posterior, and the evidence for the tree's shape."""

import numpy as np

from ..compiler.simd import LANES, keep_loops_rolled, load, splat, total, view
from ..jit import inlined, kernel
from ..layout import BLOCK, COUNT, GRADIENT, Record, Rows
from ..linear.cholesky import factorise
from .gates import follow


@inlined
def mark_turns(turns: np.ndarray, candidate: Record, plan: Record, size: int) -> None:
    """For each node, set a bit for each of the `size` basis functions that is on the way to it."""
    turns[0] = 1
    for a in range(1, size):
        own = candidate.basis[a]
        turns[2 * own - 1] = turns[plan.splits[own - 1].node]
        turns[2 * own] = turns[2 * own - 1] | (1 << a)


@kernel
def evidence(
    candidate: Record, plan: Record, sums: np.ndarray, leaf_precision: float
) -> tuple[float, float]:
    """Factorise the posterior of the candidate's weights; return `factorise`'s two numbers."""
    size = candidate.n_splits + 1
    # Nearly all trees are this small, and the loops vanish when their length is a constant.
    if size == 1:
        return _evidence(candidate, plan, sums, leaf_precision, np.int64(1))
    if size == 2:
        return _evidence(candidate, plan, sums, leaf_precision, np.int64(2))
    if size == 3:
        return _evidence(candidate, plan, sums, leaf_precision, np.int64(3))
    return _evidence(candidate, plan, sums, leaf_precision, size)


@inlined
def _evidence(
    candidate: Record, plan: Record, sums: np.ndarray, leaf_precision: float, size: int
) -> tuple[float, float]:
    # Leaves are independent a priori, so the prior precision of two weights is the leaf precision
    # times the number of leaves to which both contribute. Each basis function brings one leaf.
    factor, turns = candidate.factor, candidate.scratch
    mark_turns(turns, candidate, plan, size)
    for a in range(size):
        own, n_leaves = candidate.basis[a], 0
        for b in range(a, size):
            n_leaves += (turns[2 * candidate.basis[b]] >> a) & 1
        for b in range(a + 1):
            shared = n_leaves * ((turns[2 * own] >> b) & 1)
            factor[a, b] = sums[own, candidate.basis[b]] + shared * leaf_precision
        candidate.solution[a] = sums[own, GRADIENT]
    return factorise(factor, candidate.solution, size)


@kernel
def smallest_leaf(candidate: Record, plan: Record, sums: np.ndarray) -> float:
    """The least weight in any node of the candidate."""
    mass = candidate.values
    smallest = mass[0] = sums[0, 0]
    for a in range(1, candidate.n_splits + 1):
        own = candidate.basis[a]
        mass[2 * own] = sums[own, 0]
        mass[2 * own - 1] = mass[plan.splits[own - 1].node] - sums[own, 0]
        smallest = min(smallest, mass[2 * own], mass[2 * own - 1])
    return smallest


@kernel
def count_smallest_leaf(rows: Rows, plan: Record, candidate: Record) -> float:
    """The observations in it, rounded up by more than the error of their sum."""
    keep_loops_rolled()
    counts, n_rows, smallest = candidate.values, rows.plan[0].n_rows, np.inf
    for node in range(2 * plan.n_splits + 1):
        counts[node] = 0.0
    for start in range(0, n_rows, BLOCK):
        size = min(BLOCK, n_rows - start)
        for a in range(1, candidate.n_splits + 1):
            own = candidate.basis[a]
            follow(rows, plan.splits[own - 1], start, size)
            for node in range(2 * own - 1, 2 * own + 1):
                inside, summed = view(rows.nodes, node, 0), splat(0.0)
                for i in range(0, size, LANES):
                    summed += load(inside, i) * load(view(rows.table, COUNT, start), i)
                counts[node] += total(summed)
    for a in range(1, candidate.n_splits + 1):
        smallest = min(smallest, counts[2 * candidate.basis[a] - 1], counts[2 * candidate.basis[a]])
    return smallest + 1e-3


@kernel
def sum_of_squared_leaves(tree: Record, values: np.ndarray) -> float:
    values[0] = tree.constant
    squares = tree.constant**2
    for k in range(tree.n_splits):
        values[2 * k + 1] = values[tree.splits[k].node]
        values[2 * k + 2] = values[2 * k + 1] + tree.splits[k].weight
        squares += values[2 * k + 2] ** 2
    return squares
