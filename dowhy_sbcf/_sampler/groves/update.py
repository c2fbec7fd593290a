"""Divide a forest into groves at random, and in each propose, decide and draw the leaves."""

import math

import numpy as np
from numpy.random import Generator

from ..compiler.simd import keep_loops_rolled, view
from ..jit import inlined, kernel, step
from ..layout import LEVEL, WHITENED, Chain, Grove, Record, Rows, State, Urn
from ..trees.forest import choose_forest, update_priors
from ..trees.leaves import count_smallest_leaf
from ..trees.moves import adopt, propose, start_move
from ..trees.urn import pending_ratio, pick, variable_ratio
from .passes import add, gram_width, measure
from .posterior import (
    WHOLE,
    add_ridge,
    draw_unknowns,
    enlist,
    exchange,
    integrate_out,
    log_evidence_ratio,
    state_posterior,
)

_CURRENT, _PROPOSAL = 0, 1


@inlined
def _mean_variance(forest: Record, n_splits: int) -> float:
    """The prior variance of the mean of a tree's leaves."""
    return 1 / (forest.leaf_precision * (n_splits + 1))


@kernel
def _take_out(plan: Record, grove: Grove, trees: np.ndarray) -> None:
    """Turn the gradient into that of the forest without these trees, and plan their subtraction."""
    keep_loops_rolled()
    gram, width, plan.shift = view(grove.grams, 0, 0), gram_width(plan), 0.0
    for number in range(plan.n_moves):
        move = grove.moves[number]
        tree = trees[move.tree]
        plan.shift -= tree.constant
        for k in range(move.n_splits):
            weight = tree.splits[k].weight if k < tree.n_splits else 0.0
            move.steps[k + 1] = -weight
            for a in range(plan.n_functions if weight else 0):
                gram[WHITENED * width + a] += weight * gram[(move.first_function + k) * width + a]
    for a in range(plan.n_functions):
        gram[WHITENED * width + a] -= plan.shift * gram[LEVEL * width + a]
        gram[a * width + WHITENED] = gram[WHITENED * width + a]
    gram[WHITENED * width + WHITENED] = 0.0  # it cancels from every ratio


@kernel
def _prior_ratio(forest: Record, urn: Urn, grove: Grove, number: int, n_moves: int) -> float:
    """Of a move, with its Hastings ratio and the determinant of its weights' prior.

    The later moves were proposed from the urn as it is, so their chances change with it.
    """
    current, proposal = grove.candidates[number, _CURRENT], grove.candidates[number, _PROPOSAL]
    ratio = grove.moves[number].ratio * variable_ratio(forest, urn, proposal)
    for later in range(number + 1, n_moves if proposal.gained != proposal.lost else 0):
        ratio *= pending_ratio(forest, urn, proposal, grove.candidates[later, _PROPOSAL].gained)
    determinant = (current.n_splits + 1) / (proposal.n_splits + 1)
    if proposal.n_splits != current.n_splits:
        precision = forest.leaf_precision
        determinant *= precision if proposal.n_splits > current.n_splits else 1 / precision
    return ratio * math.sqrt(determinant)


@kernel
def _decide(
    rows: Rows, grove: Grove, forest: Record, trees: np.ndarray, urn: Urn, rng: Generator
) -> float:
    """Accept or reject each move in turn. Return the prior variance of the grove's level."""
    keep_loops_rolled()
    plan, end, variance = rows.plan[0], np.int64(0), 0.0
    for number in range(plan.n_moves):
        move = grove.moves[number]
        move.first_unknown = end
        for which in range(2 if move.ratio else 1):
            end = enlist(grove.unknowns, end, move, grove.candidates[number, which])
        variance += _mean_variance(forest, trees[move.tree].n_splits)
    size = state_posterior(grove, end, gram_width(plan), forest.leaf_precision)
    for number in range(plan.n_moves):
        move = grove.moves[number]
        first = move.first_unknown
        integrate_out(grove, size, first, first + trees[move.tree].n_splits)
    for number in range(plan.n_moves):
        move, proposal = grove.moves[number], grove.candidates[number, _PROPOSAL]
        tree, first = trees[move.tree], move.first_unknown
        end = first + tree.n_splits + proposal.n_splits
        new_variance = variance - _mean_variance(forest, tree.n_splits)
        new_variance += _mean_variance(forest, proposal.n_splits)
        move.chosen = _CURRENT
        if move.ratio and (
            math.log(rng.random() / _prior_ratio(forest, urn, grove, number, plan.n_moves))
            < log_evidence_ratio(grove, size, first, end, variance, new_variance)
            and _leaves_are_large_enough(rows, forest, move, proposal)
        ):
            exchange(grove, np.int64(WHOLE), size, first, end)
            adopt(forest, tree, urn, move, proposal)
            move.chosen, variance = _PROPOSAL, new_variance
        else:
            move.n_splits = tree.n_splits
    return variance


@inlined
def _leaves_are_large_enough(rows: Rows, forest: Record, move: Record, proposal: Record) -> bool:
    return forest.min_leaf == 0 or count_smallest_leaf(rows, move, proposal) >= forest.min_leaf


@kernel
def _draw_leaves(
    plan: Record, grove: Grove, forest: Record, trees: np.ndarray, variance: float, rng: Generator
) -> None:
    """Give the trees new leaves, and plan their addition."""
    keep_loops_rolled()
    end, unexplained = np.int64(0), 0.0
    for number in range(plan.n_moves):
        move = grove.moves[number]
        tree, move.first_unknown = trees[move.tree], end
        end = enlist(grove.unknowns, end, move, grove.candidates[number, move.chosen])
        tree.constant = math.sqrt(_mean_variance(forest, tree.n_splits)) * rng.standard_normal()
        unexplained -= tree.constant
    size = state_posterior(grove, end, gram_width(plan), forest.leaf_precision)
    drawn = draw_unknowns(grove, size, variance, rng)
    unexplained += drawn[end]  # shared out, it conditions the trees' means on their sum
    for number in range(plan.n_moves):
        move = grove.moves[number]
        tree, chosen = trees[move.tree], grove.candidates[number, move.chosen]
        tree.constant += unexplained * _mean_variance(forest, tree.n_splits) / variance
        for k in range(tree.n_splits):
            tree.splits[k].weight = drawn[move.first_unknown + k]
            tree.constant -= tree.splits[k].weight * grove.unknowns[move.first_unknown + k].share
            move.steps[chosen.basis[k + 1]] += tree.splits[k].weight
        plan.shift += tree.constant


@kernel
def _update_grove(
    chain: Chain, rows: Rows, grove: Grove, forest: Record, urn: Urn, first: int, rng: Generator
) -> None:
    """Of the plan's `n_moves` trees, from `grove.order[first]` on."""
    plan, trees = rows.plan[0], chain.trees
    for number in range(plan.n_moves):
        move, candidates = grove.moves[number], grove.candidates[number]
        move.tree = forest.first_tree + grove.order[first + number]
        start_move(move, trees[move.tree], candidates)
        proposal = candidates[_PROPOSAL]
        move.ratio = propose(chain, forest, urn, rows.level_sets, move.tree, move, proposal, rng)
    measure(rows, grove)
    # In this order the ridge holds weights where they are. Pulling them to 0 would reward trees
    # for repeating each other's splits, and on an outcome without noise they would run away.
    add_ridge(grove, plan.n_functions, gram_width(plan), forest.leaf_precision)
    _take_out(plan, grove, trees)
    variance = _decide(rows, grove, forest, trees, urn, rng)
    _draw_leaves(plan, grove, forest, trees, variance, rng)
    add(rows, grove)


@step
def update_groves(state: State, rng: Generator) -> None:
    chain, rows, grove = state.chain, state.rows, state.grove
    for index in range(len(chain.forests)):
        n_trees, size = chain.forests[index].n_trees, chain.forests[index].grove_size
        if size == 0:
            continue
        forest, urn = chain.forests[index], choose_forest(chain, rows.plan[0], index)
        for place in range(n_trees):
            other = pick(rng, place + 1)
            grove.order[place] = grove.order[other]
            grove.order[other] = place
        n_trees -= forest.n_resting
        n_groves = (n_trees + size - 1) // size
        for number in range(n_groves):
            first = number * n_trees // n_groves
            rows.plan[0].n_moves = (number + 1) * n_trees // n_groves - first
            _update_grove(chain, rows, grove, forest, urn, first, rng)
        update_priors(chain, rows, forest, urn, rng)
