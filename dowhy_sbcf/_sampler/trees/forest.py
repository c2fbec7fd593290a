"""The update of one forest: backfitting of its trees, then the priors that they share."""

import math

import numpy as np
from numpy.random import Generator

from ..compiler.simd import LANES, largest, load, splat, store, total, where_less
from ..jit import kernel
from ..layout import BLOCK, COUNT, NOISE, ONES, RESIDUAL, TARGET, WEIGHT, Chain, Record, Rows, Urn
from .backfitting import start_plan, update_trees
from .leaves import sum_of_squared_leaves
from .rules import is_soft, width
from .team import add
from .urn import update_concentration


@kernel
def _coding(forest: Record, terms: np.ndarray) -> tuple[float, float, int]:
    intercept = terms[forest.intercept_term].coefficient
    if forest.slope_term < 0:
        return intercept, 0.0, ONES
    return intercept, terms[forest.slope_term].coefficient, terms[forest.slope_term].right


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
def _form_partial_residual(
    table: np.ndarray, plan: Record, forest: Record, terms: np.ndarray
) -> None:
    """Take the forest out of the residual, and state its likelihood."""
    intercept, slope, regressor = _coding(forest, terms)
    plan.target, plan.weight, plan.fit = TARGET, WEIGHT, forest.fit
    plan.shift = plan.total_weight = plan.total_gradient = plan.total_count = 0.0
    heaviest = splat(0.0)
    for start in range(0, plan.n_rows, BLOCK):
        weights = gradients = counts = splat(0.0)
        for i in range(start, min(start + BLOCK, plan.n_rows), LANES):
            coding = splat(intercept) + splat(slope) * load(table[regressor], i)
            scaled = load(table[COUNT], i) * load(table[NOISE], i) * coding
            residual = load(table[RESIDUAL], i)
            partial = residual + coding * load(table[forest.fit], i)
            store(table[RESIDUAL], i, partial)
            store(table[TARGET], i, scaled * partial)
            store(table[WEIGHT], i, scaled * coding)
            weights += scaled * coding
            gradients += scaled * residual
            counts += load(table[COUNT], i)
            unit = load(table[NOISE], i) * coding * coding
            heaviest = where_less(heaviest, unit, unit, heaviest)
        plan.total_weight += total(weights)
        plan.total_gradient += total(gradients)
        plan.total_count += total(counts)
    plan.heaviest = largest(heaviest)
    plan.n_even = _count_even(table[WEIGHT], plan.n_rows)


@kernel
def _restore_residual(
    table: np.ndarray, plan: Record, forest: Record, terms: np.ndarray, factor: float
) -> None:
    """Put the forest, with its leaves multiplied by `factor`, back into the residual."""
    intercept, slope, regressor = _coding(forest, terms)
    for i in range(0, plan.n_rows, LANES):
        coding = splat(intercept) + splat(slope) * load(table[regressor], i)
        fit = (load(table[forest.fit], i) + splat(plan.shift)) * splat(factor)
        store(table[forest.fit], i, fit)
        store(table[RESIDUAL], i, load(table[RESIDUAL], i) - coding * fit)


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
def update_forest(chain: Chain, rows: Rows, index: int, rng: Generator) -> None:
    forest, plan = chain.forests[index], rows.plan[0]
    trees = chain.trees[forest.first_tree : forest.first_tree + forest.n_trees]
    urn = Urn(chain.counts[index], chain.shares[index], chain.cumulative[index], chain.balls[index])
    _form_partial_residual(rows.table, plan, forest, chain.terms)
    update_trees(
        rows, forest, chain.trees, urn, chain.variables, chain.candidates, chain.level_odds, rng
    )
    factor = 1.0
    if chain.model[0].sample_terms:
        factor = _expand_parameters(forest, trees, chain.terms, chain.candidates[0].values, rng)
    _restore_residual(rows.table, plan, forest, chain.terms, factor)
    forest.magnification = max(forest.magnification * factor, 1.0)
    if forest.sparse:
        update_concentration(forest, urn, rng)
    if forest.soft:
        _update_bandwidth(forest, trees, chain.variables, rng)


@kernel
def rebuild_fit(rows: Rows, forest: Record, trees: np.ndarray) -> None:
    """Compute the forest's fit from its trees, which removes accumulated rounding error."""
    plan, constant = rows.plan[0], 0.0
    plan.fit, forest.magnification = forest.fit, 1.0
    for index in range(forest.first_tree, forest.first_tree + forest.n_trees):
        constant += trees[index].constant
    for i in range(0, plan.n_rows, LANES):
        store(rows.table[forest.fit], i, splat(constant))
    for index in range(forest.first_tree, forest.first_tree + forest.n_trees):
        start_plan(plan, trees[index])
        for k in range(plan.n_splits):
            plan.steps[k + 1] = plan.splits[k].weight
        add(rows, np.bool_(False))
