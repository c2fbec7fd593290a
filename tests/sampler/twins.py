"""Plain NumPy versions of what the kernels compute, and draws from the prior."""

import numpy as np

from dowhy_sbcf._data import Variable
from dowhy_sbcf._sampler import IntervalLikelihood, NormalLikelihood, ProbitLikelihood, layout
from dowhy_sbcf._sampler.layout import CODE_RANGE, HARD_SLOPE, MAX_SPLITS
from dowhy_sbcf._sampler.likelihoods.normal import ACTIVE_PRIOR
from dowhy_sbcf._sampler.linear.random_effects import NARROW
from dowhy_sbcf._sampler.trees.rules import IS_MISSING, IS_MISSING_PRIOR


def ordered(values, n_values, missing=None):
    """Codes and the variable for a column of whole numbers below `n_values`."""
    positions = np.linspace(1, 65535, n_values).round()
    codes = positions[values].astype(np.uint16)
    if missing is not None:
        codes[missing] = 0
    cuts = ((positions[1:] + positions[:-1]) / 2).astype(np.float32)
    return codes, Variable(cuts, 0, missing is not None, n_values > 2)


def categorical(values, n_levels):
    return (values + 1).astype(np.uint16), Variable(np.zeros(0, np.float32), n_levels, False, False)


def gates(splits, codes, level_sets):
    """[split, row]: the share of a row that goes right."""
    columns, rules = codes[splits["variable"]], splits[:, None]
    ramps = ((columns - rules["cut"].astype(float)) * rules["slope"] + 0.5).clip(0, 1)
    shares = np.where(columns == 0, rules["missing_right"], ramps * ramps * (3 - 2 * ramps))
    for index in np.flatnonzero(splits["level_set"] >= 0):
        levels = np.unpackbits(level_sets[splits["level_set"][index]], bitorder="little")
        shares[index] = levels[columns[index]]
    return shares


def basis(splits, codes, level_sets):
    """[split, row]: the membership of each split's right child."""
    nodes, rights = {0: np.ones(codes.shape[1])}, gates(splits, codes, level_sets)
    for right, (node, position) in zip(rights, splits[["node", "position"]].tolist(), strict=True):
        parent = nodes[node]
        right *= parent
        nodes[2 * position + 1], nodes[2 * position + 2] = parent - right, right
    return rights


def splits_of(tree):
    return tree["splits"][: tree["n_splits"]]


def trees_of(chain, forest):
    return chain.trees[forest["first_tree"] :][: forest["n_trees"]]


def forest_fit(sampler, forest):
    rows, trees = sampler.rows, trees_of(sampler.chain, forest)
    splits = np.concatenate([splits_of(tree) for tree in trees])
    return trees["constant"].sum() + splits["weight"] @ basis(splits, rows.codes, rows.level_sets)


def index_values(indexes, number):
    index = indexes.records[number]
    features = indexes.features[index["first_feature"] :][: index["n_features"]]
    return indexes.slopes[number, : len(features)] @ (features / 8192 - 4)


def links_of(indexes, number):
    index = indexes.records[number]
    return indexes.links[index["first_link"] :][: index["n_links"]]


def model_mean(sampler):
    """From the parameters alone, for the rows without padding."""
    n_rows, chain, clusters = len(sampler.problem.response), sampler.chain, sampler.clusters
    table = sampler.rows.table[:, :n_rows].astype(float)
    for forest in chain.forests:
        table[forest["fit"]] = forest_fit(sampler, forest)[:n_rows]
    terms = chain.terms
    mean = terms["coefficient"] @ (table[terms["left"]] * table[terms["right"]])
    for regressor, effects in zip(clusters.regressors, clusters.effects, strict=True):
        mean += table[regressor] * effects[clusters.groups[:n_rows]]
    for number in range(len(sampler.indexes.records)):
        values = index_values(sampler.indexes, number)[:n_rows]
        for link in links_of(sampler.indexes, number):
            mean += table[link["regressor"]] * np.polyval(link["coefficients"][::-1], values)
    return mean + sampler.problem.offset


def noise_precision(sampler):
    rows, chain = sampler.rows, sampler.chain
    precision = np.full(rows.codes.shape[1], chain.model["noise_precision"][0])
    stumps = chain.stumps[chain.stumps["active"] == 1]
    sides = gates(stumps["split"], rows.codes, rows.level_sets).astype(int)
    precision *= np.take_along_axis(stumps["factors"].astype(float), sides, axis=1).prod(axis=0)
    return precision[: len(sampler.problem.response)]


def _draw_rule(split, variable, bandwidth, level_sets, level_set, rng):
    split["level_set"], split["slope"] = -1, HARD_SLOPE
    if variable["n_levels"]:
        split["level_set"], level_sets[level_set] = (
            level_set,
            rng.integers(256, size=level_sets.shape[1]),
        )
    elif variable["has_missing"] and rng.random() < IS_MISSING_PRIOR:
        split["cut_index"], split["cut"], split["missing_right"] = IS_MISSING, 0.5, 0
    else:
        index = rng.integers(variable["n_cuts"])
        split["cut_index"], split["cut"] = index, variable["cuts"][index]
        split["missing_right"] = rng.random() > (index + 0.5) / variable["n_cuts"]
        if bandwidth and variable["smooth"]:
            split["slope"] = 1 / (CODE_RANGE * rng.exponential(bandwidth))


def _draw_tree(sampler, index, prior, probabilities, bandwidth, rng):
    tree, (base, power) = sampler.chain.trees[index], prior.depth_prior
    sd = prior.n_trees**-0.5
    tree["n_splits"], tree["constant"] = 0, rng.normal(0, sd)
    leaves = [(0, 0, tree["constant"])]
    while leaves:
        node, depth, value = leaves.pop(0)
        if rng.random() < base * (1 + depth) ** -power:
            k, right = tree["n_splits"], rng.normal(0, sd)
            split = tree["splits"][k]
            split["node"], split["position"], split["weight"] = node, k, right - value
            split["variable"] = rng.choice(len(probabilities), p=probabilities)
            variable, sets = sampler.chain.variables[split["variable"]], sampler.rows.level_sets
            _draw_rule(split, variable, bandwidth, sets, index * (MAX_SPLITS + 1) + k, rng)
            tree["n_splits"] += 1
            leaves += [(2 * k + 1, depth + 1, value), (2 * k + 2, depth + 1, right)]


def _draw_forest(sampler, index, rng):
    """With explicit Dirichlet split probabilities, which the sampler never holds."""
    chain, prior = sampler.chain, sampler.problem.forests[index]
    forest, probabilities, bandwidth = chain.forests[index], prior.shares.copy(), None
    if prior.sparsity_prior:
        a, b, rho = prior.sparsity_prior
        forest["concentration"] = rho * rng.gamma(a) / rng.gamma(b)
        used = prior.shares > 0
        probabilities[used] = rng.dirichlet(forest["concentration"] * prior.shares[used])
    if prior.bandwidth_prior:
        bandwidth = forest["bandwidth"] = prior.bandwidth_prior[1] / rng.gamma(
            prior.bandwidth_prior[0]
        )
    for number in range(prior.n_trees):
        _draw_tree(sampler, forest["first_tree"] + number, prior, probabilities, bandwidth, rng)
    balls = np.concatenate([splits_of(tree)["variable"] for tree in trees_of(chain, forest)])
    forest["n_splits"], chain.balls[index, : len(balls)] = len(balls), balls
    chain.counts[index] = np.bincount(balls, minlength=len(chain.variables))


def _draw_noise(sampler, rng):
    chain, prior = sampler.chain, sampler.problem.likelihood
    chain.model["noise_precision"] = rng.gamma(prior.shape) / prior.rate
    for index, stump in enumerate(chain.stumps):
        stump["factors"] = rng.gamma(prior.factor_shape, size=2) / prior.factor_shape
        if not stump["fixed"]:
            stump["active"] = rng.random() < ACTIVE_PRIOR
            number = stump["split"]["variable"] = rng.choice(
                len(chain.variables), p=chain.shares[0]
            )
            level_set = len(chain.trees) * (MAX_SPLITS + 1) + 2 * index
            sets = sampler.rows.level_sets
            _draw_rule(stump["split"], chain.variables[number], None, sets, level_set, rng)


def _draw_bounded_noise(sampler, rng):
    """By rejection: each observation's factor in the prior is at most 1 once it is scaled."""
    prior, counts = sampler.problem.likelihood, sampler.rows.table[layout.COUNT]
    while True:
        _draw_noise(sampler, rng)
        if not prior.pooling:
            return
        ratios = noise_precision(sampler) * (prior.pooling + prior.floor) / prior.pooling
        factors = prior.pooling / 2 * (np.log(ratios) - ratios + 1)
        if np.log(rng.random()) < factors @ counts[: len(factors)]:
            return


def _draw_index(indexes, number, prior, rng):
    size, weights = len(prior.features), prior.count_weights
    used = rng.permutation(size)[: rng.choice(size + 1, p=weights / weights.sum())]
    indexes.slopes[number] = 0
    indexes.slopes[number, used] = rng.normal(size=len(used)) / np.sqrt(len(used))
    for link, own in zip(links_of(indexes, number), prior.links, strict=True):
        degree = link["degree"] = rng.choice(5, p=own.degree_probabilities)
        present = [degree > 1, *(power <= degree for power in range(1, 5))]
        link["coefficients"] = rng.normal(0, own.sds) * present


def _draw_term(term, rng):
    while True:
        if term["cauchy_scale"]:
            term["precision"] = rng.chisquare(1) / term["cauchy_scale"] ** 2
        term["coefficient"] = rng.normal(0, term["precision"] ** -0.5)
        if abs(term["coefficient"]) <= term["limit"]:
            return


def draw_from_prior(sampler, rng):
    """Overwrite every parameter. A new part of the model adds its prior here."""
    problem, clusters = sampler.problem, sampler.clusters
    for index in range(len(problem.forests)):
        _draw_forest(sampler, index, rng)
    for number, prior in enumerate(problem.indexes):
        _draw_index(sampler.indexes, number, prior, rng)
    for term in sampler.chain.terms if problem.sample_terms else ():
        _draw_term(term, rng)
    if isinstance(problem.likelihood, NormalLikelihood):
        _draw_bounded_noise(sampler, rng)
    clusters.sds[:] = np.abs(rng.normal(0, problem.cluster_scale, len(clusters.sds)))
    clusters.sds[1:] *= rng.choice([1, NARROW], len(clusters.sds[1:]))
    clusters.effects[:] = clusters.sds[:, None] * rng.normal(size=clusters.effects.shape)


def draw_data(sampler, rng):
    """Overwrite the outcomes. A new likelihood adds its data here."""
    mean, table = model_mean(sampler), sampler.rows.table[:, : len(sampler.problem.response)]
    if isinstance(sampler.problem.likelihood, ProbitLikelihood):
        table[layout.SPREAD] = mean + rng.normal(size=len(mean)) > 0
        return
    counts, precision = table[layout.COUNT], noise_precision(sampler)
    table[layout.RESPONSE] = rng.normal(mean, (counts * precision) ** -0.5)
    table[layout.SPREAD] = 2 * rng.gamma((counts - 1) / 2) / precision
    if isinstance(sampler.problem.likelihood, IntervalLikelihood):
        # A floor, two steps, a stretch that is seen exactly, and a cap.
        edges, latent = np.array([-np.inf, -1, -0.7, 0.3, 1, np.inf]), table[layout.RESPONSE]
        cell = np.searchsorted(edges, latent) - 1
        table[[layout.LOWER, layout.UPPER]] = np.where(cell == 3, latent, edges[[cell, cell + 1]])
