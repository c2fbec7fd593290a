"""Fit a panel: who adopts, a pilot, the posterior, and the doubly robust averages."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Cases, map_blocks
from dowhy_sbcf._data import Encoder, Sample
from dowhy_sbcf._designs.panel.adoption import cohort_chances
from dowhy_sbcf._designs.panel.comparisons import Comparisons, Question
from dowhy_sbcf._designs.panel.data import PanelData
from dowhy_sbcf._designs.panel.effects import DatedQuery, PanelEffects
from dowhy_sbcf._designs.panel.misfit import misfit_of
from dowhy_sbcf._designs.panel.panel import Panel
from dowhy_sbcf._designs.panel.pilot import learn_timing
from dowhy_sbcf._designs.panel.rows import PanelRows
from dowhy_sbcf._designs.panel.score import PanelAverages, average
from dowhy_sbcf._designs.panel.terms import PanelDraws, PanelStudy
from dowhy_sbcf._effects.event_study import Breakdown, EventStudy
from dowhy_sbcf._model import Settings
from dowhy_sbcf._model.fit import assignment_of
from dowhy_sbcf._model.projection import typical_w
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._scores.averages import added_up

_TREND_DRAWS = 40


class PanelFit(NamedTuple):
    study: PanelStudy
    propensity_model: PropensityModel
    draws: PanelDraws
    effects: PanelEffects
    rows: PanelRows
    events: EventStudy


def fit_panel(
    data: PanelData, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
) -> PanelFit:
    (propensity_seed, chain_seed), panel = seed.spawn(2), data.panel
    _, propensity_model, propensities = assignment_of(data.units, settings, propensity_seed, table)
    study = PanelStudy(panel, data.units, settings, propensities)
    draws = study.sample(learn_timing(study), settings, chain_seed, np.arange(len(panel.cohorts)))

    units, periods = np.nonzero(panel.observed)
    order = np.argsort(data.rows[units, periods])
    places, effects = (units[order], periods[order]), _effects(study, draws)
    sample, query = _rows(data, *places)
    treated = np.flatnonzero(sample.t)
    shares = sample.row_weights[treated] / sample.row_weights[treated].sum()
    cases, size = Cases(query.take(treated), (shares,)), len(effects.shared)
    blocks = map_blocks(partial(_own_averages, effects), cases, size, settings.n_jobs)
    (dated, undated), means = added_up(blocks)
    known = np.zeros(panel.outcomes.shape)
    known[places[0][treated], places[1][treated]] = means

    comparisons = _comparisons(study, draws, known)
    overall = _averages(comparisons, np.zeros(1, int), panel.treated)
    # Each draw is shifted, so that its average over the treated rows is the doubly robust one.
    shifts = overall.rows.draws(size).T - np.column_stack([dated] * effects.n_exposures + [undated])
    effects = replace(effects, shared=effects.shared + shifts)
    effects = effects.projected(sample.take(treated), cases.query, settings.n_jobs)
    events = _event_study(data, comparisons, overall)
    by_exposure, calendar = misfit_of(
        panel, events, known, lambda cells: _averages(comparisons, cells, panel.treated).rows, size
    )
    shared = effects.shared + np.pad(by_exposure, [(0, 0), (0, 1)])
    effects = replace(effects, shared=shared, calendar=calendar)
    rows = PanelRows(
        sample, query, panel.outcomes[places], np.ones(len(order)), comparisons, *places
    )
    return PanelFit(study, propensity_model, draws, effects, rows, events)


def _rows(data: PanelData, units: np.ndarray, periods: np.ndarray) -> tuple[Sample, DatedQuery]:
    panel, (origin, step) = data.panel, data.outcome.units
    weights = panel.weights[units, periods]
    sample = replace(
        data.units.take(units),
        y=(panel.outcomes[units, periods] - origin) / step,
        t=1.0 * panel.treated[units, periods],
        outcome=data.outcome,
        weights=weights / weights.mean() if np.ptp(weights) else None,
        groups=units,
    )
    exposures = panel.exposures[units, periods].clip(0)  # those of untreated rows count for nothing
    return sample, DatedQuery(sample.x, sample.w, None, None, periods - exposures, exposures)


def _effects(study: PanelStudy, draws: PanelDraws) -> PanelEffects:
    adopters, panel = np.flatnonzero(study.units.t), study.panel
    profiles = np.pad(draws.effect_profiles, [(0, 0), (0, 1)])
    profiles[0, -1] = profiles[0, 0]  # the others have mean 0 over the treated rows
    cohorts = np.sort(study.codes[len(study.units.names), adopters])
    typical = np.append(typical_w(study.units.take(adopters)), cohorts[len(cohorts) // 2])
    encoders = study.cohorts, Encoder.learn(panel.exposures[panel.treated], "exposure")
    shared = np.pad(draws.by_exposure, [(0, 0), (0, 1)])
    return PanelEffects(draws.effects, draws.indexes, profiles, shared, *encoders, typical)


def _own_averages(effects: PanelEffects, block: Cases) -> tuple[list[np.ndarray], np.ndarray]:
    """A block's part of the average, at its rows' exposures and without any; and its means."""
    assert isinstance(block.query, DatedQuery)
    dated, undated = map(effects.draws, (block.query, replace(block.query, exposures=None)))
    sums = [np.einsum("dr,r->d", each, *block.arguments) for each in (dated, undated)]
    return sums, dated.mean(axis=0)


def _comparisons(study: PanelStudy, draws: PanelDraws, effects: np.ndarray) -> Comparisons:
    trends = draws.values(draws.trends, study.codes, _TREND_DRAWS)
    means = trends.mean(axis=2, dtype=float)
    chances = cohort_chances(study.panel, study.units, study.propensities, means)
    doubts = trends - np.float32(means[..., None])
    return Comparisons(study.panel, *chances, draws.trend_profiles, means, doubts, effects)


def _averages(comparisons: Comparisons, cells: np.ndarray, averaged: np.ndarray) -> PanelAverages:
    """No other row is in question, so each cell is compared with all that are not yet treated."""
    weights = comparisons.panel.weights * averaged
    return average(comparisons, Question(weights, cells * averaged, averaged))


def _event_study(data: PanelData, comparisons: Comparisons, overall: PanelAverages) -> EventStudy:
    panel = data.panel

    def breakdown(keys: np.ndarray, averaged: np.ndarray) -> tuple[Breakdown, np.ndarray]:
        found = _averages(comparisons, keys + panel.n_periods, averaged)
        used = np.flatnonzero(found.n_rows)
        described = found.n_rows[used], found.weights[used], found.population.take(used)
        return Breakdown(used - panel.n_periods, *described), found.correlations(used)

    exposures, correlations = breakdown(panel.exposures, panel.observed & panel.adopts[:, None])
    dates = panel.cohorts[:, None], np.arange(panel.n_periods)
    cohorts, periods = (breakdown(keys, panel.treated)[0] for keys in dates)
    steps = _steps(panel)[exposures.keys + panel.n_periods]
    described = steps, cohorts, periods, data.periods, panel.anticipation
    return EventStudy(overall.population, exposures, correlations, *described)


def _steps(panel: Panel) -> np.ndarray:
    """For each exposure, counted from `-n_periods`: the mean number of periods since the base."""
    sizes, sums = np.zeros((2, 2 * panel.n_periods))
    for wave in panel.waves():
        periods, weights = np.arange(panel.n_periods), (panel.weights * wave.adopters).sum(axis=0)
        sizes[periods - wave.cohort + panel.n_periods] += weights
        sums[periods - wave.cohort + panel.n_periods] += weights * (periods - wave.base)
    return sums / sizes.clip(1e-300)
