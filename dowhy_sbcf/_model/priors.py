"""The priors that have no argument. Scales are in sds of the outcome, or on the probit scale."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dowhy_sbcf._model.settings import ForestSettings, Settings
from dowhy_sbcf._sampler import ForestPrior, IndexPrior, LinkPrior

PROGNOSTIC_SCALE = 2.0  # the median of a half-Cauchy
HARD_EFFECT_SCALE = 2.0  # of a half-normal
SOFT_EFFECT_SCALE = 4.0  # wide gates vary less than hard ones with the same leaves
# Without noise, soft trees would gain from ever larger leaves that cancel, until rounding won.
LARGEST_SOFT_SCALE = 16.0
INTERCEPT_SD, CONSTANT_EFFECT_SD, PROPENSITY_SLOPE_SD = 1.0, 3.0, 1.0
_CURVE_TREES, _CURVE_BANDWIDTH = 10, (10.0, 8.0)
_AMPLE_EVENTS = 200
_THIN_SHARES = 0.05, 0.4  # of the rows: between these, one link's prior turns into the other's
MUNDLAK_SD = 1.0  # of the slope on a cluster's standardised rate of treatment
CLUSTER_SIZE_SD = 0.2  # of a slope on the logarithm of a cluster's size
W_SPLIT_WEIGHT = 0.5  # in an effect forest, where a column of X has 1
_CODING_INTERCEPT_SD = 1.0
_COARSE_SCALE, _COARSE_INTERCEPT_SD = 1.0, 0.2  # the first is the median of a half-Cauchy
# Inverse gammas on the mean width of gates. Effects tend to be smoother than outcomes.
_PROGNOSTIC_BANDWIDTH, _EFFECT_BANDWIDTH = (10.0, 4.0), (10.0, 9.0)
# The prior sd of each power of an index, over that of the first.
_POWER_SDS = np.array([0.5, 1.0, 0.4, 0.15, 0.04])
_CURVED_DEGREES = np.array([0.5, 0.3, 0.2])  # the probabilities of 2, 3 and 4, given a curve
_PROGNOSTIC_GROVE, _EFFECT_GROVE = 25, 30  # the most trees that are updated together


class Link(NamedTuple):
    on: float  # the prior probability that it is switched on
    curved: float  # and then, that it is not straight
    sd: float


PROGNOSTIC_LINK = Link(0.5, 0.2, 0.7)
EFFECT_LINK = Link(0.05, 0.15, 0.4)
BY_OUTLOOK_LINK = Link(0.01, 0.5, 0.4)  # an effect that follows the prognostic index
EXTRAPOLATING_LINK = Link(0.99, 0.2, 1.0)  # the same, where most rows lack an arm
CODING_LINK = Link(0.2, 0.1, 0.2)  # an effect's index in the outcome of all arms


def index_prior(features: range, links: list[tuple[int, Link, float]]) -> IndexPrior:
    """`links` has the regressor, the prior and a factor on its sds, for each.

    Using 1 to 10 features is about as likely as using 10 to 100, or as using nearly all.
    """
    priors = []
    for regressor, (on, curved, sd), factor in links:
        degrees = 1 - on, on * (1 - curved), *(on * curved * _CURVED_DEGREES)
        priors.append(LinkPrior(regressor, degrees, tuple(factor * sd * _POWER_SDS)))
    few = 1 / np.arange(1.0, len(features) + 2)
    return IndexPrior(features, few + few[::-1] ** 2, priors)


def outlook_link(thin_share: float) -> Link:
    """Where an arm has no rows, its surface runs parallel to the others' unless this link is on.

    So the more rows lack an arm, the less the prior takes that for granted.
    """
    ends = zip(BY_OUTLOOK_LINK, EXTRAPOLATING_LINK, strict=True)
    return Link(*(float(np.interp(thin_share, _THIN_SHARES, each)) for each in ends))


def narrowing(n_events: np.ndarray) -> np.ndarray:
    """A factor on the prior sds of an effect that has this many events to go by."""
    return np.sqrt(np.minimum(n_events / _AMPLE_EVENTS, 1))


def curve_prior(scale: float) -> ForestPrior:
    """For a term that splits on a column of its own. Gates are soft, so that it has a slope."""
    return ForestPrior(
        _CURVE_TREES,
        (0.95, 2.0),
        np.zeros(0),
        None,
        scale,
        bandwidth_prior=_CURVE_BANDWIDTH,
        birth_probability=0.3,
        grove_size=_CURVE_TREES,
        is_minor=True,
        largest_scale=LARGEST_SOFT_SCALE,
    )


def shrunk_prior(
    effect: ForestPrior, factor: float, scale: float, tree_share: float
) -> ForestPrior:
    """For a dose's bend, or an effect's change with time."""
    scale, n_trees = factor * scale, math.ceil(tree_share * effect.n_trees)
    return replace(
        effect,
        n_trees=n_trees,
        scale=scale,
        intercept_scale=scale,
        cauchy_slope=True,
        is_minor=True,
    )


def coarse_prior(effect: ForestPrior, factor: float) -> ForestPrior:
    """For an outcome that says little of each row, so that a wide prior would fit its noise."""
    scale, intercept_scale = factor * _COARSE_SCALE, _COARSE_INTERCEPT_SD
    return replace(effect, scale=scale, intercept_scale=intercept_scale, cauchy_slope=True)


def forest_prior(
    forest: ForestSettings,
    settings: Settings,
    weights: np.ndarray,
    scale: float,
    is_effect: bool = False,
) -> ForestPrior:
    """`weights` are the paper's k."""
    n_variables, sparsity = int(np.count_nonzero(weights)), None
    if settings.sparse and n_variables:
        a, b, rho = forest.sparsity_prior
        # The Dirichlet's parameters k * alpha / P add up to alpha times the mean of k.
        rho = rho or (n_variables / 2 if is_effect else n_variables)
        sparsity = a, b, rho * weights.sum() / n_variables
    bandwidth = _EFFECT_BANDWIDTH if is_effect else _PROGNOSTIC_BANDWIDTH
    grove_size = _EFFECT_GROVE if is_effect else _PROGNOSTIC_GROVE
    return ForestPrior(
        n_trees=forest.n_trees,
        depth_prior=forest.depth_prior,
        shares=weights / (weights.sum() or 1),
        sparsity_prior=sparsity,
        scale=scale,
        intercept_scale=_CODING_INTERCEPT_SD,
        bandwidth_prior=bandwidth if settings.soft else None,
        birth_probability=0.3 if settings.soft else 0.5,
        grove_size=grove_size if settings.soft else 0,
        largest_scale=max(LARGEST_SOFT_SCALE, 4 * scale) if settings.soft else np.inf,
        min_leaf=settings.min_samples_leaf,
    )
