"""With a tree or two on a few cuts, the exact posterior can be summed, and the chain tested."""

from collections import Counter, defaultdict
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import multivariate_normal

from dowhy_sbcf._sampler import Draws, ForestPrior, NormalLikelihood, Problem, pad_codes
from dowhy_sbcf._sampler.mcmc.sampler import Sampler
from tests.marks import short_and_long
from tests.sampler.twins import ordered

VALUES = np.array([np.repeat(np.arange(4), 4), np.tile([0, 0, 1, 1], 4)])  # 3 cuts and 1 cut
RULES = [(0, 0), (0, 1), (0, 2), (1, 0)]
RESPONSE = 0.5 * (VALUES[0] > 1) + 0.7 * VALUES[1] + np.random.default_rng(0).normal(-0.5, 0.6, 16)
SHARES, CONCENTRATION, MIN_LEAF, BASE, POWER = np.array([0.4, 0.6]), 0.5, 3, 0.8, 0.7


def all_trees(rows, depth):
    """Yield (rules in preorder, log prior of shape and cuts, leaves). Small leaves are barred."""
    split = BASE * (1 + depth) ** -POWER
    yield (None,), np.log(1 - split), [rows]
    for variable, cut in RULES:
        right = rows & (VALUES[variable] > cut)
        if min(right.sum(), (rows & ~right).sum()) >= MIN_LEAF:
            own = np.log(split / VALUES[variable].max())
            for low in all_trees(rows & ~right, depth + 1):
                for high in all_trees(right, depth + 1):
                    rules = ((variable, cut), *low[0], *high[0])
                    yield rules, own + low[1] + high[1], low[2] + high[2]


def summary(rules):
    """The first rule and the splits on each variable."""
    counts = Counter(rule[0] for rule in rules if rule)
    return rules[0] if rules else None, counts[0], counts[1]


@cache
def exact_posterior(sparse, n_trees):
    """The chance of each `summary` of the forest's rules."""
    trees = [
        (rules, log_prior, sum(np.outer(leaf, leaf) for leaf in leaves) / n_trees)
        for rules, log_prior, leaves in all_trees(np.ones(16, bool), 0)
    ]
    chances = defaultdict(float)
    for forest in product(trees, repeat=n_trees):
        rules, log_priors, covariances = zip(*forest, strict=True)
        key = summary([rule for own in rules for rule in own if rule])
        log_prior, counts = sum(log_priors), np.array(key[1:])
        if sparse:
            parameters = CONCENTRATION * SHARES
            log_prior += np.sum(gammaln(parameters + counts) - gammaln(parameters))
            log_prior += gammaln(CONCENTRATION) - gammaln(CONCENTRATION + counts.sum())
        else:
            log_prior += counts @ np.log(SHARES)
        covariance = np.eye(16) + sum(covariances)
        chances[key] += np.exp(log_prior) * multivariate_normal.pdf(RESPONSE, cov=covariance)
    return {key: chance / sum(chances.values()) for key, chance in chances.items()}


SAMPLERS = {
    "backfitting": {"n_trees": 1},
    "a grove of one": {"n_trees": 1, "birth_probability": 0.25, "grove_size": 1},
    "a grove of two": {"n_trees": 2, "birth_probability": 0.25, "grove_size": 2},
}


@pytest.mark.parametrize("options", SAMPLERS.values(), ids=SAMPLERS)
@pytest.mark.parametrize("sparse", [False, True], ids=["fixed", "Dirichlet"])
@short_and_long("sweeps", 400_000, 1_000_000)
def test_the_chain_visits_trees_as_often_as_the_exact_posterior_says(sparse, options, sweeps):
    codes, variables = zip(ordered(VALUES[0], 4), ordered(VALUES[1], 2), strict=True)
    prior = {"depth_prior": (BASE, POWER), "shares": SHARES, "sparsity_prior": None, "scale": 1.0}
    forest = ForestPrior(**prior, **options, min_leaf=MIN_LEAF)
    unit_noise, none = NormalLikelihood(1e12, 1e12), np.zeros((0, 16))
    arrays = pad_codes(np.array(codes)), list(variables), RESPONSE
    sampler = Sampler(Problem(*arrays, [forest], unit_noise, none, sample_terms=False), 0)
    if sparse:
        sampler.chain.forests["concentration"] = CONCENTRATION
    draws = Draws.join(sampler.run(sweeps, 25, int)).forests[0]
    rules = draws.splits[["variable", "cut_index"]].tolist()
    ends = np.cumsum(draws.sizes)
    seen = [summary(rules[end - size : end]) for size, end in zip(draws.sizes, ends, strict=True)]

    exact = exact_posterior(sparse, forest.n_trees)
    assert set(seen) <= set(exact)
    common = [key for key, chance in exact.items() if chance > 0.005]
    assert len(common) >= 6
    for key in common:
        batches = np.array([visit == key for visit in seen]).reshape(80, -1).mean(axis=1)
        assert batches.mean() == pytest.approx(exact[key], abs=4 * batches.std() / 80**0.5), key
