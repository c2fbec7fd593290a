"""The prior of normal noise, in sds of the outcome."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from dowhy_sbcf._data import Sample, Variable, every_kth
from dowhy_sbcf._model.families.base import Covariates
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.regression import Ridge, inner_products
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._sampler import ForestDraws, NormalLikelihood, Problem, pad_codes

FREE_STUMPS, FACTOR_SHAPE = 4, 4.0
LEAST_POOLING, _MOST_POOLING = 0.01, 0.3
POINT_MASS = 0.05  # a value is one if this share of an arm's rows have it
_NOISE_FREEDOM = 3
_NOISE_QUANTILE = 0.9
_LEAST_NOISE_SD = 1e-3  # float32 sums cannot support a sharper likelihood
_SURVEYED_ROWS, _TRACE_ROWS = 4000, 200


def noise_pooling(sample: Sample) -> float:
    """How far each row's variance is drawn to the mean of all: further with point masses.

    Rows with little noise deserve their weight. Rows at a floor, a cap or zero only seem to: their
    outcome cannot move, which says nothing of the effect on rows whose outcome can.
    """
    return float(np.clip(point_mass_share(sample), LEAST_POOLING, _MOST_POOLING))


def point_mass_share(sample: Sample) -> float:
    """The share of rows whose outcome is a value that many rows of their arm have."""
    rows = _counted_rows(len(sample.y), sample.weights)
    arms = sample.treatment.strata(sample.t[rows])
    n_tied = 0
    for arm in np.unique(arms):
        counts = np.unique(sample.y[rows][arms == arm], return_counts=True)[1]
        n_tied += counts[counts > max(POINT_MASS * counts.sum(), 2)].sum()
    return n_tied / len(rows)


def varying_noise(
    response: np.ndarray, sample: Sample, settings: Settings, covariates: Covariates, pooling: float
) -> NormalLikelihood:
    """By arm and with the covariates, unless the settings hold it constant."""
    codes, variables, regressors, splittable = covariates
    likelihood = noise_prior(response, codes, variables, regressors, sample.weights)
    if not settings.heteroskedastic:
        return likelihood
    return replace(
        likelihood,
        fixed_stumps=tuple(range(len(variables), len(codes))),
        n_free_stumps=FREE_STUMPS if splittable else 0,
        factor_shape=FACTOR_SHAPE,
        pooling=pooling,
    )


def noise_prior(
    response: np.ndarray,
    codes: np.ndarray,
    variables: list[Variable],
    regressors: np.ndarray,
    weights: np.ndarray | None = None,
) -> NormalLikelihood:
    """Most of the prior lies below the residual sd of least squares."""
    rows, variance = _counted_rows(len(response), weights), 1.0
    n_features = sum(max(v.n_levels, 1) + len(v.marks) for v in variables) + len(regressors)
    if n_features < min(len(rows) / 2, 200):
        features = Features.of(variables, range(len(variables))).matrix(codes[:, rows])
        roots = (
            np.ones(len(rows)) if weights is None else np.sqrt(weights[rows] / weights[rows].mean())
        )
        design = np.vstack([np.ones(len(rows)), regressors[:, rows], features]) * roots
        target = response[rows] * roots
        fit = Ridge.of(inner_products(design, design))
        residuals = target - fit.inverse @ (design @ target) @ design
        variance = np.sum(residuals**2) / max(len(rows) - fit.freedom, 1)
    rate = max(variance, _LEAST_NOISE_SD**2) * chdtri(_NOISE_FREEDOM, _NOISE_QUANTILE) / 2
    # Rounded, so that the linear algebra library's number of threads cannot change the draws.
    return NormalLikelihood(_NOISE_FREEDOM / 2, float(np.float32(rate)), floor=_LEAST_NOISE_SD**2)


def sd_trace(problem: Problem, log_precision: ForestDraws) -> np.ndarray:
    """The noise's typical sd in each draw."""
    codes = problem.codes[:, every_kth(len(problem.response), _TRACE_ROWS)]
    variances = np.exp(-log_precision.predict(pad_codes(codes))[:, : codes.shape[1]])
    return np.sqrt(variances.mean(axis=1, dtype=float))


def _counted_rows(n_rows: int, weights: np.ndarray | None) -> np.ndarray:
    """A few thousand of the rows that have weight."""
    rows = np.arange(n_rows) if weights is None else np.flatnonzero(weights)
    return rows[every_kth(len(rows), _SURVEYED_ROWS)]
