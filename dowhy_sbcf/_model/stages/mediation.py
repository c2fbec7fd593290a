"""Fit the mediator given the treatment, and then the outcome given both."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._data import Encoder, Sample, every_kth
from dowhy_sbcf._data.stages import Stages
from dowhy_sbcf._model import chains, priors
from dowhy_sbcf._model.families.baseline import Baseline
from dowhy_sbcf._model.fit import BCFFit, fit_bcf
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.stages.mediated import Mediated, Shapes, combine
from dowhy_sbcf._model.stages.mediator import Mediator, mediator_of
from dowhy_sbcf._model.stages.path_averages import Observed, corrected
from dowhy_sbcf._model.stages.paths import Corrections, Paths
from dowhy_sbcf._model.stages.second_stage import FIRST_STAGE_TREES, SecondStage, by_row, few_draws
from dowhy_sbcf._sampler import Draws, ForestDraws, Problem, pad_codes

EXPECTED_NAMES = ("(mediator under control)", "(mediator under treatment)")
_SLOPE_TREES, _SHRUNK_TREES = 0.5, 0.2  # as shares of the effect forest's
# In sds of the outcome. A scale is the median of a half-Cauchy, and an sd is that of a constant.
_INTERACTION_SCALE, _INTERACTION_SD = 0.2, 0.35
_CURVATURE_SCALE, _CURVATURE_SD = 0.05, 0.35
_CURVE_SCALE = 0.3
_TRACE_ROWS = 250
_RARE = 0.02  # a chance of a binary mediator's value


class MediationFit(NamedTuple):
    second: BCFFit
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
    stage = SecondStage.after(first, sample, _allowing_expected(settings), pilot_seed)
    plain, coding = stage.study.problem(stage.family), Encoder.learn(m[:, None], "M")
    problem = stage.guarded(_with_mediator(plain, shapes, coding, m, expected), extremes_seed)
    draws = chains.sample(problem, settings, chain_seed)
    plain_draws, mediated, slopes = _separated(draws, plain, problem, shapes, coding)

    size = first.posterior.size
    paths = Paths(
        mediator,
        mediated,
        stage.study.posterior_of(plain, plain_draws),
        sample.w_encoder,
        Corrections(np.zeros((2, 2, size)), np.zeros(size)),
        None,
    )
    seen = Observed(m, expected, slopes)
    if settings.doubly_robust:
        paths = corrected(paths, stage, seen, last_seed)
    added = partial(_added_means, paths.mediated, stage, seen)
    second = stage.fit_of(problem, draws, paths.posterior, added)
    before, after = mediator.means(first.rows.take(every_kth(len(m), _TRACE_ROWS))).mean(axis=2)
    second.traces["effect_on_mediator"] = after - before
    return MediationFit(second, paths, _unmatched_shares(shapes, m, means, sample))


def for_front_door(fit: MediationFit, sample: Sample, seed: SeedSequence) -> MediationFit:
    """Add a propensity for rows that come without W, or without their known scores."""
    scores = fit.second.rows.propensity
    if fit.paths.mediator.posterior.can_predict(Query(sample.x)):
        return fit
    assert scores is not None
    from_x = Baseline.fit(scores[:, 0], sample.x, sample.x_encoder.variables, sample.weights, seed)
    return fit._replace(paths=replace(fit.paths, propensity_from_x=from_x))


def _mean_mediators(mediator: Mediator, query: Query) -> np.ndarray:
    return mediator.means(query).mean(axis=1)


def _allowing_expected(settings: Settings) -> Settings:
    if (named := settings.prognostic.covariates) is None:
        return settings
    prognostic = replace(settings.prognostic, covariates=[*named, *EXPECTED_NAMES])
    return replace(settings, prognostic=prognostic)


def _with_mediator(
    plain: Problem, shapes: Shapes, coding: Encoder, m: np.ndarray, expected: np.ndarray
) -> Problem:
    """Add the terms of `mediated`. The mediator is the last variable, and only curves split on it.

    The new regressors are the expected mediator, and then each shape, alone and times the arm. The
    new forests are the slope, any main curve, the interaction, and any curvature and second curve.
    """
    forests = [replace(each, shares=np.append(each.shares, 0)) for each in plain.forests]
    effect, first = forests[1], len(plain.regressors) + 1
    products = [each * factor for each in shapes.at(m) for factor in (1, plain.regressors[1])]
    sds = [priors.CONSTANT_EFFECT_SD, _INTERACTION_SD, _CURVATURE_SD, _CURVATURE_SD]
    slope = replace(effect, n_trees=math.ceil(_SLOPE_TREES * effect.n_trees), regressor=first)
    interaction, curvature = (
        replace(
            priors.shrunk_prior(effect, 1.0, scale, _SHRUNK_TREES), regressor=at, starts_late=True
        )
        for at, scale in enumerate([_INTERACTION_SCALE, _CURVATURE_SCALE], first + 1)
    )
    curve = replace(priors.curve_prior(len(effect.shares), 0.0, 1.0), scale=_CURVE_SCALE)
    by_arm = replace(priors.shrunk_prior(curve, 1.0, _CURVE_SCALE, 0.5), regressor=1)
    added = [slope, curve, interaction, curvature, by_arm]
    return replace(
        plain,
        codes=pad_codes(plain.codes[:, : len(m)], coding.encode(m[:, None])),
        variables=[*plain.variables, *coding.variables],
        forests=forests + (added if shapes.is_graded else [slope, interaction]),
        regressors=np.vstack(
            [plain.regressors, expected.mean(axis=0), *products], dtype=np.float32
        ),
        regressor_sds=(*plain.regressor_sds, priors.PROPENSITY_SLOPE_SD, *sds[: len(products)]),
    )


def _separated(
    draws: Draws, plain: Problem, problem: Problem, shapes: Shapes, coding: Encoder
) -> tuple[Draws, Mediated, np.ndarray]:
    """The draws of the plain problem, the mediator's terms, and the expected mediator's slopes."""
    n_plain, n_linear = (np.count_nonzero(each.regressor_sds) for each in (plain, problem))
    ends = n_plain, n_linear, n_linear + 3
    linear, own, codings, added = np.split(draws.coefficients, ends, axis=1)
    prognostic, effect, *forests, noise = draws.forests
    slopes, *constants = own.T
    # A forest has an intercept, which adds it to the outcome whatever its regressor, and a slope.
    n_terms = [1 + (prior.regressor is not None) for prior in problem.forests[2:]]
    terms = np.split(added, np.cumsum(n_terms)[:-1], axis=1)
    of_x = [0, 2, 3] if shapes.is_graded else [0, 1]
    scaled = [forests[k].scaled(terms[k][:, 1], constants[j]) for j, k in enumerate(of_x)]
    baselines = [forests[k].scaled(terms[k][:, 0]) for k in of_x]
    prognostic = ForestDraws.total([prognostic.scaled(codings[:, 0]), *baselines])
    codings = np.column_stack([np.ones(len(codings)), codings[:, 1:]])
    curves = np.zeros((2, len(slopes), 0))
    if shapes.is_graded:
        main, by_arm = (_at_knots(forests[k], shapes, coding) for k in (1, 4))
        curves = np.stack([terms[1] * main + terms[4][:, :1] * by_arm, terms[4][:, 1:] * by_arm])
        curves[1] += np.outer(constants[3], shapes.bend)
    kept = replace(
        draws, forests=[prognostic, effect, noise], coefficients=np.hstack([linear, codings])
    )
    return kept, Mediated(shapes, scaled, curves.astype(np.float32)), slopes


def _at_knots(forest: ForestDraws, shapes: Shapes, coding: Encoder) -> np.ndarray:
    alone = replace(forest, splits=forest.splits.copy())
    alone.splits["variable"] = 0
    return alone.predict(pad_codes(coding.encode(shapes.knots[:, None])))[:, : len(shapes.knots)]


def _added_means(
    mediated: Mediated, stage: SecondStage, seen: Observed, draws: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    sample, few = stage.study.sample, mediated.take(draws)
    main, interaction = combine(few.coefficients(sample.x[:, rows]), few.shapes_at(seen.m[rows]))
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
