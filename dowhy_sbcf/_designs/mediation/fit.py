"""Fit the mediator given the treatment, and then the outcome given both."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Cases, Query, map_blocks
from dowhy_sbcf._data import Encoder, Sample, every_kth
from dowhy_sbcf._designs.mediation.mediated import Mediated, Shapes, combine
from dowhy_sbcf._designs.mediation.mediator import Mediator, mediator_of
from dowhy_sbcf._designs.mediation.natural import factors, interacting, weighted
from dowhy_sbcf._designs.mediation.paths import Corrections, Paths
from dowhy_sbcf._designs.mediation.score import MediatorRows, targeted
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.responses import by_row
from dowhy_sbcf._designs.two_stages.second_stage import (
    FIRST_STAGE_TREES,
    SecondStage,
    few_draws,
)
from dowhy_sbcf._model import chains, priors
from dowhy_sbcf._model.fit import BCFFit, fit_bcf
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.terms import BASELINE, Model, ModelDraws, Term, TermDraws
from dowhy_sbcf._model.weights import standardise
from dowhy_sbcf._sampler import ForestDraws, ForestPrior, pad_codes

_BY = "change in the "
_SLOPE_TREES, _SHRUNK_TREES = 0.5, 0.2  # as shares of the effect forest's
# In sds of the outcome. A scale is the median of a half-Cauchy, and an sd is that of a constant.
_INTERACTION_SCALE, _INTERACTION_SD = 0.2, 0.35
_CURVATURE_SCALE, _CURVATURE_SD = 0.05, 0.35
_CURVE_SCALE = 0.3
_TRACE_ROWS = 250
_RARE = 0.02  # a chance of a binary mediator's value


class MediationFit(NamedTuple):
    second: BCFFit
    rows: MediatorRows  # those of `second` have the expected mediator in W too
    paths: Paths
    unmatched_shares: list[float]  # of each side: rows whose mediator some other side hardly has


def fit_mediation(
    stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
) -> MediationFit:
    first_seed, law_seed, pilot_seed, extremes_seed, chain_seed, last_seed = seed.spawn(6)
    origin, step = stages.first.outcome.units
    m, row_weights = origin + step * stages.first.y, stages.first.row_weights
    light = chains.lighter(settings, FIRST_STAGE_TREES)
    light = replace(light, outcome_family="auto", allows_two_parts=False)
    first = fit_bcf(stages.first, light, first_seed, table)
    mediator, shapes = mediator_of(first, stages.first, law_seed), Shapes.of(m, row_weights)
    few, basis = mediator.take(few_draws(first.posterior.size)), first.posterior.basis
    # A cluster's own effect is known before the treatment only if its rows got several.
    query = first.observed.scored(first.rows)
    means = by_row(partial(_mean_mediators, few), query, settings.n_jobs)
    # Without these, shrinkage would credit the mediator with the covariates that predict it.
    expected = shapes.line(means)
    further_w = {f"(expected mediator {number})": each for number, each in enumerate(expected)}
    allowing = _allowing(list(further_w), settings, stages.second)
    stage = SecondStage.after(first, stages, allowing, pilot_seed, further_w)
    coding, sample = Encoder.learn(m[:, None], "M"), stage.study.sample
    model = stage.guarded(_with_mediator(stage, shapes, coding, m, expected), extremes_seed)
    draws = stage.study.draws(model, chain_seed)
    mediated, size = _mediated(draws, shapes, coding), first.posterior.size
    none = np.zeros((len(means), len(mediated.curves), size)), np.zeros((len(means) - 1, size))
    posterior = stage.study.posterior_of(model, _with_whole_baseline(draws))
    paths = Paths(mediator, mediated, posterior, sample.w_encoder, Corrections(*none), [])
    rows = MediatorRows(
        **stage.rows(stages, standardise(sample.y, sample.weights)[0]),
        m=m,
        expected=expected,
        expected_codes=sample.w[len(stages.second.w) :],
        deviations=_deviations(few, shapes, m, stages.t, query),
        slopes=draws.terms["expected"].coefficients[:, 0],
    )
    shifted = targeted(paths, rows, settings.n_jobs, last_seed) if settings.doubly_robust else None
    paths = (shifted or paths).projected(stages.second, first.rows, settings.n_jobs)
    added, widened = partial(_added_means, paths, rows), replace(rows, query=stage.study.query)
    second = stage.fit_of(model, draws, paths.posterior, widened, added)
    traced = first.rows.take(every_kth(len(m), _TRACE_ROWS))
    before, after = mediator.means(traced, *basis.anchors[:2]).mean(axis=2)
    second.traces["effect_on_mediator"] = after - before
    unmatched = _unmatched_shares(shapes, m, means, sample)
    return MediationFit(second._replace(is_targeted=bool(shifted)), rows, paths, unmatched)


def _deviations(
    few: Mediator, shapes: Shapes, m: np.ndarray, t: np.ndarray, query: Query
) -> np.ndarray:
    """[shape, row]: the mediator's line and any bend, less their means given all before it."""
    blank = Mediated(shapes, [], np.zeros((1, few.posterior.size, len(shapes.knots)), np.float32))
    tables = np.array(list(map(blank.mean_shapes, few.values())))

    def means(block: Cases) -> np.ndarray:
        return few.expectations(block.query, tables, shapes, *block.arguments)[0, :2].mean(axis=1)

    blocks = map_blocks(means, Cases(query, (t,)), few.posterior.size, 1)
    return shapes.at(m) - np.hstack([part for _, part in blocks])


def _mean_mediators(mediator: Mediator, query: Query) -> np.ndarray:
    return mediator.means(query, *mediator.posterior.basis.anchors).mean(axis=1)


def _allowing(expected: list[str], settings: Settings, sample: Sample) -> Settings:
    """The expected mediator may predict the outcome, but modifies no effect."""
    assert settings.effect is not None
    if settings.effect.covariates is None:
        settings = replace(settings, effect=replace(settings.effect, covariates=sample.names))
    if (named := settings.prognostic.covariates) is None:
        return settings
    prognostic = replace(settings.prognostic, covariates=[*named, *expected])
    return replace(settings, prognostic=prognostic)


def _with_mediator(
    stage: SecondStage, shapes: Shapes, coding: Encoder, m: np.ndarray, expected: np.ndarray
) -> Model:
    """The plain BCF, with the expected mediator and the terms of `mediated`."""
    plain = stage.study.model(stage.family)
    basis = stage.study.basis
    names = [basis.effect_terms[place].name for place in interacting(basis)]
    effect = plain.prior(names[0])
    line, *bend = shapes.at(m)

    def shrunk(scale: float) -> ForestPrior:
        return replace(priors.shrunk_prior(effect, 1.0, scale, _SHRUNK_TREES), starts_late=True)

    slope = replace(effect, n_trees=math.ceil(_SLOPE_TREES * effect.n_trees))
    curve = priors.curve_prior(_CURVE_SCALE)
    terms = {
        "expected": Term(expected.mean(axis=0)[None], [priors.PROPENSITY_SLOPE_SD]),
        "slope": Term(line[None], [priors.CONSTANT_EFFECT_SD], slope),
    }
    if bend:
        terms["mediator's curve"] = Term(BASELINE, (), curve, splits_on_own_column=True)
    for name in names:
        regressors = (line * plain.regressor(name))[None]
        terms[f"{_BY}slope, {name}"] = Term(
            regressors, [_INTERACTION_SD], shrunk(_INTERACTION_SCALE)
        )
    if bend:
        by_arm = priors.shrunk_prior(curve, 1.0, _CURVE_SCALE, 0.5)
        terms["curvature"] = Term(np.array(bend), [_CURVATURE_SD], shrunk(_CURVATURE_SCALE))
        for name in names:
            terms[f"{_BY}bend, {name}"] = Term(
                np.array(bend) * plain.regressor(name), [_CURVATURE_SD]
            )
            terms[f"{_BY}curve, {name}"] = Term(name, (), by_arm, splits_on_own_column=True)
    return plain.plus(terms, (coding.variables[0], coding.encode(m[:, None])))


def _changes(draws: ModelDraws, of: str) -> list[TermDraws]:
    """What each of the treatment's regressors does to the slope, the bend or the curve."""
    return [term for name, term in draws.terms.items() if name.startswith(_BY + of)]


def _of_covariates(draws: ModelDraws) -> list[TermDraws]:
    curvature = [draws.terms["curvature"]] if "curvature" in draws.terms else []
    return [draws.terms["slope"], *_changes(draws, "slope"), *curvature]


def _with_whole_baseline(draws: ModelDraws) -> ModelDraws:
    """A forest's coding has an intercept, which adds it to the outcome whatever its regressor."""
    terms = draws.terms
    forests = (each.forest for each in (terms[BASELINE], *_of_covariates(draws)))
    whole = ForestDraws.total([each.trees.scaled(each.intercepts) for each in forests])
    coded = terms[BASELINE].forest._replace(trees=whole, intercepts=np.ones(len(whole)))
    return draws._replace(terms=terms | {BASELINE: replace(terms[BASELINE], coded=coded)})


def _mediated(draws: ModelDraws, shapes: Shapes, coding: Encoder) -> Mediated:
    knots, of_x = shapes.knots, _of_covariates(draws)
    forests = [
        each.forest.trees.scaled(each.forest.slopes, each.coefficients[:, 0]) for each in of_x
    ]
    curves = np.zeros((len(forests) - shapes.is_graded, len(draws.chances), len(knots)))
    if shapes.is_graded:
        codes = pad_codes(coding.encode(knots[:, None]))
        for part, term in enumerate([draws.terms["mediator's curve"], *_changes(draws, "curve")]):
            trees, intercepts, slopes, _ = term.forest
            values = trees.predict(codes)[:, : len(knots)]
            curves[0] += intercepts[:, None] * values
            curves[part] += slopes[:, None] * values
        curves[1:] += [each.coefficients * shapes.bend for each in _changes(draws, "bend")]
    return Mediated(shapes, forests, curves.astype(np.float32))


def _added_means(
    paths: Paths, seen: MediatorRows, draws: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    few = paths.mediated.take(draws)
    coefficients = few.coefficients(paths.posterior.modifiers(seen.query.take(rows)), len(rows))
    parts = combine(coefficients, few.shapes_at(seen.m[rows]))
    baseline = np.outer(seen.slopes[draws], seen.expected[:, rows].mean(axis=0))
    return baseline + weighted(factors(paths.posterior.basis, seen.sample.t[rows]), parts)


def _unmatched_shares(
    shapes: Shapes, m: np.ndarray, means: np.ndarray, sample: Sample
) -> list[float]:
    """A row is matched if its mediator would be no outlier for a like row of any other side."""
    sides = sample.treatment.sides(sample.t, sample.weights)[0]
    outside = np.zeros(means.shape, bool)
    for side, gaps in enumerate(m - means):
        if shapes.is_graded:
            low, high = np.quantile(gaps[sides == side], [0.005, 0.995], method="nearest")
            outside[side] = (gaps < low) | (gaps > high)
        else:
            outside[side] = np.abs(gaps) > (1 - _RARE) * np.ptp(m)
    unmatched = (outside & (sides != np.arange(len(means))[:, None])).any(axis=0)
    totals = (np.bincount(sides, sample.row_weights * each) for each in (unmatched, 1.0))
    return np.divide(*totals).tolist()
