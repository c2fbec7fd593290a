"""Small problems that between them use every move, prior and likelihood."""

from dataclasses import replace

import numpy as np

from dowhy_sbcf._sampler import (
    ForestPrior,
    IndexPrior,
    IntervalLikelihood,
    LinkPrior,
    NormalLikelihood,
    ProbitLikelihood,
    Problem,
    pad_codes,
)
from tests.sampler.twins import categorical, ordered


def published_like(n_rows=12, seed=0):
    """Two hard forests on variables with 1, 4 and 19 cuts, and one with levels."""
    rng = np.random.default_rng(seed)
    arm = np.arange(n_rows) % 2
    columns = [
        ordered(rng.integers(2, size=n_rows), 2),
        ordered(rng.integers(5, size=n_rows), 5, missing=rng.random(n_rows) < 0.25),
        ordered(rng.integers(20, size=n_rows), 20),
        categorical(rng.integers(3, size=n_rows), 3),
        ordered(arm, 2),
    ]
    codes, variables = zip(*columns, strict=True)
    prognostic = ForestPrior(3, (0.7, 2.0), np.array([1, 3, 2, 2, 0]) / 8, (2.0, 2.0, 2.0), 0.7)
    effect = ForestPrior(2, (0.9, 2.0), np.array([1, 1, 1, 1, 0]) / 4, (2.0, 2.0, 1.0), 2.0, 1, 1.0)
    return Problem(
        codes=pad_codes(np.array(codes)),
        variables=list(variables),
        response=rng.normal(size=n_rows),
        forests=[prognostic, effect],
        likelihood=NormalLikelihood(3.0, 2.0),
        regressors=np.array([np.ones(n_rows), arm - 0.5]),
    )


def default_like(n_rows=12, seed=0):
    """Soft trees with every move, linear terms, and noise that varies."""
    problem = published_like(n_rows, seed)
    soft = {"bandwidth_prior": (3.0, 1.0), "birth_probability": 0.2, "grove_size": 3}
    return replace(
        problem,
        forests=[replace(forest, **soft) for forest in problem.forests],
        likelihood=NormalLikelihood(3.0, 2.0, fixed_stumps=(4,), n_free_stumps=2, factor_shape=2.0),
        regressor_sds=(1.0, 0.5),
    )


def complete(n_rows=12, seed=0):
    """Without missing values, soft gates take loops of their own."""
    problem = default_like(n_rows, seed)
    variables = [replace(variable, has_missing=False) for variable in problem.variables]
    return replace(problem, codes=problem.codes.clip(1), variables=variables)


def few_births():
    """Births and deaths would soon repair what a faulty change or nudge did."""
    problem = default_like()
    slow = {"birth_probability": 0.005, "n_trees": 5, "depth_prior": (0.9, 3.0)}
    return replace(problem, forests=[replace(forest, **slow) for forest in problem.forests])


def capped_scales():
    """The codings' priors are cut off where they still have much of their mass."""
    problem = default_like()
    return replace(problem, forests=[replace(f, largest_scale=1.2) for f in problem.forests])


def probit(n_rows=12):
    problem = default_like(n_rows)
    return replace(
        problem, likelihood=ProbitLikelihood(), offset=-0.4, response=1.0 * (problem.response > 0)
    )


def intervals():
    problem = default_like()
    bounds = problem.response + np.array([[-1.0], [1.0]])
    return replace(
        problem, likelihood=IntervalLikelihood(**vars(problem.likelihood)), bounds=bounds
    )


def indexed(n_rows=12):
    """Two indexes that share features, and are often curved."""
    problem, rng = default_like(n_rows), np.random.default_rng(1)
    links = [LinkPrior(r, (0.2, 0.2, 0.2, 0.2, 0.2), (0.5, 1.0, 0.7, 0.3, 0.1)) for r in (0, 1)]
    indexes = (
        IndexPrior(range(4), np.array([1.0, 2, 3, 1, 2]), links),
        IndexPrior(range(2, 5), np.array([1.0, 1, 1, 3]), links[1:]),
    )
    features = pad_codes(rng.integers(20_000, 45_000, (5, n_rows)).astype(np.uint16))
    return replace(problem, features=features, indexes=indexes)


def clustered(n_rows=12):
    groups = np.arange(n_rows) % 3
    return replace(default_like(n_rows), groups=groups, n_groups=3, cluster_regressors=(0, 1))


def merged_rows():
    return replace(default_like(), counts=1 + np.arange(12) % 3)


def bounded_noise():
    """The prior pools the variances around 1, where a chain starts, and keeps them off 0."""
    problem = merged_rows()
    return replace(problem, likelihood=replace(problem.likelihood, pooling=0.15, floor=0.03))


def three_arms():
    problem, arm = default_like(), np.arange(12) % 3
    return replace(
        problem,
        forests=[*problem.forests, replace(problem.forests[1], regressor=2)],
        regressors=np.array([np.ones(12), (arm == 1) - 0.5, (arm == 2) - 0.5]),
        regressor_sds=(1.0, 0.5, 0.5),
    )


def dose():
    return replace(default_like(), regressors=np.array([np.ones(12), np.linspace(-1, 1, 12)]))


def dose_curve():
    """A bend with a Cauchy slope, a free curve that has one variable to itself, and a cosine."""
    problem, line = dose(), np.linspace(-1, 1, 12)
    prognostic, effect = problem.forests
    bend = replace(effect, regressor=2, scale=0.5, intercept_scale=0.5, cauchy_slope=True)
    curve = replace(prognostic, shares=np.eye(5)[2], sparsity_prior=None, scale=0.3)
    return replace(
        problem,
        forests=[prognostic, effect, bend, curve],
        regressors=np.array([np.ones(12), line, line**2 - 0.4, np.cos(3 * line)]),
        regressor_sds=(1.0, 0.5, 0.1, 0.3),
    )


def bart():
    problem = published_like()
    forest = replace(problem.forests[0], sparsity_prior=None)
    return replace(problem, forests=[forest], sample_terms=False)


ALL = [published_like, default_like, complete, few_births, capped_scales, bart]
ALL += [probit, clustered, merged_rows, bounded_noise, three_arms, dose, intervals, indexed]
ALL += [dose_curve]
