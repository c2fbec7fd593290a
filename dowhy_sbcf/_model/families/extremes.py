"""Keep the forests from fitting a few extreme outcomes as if they were signal.

Under normal noise, a row many sds out pays for trees that set it apart. If many other rows sit at a
point mass, as with spending that is mostly zero, the noise then seems to vanish, and the extreme
rows get effects as large as their outcomes. Residuals of the training fit cannot show this, so a
quick forest's held-out ones do. What is cut off comes back through `rare_gains`, or else through
the correction of the average.
"""

from dataclasses import replace

import numpy as np
from numpy.random import SeedSequence
from scipy.optimize import brentq

from dowhy_sbcf._model.families.extra_trees import out_of_bag_means
from dowhy_sbcf._sampler import NormalLikelihood, Problem

# Without point masses or heavy-tailed noise, extremes are the tail of a surface, and are signal.
_LEAST_POINT_MASS = 0.3
_EXTREME = 5.0  # sds of the outcome: without a row this far out, nothing is done
_LEAST_LIMIT = 4.0  # sds of the held-out residuals
# The quick forest must see every row, or it would take a rare group's real effect for noise.
_MOST_ROWS = 20_000
_N_TREES = 50


def limit_extremes(
    problem: Problem, point_mass: float, heavy_tails: bool, seed: SeedSequence
) -> Problem:
    """Winsorise the residuals that the covariates cannot predict, and bound the noise from below.

    This can move an average by a standard error, so the doubly robust correction must follow.
    """
    noise = problem.likelihood
    assert isinstance(noise, NormalLikelihood)
    counts = problem.row_counts
    rows = np.flatnonzero(counts)
    farthest = np.abs(problem.response[rows]).max()
    at_risk = heavy_tails or point_mass >= _LEAST_POINT_MASS
    if not at_risk or farthest < _EXTREME or len(rows) > _MOST_ROWS:
        return problem
    residuals = np.zeros(len(counts))
    residuals[rows] = _held_out_residuals(problem, rows, point_mass >= _LEAST_POINT_MASS, seed)
    variance = float(np.average(residuals**2, weights=counts))
    limit = _limit(np.abs(residuals), counts, np.sqrt(variance))
    kept = residuals.clip(-limit, limit)
    return replace(
        problem,
        response=(problem.response - (residuals - kept)).astype(np.float32),
        spread=counts * (residuals**2 - kept**2),  # what is cut off still counts as noise
        likelihood=replace(noise, floor=noise.floor + noise.pooling * variance),
    )


def _held_out_residuals(
    problem: Problem, rows: np.ndarray, thorough: bool, seed: SeedSequence
) -> np.ndarray:
    """Where noise alone makes the extremes, a forest of an eighth of the cost will do."""
    columns = [*problem.codes, *problem.regressors[1:]]
    columns += [] if problem.groups is None else [problem.groups]
    features = np.array([column[rows] for column in columns], np.float32).T
    response, n_rows = problem.response[rows].astype(float), len(rows)
    n_trees, n_drawn = (_N_TREES, n_rows) if thorough else (_N_TREES // 4, n_rows // 2)
    rng = np.random.default_rng(seed)
    return response - out_of_bag_means(features, response, n_trees, n_drawn, rng)


def _limit(sizes: np.ndarray, counts: np.ndarray, sd: float) -> float:
    """The lowest limit that cuts off, in all, no more than the standard error of the rows' sum."""

    def excess(limit: float) -> float:
        return float(np.sum(counts * np.maximum(sizes - limit, 0)) - sd * np.sqrt(counts.sum()))

    least = _LEAST_LIMIT * sd
    return least if excess(least) <= 0 else float(brentq(excess, least, sizes.max()))
