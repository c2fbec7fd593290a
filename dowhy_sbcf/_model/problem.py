"""State a Shrinkage BCF as named terms.

The trees' variables are the columns of X, of W and of the propensity, and then an indicator for
each of the treatment's regressors, on which only the noise may split.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dowhy_sbcf._data import PROPENSITY_NAME, Encoder, Sample, Variable
from dowhy_sbcf._model import priors
from dowhy_sbcf._model.clusters import ClusterTerms
from dowhy_sbcf._model.families import Covariates, Family
from dowhy_sbcf._model.indexes import index_priors
from dowhy_sbcf._model.posterior import TREATMENT_INDICATOR, treatment_indicators
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.splits import check_names, split_weights
from dowhy_sbcf._model.terms import BASELINE, Model, Term
from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._model.treatments import Basis, EffectTerm
from dowhy_sbcf._model.treatments.overlap import thin_share
from dowhy_sbcf._sampler import ForestPrior, Problem, pad_codes

PROPENSITY, CLUSTER_RATES = "propensity", "cluster rates"


def by_size(name: str) -> str:
    """The term with which another changes with the size of a row's cluster."""
    return f"{name} by size"


def check_covariate_names(sample: Sample, settings: Settings) -> None:
    assert settings.effect is not None
    x, covariates = sample.x_encoder.names, sample.names
    scored = sample.propensity is not None or settings.model_propensity is not None
    check_names(settings.propensity_covariates or (), covariates, "propensity_covariates")
    for name, forest, known, extra in [
        ("prognostic", settings.prognostic, covariates, [PROPENSITY_NAME] * scored),
        ("effect", settings.effect, x, []),
    ]:
        check_names(forest.covariates or (), known + extra, f"{name}_covariates")
        known = known if forest.covariates is None else list(forest.covariates)
        check_names(forest.split_weights, known + extra, f"{name}_split_weights")


def state_model(
    sample: Sample,
    settings: Settings,
    family: Family,
    basis: Basis,
    propensities: np.ndarray | None,
    propensity_encoder: Encoder,
    clusters: ClusterTerms | None,
    counts: np.ndarray | None,
    features: StandardFeatures,
    heavy_tails: bool,
) -> Model:
    n_rows, treatment = len(sample.y), basis.regressors(sample.t).astype(np.float32)
    coded = (
        np.zeros((0, n_rows), np.uint16)
        if propensities is None
        else propensity_encoder.encode(propensities)
    )
    codes = pad_codes(sample.x, sample.w, coded, treatment_indicators(treatment))
    variables = sample.variables + propensity_encoder.variables
    factors = family.effect_prior_factors(sample, basis)
    effects = list(zip(basis.effect_terms, treatment, factors.tolist(), strict=True))

    baseline = baseline_prior(sample, settings, variables)
    terms = {
        BASELINE: Term(np.ones((1, n_rows)), [priors.INTERCEPT_SD * settings.linear], baseline)
    }
    terms |= {each.name: _effect(sample, settings, family, each, *rest) for each, *rest in effects}
    clustered = []
    if clusters is not None:
        varying = [BASELINE, *(each.name for each in basis.effect_terms if each.by_cluster)]
        clustered = varying if clusters.has_slopes else [BASELINE]
        assert sample.groups is not None
        if np.bincount(sample.groups, None if counts is None else counts > 0).max() == 1:
            clustered = []  # the effects of lone rows' clusters are part of the noise
        terms |= _cluster_terms({name: terms[name] for name in varying}, clusters, sample.groups)
    if settings.linear and propensities is not None:
        centred = ((propensities - propensities.mean(axis=0)) / basis.scale).T
        terms[PROPENSITY] = Term(centred, [priors.PROPENSITY_SLOPE_SD] * len(centred))

    covariates = Covariates(codes[:, :n_rows], variables, treatment, bool(baseline.shares.any()))
    response = family.response(sample, settings, covariates)
    problem = Problem(
        codes=codes,
        variables=variables + [TREATMENT_INDICATOR] * basis.size,
        response=response.values,
        forests=[],
        likelihood=response.likelihood,
        regressors=np.zeros((0, n_rows)),
        offset=response.offset,
        counts=counts,
        groups=sample.groups,
        n_groups=len(sample.group_labels),
        bounds=response.bounds,
        features=features.encode(codes[:, :n_rows]),
    )
    model = basis.with_shared_terms(Model(problem).plus(terms), sample.t)
    indexed = {model.place_of(each.name): factor for each, _, factor in effects if each.indexed}
    linked = model.place_of(BASELINE), indexed
    thin = thin_share(sample, propensities)
    return model.changed(
        indexes=index_priors(sample, settings, features, *linked, heavy_tails, thin),
        cluster_regressors=tuple(map(model.place_of, clustered)),
    )


def _cluster_terms(
    varying: dict[str, Term], clusters: ClusterTerms, groups: np.ndarray | None
) -> dict[str, Term]:
    """Each of the terms in `varying` may change with the size of clusters, if theirs differ."""
    terms, rates, log_sizes = {}, clusters.rates[:, groups], clusters.log_sizes[groups]
    if len(rates):
        terms[CLUSTER_RATES] = Term(rates, [priors.MUNDLAK_SD] * len(rates))
    for name, term in varying.items() if log_sizes.any() else ():
        terms[by_size(name)] = Term(log_sizes * term.regressors, [priors.CLUSTER_SIZE_SD])
    return terms


def baseline_prior(sample: Sample, settings: Settings, variables: list[Variable]) -> ForestPrior:
    forest = settings.prognostic
    names = sample.names + [PROPENSITY_NAME] * (len(variables) - len(sample.names))
    if forest.covariates is not None:
        forest = replace(forest, covariates=[*forest.covariates, PROPENSITY_NAME])
    weights = split_weights(forest, names, variables)
    return priors.forest_prior(forest, settings, weights, priors.PROGNOSTIC_SCALE)


def effect_prior(
    sample: Sample,
    settings: Settings,
    reweighted: Callable[[np.ndarray], np.ndarray],
    factor: float = 1.0,
) -> ForestPrior:
    """`reweighted` changes the usual split weights of the covariates."""
    assert settings.effect is not None
    weights = split_weights(settings.effect, sample.names, sample.variables)
    weights[len(sample.x) :] *= priors.W_SPLIT_WEIGHT * settings.linear
    scale = factor * (priors.SOFT_EFFECT_SCALE if settings.soft else priors.HARD_EFFECT_SCALE)
    return priors.forest_prior(settings.effect, settings, reweighted(weights), scale, True)


def _effect(
    sample: Sample,
    settings: Settings,
    family: Family,
    term: EffectTerm,
    regressor: np.ndarray,
    factor: float,
) -> Term:
    """`factor` is the family's, on the prior sds."""
    forest = effect_prior(sample, settings, term.split_weights, factor)
    if term.shrinkage:
        forest = priors.shrunk_prior(forest, factor, *term.shrinkage)
    elif family.is_coarse and settings.soft:
        forest = priors.coarse_prior(forest, factor)
    sd = min(priors.CONSTANT_EFFECT_SD * factor, term.largest_sd) * settings.linear
    return Term(regressor[None], [sd], replace(forest, starts_late=term.starts_late))
