"""The priors that have no argument. Scales are in sds of the outcome, or on the probit scale."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from .._data import Sample, Variable, every_kth
from .._sampler import ForestPrior, NoisePrior
from .features import Features
from .rows import effective_counts
from .settings import ForestSettings, Settings

PROGNOSTIC_SCALE = 2.0  # the median of a half-Cauchy
HARD_EFFECT_SCALE = 2.0  # of a half-normal
SOFT_EFFECT_SCALE = 4.0  # wide gates vary less than hard ones with the same leaves
INTERCEPT_SD, SHIFT_SD, PROPENSITY_SLOPE_SD = 1.0, 3.0, 1.0
MUNDLAK_SD = 1.0  # of the slope on a standardised mean of each cluster
FREE_STUMPS, FACTOR_SHAPE = 4, 4.0
_LEAST_POOLING, _MOST_POOLING = 0.01, 0.3
_POINT_MASS = 0.05  # a value is one if this share of an arm's rows have it
_AMPLE_EVENTS = 200
_SPARE_ROWS = 40  # so that a small study of a common event can still find a large effect
_LEVEL_SD = 1.0
# Inverse gammas on the mean width of gates. Effects tend to be smoother than outcomes.
_PROGNOSTIC_BANDWIDTH, _EFFECT_BANDWIDTH = (10.0, 4.0), (10.0, 9.0)
_NOISE_FREEDOM = 3
_NOISE_QUANTILE = 0.9
_LEAST_NOISE_SD = 1e-3  # float32 sums cannot support a sharper likelihood
_SURVEYED_ROWS = 4000


def forest_prior(
    forest: ForestSettings,
    settings: Settings,
    weights: np.ndarray,
    default_rho: float,
    scale: float,
    regressor: int | None = None,
) -> ForestPrior:
    """`weights` are the paper's k; `default_rho` is a share of the number of variables."""
    n_variables, sparsity = np.count_nonzero(weights), None
    if settings.sparse and n_variables:
        a, b, rho = forest.sparsity_prior
        # The Dirichlet's parameters k * alpha / P add up to alpha times the mean of k.
        sparsity = a, b, (rho or default_rho * n_variables) * weights.sum() / n_variables
    bandwidth = _PROGNOSTIC_BANDWIDTH if regressor is None else _EFFECT_BANDWIDTH
    return ForestPrior(
        n_trees=forest.n_trees,
        depth_prior=forest.depth_prior,
        shares=weights / (weights.sum() or 1),
        sparsity_prior=sparsity,
        scale=scale,
        regressor=regressor,
        level_scale=_LEVEL_SD,
        bandwidth_prior=bandwidth if settings.soft else None,
        birth_probability=0.3 if settings.soft else 0.5,
        min_leaf=settings.min_samples_leaf,
    )


def noise_pooling(sample: Sample) -> float:
    """How far each row's variance is drawn to the mean of all: further with point masses.

    Rows with little noise deserve their weight. Rows at a floor, a cap or zero only seem to: their
    outcome cannot move, which says nothing of the effect on rows whose outcome can.
    """
    return float(np.clip(point_mass_share(sample), _LEAST_POOLING, _MOST_POOLING))


def point_mass_share(sample: Sample) -> float:
    """The share of rows whose outcome is a value that many rows of their arm have."""
    rows = _counted_rows(len(sample.y), sample.weights)
    arms = sample.t[rows] if sample.treatment.discrete else np.zeros(len(rows))
    n_tied = 0
    for arm in np.unique(arms):
        counts = np.unique(sample.y[rows][arms == arm], return_counts=True)[1]
        n_tied += counts[counts > max(_POINT_MASS * counts.sum(), 2)].sum()
    return n_tied / len(rows)


def effect_shrinkage(sample: Sample) -> np.ndarray:
    """For each arm but the control, a factor on the prior sds of its probit effect.

    An arm without events puts no lower limit on its probit score, so a wide prior would make its
    risk all but certainly 0, and any other arm's significantly higher. So the factor is below 1 if
    either arm of the comparison neither has nor can expect many events.
    """
    counts, arms = effective_counts(sample.weights), sample.t.astype(np.intp)
    counts = np.ones(len(arms)) if counts is None else counts
    is_event = sample.y == (np.average(sample.y, weights=counts) < 0.5)  # the rarer value
    rows, events = np.bincount(arms, counts), np.bincount(arms, counts * is_event)
    events = np.maximum(events, events.sum() / rows.sum() * (rows + _SPARE_ROWS))
    return np.sqrt(np.minimum(np.minimum(events[1:], events[0]) / _AMPLE_EVENTS, 1))


def noise_prior(
    response: np.ndarray,
    codes: np.ndarray,
    variables: list[Variable],
    regressors: np.ndarray,
    weights: np.ndarray | None = None,
) -> NoisePrior:
    """Most of the prior lies below the residual sd of least squares."""
    rows, variance = _counted_rows(len(response), weights), 1.0
    n_features = sum(max(variable.n_levels, 1) for variable in variables) + len(regressors)
    if n_features < min(len(rows) / 2, 200):
        features = Features.of(variables, range(len(variables))).matrix(codes[:, rows])
        roots = (
            np.ones(len(rows)) if weights is None else np.sqrt(weights[rows] / weights[rows].mean())
        )
        design = (np.vstack([np.ones(len(rows)), regressors[:, rows], features]) * roots).T
        target = response[rows] * roots
        fit, _, rank, _ = np.linalg.lstsq(design, target, rcond=1e-6)
        variance = np.sum((target - design @ fit) ** 2) / max(len(rows) - rank, 1)
    rate = max(variance, _LEAST_NOISE_SD**2) * chdtri(_NOISE_FREEDOM, _NOISE_QUANTILE) / 2
    # Rounded, so that the linear algebra library's number of threads cannot change the draws.
    return NoisePrior(_NOISE_FREEDOM / 2, float(np.float32(rate)), floor=_LEAST_NOISE_SD**2)


def _counted_rows(n_rows: int, weights: np.ndarray | None) -> np.ndarray:
    """A few thousand of the rows that have weight."""
    rows = np.arange(n_rows) if weights is None else np.flatnonzero(weights)
    return rows[every_kth(len(rows), _SURVEYED_ROWS)]
