"""Fit the mediator given the treatment, and then the outcome given both."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder, Sample, every_kth
from dowhy_sbcf._designs.mediation.mediated import Mediated, Shapes, combine
from dowhy_sbcf._designs.mediation.mediator import Mediator, mediator_of
from dowhy_sbcf._designs.mediation.paths import Corrections, Paths
from dowhy_sbcf._designs.mediation.score import MediatorRows, targeted
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.second_stage import (
    FIRST_STAGE_TREES,
    SecondStage,
    by_row,
    few_draws,
)
from dowhy_sbcf._model import chains, priors
from dowhy_sbcf._model.families.baseline import Baseline
from dowhy_sbcf._model.fit import BCFFit, fit_bcf
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.terms import BASELINE, Model, ModelDraws, Term
from dowhy_sbcf._sampler import ForestDraws, ForestPrior, pad_codes

EXPECTED_NAMES = ("(mediator under control)", "(mediator under treatment)")
_OF_X = "slope", "interaction", "curvature"  # the terms with a forest of the covariates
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
    unmatched_shares: list[float]  # of each arm: rows whose mediator the other arm hardly has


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
    few = mediator.take(few_draws(first.posterior.size))
    means = by_row(partial(_mean_mediators, few), first.rows, settings.n_jobs)
    expected = shapes.line(means)

    # Without these, shrinkage would credit the mediator with the covariates that predict it.
    sample = stages.second.with_w(dict(zip(EXPECTED_NAMES, expected, strict=True)))
    allowing = _allowing_expected(settings, stages.second)
    stage = SecondStage.after(first, sample, allowing, pilot_seed)
    coding = Encoder.learn(m[:, None], "M")
    model = stage.guarded(_with_mediator(stage, shapes, coding, m, expected), extremes_seed)
    draws = stage.study.draws(model, chain_seed)
    mediated, slopes = _mediated(draws, shapes, coding), draws.terms["expected"].coefficients[:, 0]
    size = first.posterior.size
    paths = Paths(
        mediator,
        mediated,
        stage.study.posterior_of(model, _with_whole_baseline(draws)),
        sample.w_encoder,
        Corrections(np.zeros((2, 2, size)), np.zeros(size)),
        None,
    )
    plain, family = ObservedRows.of(stages.second, first.rows), stage.family
    codes = sample.w[len(stages.second.w) :]
    rows = MediatorRows(**vars(plain), m=m, expected=expected, expected_codes=codes, slopes=slopes)
    if settings.doubly_robust:
        paths = targeted(paths, rows, family.centre, family.scale, settings.n_jobs, last_seed)
    paths = paths.projected(stages.second, first.rows, settings.n_jobs)
    added = partial(_added_means, paths, stage, rows)
    second = stage.fit_of(
        model, draws, paths.posterior, replace(rows, query=stage.study.query), added
    )
    before, after = mediator.means(first.rows.take(every_kth(len(m), _TRACE_ROWS))).mean(axis=2)
    second.traces["effect_on_mediator"] = after - before
    return MediationFit(second, rows, paths, _unmatched_shares(shapes, m, means, sample))


def for_front_door(fit: MediationFit, sample: Sample, seed: SeedSequence) -> MediationFit:
    """Add a propensity for rows that come without W, or without their known propensities."""
    propensities = fit.second.rows.propensity
    if fit.paths.mediator.posterior.can_predict(Query(sample.x)):
        return fit
    assert propensities is not None
    from_x = Baseline.fit(
        propensities[:, 0], sample.x, sample.x_encoder.variables, sample.weights, seed
    )
    return fit._replace(paths=replace(fit.paths, propensity_from_x=from_x))


def _mean_mediators(mediator: Mediator, query: Query) -> np.ndarray:
    return mediator.means(query).mean(axis=1)


def _allowing_expected(settings: Settings, sample: Sample) -> Settings:
    """The expected mediator may predict the outcome, but modifies no effect."""
    assert settings.effect is not None
    if settings.effect.covariates is None:
        settings = replace(settings, effect=replace(settings.effect, covariates=sample.names))
    if (named := settings.prognostic.covariates) is None:
        return settings
    prognostic = replace(settings.prognostic, covariates=[*named, *EXPECTED_NAMES])
    return replace(settings, prognostic=prognostic)


def _with_mediator(
    stage: SecondStage, shapes: Shapes, coding: Encoder, m: np.ndarray, expected: np.ndarray
) -> Model:
    """The plain BCF, with the expected mediator and the terms of `mediated`."""
    plain = stage.study.model(stage.family)
    effect = plain.prior(stage.effect)
    arm = plain.regressor(stage.effect)
    line, *bend = shapes.at(m)

    def shrunk(scale: float) -> ForestPrior:
        return replace(priors.shrunk_prior(effect, 1.0, scale, _SHRUNK_TREES), starts_late=True)

    slope = replace(effect, n_trees=math.ceil(_SLOPE_TREES * effect.n_trees))
    curve = priors.curve_prior(_CURVE_SCALE)
    terms = {
        "expected": Term(expected.mean(axis=0)[None], [priors.PROPENSITY_SLOPE_SD]),
        "slope": Term(line[None], [priors.CONSTANT_EFFECT_SD], slope),
        **({"curve": Term(BASELINE, (), curve, splits_on_own_column=True)} if bend else {}),
        "interaction": Term((line * arm)[None], [_INTERACTION_SD], shrunk(_INTERACTION_SCALE)),
    }
    if bend:
        by_arm = priors.shrunk_prior(curve, 1.0, _CURVE_SCALE, 0.5)
        terms["curvature"] = Term(np.array(bend), [_CURVATURE_SD], shrunk(_CURVATURE_SCALE))
        terms["bend by arm"] = Term(np.array(bend) * arm, [_CURVATURE_SD])
        terms["curve by arm"] = Term(stage.effect, (), by_arm, splits_on_own_column=True)
    return plain.plus(terms, (coding.variables[0], coding.encode(m[:, None])))


def _with_whole_baseline(draws: ModelDraws) -> ModelDraws:
    """A forest's coding has an intercept, which adds it to the outcome whatever its regressor."""
    terms = draws.terms
    forests = (terms[name].forest for name in (BASELINE, *_OF_X) if name in terms)
    whole = ForestDraws.total([each.trees.scaled(each.intercepts) for each in forests])
    coded = terms[BASELINE].forest._replace(trees=whole, intercepts=np.ones(len(whole)))
    return draws._replace(terms=terms | {BASELINE: replace(terms[BASELINE], coded=coded)})


def _mediated(draws: ModelDraws, shapes: Shapes, coding: Encoder) -> Mediated:
    terms, knots = draws.terms, shapes.knots
    of_x = [terms[name] for name in _OF_X if name in terms]
    forests = [
        each.forest.trees.scaled(each.forest.slopes, each.coefficients[:, 0]) for each in of_x
    ]
    curves = np.zeros((2, len(draws.chances), len(knots)))
    if shapes.is_graded:
        codes = pad_codes(coding.encode(knots[:, None]))
        for trees, intercepts, slopes, _ in (terms["curve"].forest, terms["curve by arm"].forest):
            curves += (
                np.array([intercepts, slopes])[..., None] * trees.predict(codes)[:, : len(knots)]
            )
        curves[1] += terms["bend by arm"].coefficients * shapes.bend
    return Mediated(shapes, forests, curves.astype(np.float32))


def _added_means(
    paths: Paths, stage: SecondStage, seen: MediatorRows, draws: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    sample, few = stage.study.sample, paths.mediated.take(draws)
    coefficients = few.coefficients(paths.posterior.modifiers(seen.query.take(rows)), len(rows))
    main, interaction = combine(coefficients, few.shapes_at(seen.m[rows]))
    baseline = np.outer(seen.slopes[draws], seen.expected[:, rows].mean(axis=0))
    return stage.family.scale * (baseline + main + (sample.t[rows] - 0.5) * interaction)


def _unmatched_shares(
    shapes: Shapes, m: np.ndarray, means: np.ndarray, sample: Sample
) -> list[float]:
    """A row is matched if its mediator would be no outlier for a like row of the other arm."""
    shares = []
    for arm in (0, 1):
        own, other = sample.t == arm, sample.t != arm
        gaps = m - means[1 - arm]
        if shapes.is_graded:
            low, high = np.quantile(gaps[other], [0.005, 0.995], method="nearest")
            outside = (gaps < low) | (gaps > high)
        else:
            outside = np.abs(gaps) > (1 - _RARE) * np.ptp(m)
        shares.append(float(np.average(outside[own], weights=sample.row_weights[own])))
    return shares
