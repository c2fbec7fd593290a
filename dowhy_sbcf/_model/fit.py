"""Fit a Shrinkage BCF: propensity scores, then the sampler's problem, then the posterior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._data import PROPENSITY_NAME, Encoder, Sample, Variable, every_kth
from .._sampler import Draws, ForestPrior, Problem, pad_codes
from . import chains, priors
from .balancing import balance
from .baseline import Baseline
from .causal import SIDE, CausalPosterior, side_codes
from .cluster_draws import ClusterDraws
from .clusters import Clustering
from .coding import Coding
from .correction import correct_average
from .extremes import limit_extremes
from .own_propensity import OwnModel, fit_own
from .propensity import fit_built_in, predict_built_in
from .query import Query
from .rows import effective_counts, standardise
from .score import Score
from .settings import Settings
from .splits import check_names, split_weights

_BASELINE_ROWS, _BASELINE_DRAWS = 4000, 50
_TRACE_ROWS = 200


def fit_causal(
    sample: Sample,
    settings: Settings,
    seed: np.random.SeedSequence,
    frame: pd.DataFrame | None = None,
) -> CausalPosterior:
    """`frame` holds X and W side by side, for a user's own propensity model."""
    _check_names(sample, settings)
    propensity_seed, chain_seed, last_seed, extremes_seed = seed.spawn(4)
    propensity, built_in, own = _propensity(sample, settings, propensity_seed, frame)
    encoder, coding = Encoder.learn(propensity, "propensity"), Coding.of(sample)
    centre, scale = _outcome_units(sample)
    clustering = Clustering.of(sample)
    mundlak = _mundlak_terms(sample, coding, propensity, clustering)
    problem = _problem(sample, settings, coding, propensity, encoder, mundlak)
    balancing = None
    if settings.doubly_robust and propensity is not None and not _is_probit(sample):
        balancing = balance(sample, propensity, clustering)
    if balancing is not None and not sample.outcome.binary:
        problem = limit_extremes(problem, priors.point_mass_share(sample), extremes_seed)
    draws = chains.sample(problem, settings, chain_seed)
    posterior = CausalPosterior(
        n_chains=settings.n_chains,
        x_names=list(sample.x_encoder.names),
        w_names=list(sample.w_encoder.names),
        coding=coding,
        binary=problem.noise is None,
        centre=centre,
        scale=scale,
        **_unpack(draws, problem, coding, propensity, mundlak),
        shares=np.array([forest.shares for forest in problem.forests[:2]]),
        traces=_traces(draws, problem, scale, settings.n_chains),
        propensity_encoder=encoder,
        propensity_scores=built_in,
        propensity_model=own,
        training_propensity=propensity,
    )
    if posterior.binary and (posterior.w_names or (propensity is not None and not built_in)):
        posterior.baseline = _fit_baseline(sample, posterior, last_seed)
    if balancing is None:
        return posterior
    return correct_average(posterior, sample, balancing, settings.n_jobs, last_seed)


def _check_names(sample: Sample, settings: Settings) -> None:
    assert settings.effect is not None
    x, covariates = sample.x_encoder.names, sample.x_encoder.names + sample.w_encoder.names
    scored = sample.propensity is not None or settings.model_propensity is not None
    check_names(settings.propensity_covariates or (), covariates, "propensity_covariates")
    for name, forest, known, extra in [
        ("prognostic", settings.prognostic, covariates, [PROPENSITY_NAME] * scored),
        ("effect", settings.effect, x, []),
    ]:
        check_names(forest.covariates or (), known + extra, f"{name}_covariates")
        known = known if forest.covariates is None else list(forest.covariates)
        check_names(forest.split_weights, known + extra, f"{name}_split_weights")


def _propensity(
    sample: Sample, settings: Settings, seed: np.random.SeedSequence, frame: pd.DataFrame | None
) -> tuple[np.ndarray | None, list[Score], OwnModel | None]:
    """The scores, with the model that made them."""
    if sample.propensity is not None or settings.model_propensity is None:
        return sample.propensity, [], None
    names, chosen = sample.x_encoder.names + sample.w_encoder.names, settings.propensity_covariates
    allowed = np.array([chosen is None or name in chosen for name in names], bool)
    if not isinstance(settings.model_propensity, str) and allowed.any():
        assert frame is not None
        used = [name for name, kept in zip(names, allowed, strict=True) if kept]
        own, own_scores = fit_own(settings.model_propensity, sample, frame, used, seed)
        return own_scores, [], own
    codes = np.concatenate([sample.x, sample.w]) if len(sample.w) else sample.x
    variables = sample.x_encoder.variables + sample.w_encoder.variables
    scores = fit_built_in(sample, codes, variables, allowed, seed)
    return predict_built_in(scores, codes, sample.treatment.discrete), scores, None


def _is_probit(sample: Sample) -> bool:
    """A dose's effect is linear in the dose, so its binary outcome is fitted as a number."""
    return sample.outcome.binary and sample.treatment.discrete


def _outcome_units(sample: Sample) -> tuple[float, float]:
    """The centre and the scale that take the model's mean back to the user's units."""
    centre, scale = (0.0, 1.0) if _is_probit(sample) else standardise(sample.y, sample.weights)[1:]
    if sample.outcome.binary and isinstance(sample.outcome.levels[0], float):
        low, high = sample.outcome.levels
        return low + (high - low) * centre, (high - low) * scale
    return centre, scale


def _mundlak_terms(
    sample: Sample, coding: Coding, propensity: np.ndarray | None, clustering: Clustering | None
) -> np.ndarray:
    """[term, cluster]: the mean treatment, and the part of it that the covariates explain."""
    if clustering is None:
        return np.zeros((0, 0))
    expected = [] if propensity is None else [propensity.T / coding.scale]
    return clustering.mundlak_terms(coding.regressors(sample.t), *expected)


def _problem(
    sample: Sample,
    settings: Settings,
    coding: Coding,
    propensity: np.ndarray | None,
    encoder: Encoder,
    mundlak: np.ndarray,
) -> Problem:
    """The variables are X, W, the propensities and the arms.

    The regressors are 1, the arms, the propensities and the Mundlak terms.
    """
    n_rows, arms = len(sample.y), coding.regressors(sample.t).astype(np.float32)
    scores = np.zeros((0, n_rows), np.uint16) if propensity is None else encoder.encode(propensity)
    codes = pad_codes(sample.x, sample.w, scores, side_codes(arms))
    variables = sample.x_encoder.variables + sample.w_encoder.variables + encoder.variables
    regressors, sds = [np.ones(n_rows, np.float32), *arms], [0.0] * (1 + coding.size)
    shrinkage = priors.effect_shrinkage(sample) if _is_probit(sample) else np.ones(coding.size)
    if settings.linear:
        sds = [priors.INTERCEPT_SD, *priors.SHIFT_SD * shrinkage]
        if propensity is not None:
            regressors += list(((propensity - propensity.mean(axis=0)) / coding.scale).T)
            sds += [priors.PROPENSITY_SLOPE_SD] * coding.size
    regressors += [term[sample.groups] for term in mundlak]
    sds += [priors.MUNDLAK_SD] * len(mundlak)
    response, noise, offset = sample.y, None, 0.0
    if _is_probit(sample):
        offset = float(ndtri(np.average(sample.y, weights=sample.weights).clip(1e-6, 1 - 1e-6)))
    else:
        response = standardise(sample.y, sample.weights)[0]
        noise = priors.noise_prior(response, codes[:, :n_rows], variables, arms, sample.weights)
    forests = _forests(sample, settings, variables, shrinkage)
    if noise and settings.heteroskedastic and not sample.outcome.binary:
        noise = replace(
            noise,
            fixed_stumps=tuple(range(len(variables), len(variables) + coding.size)),
            n_free_stumps=priors.FREE_STUMPS if forests[0].shares.any() else 0,
            factor_shape=priors.FACTOR_SHAPE,
            pooling=priors.noise_pooling(sample),
        )
    return Problem(
        codes=codes,
        variables=variables + [SIDE] * coding.size,
        response=response,
        forests=forests,
        noise=noise,
        regressors=np.array(regressors, np.float32),
        regressor_sds=tuple(sds),
        offset=offset,
        guided_start=settings.soft,
        counts=effective_counts(sample.weights),
        groups=sample.groups,
        n_groups=len(sample.group_labels),
        cluster_regressors=() if sample.groups is None else tuple(range(1 + coding.size)),
    )


def _forests(
    sample: Sample,
    settings: Settings,
    variables: list[Variable],
    shrinkage: np.ndarray,
) -> list[ForestPrior]:
    assert settings.effect is not None
    x, prognostic = sample.x_encoder, settings.prognostic
    names = x.names + sample.w_encoder.names
    names += [PROPENSITY_NAME] * (len(variables) - len(names))
    if prognostic.covariates is not None:
        prognostic = replace(prognostic, covariates=[*prognostic.covariates, PROPENSITY_NAME])
    weights = np.zeros((2, len(variables) + len(shrinkage)))
    weights[0, : len(names)] = split_weights(prognostic, names, variables)
    weights[1, : len(x.names)] = split_weights(settings.effect, x.names, x.variables)
    scales = shrinkage * (priors.SOFT_EFFECT_SCALE if settings.soft else priors.HARD_EFFECT_SCALE)
    return [priors.forest_prior(prognostic, settings, weights[0], 1.0, priors.PROGNOSTIC_SCALE)] + [
        priors.forest_prior(settings.effect, settings, weights[1], 0.5, scale, regressor=1 + index)
        for index, scale in enumerate(scales)
    ]


def _unpack(
    draws: Draws,
    problem: Problem,
    coding: Coding,
    propensity: np.ndarray | None,
    mundlak: np.ndarray,
) -> dict:
    """Name the sampler's coefficients; those of terms that were left out are 0."""
    n_terms, width = np.count_nonzero(problem.regressor_sds), coding.size
    n_alone = n_terms - len(mundlak)
    alone = np.zeros((len(draws.coefficients), 1 + 2 * width))
    alone[:, :n_alone], codings = draws.coefficients[:, :n_alone], draws.coefficients[:, n_terms:]
    cluster_effects, cluster_sds = draws.cluster_effects, draws.cluster_sds
    if len(mundlak):  # from here on they are part of the clusters' intercepts
        explained = np.einsum("dt,tg->dg", draws.coefficients[:, n_alone:n_terms], mundlak)
        cluster_effects[:, 0] += explained
        cluster_sds[:, 0] = np.hypot(cluster_sds[:, 0], explained.std(axis=1))
    slopes, intercept = alone[:, 1 + width :] / coding.scale, problem.offset + alone[:, 0]
    if propensity is not None:
        intercept = intercept - slopes @ propensity.mean(axis=0)
    return {
        "prognostic": draws.forests[0].scaled(codings[:, 0], intercept),
        "moderators": draws.forests[1:-1],
        "log_precision": draws.forests[-1],
        "levels": codings[:, 1::2],
        "contrasts": codings[:, 2::2],
        "shifts": alone[:, 1 : 1 + width],
        "propensity_slopes": slopes,
        "cluster_effects": ClusterDraws.of(cluster_effects),
        "cluster_sds": cluster_sds,
        "concentrations": draws.concentrations,
    }


def _traces(draws: Draws, problem: Problem, scale: float, n_chains: int) -> dict[str, np.ndarray]:
    traces = {
        "prognostic_scale": np.abs(draws.coefficients[:, np.count_nonzero(problem.regressor_sds)]),
        "prognostic_splits": draws.forests[0].sizes,
        "effect_splits": sum(forest.sizes for forest in draws.forests[1:-1]),
    }
    if problem.noise:
        codes = problem.codes[:, every_kth(len(problem.response), _TRACE_ROWS)]
        variances = np.exp(-draws.forests[-1].predict(pad_codes(codes))[:, : codes.shape[1]])
        traces["noise_sd"] = scale * np.sqrt(variances.mean(axis=1, dtype=float))
    return {name: np.reshape(trace, (n_chains, -1)) for name, trace in traces.items()}


def _fit_baseline(
    sample: Sample, posterior: CausalPosterior, seed: np.random.SeedSequence
) -> Baseline:
    row_seed, score_seed = seed.spawn(2)
    rows = np.random.default_rng(row_seed).permutation(len(sample.y))[:_BASELINE_ROWS]
    query = Query(sample.x, sample.w, posterior.training_propensity).take(rows)
    few = posterior.thinned(np.linspace(0, posterior.size - 1, _BASELINE_DRAWS).astype(int))
    scores = few.scores(query, 0)[0].mean(axis=0)
    weights = None if sample.weights is None else sample.weights[rows]
    return Baseline.fit(scores, query.x, sample.x_encoder.variables, weights, score_seed)
