"""Bayesian backfitting: each tree in turn is updated against the partial residual of the rest.

Every forest and likelihood shares this Metropolis-Hastings step, with hard trees or soft.
"""

import math

import numpy as np
from numpy.random import Generator

from ..compiler.simd import keep_loops_rolled
from ..jit import inlined, kernel
from ..layout import COUNT, GRADIENT, MAX_SPLITS, WEIGHT, Record, Rows, Urn
from ..linear.cholesky import draw_gaussian
from .leaves import evidence, smallest_leaf
from .level_sets import regroup
from .moves import birth, change, death, draw_rule, fork, is_terminal, nudge, spare_level_set
from .team import add, measure
from .urn import pick, put, take

_CHANGE_SHARE = 0.4  # of the moves that keep the tree's shape; the rest are nudges
_GIBBS = math.inf  # the ratio of a proposal drawn from its conditional posterior


@inlined
def start_plan(plan: Record, tree: Record) -> None:
    plan.n_splits = tree.n_splits
    for k in range(tree.n_splits):
        plan.splits[k] = tree.splits[k]


@inlined
def _start_candidate(candidate: Record, tree: Record) -> None:
    candidate.n_splits = tree.n_splits
    for a in range(MAX_SPLITS + 1):
        candidate.basis[a] = a


@kernel
def _leaves_are_large_enough(rows: Rows, forest: Record, proposal: Record) -> bool:
    """The weights usually settle it. If not, count, keeping the sums in `rows.sums[-1]`."""
    plan, sums, kept = rows.plan[0], rows.sums[0], rows.sums[-1]
    if smallest_leaf(proposal, plan, sums) > forest.min_leaf * plan.heaviest + 1e-5 * sums[0, 0]:
        return True
    for a in range(plan.n_splits + 1):
        kept[a, 0], kept[a, GRADIENT] = sums[a, 0], sums[a, GRADIENT]
    plan.weight = COUNT
    measure(rows)
    plan.weight, sums[0, 0] = WEIGHT, plan.total_count
    smallest = smallest_leaf(proposal, plan, sums)
    for a in range(plan.n_splits + 1):
        sums[a, 0], sums[a, GRADIENT] = kept[a, 0], kept[a, GRADIENT]
    return smallest >= forest.min_leaf - 1e-3


@kernel
def _adopt(forest: Record, tree: Record, urn: Urn, plan: Record, proposal: Record) -> None:
    """Make the tree a copy of the proposal, with its nodes numbered afresh."""
    for k in range(tree.n_splits):
        take(forest, urn, np.int64(tree.splits[k].variable))
    numbers = proposal.scratch
    numbers[0] = 0
    tree.n_splits = proposal.n_splits
    for k in range(tree.n_splits):
        own = proposal.basis[k + 1]
        numbers[2 * own - 1], numbers[2 * own] = 2 * k + 1, 2 * k + 2
        tree.splits[k] = plan.splits[own - 1]
        split = tree.splits[k]
        split.node, split.position = numbers[split.node], k
        put(forest, urn, np.int64(split.variable))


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


@inlined
def _propose(
    rows: Rows,
    forest: Record,
    tree: Record,
    urn: Urn,
    variables: np.ndarray,
    proposal: Record,
    spare: int,
    odds: np.ndarray,
    rng: Generator,
) -> float:
    """Choose and make a move. Return its ratio as `moves` defines it, or `_GIBBS`."""
    plan, move, resizing = rows.plan[0], rng.random(), 2 * forest.birth_probability
    if resizing == 0.0:  # no variable can be split
        return 0.0
    if tree.n_splits == 0 or move < forest.birth_probability:
        ratio = birth(forest, tree, urn, plan, proposal, rng)
    elif move < resizing:
        return death(forest, tree, urn, proposal, rng)
    else:
        k = pick(rng, tree.n_splits)
        split = fork(tree, k, plan, proposal)
        variable = variables[split.variable]
        if move < resizing + _CHANGE_SHARE * (1 - resizing):
            ratio = change(forest, urn, split, rng)
        elif variable.n_levels == 0:
            return nudge(forest, variable, split, rng)
        elif is_terminal(tree, k):
            split.level_set = spare
            regroup(rows, tree, k, rows.level_sets[spare], odds[: variable.n_levels + 2], rng)
            return _GIBBS
        else:
            return 0.0
    if ratio:
        split = plan.splits[tree.n_splits]
        draw_rule(split, forest, variables[split.variable], rows.level_sets, spare, rng)
    return ratio


@kernel
def update_trees(
    rows: Rows,
    forest: Record,
    trees: np.ndarray,
    urn: Urn,
    variables: np.ndarray,
    candidates: np.ndarray,
    odds: np.ndarray,
    rng: Generator,
) -> None:
    """For each tree: propose a move, accept or reject it, and draw the leaves."""
    keep_loops_rolled()
    plan, sums, current, proposal = rows.plan[0], rows.sums[0], candidates[0], candidates[1]
    for index in range(forest.first_tree, forest.first_tree + forest.n_trees):
        tree = trees[index]
        start_plan(plan, tree)
        _start_candidate(current, tree)
        _start_candidate(proposal, tree)
        spare = spare_level_set(tree, index * (MAX_SPLITS + 1))
        ratio = _propose(rows, forest, tree, urn, variables, proposal, spare, odds, rng)
        if ratio == 0.0:
            plan.n_splits = tree.n_splits
        measure(rows)
        _take_out(tree, plan, sums)
        accepted = _accepts(forest, plan, sums, candidates, ratio, rng.random())
        if accepted and forest.min_leaf > 0 and plan.n_splits > tree.n_splits:
            accepted = _leaves_are_large_enough(rows, forest, proposal)
        if accepted:
            _adopt(forest, tree, urn, plan, proposal)
        else:
            plan.n_splits = tree.n_splits
        chosen = candidates[1 if accepted else 0]
        draw_gaussian(chosen.factor, chosen.solution, chosen.n_splits + 1, rng)
        _put_back(tree, plan, chosen, sums)
        if plan.n_splits:
            add(rows, np.bool_(True))
