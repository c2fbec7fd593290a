"""What a fit to times records: each arm's curve, beside Kaplan and Meier's."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dowhy_sbcf._checks.record import FollowUp, PredictiveCheck
from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.follow_up import kaplan_meier
from dowhy_sbcf._designs.survival.family import Survival
from dowhy_sbcf._designs.survival.shared_curve import LatentTime
from dowhy_sbcf._model import BCFFit

_N_TIMES, _MOST_ROWS, _N_DRAWS = 201, 2000, 60


def summarise_follow_up(
    sample: Sample, fit: BCFFit, counted: np.ndarray, rng: np.random.Generator
) -> tuple[FollowUp, PredictiveCheck]:
    few = np.linspace(0, fit.posterior.size - 1, _N_DRAWS).astype(np.intp)
    family, posterior = fit.family.take(few), fit.posterior.take(few)
    assert isinstance(family, Survival | LatentTime)
    assert sample.event is not None
    cells, weights = family.cells, sample.row_weights
    times, (last, ended) = np.linspace(0, cells.horizon, _N_TIMES), cells.histories(sample)
    places, shares = cells.locate(times)
    checked = cells.locate(cells.horizon * np.array([0.5, 1]))[0]
    plain, fitted, replicated = [], [], []
    for arm in range(len(sample.treatment.stratum_labels)):
        rows = np.flatnonzero(sample.strata == arm)
        distinct, survival = kaplan_meier(sample.y[rows], sample.event[rows], weights[rows])
        plain.append(np.append(1, survival)[np.searchsorted(distinct, times, "right")])
        rows = rng.permutation(rows)[:_MOST_ROWS]
        curves = family.survival_draws(
            posterior, fit.rows.take(rows), sample.t[rows], cells.ends[: cells.n_counted]
        )
        means, hazards = _means_and_hazards(curves, last[rows], ended[rows], weights[rows], rng)
        draws = shares * means[:, places] + (1 - shares) * means[:, places - 1]
        fitted.append([draws.mean(axis=0), draws.std(axis=0)])
        replicated.append(np.cumprod(1 - hazards, axis=1)[:, checked].T)
    values = np.array(replicated)
    follow_up = FollowUp(times, np.array(plain), np.array(fitted), family.unfollowed_share)
    return follow_up, PredictiveCheck(list(range(len(plain))), values[..., 0], values[..., 1:])


def _means_and_hazards(
    curves: Iterable[np.ndarray],
    last: np.ndarray,
    ended: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """[draw, cell] of the mean survival, and [observed and then each draw, cell] of the hazard.

    Events are drawn anew among the rows that were at risk, so the censoring needs no model.
    """
    means, hazards, entering = [], [], np.ones(1)
    for cell, survival in enumerate(curves):
        at_risk = weights * (last >= cell)
        events = np.vstack(
            [ended & (last == cell), rng.random(survival.shape) * entering > survival]
        )
        means.append(np.average(survival, axis=1, weights=weights))
        hazards.append(np.sum(events * at_risk, axis=1) / (at_risk.sum() or 1))
        entering = survival
    return np.transpose(means), np.transpose(hazards)
