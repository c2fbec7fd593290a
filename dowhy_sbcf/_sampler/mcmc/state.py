"""Allocate and start the arrays of `layout` for a problem."""

from typing import Any

import numpy as np

from dowhy_sbcf._data import Variable

from .. import layout
from ..arrays import aligned_floats, level_set_bytes, new_nodes, padded, untouched_zeros
from ..compiler.calls import address_of_yield
from ..compiler.products import TILE
from ..compiler.simd import LANES
from ..layout import FIRST_REGRESSOR, MAX_SPLITS, Chain, Clusters, Grove, Indexes, Rows, State, Tape
from ..problem import ForestPrior, Problem
from ..trees.urn import UNIFORM

_TAPE_DRAWS = 100
_MOST_PARTS = 16  # of the rows, which threads can share in a pass of a grove


def new_state(problem: Problem) -> State:
    chain = new_chain(problem)
    rest = new_grove(problem, chain), new_clusters(problem, chain), new_indexes(problem)
    return State(chain, new_rows(problem, chain), *rest)


def new_rows(problem: Problem, chain: Chain) -> Rows:
    n_rows, n_regressors = len(problem.response), len(problem.regressors)
    n_quantities = FIRST_REGRESSOR + n_regressors + len(problem.forests) + len(problem.indexes)
    table = aligned_floats(n_quantities, padded(n_rows) + LANES)
    table[layout.ONES] = 1
    table[layout.COUNT, :n_rows] = 1 if problem.counts is None else problem.counts
    table[FIRST_REGRESSOR : FIRST_REGRESSOR + n_regressors, :n_rows] = problem.regressors
    problem.likelihood.write_rows(problem, table[:, :n_rows])
    n_sets = len(chain.trees) * (MAX_SPLITS + 1) + 2 * len(chain.stumps)
    level_sets = np.zeros((n_sets, level_set_bytes(problem.variables)), np.uint8)
    sums = np.zeros((n_rows // layout.SEGMENT + 1, MAX_SPLITS + 1, layout.GRADIENT + 1))
    plan = np.zeros(1, layout.PLAN)
    plan["n_rows"], plan["give_way"] = padded(n_rows), address_of_yield()
    plan["complete"] = not any(variable.has_missing for variable in problem.variables)
    # Arrays that came from another process may be read-only, which numba types differently.
    codes = np.require(problem.codes, np.uint16, ["C", "W", "E"])
    return Rows(codes, table, level_sets, new_nodes(), sums, plan)


def new_chain(problem: Problem) -> Chain:
    terms, forests = _terms_and_forests(problem)
    shares = np.array([forest.shares for forest in problem.forests], float)
    most_trees = max(forest.n_trees for forest in problem.forests)
    model = np.zeros(1, layout.MODEL)
    model["sample_terms"] = problem.sample_terms
    model["noise_precision"], model["cluster_scale"] = 1, problem.cluster_scale
    model["offset"] = problem.offset
    return Chain(
        model=model,
        variables=_variables(problem.variables),
        forests=forests,
        trees=np.zeros(forests["n_trees"].sum(), layout.TREE),
        terms=terms,
        stumps=problem.likelihood.write_prior(model),
        counts=np.zeros(shares.shape, np.int64),
        shares=shares,
        cumulative=shares.cumsum(axis=1),
        balls=np.zeros((len(forests), most_trees * MAX_SPLITS), np.int64),
        candidates=np.zeros(2, layout.CANDIDATE),
        term_sums=np.zeros((len(terms) + 1, len(terms))),
        level_odds=np.zeros(8 * level_set_bytes(problem.variables)),
    )


def new_grove(problem: Problem, chain: Chain) -> Grove:
    """With room for the largest trees, or the terms. Memory that is never touched costs nothing."""
    size = max(1, *(min(forest.grove_size, forest.n_trees) for forest in problem.forests))
    n_functions = max(layout.FIRST_SPLIT + size * layout.MAX_PLAN, len(chain.terms))
    n_functions = padded(n_functions + 2 * TILE)
    n_values = max(n_functions * (layout.BLOCK + LANES), layout.KEPT_BASIS)
    n_parts = min(len(problem.response) // layout.SEGMENT + 1, _MOST_PARTS)
    return Grove(
        moves=np.zeros(size, layout.MOVE),
        candidates=np.zeros((size, 2), layout.CANDIDATE),
        order=np.zeros(max(forest.n_trees for forest in problem.forests), np.int64),
        basis=untouched_zeros((1, n_values), np.float32),
        grams=untouched_zeros((n_parts, n_functions**2), np.float64),
        unknowns=np.zeros(n_functions, layout.UNKNOWN),
        work=untouched_zeros((3, n_functions**2), np.float64),
    )


def new_clusters(problem: Problem, chain: Chain) -> Clusters:
    n_kinds, groups = len(problem.cluster_regressors), np.zeros(0, np.int32)
    if problem.groups is not None:
        groups = np.zeros(padded(len(problem.groups)), np.int32)
        groups[: len(problem.groups)] = problem.groups
    return Clusters(
        groups=groups,
        regressors=FIRST_REGRESSOR + np.array(problem.cluster_regressors, np.int64),
        effects=np.zeros((n_kinds, problem.n_groups)),
        sds=np.full(n_kinds, problem.cluster_scale),
        sums=np.zeros((problem.n_groups, len(chain.terms) + 2)),
    )


def new_indexes(problem: Problem) -> Indexes:
    """Every link starts straight, and the first updates bring in the features that it needs."""
    priors = problem.indexes
    widest = max((len(prior.features) for prior in priors), default=0)
    records, entry_odds = np.zeros(len(priors), layout.INDEX), np.zeros((len(priors), widest))
    first_row = FIRST_REGRESSOR + len(problem.regressors) + len(problem.forests)
    links: list[tuple[Any, ...]] = []
    for number, (index, prior) in enumerate(zip(records, priors, strict=True)):
        size = len(prior.features)
        index["row"], index["last_visited"] = first_row + number, size - 1
        index["first_feature"], index["n_features"] = prior.features.start, size
        index["first_link"], index["n_links"] = len(links), len(prior.links)
        entry_odds[number, :size] = _entry_odds(prior.count_weights)
        for link in prior.links:
            start = np.eye(layout.DEGREE + 1)[1] * link.sds[1] / 2 * (link is prior.links[0])
            log_prior = [np.log(p) if p else -np.inf for p in link.degree_probabilities]
            described = log_prior, start, np.power(link.sds, -2.0)
            links.append((FIRST_REGRESSOR + link.regressor, int(start.any()), *described))
    features = np.zeros((0, 0)) if problem.features is None else problem.features
    return Indexes(
        np.require(features, np.uint16, ["C", "W", "E"]),
        records,
        np.array(links, layout.LINK),
        np.zeros((len(priors), widest)),
        entry_odds,
        np.zeros(1, layout.LINK_WORK),
    )


def _entry_odds(count_weights: np.ndarray) -> np.ndarray:
    """One more feature also narrows the prior of the k slopes that are there."""
    k = np.arange(len(count_weights) - 1)
    by_sets = np.diff(np.log(count_weights)) + np.log((k + 1) / (len(k) - k))
    return by_sets + k / 2 * np.log((k + 1) / k.clip(1))


def new_tape(state: State) -> Tape:
    chain, rows, _, clusters, indexes = state
    n_splits, n_forests = (
        16 * (len(chain.trees) * MAX_SPLITS + len(chain.stumps)),
        len(chain.forests),
    )
    return Tape(
        used=np.zeros(3, np.int64),
        splits=untouched_zeros((n_splits,), layout.SPLIT),
        level_sets=np.zeros((n_splits, rows.level_sets.shape[1]), np.uint8),
        sizes=np.zeros((_TAPE_DRAWS, n_forests + 1), np.int64),
        constants=np.zeros((_TAPE_DRAWS, n_forests + 1)),
        concentrations=np.zeros((_TAPE_DRAWS, n_forests)),
        coefficients=np.zeros((_TAPE_DRAWS, len(chain.terms))),
        cluster_effects=np.zeros((_TAPE_DRAWS, *clusters.effects.shape), np.float32),
        cluster_sds=np.zeros((_TAPE_DRAWS, len(clusters.sds))),
        chances=np.zeros(_TAPE_DRAWS),
        slopes=np.zeros((_TAPE_DRAWS, *indexes.slopes.shape), np.float32),
        ranges=np.zeros((_TAPE_DRAWS, len(indexes.records), 2)),
        links=np.zeros((_TAPE_DRAWS, len(indexes.links), layout.DEGREE + 1)),
    )


def start_sparsity(problem: Problem, chain: Chain) -> None:
    for forest, prior in zip(chain.forests, problem.forests, strict=True):
        if prior.sparsity_prior:
            forest["sparse"], forest["sparsity_prior"] = 1, prior.sparsity_prior
            forest["concentration"] = prior.sparsity_prior[2]


def _variables(variables: list[Variable]) -> np.ndarray:
    records = np.zeros(len(variables), layout.VARIABLE)
    for name in ("n_levels", "has_missing", "smooth"):
        records[name] = [getattr(variable, name) for variable in variables]
    records["n_cuts"] = [len(variable.cuts) for variable in variables]
    for cuts, variable in zip(records["cuts"], variables, strict=True):
        cuts[: len(variable.cuts)] = np.floor(variable.cuts) + 0.5  # no code sits on a cut
    return records


def _terms_and_forests(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The terms are the regressors that stand alone, then each forest's coding."""
    terms = [
        (FIRST_REGRESSOR + index, layout.ONES, 0.0, sd**-2, 0.0, np.inf)
        for index, sd in enumerate(problem.regressor_sds)
        if sd
    ]
    forests = np.zeros(len(problem.forests), layout.FOREST)
    for index, (forest, prior) in enumerate(zip(forests, problem.forests, strict=True)):
        _describe_forest(forest, prior)
        fit = FIRST_REGRESSOR + len(problem.regressors) + index
        forest["fit"], forest["first_tree"] = fit, forests["n_trees"][:index].sum()
        forest["intercept_term"], forest["slope_term"] = len(terms), -1
        limit = prior.largest_scale
        if prior.regressor is None:
            start = min(prior.scale, 1.0) if problem.sample_terms else prior.scale
            terms.append((fit, layout.ONES, start, prior.scale**-2, prior.scale, limit))
        else:
            forest["slope_term"] = len(terms) + 1
            terms.append((fit, layout.ONES, 0.0, prior.intercept_scale**-2, 0.0, limit))
            regressor = FIRST_REGRESSOR + prior.regressor
            cauchy_scale = prior.scale * prior.cauchy_slope
            terms.append((fit, regressor, prior.scale / 2, prior.scale**-2, cauchy_scale, limit))
    return np.array(terms, layout.TERM), forests


def _describe_forest(forest: layout.Record, prior: ForestPrior) -> None:
    base, power = prior.depth_prior
    forest["n_trees"] = forest["leaf_precision"] = prior.n_trees
    forest["split_probability"] = base * (1.0 + np.arange(MAX_SPLITS + 2)) ** -power
    forest["birth_probability"] = prior.birth_probability * prior.shares.any()
    forest["grove_size"], forest["min_leaf"] = prior.grove_size, prior.min_leaf
    forest["concentration"] = UNIFORM
    if prior.bandwidth_prior:
        shape, scale = forest["bandwidth_prior"] = prior.bandwidth_prior
        forest["soft"], forest["bandwidth"] = 1, scale / shape
