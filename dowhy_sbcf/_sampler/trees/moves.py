"""Proposals for a tree: birth, death, and the change or nudge of a rule.

The plan starts as a copy of the tree. A move appends the splits that it needs, lists the basis
functions of the proposed tree in `proposal`, and returns the prior ratio times the Hastings ratio:
0 if there is nothing to propose. That ratio leaves out the variables, whose part `urn` gives.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..jit import inlined, kernel
from ..layout import MAX_SPLITS, Chain, Record, Urn
from .rules import draw_hard_rule, draw_levels, draw_width, is_soft, nudge_cut, nudge_width
from .urn import pick, propose_variable, put, take

_CHANGE_SHARE = 0.4  # of the moves that keep the tree's shape; the rest are nudges


@inlined
def start_move(plan: Record, tree: Record, candidates: np.ndarray) -> None:
    """Make the plan and both candidates copies of the tree."""
    plan.n_splits = tree.n_splits
    for k in range(tree.n_splits):
        plan.splits[k] = tree.splits[k]
    for which in range(2):
        candidate = candidates[which]
        candidate.n_splits, candidate.gained, candidate.lost = tree.n_splits, -1, -1
        for a in range(MAX_SPLITS + 1):
            candidate.basis[a] = a


@kernel
def divided_nodes(tree: Record) -> int:
    """A bit for each node that is not a leaf."""
    nodes: Any = 0
    for k in range(tree.n_splits):
        nodes |= 1 << np.int64(tree.splits[k].node)
    return nodes


@kernel
def _ends_in_leaves(divided: int, k: int) -> bool:
    return (divided >> (2 * k + 1)) & 3 == 0


@kernel
def is_terminal(tree: Record, k: int) -> bool:
    return _ends_in_leaves(divided_nodes(tree), k)


@kernel
def _count_terminal(divided: int, n_splits: int) -> int:
    count = 0
    for k in range(n_splits):
        count += _ends_in_leaves(divided, k)
    return count


@inlined
def _growth_ratio(forest: Record, tree: Record, node: Any, n_before: int, n_terminal: int) -> float:
    """For the shape alone, of dividing `node` in a tree of `n_before` splits.

    `n_terminal` counts the splits that could die afterwards.
    """
    depth = 0
    while node:
        node, depth = np.int64(tree.splits[(node - 1) // 2].node), depth + 1
    here, below = forest.split_probability[depth], forest.split_probability[depth + 1]
    birth = forest.birth_probability if n_before else 1.0
    hastings = forest.birth_probability * (n_before + 1) / (birth * n_terminal)
    return here * (1 - below) ** 2 / (1 - here) * hastings


@inlined
def _spare_level_set(tree: Record, number: int) -> int:
    """Each tree owns one set more than it can have splits."""
    used, first_set = 0, number * (MAX_SPLITS + 1)
    for k in range(tree.n_splits):
        if tree.splits[k].level_set >= 0:
            used |= 1 << (tree.splits[k].level_set - first_set)
    spare = 0
    while (used >> spare) & 1:
        spare += 1
    return first_set + spare


@inlined
def draw_rule(
    split: Record,
    forest: Record,
    variable: Record,
    level_sets: np.ndarray,
    spare: int,
    rng: Generator,
) -> None:
    if variable.n_levels:
        split.level_set = spare
        draw_levels(level_sets[spare], variable, rng)
        return
    draw_hard_rule(split, variable, rng)
    if is_soft(forest, variable, split):
        draw_width(split, forest, rng)


@kernel
def _append(plan: Record, node: int) -> Record:
    split = plan.splits[plan.n_splits]
    split.node, split.position = node, plan.n_splits
    plan.n_splits += 1
    return split


@inlined
def _birth(
    forest: Record, tree: Record, urn: Urn, plan: Record, proposal: Record, rng: Generator
) -> float:
    """Divide a leaf. The caller draws the rule of the new split."""
    n_splits, divided = tree.n_splits, divided_nodes(tree)
    if n_splits == MAX_SPLITS:
        return 0.0
    node = pick(rng, 2 * n_splits + 1)
    while (divided >> node) & 1:
        node = pick(rng, 2 * n_splits + 1)
    _append(plan, node).variable = proposal.gained = propose_variable(forest, urn, rng)
    proposal.n_splits = n_splits + 1
    proposal.basis[n_splits + 1] = n_splits + 1
    n_terminal = _count_terminal(divided | (1 << node), n_splits + 1)
    return _growth_ratio(forest, tree, node, n_splits, n_terminal)


@inlined
def _death(forest: Record, tree: Record, proposal: Record, rng: Generator) -> float:
    """Remove a split whose children are leaves."""
    n_splits, divided = tree.n_splits, divided_nodes(tree)
    k = pick(rng, n_splits)
    while not _ends_in_leaves(divided, k):
        k = pick(rng, n_splits)
    proposal.n_splits = n_splits - 1
    for a in range(k + 1, n_splits):
        proposal.basis[a] = a + 1
    node, proposal.lost = np.int64(tree.splits[k].node), tree.splits[k].variable
    return 1 / _growth_ratio(forest, tree, node, n_splits - 1, _count_terminal(divided, n_splits))


@kernel
def _fork(tree: Record, k: int, plan: Record, proposal: Record) -> Record:
    """Propose copies of split k and of all below it; return the copy of k, to be altered."""
    for j in range(k, tree.n_splits):
        node = np.int64(tree.splits[j].node)
        above = (node + 1) // 2  # the basis function of the split that made the node
        if j == k or proposal.basis[above] != above:
            plan.splits[plan.n_splits] = tree.splits[j]
            _append(plan, node + 2 * (proposal.basis[above] - above))
            proposal.basis[j + 1] = plan.n_splits
    return plan.splits[tree.n_splits]


@kernel
def _nudge(forest: Record, variable: Record, split: Record, rng: Generator) -> float:
    """Move an ordered rule's cut, or alter the width of its gate."""
    if is_soft(forest, variable, split) and rng.random() < 0.5:
        return nudge_width(split, forest, rng)
    return nudge_cut(split, variable, rng)


@kernel
def propose(
    chain: Chain,
    forest: Record,
    urn: Urn,
    level_sets: np.ndarray,
    number: int,
    plan: Record,
    proposal: Record,
    rng: Generator,
) -> float:
    """Choose and make a move for one of the trees, and return its ratio."""
    tree, variables = chain.trees[number], chain.variables
    move, resizing = rng.random(), 2 * forest.birth_probability
    if resizing == 0.0:  # no variable can be split
        return 0.0
    if tree.n_splits == 0 or move < forest.birth_probability:
        ratio = _birth(forest, tree, urn, plan, proposal, rng)
    elif move < resizing:
        ratio = _death(forest, tree, proposal, rng)
    else:
        split, ratio = _fork(tree, pick(rng, tree.n_splits), plan, proposal), 1.0
        if move < resizing + _CHANGE_SHARE * (1 - resizing):
            proposal.lost = split.variable
            split.variable = proposal.gained = propose_variable(forest, urn, rng)
        elif split.level_set < 0:
            ratio = _nudge(forest, variables[split.variable], split, rng)
        else:
            ratio = 0.0
    if proposal.gained >= 0:
        split, spare = plan.splits[tree.n_splits], _spare_level_set(tree, number)
        draw_rule(split, forest, variables[split.variable], level_sets, spare, rng)
    if ratio == 0.0:
        plan.n_splits = tree.n_splits
    return ratio


@kernel
def adopt(forest: Record, tree: Record, urn: Urn, plan: Record, proposal: Record) -> None:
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
