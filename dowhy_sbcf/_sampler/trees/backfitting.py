"""Bayesian backfitting: each tree in turn is updated against the partial residual of the rest.

It serves hard trees, with births and deaths alone, as in the paper.
"""

import math

import numpy as np
from numpy.random import Generator

from ..compiler.simd import LANES, keep_loops_rolled, largest, load, splat, store, total, where_less
from ..jit import inlined, kernel, step
from ..layout import (
    BLOCK,
    COUNT,
    GRADIENT,
    NOISE,
    RESIDUAL,
    TARGET,
    WEIGHT,
    Chain,
    Record,
    Rows,
    State,
    Urn,
)
from ..linear.cholesky import draw_gaussian
from .forest import choose_forest, load_coding, update_priors
from .leaves import count_smallest_leaf, evidence, smallest_leaf
from .moves import adopt, propose, start_move
from .passes import add, measure
from .urn import variable_ratio


@kernel
def _count_even(weight: np.ndarray, n_rows: int) -> int:
    """The rows in the leading whole blocks whose weights all equal the first."""
    for start in range(0, n_rows - BLOCK + 1, BLOCK):
        first, uneven = splat(weight[0]), splat(0.0)
        for i in range(start, start + BLOCK, LANES):
            uneven = where_less(first, load(weight, i), splat(1.0), uneven)
            uneven = where_less(load(weight, i), first, splat(1.0), uneven)
        if largest(uneven):
            return start
    return n_rows - n_rows % BLOCK


@kernel
def _form_partial_residual(rows: Rows) -> None:
    """Take the chosen forest out of the residual, and state its likelihood."""
    table, plan, heaviest = rows.table, rows.plan[0], splat(0.0)
    plan.shift = plan.total_weight = plan.total_gradient = 0.0
    for start in range(0, plan.n_rows, BLOCK):
        weights = gradients = splat(0.0)
        for i in range(start, min(start + BLOCK, plan.n_rows), LANES):
            coding, residual = load_coding(rows, i), load(table[RESIDUAL], i)
            scaled = load(table[COUNT], i) * load(table[NOISE], i) * coding
            partial = residual + coding * load(table[plan.fit], i)
            store(table[RESIDUAL], i, partial)
            store(table[TARGET], i, scaled * partial)
            store(table[WEIGHT], i, scaled * coding)
            weights += scaled * coding
            gradients += scaled * residual
            unit = load(table[NOISE], i) * coding * coding
            heaviest = where_less(heaviest, unit, unit, heaviest)
        plan.total_weight += total(weights)
        plan.total_gradient += total(gradients)
    plan.heaviest = largest(heaviest)
    plan.n_even = _count_even(table[WEIGHT], plan.n_rows)


@kernel
def _restore_residual(rows: Rows) -> None:
    table, plan = rows.table, rows.plan[0]
    for i in range(0, plan.n_rows, LANES):
        fit = load(table[plan.fit], i) + splat(plan.shift)
        store(table[plan.fit], i, fit)
        store(table[RESIDUAL], i, load(table[RESIDUAL], i) - load_coding(rows, i) * fit)


@inlined
def _leaves_are_large_enough(rows: Rows, forest: Record, proposal: Record) -> bool:
    """The weights usually settle it. If not, count."""
    plan, sums = rows.plan[0], rows.sums[0]
    if smallest_leaf(proposal, plan, sums) > forest.min_leaf * plan.heaviest + 1e-5 * sums[0, 0]:
        return True
    return count_smallest_leaf(rows, plan, proposal) >= forest.min_leaf


@inlined
def _take_out(tree: Record, plan: Record, sums: np.ndarray) -> None:
    """Turn the gradient into that of the forest without this tree, and plan its subtraction."""
    plan.steps[0] = -tree.constant
    for a in range(plan.n_splits + 1):
        gradient = sums[a, GRADIENT] + sums[a, 0] * tree.constant
        for k in range(tree.n_splits):
            gradient += sums[a, k + 1] * tree.splits[k].weight
        sums[a, GRADIENT] = gradient
        if a:
            plan.steps[a] = -tree.splits[a - 1].weight if a <= tree.n_splits else 0.0


@inlined
def _put_back(tree: Record, plan: Record, chosen: Record, sums: np.ndarray) -> None:
    """Give the tree its drawn weights, and plan their addition."""
    tree.constant = chosen.solution[0]
    plan.steps[0] += tree.constant
    for k in range(tree.n_splits):
        tree.splits[k].weight = chosen.solution[k + 1]
        plan.steps[chosen.basis[k + 1]] += tree.splits[k].weight
    plan.shift += plan.steps[0]
    for a in range(plan.n_splits + 1):
        plan.total_gradient -= sums[a, 0] * plan.steps[a]


@inlined
def _accepts(
    forest: Record, plan: Record, sums: np.ndarray, candidates: np.ndarray, ratio: float, u: float
) -> bool:
    """The Metropolis-Hastings decision, with the leaves integrated out."""
    current, proposal, precision = candidates[0], candidates[1], forest.leaf_precision
    determinant, quadratic = evidence(current, plan, sums, precision)
    if ratio == 0.0:
        return False
    new_determinant, new_quadratic = evidence(proposal, plan, sums, precision)
    if proposal.n_splits != current.n_splits:
        determinant *= precision if proposal.n_splits > current.n_splits else 1 / precision
    return math.log((u / ratio) ** 2 * new_determinant / determinant) < new_quadratic - quadratic


@kernel
def _update_trees(chain: Chain, rows: Rows, forest: Record, urn: Urn, rng: Generator) -> None:
    """For each tree: propose a move, accept or reject it, and draw the leaves."""
    keep_loops_rolled()
    plan, sums, candidates = rows.plan[0], rows.sums[0], chain.candidates
    proposal = candidates[1]
    for index in range(forest.first_tree, forest.first_tree + forest.n_trees):
        tree = chain.trees[index]
        start_move(plan, tree, candidates)
        ratio = propose(chain, forest, urn, rows.level_sets, index, plan, proposal, rng)
        ratio *= variable_ratio(forest, urn, proposal)
        measure(rows)
        _take_out(tree, plan, sums)
        accepted = _accepts(forest, plan, sums, candidates, ratio, rng.random())
        if accepted and forest.min_leaf > 0 and plan.n_splits > tree.n_splits:
            accepted = _leaves_are_large_enough(rows, forest, proposal)
        if accepted:
            adopt(forest, tree, urn, plan, proposal)
        else:
            plan.n_splits = tree.n_splits
        chosen = candidates[1 if accepted else 0]
        draw_gaussian(chosen.factor, chosen.solution, chosen.n_splits + 1, rng)
        _put_back(tree, plan, chosen, sums)
        if plan.n_splits:
            add(rows)


@step
def backfit(state: State, rng: Generator) -> None:
    """Update the forests that have no groves."""
    chain, rows = state.chain, state.rows
    for index in range(len(chain.forests)):
        if chain.forests[index].grove_size == 0:
            forest, urn = chain.forests[index], choose_forest(chain, rows.plan[0], index)
            _form_partial_residual(rows)
            _update_trees(chain, rows, forest, urn, rng)
            _restore_residual(rows)
            update_priors(chain, rows, forest, urn, rng)
