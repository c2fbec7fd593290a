"""Proposals for a tree: birth, death, and the change or nudge of a rule.

The plan starts as a copy of the tree. A move appends the splits that it needs, lists the basis
functions of the proposed tree in `proposal`, and returns the prior ratio times the Hastings ratio:
0 if there is nothing to propose.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..jit import inlined, kernel
from ..layout import MAX_SPLITS, Record, Urn
from .rules import draw_hard_rule, draw_levels, draw_width, is_soft, nudge_cut, nudge_width
from .urn import pick, prior_chance, proposal_chance, propose_variable


@kernel
def _divided(tree: Record) -> int:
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
    return _ends_in_leaves(_divided(tree), k)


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


@kernel
def _entry_ratio(forest: Record, urn: Urn, variable: int, own: int, replaced: int) -> float:
    """Prior over proposal chance of a split on `variable`, from the state that lacks it.

    `own` is 1 if the urn holds that split now, and `replaced` if it takes another's place.
    """
    share, count, others = urn.shares[variable], urn.counts[variable] - own, forest.n_splits - own
    prior = prior_chance(forest, share, count, others)
    return prior / proposal_chance(forest, share, count, others + replaced)


@inlined
def spare_level_set(tree: Record, first_set: int) -> int:
    """Each tree owns one set more than it can have splits."""
    used = 0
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
def birth(
    forest: Record, tree: Record, urn: Urn, plan: Record, proposal: Record, rng: Generator
) -> float:
    """Divide a leaf. The caller draws the rule of the new split."""
    n_splits, divided = tree.n_splits, _divided(tree)
    if n_splits == MAX_SPLITS:
        return 0.0
    node = pick(rng, 2 * n_splits + 1)
    while (divided >> node) & 1:
        node = pick(rng, 2 * n_splits + 1)
    variable = propose_variable(forest, urn, rng)
    _append(plan, node).variable = variable
    proposal.n_splits = n_splits + 1
    proposal.basis[n_splits + 1] = n_splits + 1
    n_terminal = _count_terminal(divided | (1 << node), n_splits + 1)
    shape = _growth_ratio(forest, tree, node, n_splits, n_terminal)
    return shape * _entry_ratio(forest, urn, variable, np.int64(0), np.int64(0))


@inlined
def death(forest: Record, tree: Record, urn: Urn, proposal: Record, rng: Generator) -> float:
    """Remove a split whose children are leaves."""
    n_splits, divided = tree.n_splits, _divided(tree)
    k = pick(rng, n_splits)
    while not _ends_in_leaves(divided, k):
        k = pick(rng, n_splits)
    proposal.n_splits = n_splits - 1
    for a in range(k + 1, n_splits):
        proposal.basis[a] = a + 1
    node, variable = np.int64(tree.splits[k].node), np.int64(tree.splits[k].variable)
    shape = _growth_ratio(forest, tree, node, n_splits - 1, _count_terminal(divided, n_splits))
    return 1 / (shape * _entry_ratio(forest, urn, variable, np.int64(1), np.int64(0)))


@kernel
def fork(tree: Record, k: int, plan: Record, proposal: Record) -> Record:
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
def change(forest: Record, urn: Urn, split: Record, rng: Generator) -> float:
    """Choose the split's variable afresh. The caller draws the new rule."""
    old, new = np.int64(split.variable), propose_variable(forest, urn, rng)
    split.variable = new
    if old == new:
        return 1.0
    others = forest.n_splits - 1
    arrival = prior_chance(forest, urn.shares[new], urn.counts[new], others)
    arrival /= proposal_chance(forest, urn.shares[new], urn.counts[new], others + 1)
    return arrival / _entry_ratio(forest, urn, old, np.int64(1), np.int64(1))


@kernel
def nudge(forest: Record, variable: Record, split: Record, rng: Generator) -> float:
    """Move an ordered rule's cut, or alter the width of its gate."""
    if is_soft(forest, variable, split) and rng.random() < 0.5:
        return nudge_width(split, forest, rng)
    return nudge_cut(split, variable, rng)
