"""The compliers' effect of a treatment T, from a binary instrument Z.

Given the covariates, Z moves the mean outcome by the compliers' effect times the compliance. So
the effect forest multiplies the optimal instrument, `compliance * (Z - propensity)`, and no draw is
ever divided by a compliance. Where few comply that is small, and the prior has more say.

The response is `Y - guess * (T - optimal instrument)`, with a pilot's guess at the effect. That
removes the noise which comes from not knowing who complies, and an error in the compliance then
matters only in proportion to the error of the guess.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._data import every_kth
from dowhy_sbcf._designs.instrument.observational import ObservationalContrast
from dowhy_sbcf._designs.instrument.score import AverageCompliance, InstrumentRows, targeted
from dowhy_sbcf._designs.instrument.uptake import LEAST_COMPLIANCE, Uptake
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.second_stage import (
    FIRST_STAGE_TREES,
    SecondStage,
    by_row,
    few_draws,
)
from dowhy_sbcf._model import chains
from dowhy_sbcf._model.fit import BCFFit, fit_bcf
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.problem import by_size
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.terms import Model

_CLEARLY = 2.5  # posterior sds
_TRUSTED_COMPLIANCE = 0.5  # as a share of the usual
_TRACE_ROWS = 250


@dataclass(frozen=True)
class Strength:
    """How well the instrument moves the treatment."""

    f_statistic: float  # of the average first stage, given the covariates
    defying_share: float  # of the rows: their like clearly do the opposite


class InstrumentFit(NamedTuple):
    second: BCFFit
    uptake: Uptake
    strength: Strength


class _FirstStage(NamedTuple):
    """At each training row, by its posterior mean and without the clusters' own effects."""

    compliance: np.ndarray
    optimal_instrument: np.ndarray
    residuals: np.ndarray  # the treatment, less its chance under the row's own arm
    trust: np.ndarray  # a factor on its weight, which is small if it clearly does not comply
    shares: np.ndarray  # of each row among the compliers
    average: AverageCompliance


def fit_instrument(
    stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
) -> InstrumentFit:
    first_seed, pilot_seed, extremes_seed, chain_seed, last_seed = seed.spawn(5)
    t = stages.first.y
    first = fit_bcf(stages.first, _first_settings(settings), first_seed, table)
    stage = SecondStage.after(first, stages.second, settings, pilot_seed)
    uptake, found, strength = _read_first_stage(Uptake.of(first, stages.first), stage, t)

    plain = stage.study.model(stage.family)
    guess_seed, contrast_seed = pilot_seed.spawn(2)
    guess = _guess(stage, _restated(stage, plain, found.optimal_instrument, 0.0), guess_seed)
    explained = guess * (t - found.optimal_instrument)
    observational = _restated(stage, plain, found.residuals, guess * found.optimal_instrument)
    contrast = ObservationalContrast.learn(stage, observational, contrast_seed)
    guarded = stage.guarded(
        _restated(stage, plain, found.optimal_instrument, explained), extremes_seed
    )
    model = contrast.added_to(guarded, found.optimal_instrument)
    draws = stage.study.draws(model, chain_seed)
    posterior = contrast.posterior_of(stage.study, model, draws)
    compliers = uptake.compliance(first.rows.take(every_kth(len(t), _TRACE_ROWS))).mean(axis=1)
    responses = plain.problem.response - explained
    by_row = t, found.optimal_instrument, found.residuals, guess
    rows = InstrumentRows(stages.second, first.rows, responses, found.trust, *by_row)
    if settings.doubly_robust:
        reach = np.ptp(stages.second.y) * stages.second.outcome.units[1] / stage.family.scale
        known = found.average, found.shares, compliers, reach
        posterior = targeted(posterior, rows, *known, settings.n_jobs, last_seed)
    of_compliers = replace(stages.second, weights=stages.second.row_weights * found.compliance)
    posterior = posterior.projected(of_compliers, first.rows, settings.n_jobs)
    added = partial(_added_means, posterior, stage, found.optimal_instrument, explained)
    second = stage.fit_of(model, draws, posterior, rows, added)
    second.traces["share_of_compliers"] = compliers
    return InstrumentFit(second, uptake, strength)


def _first_settings(settings: Settings) -> Settings:
    """What the user says of the effect's modifiers does not bear on who complies."""
    settings = chains.lighter(settings, FIRST_STAGE_TREES)
    assert settings.effect is not None
    effect = replace(settings.effect, covariates=None, split_weights={})
    return replace(settings, effect=effect, doubly_robust=False)  # `AverageCompliance` is


def _read_first_stage(
    uptake: Uptake, stage: SecondStage, t: np.ndarray
) -> tuple[Uptake, _FirstStage, Strength]:
    study, sample = stage.study, stage.study.sample
    z, row_weights = sample.t, sample.row_weights
    few, query = uptake.take(few_draws(uptake.posterior.size)), replace(study.query, groups=None)
    before, after, sds = by_row(few.moments, query, study.settings.n_jobs)
    uptake = replace(uptake, encourages=bool(row_weights @ (after - before) >= 0))
    signed = uptake.sign * (after - before)
    compliance = signed.clip(LEAST_COMPLIANCE)
    # Rows that clearly do not comply would add nothing but noise to the compliers' average.
    usual = np.average(compliance, weights=row_weights * compliance)
    trust = np.clip((signed + _CLEARLY * sds) / (_TRUSTED_COMPLIANCE * usual), 1e-3, 1)
    representer = ObservedRows.of(sample, study.query, trust).representer(study.basis)
    assert representer is not None  # arms always have one
    weights = uptake.sign * representer.weights[0] * row_weights / row_weights.sum()
    residuals, known = t - np.where(z, after, before), study.propensities
    propensity = np.average(z, weights=row_weights) if known is None else known[:, 0]
    average = AverageCompliance.of(weights, signed, residuals, sample.groups)
    shares = np.abs(weights) * compliance / np.sum(np.abs(weights) * compliance)
    optimal = (after - before) * (z - propensity)
    found = _FirstStage(compliance, optimal, residuals, trust, shares, average)
    defying = np.average(signed < -_CLEARLY * sds, weights=row_weights)
    return uptake, found, Strength((average.value / average.sd) ** 2, float(defying))


def _restated(
    stage: SecondStage, plain: Model, regressor: np.ndarray, explained: np.ndarray | float
) -> Model:
    """With another regressor for the effect, and without a part of the response."""
    response = (plain.problem.response - explained).astype(np.float32)
    model, study = plain.with_regressor(stage.effect, regressor), stage.study
    if study.clusters and by_size(stage.effect) in model.places:
        log_sizes = study.clusters.log_sizes[study.sample.groups]
        model = model.with_regressor(by_size(stage.effect), regressor * log_sizes)
    return model.changed(response=response)


def _guess(stage: SecondStage, model: Model, seed: SeedSequence) -> np.ndarray:
    """Each row's effect by a short fit. Its level and its pattern count as far as they are sure."""
    pilots, query = stage.pilots, replace(stage.study.query, groups=None)
    posterior = pilots.study.sample_posterior(model.take(pilots.rows), seed)
    some = posterior.difference(query.take(every_kth(len(query), _TRACE_ROWS)), 0, 1)
    levels = some.mean(axis=1, keepdims=True)
    effects = posterior.mean_difference(query, 0, 1, 1.0)
    return _sureness(levels) * levels.mean() + _sureness(some - levels) * (effects - levels.mean())


def _sureness(draws: np.ndarray) -> float:
    return float(np.mean(draws.mean(axis=0) ** 2) / (np.mean(draws**2) + 1e-30))


def _added_means(
    posterior: BCFPosterior,
    stage: SecondStage,
    optimal_instrument: np.ndarray,
    explained: np.ndarray,
    draws: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """A plain BCF would have the instrument itself in place of the optimal one."""
    study = stage.study
    effects = posterior.take(draws).difference(study.query.take(rows), 0, 1)
    gaps = optimal_instrument[rows] - study.basis.regressors(study.sample.t[rows])[0]
    return stage.family.scale * (effects * gaps + explained[rows])
