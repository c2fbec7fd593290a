"""State a Shrinkage BCF as a problem for the sampler.

The trees' variables are the columns of X, of W and of the propensity, and then the treatment
indicators, and last any dose that has a curve. The regressors are a constant, the treatment's, the
propensities, the Mundlak terms and the curve's ripples.
"""

from dataclasses import replace

import numpy as np

from dowhy_sbcf._data import PROPENSITY_NAME, Encoder, Sample, Variable
from dowhy_sbcf._model import priors
from dowhy_sbcf._model.families import Covariates, Family
from dowhy_sbcf._model.indexes import index_priors
from dowhy_sbcf._model.posterior import TREATMENT_INDICATOR, treatment_indicators
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.splits import check_names, split_weights
from dowhy_sbcf._model.standard_features import StandardFeatures
from dowhy_sbcf._model.treatments import Basis, DoseCurve
from dowhy_sbcf._model.weights import effective_counts
from dowhy_sbcf._sampler import ForestPrior, Problem, pad_codes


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


def state_problem(
    sample: Sample,
    settings: Settings,
    family: Family,
    basis: Basis,
    scores: np.ndarray | None,
    score_encoder: Encoder,
    mundlak: np.ndarray,
    features: StandardFeatures,
    heavy_tails: bool,
) -> Problem:
    n_rows, treatment = len(sample.y), basis.regressors(sample.t).astype(np.float32)
    coded = np.zeros((0, n_rows), np.uint16) if scores is None else score_encoder.encode(scores)
    codes = pad_codes(sample.x, sample.w, coded, treatment_indicators(treatment))
    variables = sample.variables + score_encoder.variables
    regressors, sds = [np.ones(n_rows, np.float32), *treatment], [0.0] * (1 + basis.size)
    factors = family.effect_prior_factors(sample, basis)
    if settings.linear:
        sds = [priors.INTERCEPT_SD, *priors.CONSTANT_EFFECT_SD * factors]
        if scores is not None:
            regressors += list(((scores - scores.mean(axis=0)) / basis.scale).T)
            sds += [priors.PROPENSITY_SLOPE_SD] * scores.shape[1]
    regressors += [term[sample.groups] for term in mundlak]
    sds += [priors.MUNDLAK_SD] * len(mundlak)
    forests = _forests(sample, settings, variables, factors)
    for a in range(basis.straight.size, basis.size):
        forests[1 + a] = priors.shrunk_prior(forests[1 + a], factors[a], *basis.shrinkage)
    covariates = Covariates(codes[:, :n_rows], variables, treatment, bool(forests[0].shares.any()))
    response = family.response(sample, settings, covariates)
    problem = Problem(
        codes=codes,
        variables=variables + [TREATMENT_INDICATOR] * basis.size,
        response=response.values,
        forests=forests,
        likelihood=response.likelihood,
        regressors=np.array(regressors, np.float32),
        regressor_sds=tuple(sds),
        offset=response.offset,
        counts=effective_counts(sample.weights),
        groups=sample.groups,
        n_groups=len(sample.group_labels),
        bounds=response.bounds,
        features=features.encode(codes[:, :n_rows]),
        indexes=index_priors(sample, settings, features, factors[: basis.n_indexed], heavy_tails),
        cluster_regressors=() if sample.groups is None else tuple(range(1 + basis.size)),
    )
    return _with_curve(problem, basis, sample.t) if isinstance(basis, DoseCurve) else problem


def _with_curve(problem: Problem, basis: DoseCurve, t: np.ndarray) -> Problem:
    """Add the curve that all rows share. It is that which should carry the average bend."""
    forests = [replace(each, shares=np.append(each.shares, 0)) for each in problem.forests]
    sds = list(problem.regressor_sds)
    for bend in range(2, 1 + basis.size):
        forests[bend] = replace(forests[bend], starts_late=not basis.bend_size)
        sds[bend] = min(sds[bend], priors.CONSTANT_BEND_SD * basis.slack)
    variables, ripples = [*problem.variables, basis.variable], basis.ripples(t)
    return replace(
        problem,
        codes=pad_codes(problem.codes[:, : len(t)], basis.codes(t)),
        variables=variables,
        forests=[*forests, priors.curve_prior(len(variables), basis.bend_size, basis.slack)],
        regressors=np.vstack([problem.regressors, ripples], dtype=np.float32),
        regressor_sds=(*sds, *[priors.RIPPLE_SD] * len(ripples)),
    )


def _forests(
    sample: Sample, settings: Settings, variables: list[Variable], factors: np.ndarray
) -> list[ForestPrior]:
    assert settings.effect is not None
    x, prognostic = sample.x_encoder, settings.prognostic
    names = sample.names + [PROPENSITY_NAME] * (len(variables) - len(sample.names))
    if prognostic.covariates is not None:
        prognostic = replace(prognostic, covariates=[*prognostic.covariates, PROPENSITY_NAME])
    weights = np.zeros((2, len(variables) + len(factors)))
    weights[0, : len(names)] = split_weights(prognostic, names, variables)
    weights[1, : len(x.names)] = split_weights(settings.effect, x.names, x.variables)
    scales = factors * (priors.SOFT_EFFECT_SCALE if settings.soft else priors.HARD_EFFECT_SCALE)
    return [priors.forest_prior(prognostic, settings, weights[0], 1.0, priors.PROGNOSTIC_SCALE)] + [
        priors.forest_prior(settings.effect, settings, weights[1], 0.5, scale, regressor=1 + index)
        for index, scale in enumerate(scales)
    ]
