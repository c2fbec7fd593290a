"""Correct the paths' averages, so that they rest less on the priors and on the models' shapes.

The outcome's residuals must be unrelated to the arm, and to the part of the mediator that the
covariates do not explain. And in each arm, the response to the mediators that were observed must
have the mean that the mediator's model gives it. There is no weighting by a ratio of the mediator's
densities, whose variance grows exponentially with the treatment's effect on it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._designs.mediation.mediated import Mediated, combine
from dowhy_sbcf._designs.mediation.paths import Corrections, Paths
from dowhy_sbcf._designs.two_stages.second_stage import SecondStage
from dowhy_sbcf._model import aipw
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.weights import standardise


class Observed(NamedTuple):
    """Of the training rows."""

    m: np.ndarray
    expected: np.ndarray  # [arm, row]: the line of the mediator's mean
    slopes: np.ndarray  # [draw]: of the outcome on the mean of those two


def corrected(paths: Paths, stage: SecondStage, seen: Observed, seed: SeedSequence) -> Paths:
    outcome_seed, mediator_seed = seed.spawn(2)
    paths = _with_outcome_corrected(paths, stage, seen, outcome_seed)
    return replace(paths, corrections=_mediator_corrections(paths, stage, seen.m, mediator_seed))


def _with_outcome_corrected(
    paths: Paths, stage: SecondStage, seen: Observed, seed: SeedSequence
) -> Paths:
    study, posterior, sample = stage.study, paths.posterior, stage.study.sample
    by_arm, line = stage.weights(sample), paths.mediated.shapes.line(seen.m)
    deviations = line - np.where(sample.t, *seen.expected[::-1])
    for arm in (0, 1):
        own = sample.t == arm
        deviations[own] -= np.average(deviations[own], weights=sample.row_weights[own])
    by_mediator = sample.row_weights * deviations
    weights = np.stack(
        [by_arm.effects[0], by_mediator / np.sum(by_mediator * line), by_arm.control]
    )
    columns = np.stack([sample.t, seen.m, seen.expected.mean(axis=0)])
    y = standardise(sample.y, sample.weights)[0]
    rows = aipw.Rows(study.query, columns, y, by_arm.shares, weights)
    fitted = aipw.without_propensity_model(posterior), paths.mediated, seen.slopes
    sums = aipw.sum_over_rows(
        partial(_sum_outcomes, *fitted), rows, posterior.size, study.settings.n_jobs
    )
    of_arm, of_slope, _ = aipw.draw_errors(sample, weights, sums, seed).T
    posterior = posterior.shifted(of_arm[:, None])
    posterior = posterior.shifted(-of_slope[:, None] * np.sum(weights[0] * line))
    return replace(paths, posterior=posterior, mediated=paths.mediated.with_slope(of_slope))


def _sum_outcomes(
    posterior: BCFPosterior, mediated: Mediated, slopes: np.ndarray, block: aipw.Rows
) -> aipw.Sums:
    t, m, expected = block.t
    before, after = posterior.linear_predictors(block.query, 0, 1)
    residuals = block.y - np.where(t, after, before) - np.outer(slopes, expected)
    imbalances = np.einsum("dr,ar->da", residuals, block.weights[:2])
    imbalances[:, 0] += np.einsum("dr,r->d", after - before, block.shares)
    main, interaction = combine(mediated.coefficients(block.query.x), mediated.shapes_at(m))
    residuals -= main + (t - 0.5) * interaction
    errors = np.einsum("dr,ar->da", residuals, block.weights)
    return aipw.Sums(errors, imbalances, aipw.moments(residuals), ())


def _mediator_corrections(
    paths: Paths, stage: SecondStage, m: np.ndarray, seed: SeedSequence
) -> Corrections:
    study, sample = stage.study, stage.study.sample
    by_arm, shares = stage.weights(sample), sample.row_weights / sample.row_weights.sum()
    deviations = 0.0 if study.propensities is None else sample.t - study.propensities[:, 0]
    weights = np.stack([by_arm.control, by_arm.control + by_arm.effects[0], shares * deviations])
    columns = np.stack([sample.t, np.arange(len(m))])
    rows = aipw.Rows(stage.first.rows, columns, m, shares, weights)
    first = replace(
        paths.mediator, posterior=aipw.without_propensity_model(paths.mediator.posterior)
    )
    light = replace(paths, mediator=first, posterior=aipw.without_propensity_model(paths.posterior))
    sum_block = partial(_sum_mediators, light, int(seed.generate_state(1)[0]))
    sums = aipw.sum_over_rows(sum_block, rows, paths.posterior.size, study.settings.n_jobs)
    errors, noise = sums.errors, sums.others[0]
    shifts = errors + noise - noise.mean(axis=-1, keepdims=True)
    return Corrections(shifts[:4].reshape(2, 2, -1), shifts[4])


def _sum_mediators(paths: Paths, seed: int, block: aipw.Rows) -> aipw.Sums:
    """The sums come again with a random sign on each row, which gives their sampling error."""
    (t, numbers), mediated = block.t, paths.mediated
    coefficients = mediated.coefficients(block.query.x)
    means = paths.mediated_means(block.query, coefficients)
    residuals = combine(coefficients, mediated.shapes_at(block.y)) - np.where(t, *means[::-1])
    interactions, weights = means[1, 1] - means[0, 1], block.weights.astype(np.float32)
    rng = np.random.default_rng([seed, int(numbers[0])])
    signs = 2 * rng.integers(2, size=interactions.shape, dtype=np.int8) - 1

    def sums(factors: np.ndarray | int) -> np.ndarray:
        by_arm = np.einsum("pdr,ar->apd", residuals * factors, weights[:2]).reshape(4, -1)
        by_choice = np.einsum("dr,r->d", interactions * factors, weights[2])
        return np.vstack([by_arm, by_choice], dtype=float)

    return aipw.Sums(sums(1), np.zeros(0), np.zeros((2, len(t))), (sums(signs),))
