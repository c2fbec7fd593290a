"""The doubly robust average, for families whose mean is a curve of the linear predictor.

It is taken on the outcome's own scale, so a wrong curve or a wrong noise cannot bias it. In each
draw every row's mean under an arm moves by that arm's shift times the row's room to move. The
shifts make the weighted residuals add up to the errors that `aipw` draws.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.aipw import Rows, Sums, draw_errors, sum_over_rows
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.treatments import AIPWWeights
from dowhy_sbcf._model.weights import standardise

Means = Callable[..., list[np.ndarray]]  # of a query and treatments: [draw, row] under each
Room = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Calibration:
    """Shifts [draw, arm]. Predictions from X alone have their own, which give the same average."""

    complete: np.ndarray
    from_x: np.ndarray

    def shifts(self, complete: bool) -> np.ndarray:
        return self.complete if complete else self.from_x

    def take(self, draws: np.ndarray) -> Calibration:
        return Calibration(self.complete[draws], self.from_x[draws])

    def check(self, n_draws: int, n_arms: int) -> None:
        if not self.complete.shape == self.from_x.shape == (n_draws, n_arms):
            raise ValueError("Its doubly robust correction is damaged.")


class _Model(NamedTuple):
    means: Means
    room: Room
    unit: float
    needs_more_than_x: bool


def calibrate(
    means: Means,
    room: Room,
    reach: tuple[float, float],
    posterior: BCFPosterior,
    sample: Sample,
    query: Query,
    aipw: AIPWWeights,
    n_jobs: int | None,
    seed: np.random.SeedSequence,
) -> Calibration:
    """`reach` has the limits of a shift, and `query` the training rows."""
    unit = standardise(sample.y, sample.weights)[2]
    model = _Model(means, room, unit, not posterior.can_predict(Query(query.x)))
    shares = np.stack([aipw.shares, sample.row_weights / sample.row_weights.sum()])
    rows = Rows(query, sample.t, sample.y, shares, np.vstack([aipw.effects, aipw.control]))
    sums = sum_over_rows(partial(_sum_block, model), rows, posterior.size, n_jobs)
    levers, totals = sums.others
    errors = draw_errors(sample, rows.weights, sums, seed)
    complete = np.einsum("dae,de->da", np.linalg.pinv(levers), errors).clip(*reach)
    if not model.needs_more_than_x:
        return Calibration(complete, complete)
    mean, its_room, mean_from_x, room_from_x = totals
    missing = mean + complete * its_room - mean_from_x
    return Calibration(complete, (missing / room_from_x.clip(1e-12 * unit)).clip(*reach))


def _sum_block(model: _Model, block: Rows) -> Sums:
    """`einsum` avoids BLAS, whose rounding depends on its threads."""
    arms, query = range(len(block.weights)), replace(block.query, groups=None)
    means, own_arm = model.means(query, *arms), block.t == np.array(arms)[:, None]
    own = np.empty_like(means[0])
    for mean, rows in zip(means, own_arm, strict=True):
        np.copyto(own, mean, where=rows)
    residuals = (block.y - own) / model.unit
    errors = np.einsum("dr,er->de", residuals, block.weights)
    by_arm = np.stack([np.einsum("dr,r->d", mean, block.shares[0]) for mean in means], axis=1)
    averages = (by_arm[:, 1:] - by_arm[:, :1]) / model.unit + errors[:, :-1]
    totals = np.zeros((0, *errors.shape))
    if model.needs_more_than_x:
        routes = means, model.means(Query(query.x), *arms)
        parts = [each for route in routes for each in (route, map(model.room, route))]
        totals = np.array([[np.einsum("dr,r->d", a, block.shares[1]) for a in p] for p in parts])
        totals = totals.transpose(0, 2, 1)
    if block.query.groups is not None:
        own = model.means(block.query, block.t)[0]
        residuals = (block.y - own) / model.unit
        errors = np.einsum("dr,er->de", residuals, block.weights)
    room = model.room(own) / model.unit
    levers = [np.einsum("dr,er->de", room[:, rows], block.weights[:, rows]) for rows in own_arm]
    return Sums(errors, averages, residuals.mean(axis=0), (np.stack(levers, axis=2), totals))
