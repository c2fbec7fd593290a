"""Quick models of the event and of censoring, and outcomes as they would be without censoring.

In each arm, a row's time is a rising function of its index plus a standard normal. It outlives a
cell if that sum exceeds the cell's threshold.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.censoring.cells import Cells
from dowhy_sbcf._model.point_predictor import Regressors, latent_means
from dowhy_sbcf._model.propensity.built_in import screened_features
from dowhy_sbcf._model.weights import effective_counts, standardise
from dowhy_sbcf._parallel import map_tasks

LEAST_CHANCE = 0.05  # of being still followed, so that a few rows cannot carry the average
_FEWEST_ENDINGS = 15  # from which to learn what the covariates do
_STEP, _FAR = 0.1, 7.0  # indexes are rounded to the first; a threshold this far is never passed


class Hazards(NamedTuple):
    """Of one arm's rows."""

    levels: np.ndarray  # each row's place among the distinct indexes
    table: np.ndarray  # [level, cell]: the chance of ending in a cell, for a row that enters it
    thresholds: np.ndarray  # [cell]: in sds of the latent value over all the rows
    indexes: np.ndarray  # of the rows
    inflation: float = 1.0  # of residuals, which are too small in the rows that it was fitted to


@dataclass(frozen=True, eq=False)
class Histories:
    """The training rows in discrete time, with both models for each arm."""

    cells: Cells
    last: np.ndarray  # these two are as in `Cells.histories`
    ended: np.ndarray
    weights: np.ndarray
    arms: list[np.ndarray]  # the rows of each
    events: list[Hazards]
    censorings: list[Hazards]

    @classmethod
    def fit(cls, sample: Sample, n_jobs: int | None) -> Histories:
        """All doses are one arm, in which the dose is a covariate."""
        assert sample.outcome.horizon is not None
        cells, seed = Cells.of(sample, sample.outcome.horizon), SeedSequence(0)
        (last, ended), strata = cells.histories(sample), sample.strata
        arms = [np.flatnonzero(strata == arm) for arm in range(strata.max() + 1)]
        sample = sample if sample.treatment.arms else sample.with_w({"(dose)": sample.t})
        # A row leaves in the first cell that it is not seen to enter. Its event hides that.
        leaves = ~ended & (last < len(cells) - 1)
        # The events' model goes without clusters, whose luck must stay in its residuals.
        models = (replace(sample, groups=None), last, ended), (sample, last + leaves, leaves)
        tasks = [
            (known.take(rows), end[rows], happened[rows], seed.spawn(1)[0])
            for known, end, happened in models
            for rows in arms
        ]
        found = list(map_tasks(partial(_fit_hazards, len(cells)), tasks, n_jobs))
        return cls(
            cells, last, ended, sample.row_weights, arms, found[: len(arms)], found[len(arms) :]
        )

    def periods(self) -> tuple[np.ndarray, np.ndarray]:
        """All rows, and then again those that enter the late period; and the mask of the latter."""
        rows = np.append(
            np.arange(len(self.last)), np.flatnonzero(self.last >= self.cells.first_late)
        )
        return rows, np.arange(len(rows)) >= len(self.last)

    def bounds(self) -> np.ndarray:
        """[lower and upper, row of `periods`] of the latent values. They end at the horizon."""
        spans = (0, self.cells.first_late), (self.cells.first_late, self.cells.n_counted)
        bounds = np.empty((len(spans), 2, len(self.last)))
        for rows, hazards in zip(self.arms, self.events, strict=True):
            for period, (start, stop) in enumerate(spans):
                last = self.last[rows]
                ended = self.ended[rows] & (start <= last) & (last < stop)
                last = last.clip(start - 1, stop - 1) - start
                thresholds = _matched(
                    hazards.indexes, last, ended, self.weights[rows], stop - start
                ).thresholds
                bounds[period][:, rows] = latent_bounds(thresholds, last, ended)
        rows, late = self.periods()
        return bounds[late.astype(np.intp), :, rows].T

    def survivals(self, arm: int) -> Iterator[np.ndarray]:
        """Cell by cell, a value for each of the arm's rows whose mean is its chance of surviving.

        It is unbiased if either model is right (Robins and Rotnitzky 1992). Without censoring, and
        but for the `inflation`, it says whether the row did survive.
        """
        rows, events, censorings = self.arms[arm], self.events[arm], self.censorings[arm]
        last, ended, value = self.last[rows], self.ended[rows], np.ones(len(rows))
        followed = np.cumprod(1 - censorings.table, axis=1).clip(LEAST_CHANCE)
        expected = np.ones(len(rows))
        for cell in range(len(self.cells)):
            hazards = events.table[events.levels, cell]
            martingale = (ended & (last == cell)) - (last >= cell) * hazards
            value = (1 - hazards) * value - martingale / followed[censorings.levels, cell]
            expected *= 1 - hazards
            yield expected + events.inflation * (value - expected)

    def restricted_times(self) -> np.ndarray:
        """The same for the time without the event, up to the horizon."""
        times = np.zeros(len(self.last))
        for arm, rows in enumerate(self.arms):
            for area, values in zip(self.cells.areas, self.survivals(arm), strict=False):
                times[rows] += area * values
        return times

    def unfollowed(self) -> np.ndarray:
        """The mask of the rows that may outlive the horizon, but are almost never seen to."""
        mask, early = np.zeros(len(self.last), bool), slice(self.cells.n_counted)
        for rows, *both in zip(self.arms, self.events, self.censorings, strict=True):
            alive, followed = (np.prod(1 - h.table[:, early], axis=1)[h.levels] for h in both)
            mask[rows] = (followed < LEAST_CHANCE) & (alive > LEAST_CHANCE)
        return mask


def central_values(bounds: np.ndarray) -> np.ndarray:
    """The median of a standard normal within each row's bounds."""
    return np.clip(ndtri(ndtr(bounds).mean(axis=0)).clip(-_FAR, _FAR), *bounds)


def _fit_hazards(
    n_cells: int, task: tuple[Sample, np.ndarray, np.ndarray, SeedSequence]
) -> Hazards:
    sample, last, ended, seed = task
    weights, n_endings = sample.row_weights, np.count_nonzero(ended * sample.row_weights)
    plain = _matched(np.zeros(len(last)), last, ended, weights, n_cells)
    if n_endings < _FEWEST_ENDINGS or not (sample.names or sample.groups is not None):
        return plain
    codes, bounds = (
        np.concatenate([sample.x, sample.w]),
        latent_bounds(plain.thresholds, last, ended),
    )
    values, allowed = central_values(bounds), np.ones(len(codes), bool)
    features = screened_features(sample, codes, allowed, values, 2 * int(n_endings))
    counts = effective_counts(sample.weights)
    regressors = Regressors(codes, sample.variables, allowed, features, counts)
    index = latent_means(values, bounds, sample.groups, regressors, seed)
    inflation = np.sqrt(len(last) / max(len(last) - len(features), len(last) / 2))
    return _matched(index, last, ended, weights, n_cells)._replace(inflation=inflation)


def latent_bounds(thresholds: np.ndarray, last: np.ndarray, ended: np.ndarray) -> np.ndarray:
    edges = np.append(-np.inf, thresholds)
    return np.array([edges[last + 1 - ended], np.where(ended, edges[last + 1], np.inf)])


def _matched(
    index: np.ndarray, last: np.ndarray, ended: np.ndarray, weights: np.ndarray, n_cells: int
) -> Hazards:
    """With the thresholds at which each cell expects as many endings as it had."""
    values, levels = np.unique(np.round(index / _STEP) * _STEP, return_inverse=True)
    leaving = np.zeros((len(values), n_cells + 1))
    np.add.at(leaving, (levels, last + 1), weights)
    at_risk = leaving[:, ::-1].cumsum(axis=1)[:, -2::-1]
    endings = np.bincount(last[ended], weights[ended], n_cells)
    threshold, highest = values[0] - _FAR, values[-1] + _FAR
    table, thresholds = np.zeros((len(values), n_cells)), np.zeros(n_cells)
    for cell in range(n_cells):
        hazards = partial(_hazards, values, log_ndtr(values - threshold))
        excess = partial(_excess, hazards, at_risk[:, cell], endings[cell])
        if endings[cell]:
            threshold = (
                highest if excess(highest) <= 0 else brentq(excess, threshold, highest, xtol=1e-7)
            )
        table[:, cell], thresholds[cell] = hazards(threshold), threshold
    _, centre, sd = standardise(index, weights if weights.any() else None)
    return Hazards(
        levels, table, (thresholds - centre) / np.hypot(1, sd * bool(np.ptp(index))), index
    )


def _hazards(indexes: np.ndarray, log_entering: np.ndarray, threshold: float) -> np.ndarray:
    return -np.expm1(log_ndtr(indexes - threshold) - log_entering)


def _excess(hazards: partial, at_risk: np.ndarray, endings: float, threshold: float) -> float:
    return float(np.sum(at_risk * hazards(threshold)) - endings)
