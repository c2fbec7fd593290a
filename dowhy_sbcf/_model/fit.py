"""Fit one Shrinkage BCF: the propensity, then MCMC, then the doubly robust average."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Encoder, Sample
from dowhy_sbcf._model import chains
from dowhy_sbcf._model.aipw import aipw_weights, correct_average
from dowhy_sbcf._model.budget import check_budget
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.families import Family, choose_family
from dowhy_sbcf._model.posterior import BCFPosterior, EffectForest, PropensityTerm
from dowhy_sbcf._model.problem import check_covariate_names, state_problem
from dowhy_sbcf._model.propensity import fit_propensity
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.random_effects import RandomEffects
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.treatments import Basis, choose_basis
from dowhy_sbcf._sampler import Draws


class BCFFit(NamedTuple):
    family: Family
    posterior: BCFPosterior
    # The rest serves the checks of the fit, and is not kept.
    rows: Query  # the training rows, with their propensities
    clustering: Clustering | None
    traces: dict[str, np.ndarray]


def fit_bcf(
    sample: Sample, settings: Settings, seed: np.random.SeedSequence, table: pd.DataFrame | None
) -> BCFFit:
    """`table` holds X and W side by side, if the user's own propensity model needs them."""
    basis = choose_basis(sample)
    n_clusters = len(sample.group_labels)
    check_budget(settings, len(sample.y), len(sample.names), basis.size + 1, n_clusters)
    check_covariate_names(sample, settings)
    family, clustering = choose_family(sample, basis), Clustering.of(sample, basis)
    score_seed, chain_seed, last_seed, extremes_seed = seed.spawn(4)
    model, scores = fit_propensity(basis.propensity_target, sample, settings, score_seed, table)
    encoder = Encoder.learn(scores, "propensity")
    mundlak = _mundlak_terms(sample, basis, scores, clustering)
    problem = state_problem(sample, settings, family, basis, scores, encoder, mundlak)
    aipw = None
    if settings.doubly_robust and family.doubly_robust and scores is not None:
        aipw = aipw_weights(sample, basis, scores, clustering)
    if aipw is not None:
        problem = family.before_aipw(problem, sample, extremes_seed)

    draws = chains.sample(problem, settings, chain_seed)

    n_linear = np.count_nonzero(problem.regressor_sds)
    linear, mundlak_slopes, codings = np.split(
        draws.coefficients, [n_linear - len(mundlak), n_linear], axis=1
    )
    intercepts, constant_effects, slopes = _linear_terms(linear, problem.offset, basis, scores)
    effects = [
        EffectForest(forest, codings[:, 1 + 2 * a], codings[:, 2 + 2 * a], constant_effects[:, a])
        for a, forest in enumerate(draws.forests[1:-1])
    ]
    posterior = BCFPosterior(
        basis=basis,
        uses_w=bool(len(sample.w)),
        prognostic=draws.forests[0].scaled(codings[:, 0], intercepts),
        effects=effects,
        propensity=PropensityTerm(model, encoder, slopes),
        clusters=_random_effects(draws, mundlak_slopes, mundlak),
        log_precision=draws.forests[-1],
        split_shares=np.array([forest.shares for forest in problem.forests[:2]]),
        concentrations=draws.concentrations,
    )
    traces = {
        "prognostic_scale": np.abs(codings[:, 0]),
        "prognostic_splits": draws.forests[0].sizes,
        "effect_splits": np.sum([effect.forest.sizes for effect in effects], axis=0),
        **family.traces(problem, draws),
    }
    rows = Query(sample.x, sample.w, scores, sample.groups)
    family = family.after_sampling(posterior, sample, rows, last_seed)
    if aipw is not None:
        posterior = correct_average(
            posterior, family.scale, sample, rows, aipw, settings.n_jobs, last_seed
        )
    return BCFFit(family, posterior, rows, clustering, traces)


def _mundlak_terms(
    sample: Sample, basis: Basis, scores: np.ndarray | None, clustering: Clustering | None
) -> np.ndarray:
    """[term, cluster]: the mean treatment, and the part of it that the covariates explain."""
    if clustering is None:
        return np.zeros((0, 0))
    expected = [] if scores is None else [scores.T / basis.scale]
    return clustering.mundlak_terms(basis.regressors(sample.t), *expected)


def _linear_terms(
    sampled: np.ndarray, offset: float, basis: Basis, scores: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intercept, the constant effects and the propensity's slopes; 0 for those left out."""
    n_terms = 1 + basis.size + basis.propensity_target.size
    linear = np.pad(sampled, [(0, 0), (0, n_terms - sampled.shape[1])])
    slopes, intercepts = linear[:, 1 + basis.size :] / basis.scale, offset + linear[:, 0]
    if scores is not None:
        intercepts = intercepts - slopes @ scores.mean(axis=0)
    return intercepts, linear[:, 1 : 1 + basis.size], slopes


def _random_effects(draws: Draws, slopes: np.ndarray, mundlak: np.ndarray) -> RandomEffects:
    """From here on, what the Mundlak terms explain is part of the clusters' intercepts."""
    effects, sds = draws.cluster_effects, draws.cluster_sds
    if len(mundlak):
        explained = np.einsum("dt,tg->dg", slopes, mundlak)
        effects[:, 0] += explained
        sds[:, 0] = np.hypot(sds[:, 0], explained.std(axis=1))
    return RandomEffects.of(effects, sds)
