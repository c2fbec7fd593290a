"""The compliers' effect of a treatment T, from an instrument Z, or an index of several.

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
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._data import every_kth
from dowhy_sbcf._designs.instrument.index import explained_away
from dowhy_sbcf._designs.instrument.observational import ObservationalContrast, effect_name
from dowhy_sbcf._designs.instrument.score import (
    AverageCompliance,
    InstrumentRows,
    residuals,
    targeted,
)
from dowhy_sbcf._designs.instrument.uptake import LEAST_COMPLIANCE, Uptake
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.responses import by_row
from dowhy_sbcf._designs.two_stages.second_stage import (
    FIRST_STAGE_TREES,
    SecondStage,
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
    agreement: float | None = None  # a p-value, if there are several instruments


class InstrumentFit(NamedTuple):
    second: BCFFit
    uptake: Uptake
    strength: Strength


class _FirstStage(NamedTuple):
    """At each training row, by its posterior mean and without the clusters' own effects."""

    compliance: np.ndarray
    optimal_instrument: np.ndarray
    residuals: np.ndarray  # the treatment, less its mean given the row's own instrument
    trust: np.ndarray  # a factor on its weight, which is small if it clearly does not comply
    shares: np.ndarray  # of each row among the compliers
    average: AverageCompliance


def fit_instrument(
    stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
) -> InstrumentFit:
    first_seed, pilot_seed, extremes_seed, chain_seed, last_seed = seed.spawn(5)
    t = stages.first.y
    first = fit_bcf(stages.first, _first_settings(settings, stages), first_seed, table)
    stage = SecondStage.after(first, stages, settings, pilot_seed)
    uptake, found, strength = _read_first_stage(Uptake.of(first, stages.first), stage, stages)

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
    shared: dict[str, Any] = stage.rows(stages, plain.problem.response - explained) | {
        "response_weights": found.trust
    }
    rows = InstrumentRows(
        **shared,
        optimal_instrument=found.optimal_instrument,
        first_residuals=found.residuals,
        guess=guess,
    )
    if settings.doubly_robust:
        known = stage.family.scale, found.average, found.shares, compliers
        posterior = targeted(posterior, rows, *known, settings.n_jobs, last_seed)
    if stages.index:
        strength = replace(strength, agreement=_agreement(stages, posterior, rows))
    of_compliers = replace(stages.second, weights=stages.second.row_weights * found.compliance)
    posterior = posterior.projected(of_compliers, first.rows, settings.n_jobs)
    added = partial(_added_means, posterior, stage, found.optimal_instrument, explained)
    second = stage.fit_of(model, draws, posterior, rows, added)
    second.traces["share_of_compliers" if _has_shares(stages) else "compliance"] = compliers
    return InstrumentFit(second, uptake, strength)


def _first_settings(settings: Settings, stages: Stages) -> Settings:
    """What the user says of the effect's modifiers does not bear on who complies."""
    settings = chains.lighter(settings, FIRST_STAGE_TREES)
    assert settings.effect is not None
    effect = replace(settings.effect, covariates=None, split_weights={})
    # A correction could take a probit's compliance past 0. `AverageCompliance` has its own.
    is_corrected = settings.doubly_robust and not _has_shares(stages)
    return replace(settings, effect=effect, doubly_robust=is_corrected, outcome_family="normal")


def _has_shares(stages: Stages) -> bool:
    """Whether each row either complies or does not."""
    return bool(stages.treatment.arms and stages.second.treatment.arms)


def _agreement(stages: Stages, posterior: BCFPosterior, rows: InstrumentRows) -> float | None:
    few, query = posterior.take(few_draws(posterior.size)[::5]), rows.scored(rows.query)
    left = residuals(few, True, query, *rows.columns).values[0].mean(axis=0)
    return stages.index.agreement(
        stages.second, left, rows.optimal_instrument + rows.first_residuals
    )


def _read_first_stage(
    uptake: Uptake, stage: SecondStage, stages: Stages
) -> tuple[Uptake, _FirstStage, Strength]:
    study, sample = stage.study, stage.study.sample
    z, t, row_weights, basis = sample.t, stages.first.y, sample.row_weights, study.basis
    few, query = uptake.take(few_draws(uptake.posterior.size)), replace(study.query, groups=None)
    before, after, sds = by_row(few.moments, query, study.settings.n_jobs)
    uptake = replace(uptake, encourages=bool(row_weights @ (after - before) >= 0))
    signed = uptake.sign * (after - before)
    compliance = signed.clip(LEAST_COMPLIANCE)
    # Rows that clearly do not comply would add nothing but noise to the compliers' average.
    usual = np.average(compliance, weights=row_weights * compliance)
    trust = np.clip((signed + _CLEARLY * sds) / (_TRUSTED_COMPLIANCE * usual), 1e-3, 1)
    representer = ObservedRows.of(sample, study.query, trust).representer(study.basis)
    if representer is None:
        raise ValueError(explained_away(sample.treatment.name))
    weights = uptake.sign * representer.weights[0] * row_weights / row_weights.sum()
    left, known = t - np.sum(basis.loadings(z) * [before, after], axis=0), study.propensities
    propensity = np.average(z, weights=row_weights) if known is None else known[:, 0]
    optimal = (after - before) * (z - propensity) / basis.scale
    # How far each row counts in the average. Each arm's weights add up to 1.
    counts = np.abs(weights * (0.5 if basis.n_arms else (z - propensity) / basis.scale))
    modelled = counts @ signed if basis.n_arms else weights @ optimal
    noise_share = stages.index.noise_share if stages.index else 0.0
    average = AverageCompliance.of(weights, modelled, left, sample.groups, noise_share)
    shares = counts * compliance / (counts @ compliance)
    found = _FirstStage(compliance, optimal, left, trust, shares, average)
    defying = np.average(signed < -_CLEARLY * sds, weights=row_weights)
    return uptake, found, Strength(average.f_statistic, float(defying))


def _restated(
    stage: SecondStage, plain: Model, regressor: np.ndarray, explained: np.ndarray | float
) -> Model:
    """With another regressor for the effect, and without a part of the response."""
    response = (plain.problem.response - explained).astype(np.float32)
    model, study = plain.with_regressor(effect_name(stage), regressor), stage.study
    if study.clusters and by_size(effect_name(stage)) in model.places:
        log_sizes = study.clusters.log_sizes[study.sample.groups]
        model = model.with_regressor(by_size(effect_name(stage)), regressor * log_sizes)
    return model.changed(response=response)


def _guess(stage: SecondStage, model: Model, seed: SeedSequence) -> np.ndarray:
    """Each row's effect by a short fit. Its level and its pattern count as far as they are sure."""
    pilots, query = stage.pilots, replace(stage.study.query, groups=None)
    posterior = pilots.study.sample_posterior(model.take(pilots.rows), seed)
    low, high = posterior.basis.anchors
    some = posterior.difference(query.take(every_kth(len(query), _TRACE_ROWS)), low, high)
    levels = some.mean(axis=1, keepdims=True)
    effects = posterior.mean_difference(query, low, high, 1.0)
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
    low, high = study.basis.anchors
    effects = posterior.take(draws).difference(study.query.take(rows), low, high)
    gaps = optimal_instrument[rows] - study.basis.regressors(study.sample.t[rows])[0]
    return effects * gaps + explained[rows]
