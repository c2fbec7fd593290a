"""The shift to the doubly robust average, for families whose mean is a curve of the predictor.

It is made on the outcome's own scale, so a wrong curve or a wrong noise cannot bias it. In each
draw, every row's mean moves by a factor times the variance function of that mean, which is small
near a bound. Each arm has its own factor, and a dose has two, with a line between them. A factor is
limited, so that the means stay within their bounds; in the rare draw that needs more, a constant is
added.

A query that leaves out W, the propensity or the clusters gets means that are only approximate. So
each such *route* has its own factors, which give the training rows the same average.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dowhy_sbcf._blocks import Cases, Query
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.targeting import Means, ObservedRows, own_and_anchored
from dowhy_sbcf._model.treatments import Basis
from dowhy_sbcf._scores import Representer, Residuals

Route = tuple[int, int]  # 1 if it goes without the clusters, and 1 if it rests on X alone
VarianceFunction = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each is [without the clusters, from X alone, draw, anchor], where the fit had such routes."""

    factors: np.ndarray
    constants: np.ndarray

    def apply(
        self,
        mean: np.ndarray,
        variances: np.ndarray,
        route: Route,
        loadings: np.ndarray,
        limits: tuple[float, float] | None,
    ) -> None:
        """Correct `mean` [draw, row] in place. `loadings` are the treatment's, on the anchors.

        `limits` are those of a factor, for a dose that may lie beyond the anchors.
        """
        route = min(route[0], len(self.factors) - 1), min(route[1], self.factors.shape[1] - 1)
        factors = np.einsum("da,ar->dr", self.factors[route], loadings)
        mean += variances * (factors.clip(*limits) if limits else factors)
        if self.constants[route].any():
            mean += np.einsum("da,ar->dr", self.constants[route], loadings)

    def take(self, draws: np.ndarray) -> Calibration:
        return Calibration(self.factors[:, :, draws], self.constants[:, :, draws])

    def check(self, n_draws: int, n_anchors: int) -> None:
        shape = self.factors.shape
        if not (shape == self.constants.shape and all(shape) and shape[2:] == (n_draws, n_anchors)):
            raise ValueError("Its doubly robust correction is damaged.")


def calibrate(
    means: Means,
    variance_function: VarianceFunction,
    limits: tuple[float, float],
    share: float,
    posterior: BCFPosterior,
    rows: ObservedRows,
    representer: Representer,
    n_jobs: int | None,
    seed: np.random.SeedSequence,
) -> Calibration:
    """`limits` are those of a factor. Only a `share` of the draws are corrected, evenly spread."""
    basis, t, query = posterior.basis, rows.sample.t, rows.query
    shares = rows.sample.row_weights / rows.sample.row_weights.sum()
    routes = 1 + (query.groups is not None), 2 - posterior.can_predict(Query(query.x))
    residuals = partial(_residuals, means, variance_function, basis, routes, rows.knows_clusters)
    weights = representer.weights * shares
    columns = t, rows.outcomes, shares, weights.T
    score = rows.score(residuals, columns, [representer], posterior.size)
    found = rows.overall(replace(score, cases=Cases(query, columns)), n_jobs, seed)
    jacobians, totals, variances = found.sums
    # What the errors, and a constant at each anchor, add to the weighted sums of residuals.
    errors = found.draws[:, 0] * np.diff(np.floor(share * np.arange(posterior.size + 1)))
    wanted = np.einsum("er,fr,fd->de", weights, representer.exposures, errors, optimize=True)
    by_constant = np.einsum("er,ar->ea", weights, basis.loadings(t))
    unit = np.abs(variances).max()
    factor = np.einsum("dae,de->da", np.linalg.pinv(jacobians / unit), wanted / unit).clip(*limits)
    left = wanted - np.einsum("dea,da->de", jacobians, factor)
    constant = np.einsum("ae,de->da", np.linalg.pinv(by_constant), left)

    # Without the clusters, draws also differ on what clusters are like: match only their mean.
    targets = totals[:, 0] + factor * variances[:, 0] + constant
    targets += (targets[0] - targets).mean(axis=1, keepdims=True)
    gaps = targets[:, None] - totals
    factors = (gaps / variances.clip(1e-12 * unit)).clip(*limits)
    factors[0, 0] = factor
    constants = gaps - factors * variances
    return Calibration(factors, np.where(np.abs(constants) > 1e-9 * unit, constants, 0.0))


def _residuals(
    means: Means,
    variance_function: VarianceFunction,
    basis: Basis,
    routes: Route,
    knows_clusters: bool,
    query: Query,
    t: np.ndarray,
    y: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
) -> Residuals:
    """With the sums that `calibrate` needs. `einsum` avoids BLAS, whose rounding may vary."""
    own, *anchored = own_and_anchored(means, basis, query, t)
    totals, variances = np.zeros((2, *routes, len(own), len(anchored)))
    for route in np.ndindex(routes):
        less = replace(
            Query(query.x) if route[1] else query, groups=None if route[0] else query.groups
        )
        each = means(less, *basis.anchors) if any(route) else anchored
        totals[route] = np.transpose([np.einsum("dr,r->d", mean, shares) for mean in each])
        variances[route] = np.transpose(
            [np.einsum("dr,r->d", variance_function(mean), shares) for mean in each]
        )
        if not route[1]:
            baseline = sum(each[1:], each[0]) / len(each)
    spread = variance_function(own)
    jacobians = [
        np.einsum("dr,re->de", spread[:, used], weights[used] * loadings[used, None])
        for loadings, used in ((each, each != 0) for each in basis.loadings(t))
    ]
    own = own if knows_clusters else means(replace(query, groups=None), t)[0]
    return Residuals([y - own], [baseline], (np.stack(jacobians, axis=2), totals, variances))
