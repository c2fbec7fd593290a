"""What a forest's trees share: their fit, its coding, and their priors."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..compiler.simd import LANES, keep_loops_rolled, load, splat, store, view
from ..jit import inlined, kernel
from ..layout import BLOCK, ONES, Chain, Record, Rows, Urn
from .gates import follow
from .leaves import sum_of_squared_leaves
from .rules import is_soft, width
from .urn import update_concentration


@inlined
def choose_forest(chain: Chain, plan: Record, index: int) -> Urn:
    """Tell the plan the forest's fit and coding; return its urn."""
    forest, terms = chain.forests[index], chain.terms
    plan.fit, plan.intercept = forest.fit, terms[forest.intercept_term].coefficient
    plan.slope, plan.regressor = 0.0, ONES
    if forest.slope_term >= 0:
        slope = terms[forest.slope_term]
        plan.slope, plan.regressor = slope.coefficient, slope.right
    return Urn(
        chain.counts[index], chain.shares[index], chain.cumulative[index], chain.balls[index]
    )


@inlined
def load_coding(rows: Rows, i: int) -> Any:
    """Of the chosen forest, for a vector of rows."""
    plan = rows.plan[0]
    return splat(plan.intercept) + splat(plan.slope) * load(view(rows.table, plan.regressor, 0), i)


@kernel
def _expand_parameters(
    forest: Record, trees: np.ndarray, terms: np.ndarray, scratch: np.ndarray, rng: Generator
) -> float:
    """Multiply the leaves by a factor, which is returned, and divide the coding by it.

    This is parameter expansion. The data cannot tell the two states apart, so the prior decides.
    Without this step the forest's scale would mix very slowly.
    """
    last_term = max(forest.intercept_term, forest.slope_term)
    leaves = coding = 0.0
    for index in range(len(trees)):
        leaves += forest.leaf_precision * sum_of_squared_leaves(trees[index], scratch)
    freedom = forest.n_trees + forest.n_splits
    for term in range(forest.intercept_term, last_term + 1):
        coding += terms[term].precision * terms[term].coefficient ** 2
        freedom -= 1
    if freedom < 1:
        return 1.0
    squared = 2 * rng.standard_gamma(freedom / 2) / leaves
    if not math.log(rng.random()) < coding / 2 * (1 - 1 / squared):
        return 1.0
    factor = math.sqrt(squared)
    for term in range(forest.intercept_term, last_term + 1):
        if abs(terms[term].coefficient) > terms[term].limit * factor:
            return 1.0
    for index in range(len(trees)):
        trees[index].constant *= factor
        for k in range(trees[index].n_splits):
            trees[index].splits[k].weight *= factor
    for term in range(forest.intercept_term, last_term + 1):
        terms[term].coefficient /= factor
    return factor


@kernel
def _update_bandwidth(
    forest: Record, trees: np.ndarray, variables: np.ndarray, rng: Generator
) -> None:
    shape, scale = forest.bandwidth_prior[0], forest.bandwidth_prior[1]
    for index in range(len(trees)):
        for k in range(trees[index].n_splits):
            split = trees[index].splits[k]
            if is_soft(forest, variables[split.variable], split):
                shape, scale = shape + 1, scale + width(split)
    forest.bandwidth = scale / rng.standard_gamma(shape)


@kernel
def update_priors(chain: Chain, rows: Rows, forest: Record, urn: Urn, rng: Generator) -> None:
    """After the trees: the forest's scale, sparsity and bandwidth."""
    trees = chain.trees[forest.first_tree : forest.first_tree + forest.n_trees]
    if chain.model[0].sample_terms:
        factor = _expand_parameters(forest, trees, chain.terms, chain.candidates[0].values, rng)
        fit = view(rows.table, forest.fit, 0)
        for i in range(0, rows.plan[0].n_rows, LANES):
            store(fit, i, load(fit, i) * splat(factor))
        forest.magnification = max(forest.magnification * factor, 1.0)
    if forest.sparse:
        for _ in range(3):
            update_concentration(forest, urn, rng)
    if forest.soft:
        _update_bandwidth(forest, trees, chain.variables, rng)


@kernel
def rebuild_fit(rows: Rows, forest: Record, trees: np.ndarray) -> None:
    """Compute the forest's fit from its trees, which removes accumulated rounding error."""
    keep_loops_rolled()
    n_rows, forest.magnification = rows.plan[0].n_rows, 1.0
    constant = 0.0
    for index in range(forest.first_tree, forest.first_tree + forest.n_trees):
        constant += trees[index].constant
    for start in range(0, n_rows, BLOCK):
        size, fit = min(BLOCK, n_rows - start), view(rows.table, forest.fit, start)
        for i in range(0, size, LANES):
            store(fit, i, splat(constant))
        for index in range(forest.first_tree, forest.first_tree + forest.n_trees):
            for k in range(trees[index].n_splits):
                split, right = trees[index].splits[k], view(rows.nodes, 2 * k + 2, 0)
                follow(rows, split, start, size)
                for i in range(0, size, LANES):
                    store(fit, i, load(fit, i) + splat(split.weight) * load(right, i))
