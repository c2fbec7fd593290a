"""Draw which levels of a categorical split go right, each from its conditional posterior."""

import math

import numpy as np
from numpy.random import Generator

from ..jit import kernel, step
from ..layout import BLOCK, COUNT, NOISE, RESIDUAL, Record, Rows, State
from .forest import choose_forest
from .gates import follow
from .leaves import count_smallest_leaf
from .moves import is_terminal, start_move
from .urn import pick

_VISITS = 0.3  # the share of a forest's trees that a sweep looks at


@kernel
def _sum_odds(rows: Rows, tree: Record, k: int, odds: np.ndarray) -> None:
    """For each code, the log odds of going right at split k, with the tree's weights fixed.

    A row has one level, so the levels are independent.
    """
    plan, table, split = rows.plan[0], rows.table, tree.splits[k]
    for code in range(len(odds)):
        odds[code] = 0.0
    for start in range(0, plan.n_rows, BLOCK):
        size = min(BLOCK, plan.n_rows - start)
        for j in range(k + 1):
            follow(rows, tree.splits[j], start, size)
        for i in range(size):
            row = start + i
            step = split.weight * (plan.intercept + plan.slope * table[plan.regressor, row])
            gap = step * rows.nodes[split.node, i]
            if_left = table[RESIDUAL, row] + step * rows.nodes[2 * k + 2, i]
            weight = table[COUNT, row] * table[NOISE, row]
            odds[rows.codes[split.variable, row]] += weight * gap * (if_left - gap / 2)


@kernel
def _move_rows(rows: Rows, tree: Record, k: int, changes: np.ndarray) -> None:
    """Update the fit and the residual, for codes whose gate at split k changed by so much."""
    plan, table, split = rows.plan[0], rows.table, tree.splits[k]
    for start in range(0, plan.n_rows, BLOCK):
        size = min(BLOCK, plan.n_rows - start)
        for j in range(k):
            follow(rows, tree.splits[j], start, size)
        for i in range(size):
            row = start + i
            change = split.weight * rows.nodes[split.node, i]
            change *= changes[rows.codes[split.variable, row]]
            table[plan.fit, row] += change
            coding = plan.intercept + plan.slope * table[plan.regressor, row]
            table[RESIDUAL, row] -= coding * change


@kernel
def _flip(level_set: np.ndarray, changes: np.ndarray) -> None:
    for code in range(len(changes)):
        level_set[code >> 3] ^= (changes[code] != 0) << (code & 7)


@kernel
def _regroup(state: State, forest: Record, tree: Record, k: int, rng: Generator) -> None:
    """Split k has levels, and its children are leaves."""
    chain, rows, split = state.chain, state.rows, tree.splits[k]
    level_set = rows.level_sets[split.level_set]
    changes = chain.level_odds[: chain.variables[split.variable].n_levels + 2]
    _sum_odds(rows, tree, k, changes)
    for code in range(len(changes)):
        goes_right = rng.random() * (1 + math.exp(-changes[code])) < 1
        changes[code] = np.float64(goes_right) - ((level_set[code >> 3] >> (code & 7)) & 1)
    _flip(level_set, changes)
    move, candidates = state.grove.moves[0], state.grove.candidates[0]
    start_move(move, tree, candidates)
    if forest.min_leaf and count_smallest_leaf(rows, move, candidates[0]) < forest.min_leaf:
        _flip(level_set, changes)
    else:
        _move_rows(rows, tree, k, changes)


@step
def regroup_levels(state: State, rng: Generator) -> None:
    """In the forests that have groves. The others keep to the paper's moves."""
    chain = state.chain
    for index in range(len(chain.forests)):
        forest = chain.forests[index]
        choose_forest(chain, state.rows.plan[0], index)
        for number in range(forest.n_trees if forest.grove_size else 0):
            tree = chain.trees[forest.first_tree + number]
            if tree.n_splits and rng.random() < _VISITS:
                k = pick(rng, tree.n_splits)
                if tree.splits[k].level_set >= 0 and is_terminal(tree, k):
                    _regroup(state, forest, tree, k, rng)
