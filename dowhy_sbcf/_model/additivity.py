"""Does the treatment add to the outcome in the outcome's own units?

Then the normal family serves best, whatever the shape of the noise: a constant shift would look
like a varying effect on any other scale. Predictive density alone would not notice, since it gains
so much from fitting that shape.
"""

from dataclasses import replace

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.families.noise import POINT_MASS
from dowhy_sbcf._model.families.screening import Screen, screened
from dowhy_sbcf._model.families.shapes import Shape
from dowhy_sbcf._model.families.transformation import Transformation
from dowhy_sbcf._model.posterior import BCFPosterior

_EXPECTED_ROWS = 12  # at a point mass, that an arm must lack
_MARGIN = 1.5  # in log likelihood: with little evidence the effect is too small for it to matter
_CLEAR_GAIN = 4.0
_SHARE_OF_GAP = 0.9  # the lowest values differ by chance too, and an overshoot costs much


def arms_share_point_masses(y: np.ndarray, t: np.ndarray) -> bool:
    """A shift moves a floor, or the values of a rating, to where the other arms have no rows."""
    arms, sizes = np.unique(t, return_counts=True)
    for arm, size in zip(arms, sizes, strict=True):
        values, counts = np.unique(y[t == arm], return_counts=True)
        common = counts > max(POINT_MASS * size, 4)
        for value, count in zip(values[common], counts[common], strict=True):
            lacking = ~np.isin(arms, t[y == value])
            if (count / size * sizes[lacking] > _EXPECTED_ROWS).any():
                return False
    return True


def lowest_values_shift(sample: Sample) -> bool:
    """Skewed amounts crowd at their low end, where even a small shift shows.

    Move each arm's lowest value to that of all rows. Is the arm then of no further use?
    """
    sample = screened(sample)
    shape, arms = Shape.of(sample.y), np.unique(sample.strata, return_inverse=True)[1]
    if shape.has_floor or shape.values[0] < 0 or not arms.any():
        return False
    lowest = np.array([sample.y[arms == arm].min() for arm in range(arms.max() + 1)])
    moved = replace(sample, y=sample.y - _SHARE_OF_GAP * (lowest - lowest.min())[arms])
    shifted, plain, by_arm = (
        Screen(each, Shape.of(each.y), with_arms).best("positive").log_likelihood
        for each, with_arms in [(moved, False), (sample, False), (sample, True)]
    )
    return shifted > max(plain + _CLEAR_GAIN, by_arm)


def spread_stays(family: Family, posterior: BCFPosterior, sample: Sample, query: Query) -> bool:
    """A shift keeps the spread in the outcome's units, so it changes the spread on a curved scale.

    Compare that change with none. In both, the spread may drift with the latent mean.
    """
    transformation = family.curve
    if transformation is None:
        return False
    predictors = posterior.linear_predictors(query, posterior.basis.reference, sample.t)
    control, own = (each.mean(axis=0) for each in predictors)
    bounds = transformation.bounds(sample.y)
    closed = np.isfinite(bounds).all(axis=0)
    if closed.mean() < 0.9:
        return False
    squares = (bounds[:, closed].mean(axis=0) - own[closed]) ** 2
    before, after = (_log_spread(transformation, each[closed]) for each in (control, own))
    drifts = np.linspace(-0.6, 0.6, 13)[:, None] * control[closed]
    return _best_fit(squares, drifts + before - after) > _best_fit(squares, drifts) + _MARGIN


def _log_spread(transformation: Transformation, latent: np.ndarray) -> np.ndarray:
    offsets = np.linspace(0.1, 0.9, 9)[:, None]
    spread = (transformation(latent + offsets) - transformation(latent - offsets)).mean(axis=0)
    return np.log(spread + 1e-3 * np.median(spread) + 1e-300)


def _best_fit(squares: np.ndarray, log_sds: np.ndarray) -> float:
    """The highest log likelihood among patterns [pattern, row], each at its best common sd."""
    variances = np.mean(squares * np.exp(-2 * log_sds), axis=1)
    return float(np.max(-log_sds.sum(axis=1) - len(squares) / 2 * np.log(variances + 1e-300)))
