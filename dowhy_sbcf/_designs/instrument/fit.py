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
from dowhy_sbcf._designs.instrument.anderson_rubin import Moment
from dowhy_sbcf._designs.instrument.observational import ObservationalContrast
from dowhy_sbcf._designs.instrument.uptake import LEAST_COMPLIANCE, Uptake
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.second_stage import (
    FIRST_STAGE_TREES,
    SecondStage,
    by_row,
    few_draws,
)
from dowhy_sbcf._model import aipw, chains
from dowhy_sbcf._model.fit import BCFFit, fit_bcf
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.settings import Settings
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

    optimal_instrument: np.ndarray
    residuals: np.ndarray  # the treatment, less its chance under the row's own arm
    weights: np.ndarray  # times a column, these give the effect of encouragement on its average
    shares: np.ndarray  # of each row among the compliers
    average: float  # the compliance, estimated with those weights
    variance: float  # of that estimate


def fit_instrument(
    stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
) -> InstrumentFit:
    first_seed, pilot_seed, extremes_seed, chain_seed, last_seed = seed.spawn(5)
    t = stages.first.y
    first = fit_bcf(stages.first, _first_settings(settings, len(t)), first_seed, table)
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
    if settings.doubly_robust:
        responses = plain.problem.response - explained
        posterior = _corrected(posterior, stage, found, responses, guess, compliers, last_seed)
    added = partial(_added_means, posterior, stage, found.optimal_instrument, explained)
    second = stage.fit_of(model, draws, posterior, added)
    second.traces["share_of_compliers"] = compliers
    return InstrumentFit(second, uptake, strength)


def _first_settings(settings: Settings, n_rows: int) -> Settings:
    """What the user says of the effect's modifiers does not bear on who complies."""
    settings = chains.lighter(settings, FIRST_STAGE_TREES)
    assert settings.effect is not None
    return replace(settings, effect=replace(settings.effect, covariates=None, split_weights={}))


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
    weights = stage.weights(replace(sample, weights=row_weights * trust))
    signed_weights, residuals = uptake.sign * weights.effects[0], t - np.where(z, after, before)
    propensity = (
        np.average(z, weights=row_weights)
        if study.propensities is None
        else study.propensities[:, 0]
    )
    found = _FirstStage(
        optimal_instrument=(after - before) * (z - propensity),
        residuals=residuals,
        weights=signed_weights,
        shares=weights.shares * compliance / np.sum(weights.shares * compliance),
        average=float(np.sum(weights.shares * signed + signed_weights * residuals)),
        variance=max(_variance_of_sum(signed_weights * residuals, sample.groups), 1e-18),
    )
    defying = np.average(signed < -_CLEARLY * sds, weights=row_weights)
    return uptake, found, Strength(found.average**2 / found.variance, float(defying))


def _variance_of_sum(terms: np.ndarray, groups: np.ndarray | None) -> float:
    clustered = 0.0 if groups is None else np.sum(np.bincount(groups, terms) ** 2)
    return float(max(np.sum(terms**2), clustered))


def _restated(
    stage: SecondStage, plain: Model, regressor: np.ndarray, explained: np.ndarray | float
) -> Model:
    """With another regressor for the effect, and without a part of the response."""
    response = (plain.problem.response - explained).astype(np.float32)
    return plain.with_regressor(stage.effect, regressor).changed(response=response)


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


def _corrected(
    posterior: BCFPosterior,
    stage: SecondStage,
    found: _FirstStage,
    responses: np.ndarray,
    guess: np.ndarray,
    compliers: np.ndarray,
    seed: SeedSequence,
) -> BCFPosterior:
    """Shift each draw, so that the compliers' average follows its doubly robust estimate."""
    study, sample = stage.study, stage.study.sample
    weights, size = np.stack([found.weights] * 2), posterior.size
    rows = aipw.Rows(
        study.query, np.stack([found.optimal_instrument, guess]), responses, found.shares, weights
    )
    sum_block = partial(_sum_block, aipw.without_propensity_model(posterior))
    sums = aipw.sum_over_rows(sum_block, rows, size, study.settings.n_jobs)
    errors = aipw.draw_errors(sample, weights, sums, seed)[:, 0]
    of_outcome, of_treatment = found.weights * sums.residuals[0], found.weights * found.residuals
    spread = np.sqrt(np.sum(of_outcome**2) * np.sum(of_treatment**2))
    moment = Moment(
        guess=float(np.sum(found.shares * guess)),
        residual=errors.mean(),
        residual_sd=errors.std(),
        compliance=found.average,
        compliance_sd=np.sqrt(found.variance),
        correlation=float(np.sum(of_outcome * of_treatment) / (spread or 1)),
    )
    reach = np.ptp(sample.y) * sample.outcome.units[1] / stage.family.scale
    shifts = moment.draws(errors, compliers, reach) - sums.others[0]
    return posterior.shifted(shifts[:, None])


def _sum_block(posterior: BCFPosterior, block: aipw.Rows) -> aipw.Sums:
    """The errors are those of the guess. The other sum is each draw's own average."""
    (optimal_instrument, guess), query = block.t, replace(block.query, groups=None)
    before, after = posterior.linear_predictors(query, 0, 1)
    effects, residuals = after - before, block.y - guess * optimal_instrument - (before + after) / 2
    imbalances = errors = np.einsum("dr,ar->da", residuals, block.weights)
    if terms := posterior.clusters.terms(block.query.groups, [1.0, 1.0]):
        residuals, effects = residuals - terms[0], effects + terms[1]
        errors = np.einsum("dr,ar->da", residuals, block.weights)
    moments = aipw.moments(residuals - (effects - guess) * optimal_instrument)
    own = np.einsum("dr,r->d", effects, block.shares)
    return aipw.Sums(errors, imbalances[:, :1], moments, (own,))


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
