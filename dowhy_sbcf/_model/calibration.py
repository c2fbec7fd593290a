"""The doubly robust average, for families whose mean is a curve of the linear predictor.

It is taken on the outcome's own scale, so a wrong curve or a wrong noise cannot bias it. In each
draw, every row's mean under an arm moves by that arm's factor times the row's room to move. The
factors make the weighted residuals add up to the errors that `aipw` draws. A factor is limited, so
that it keeps the means within their bounds; in the rare draw that needs more, a constant is added.

A query that leaves out W, the propensity or the clusters gets means that are only approximate. So
each such *route* has its own factors, which give the training rows the same average.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.aipw import Rows, Sums, draw_errors, moments, sum_over_rows
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.treatments import AIPWWeights

Route = tuple[int, int]  # 1 if it goes without the clusters, and 1 if it rests on X alone


class Means(NamedTuple):
    """What a family says of its means."""

    of: Callable[..., list[np.ndarray]]  # a query and treatments: [draw, row] under each
    variance_function: Callable[[np.ndarray], np.ndarray]
    factor_limits: tuple[float, float]
    unit: float  # the outcome's sd


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each is [without the clusters, from X alone, draw, arm], where the fit had such routes."""

    factors: np.ndarray
    constants: np.ndarray

    def apply(
        self, mean: np.ndarray, variance_function: np.ndarray, route: Route, arms: np.ndarray
    ) -> None:
        """Correct `mean` [draw, row] in place. There is one arm for all rows, or one for each."""
        route = min(route[0], len(self.factors) - 1), min(route[1], self.factors.shape[1] - 1)
        mean += variance_function * self.factors[route][:, arms]
        if self.constants[route].any():
            mean += self.constants[route][:, arms]

    def take(self, draws: np.ndarray) -> Calibration:
        return Calibration(self.factors[:, :, draws], self.constants[:, :, draws])

    def check(self, n_draws: int, n_arms: int) -> None:
        shape = self.factors.shape
        if not (shape == self.constants.shape and all(shape) and shape[2:] == (n_draws, n_arms)):
            raise ValueError("Its doubly robust correction is damaged.")


def calibrate(
    means: Means,
    noise_variances: np.ndarray,
    posterior: BCFPosterior,
    sample: Sample,
    query: Query,
    aipw: AIPWWeights,
    n_jobs: int | None,
    seed: np.random.SeedSequence,
) -> Calibration:
    """`query` holds the training rows, and `noise_variances` are the model's for them.

    A sample that lacks its share of large outcomes has both a low mean and small residuals. So the
    sampling error is raised towards what the model expects.
    """
    routes = 1 + (query.groups is not None), 2 - posterior.can_predict(Query(query.x))
    shares = np.stack([aipw.shares, sample.row_weights / sample.row_weights.sum()])
    rows = Rows(query, sample.t, sample.y, shares, np.vstack([aipw.effects, aipw.control]))
    sums = sum_over_rows(partial(_sum_block, means, routes), rows, posterior.size, n_jobs)
    jacobians, totals, variances = sums.others
    expected = np.einsum("er,r->e", rows.weights**2, noise_variances)
    errors = means.unit * draw_errors(sample, rows.weights, sums, seed, expected)
    factor = np.einsum("dae,de->da", np.linalg.pinv(jacobians), errors).clip(*means.factor_limits)
    left = errors - np.einsum("dea,da->de", jacobians, factor)
    by_arm = [rows.weights[:, sample.t == arm].sum(axis=1) for arm in range(len(rows.weights))]
    constant = np.einsum("ea,de->da", np.linalg.pinv(by_arm), left)

    # Without the clusters, draws also differ on what clusters are like: match only their mean.
    targets = totals[:, 0] + factor * variances[:, 0] + constant
    targets += (targets[0] - targets).mean(axis=1, keepdims=True)
    gaps = targets[:, None] - totals
    factors = (gaps / variances.clip(1e-12 * means.unit)).clip(*means.factor_limits)
    factors[0, 0] = factor
    constants = gaps - factors * variances
    return Calibration(factors, np.where(np.abs(constants) > 1e-9 * means.unit, constants, 0.0))


def _sum_block(means: Means, routes: Route, block: Rows) -> Sums:
    """`einsum` avoids BLAS, whose rounding depends on its threads."""
    arms, totals, variances = range(len(block.weights)), [], []
    own_arm, residuals = block.t == np.array(arms)[:, None], []
    for groups in [block.query.groups, None][: routes[0]]:
        queries = replace(block.query, groups=groups), Query(block.query.x, groups=groups)
        by_route = [means.of(query, *arms) for query in queries[: routes[1]]]
        totals.append([_average(each, block.shares[1]) for each in by_route])
        variances.append(
            [
                _average(list(map(means.variance_function, each)), block.shares[1])
                for each in by_route
            ]
        )
        own = np.empty_like(by_route[0][0])
        for mean, rows in zip(by_route[0], own_arm, strict=True):
            np.copyto(own, mean, where=rows)
        residuals.append((block.y - own) / means.unit)
    errors = [np.einsum("dr,er->de", each, block.weights) for each in residuals]
    by_arm = _average(by_route[0], block.shares[0]) / means.unit  # without the clusters
    averages = by_arm[:, 1:] - by_arm[:, :1] + errors[-1][:, :-1]
    variance_function = means.variance_function(
        own if routes[0] == 1 else block.y - means.unit * residuals[0]
    )
    jacobians = [
        np.einsum("dr,er->de", variance_function[:, rows], block.weights[:, rows])
        for rows in own_arm
    ]
    others = np.stack(jacobians, axis=2), np.array(totals), np.array(variances)
    return Sums(errors[0], averages, moments(residuals[0]), others)


def _average(by_arm: list[np.ndarray], shares: np.ndarray) -> np.ndarray:
    return np.stack([np.einsum("dr,r->d", each, shares) for each in by_arm], axis=1)
