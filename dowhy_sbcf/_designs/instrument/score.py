"""An instrument's score, and the compliers' average as a ratio of two sums of scores."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._designs.instrument.anderson_rubin import Moment
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.targeting import ObservedRows, without_propensity_model
from dowhy_sbcf._scores import Residuals, SamplingError, Score


@dataclass(frozen=True, eq=False)
class InstrumentRows(ObservedRows):
    """The sample's treatment is the instrument, and `outcomes` are the second stage's responses."""

    received: np.ndarray
    optimal_instrument: np.ndarray
    first_residuals: np.ndarray  # the treatment received, less its chance under the row's own arm
    guess: np.ndarray  # at the effect; this and the responses are in sds of the outcome

    def score_of(
        self, posterior: BCFPosterior, scale: float, treated_as: float | None, of_compliers: bool
    ) -> Score:
        """Of their effect, or else of the instrument's own. `scale` is the outcome's sd."""
        representer = self.representer(posterior.basis, treated_as)
        assert representer is not None  # arms always have one
        if of_compliers:
            representer.exposures[0] = self.received
        residuals = partial(_residuals, without_propensity_model(posterior), scale, of_compliers)
        columns = self.outcomes, self.optimal_instrument, self.guess, self.first_residuals
        return self.score(residuals, columns, [representer], posterior.size)


@dataclass(frozen=True)
class AverageCompliance:
    """Its doubly robust estimate."""

    weights: np.ndarray  # times a column, these give the effect of encouragement on its average
    value: float
    sd: float

    @classmethod
    def of(
        cls,
        weights: np.ndarray,
        signed: np.ndarray,
        residuals: np.ndarray,
        groups: np.ndarray | None,
    ) -> AverageCompliance:
        """`signed` is the first stage's compliance of each row."""
        terms = (weights * residuals)[None]
        error = SamplingError.of_sums(terms, None).at_least(SamplingError.of_sums(terms, groups))
        value = np.sum(np.abs(weights) / 2 * signed) + terms.sum()
        return cls(weights, float(value), max(error.sds.item(), 1e-9))


def targeted(
    posterior: BCFPosterior,
    rows: InstrumentRows,
    compliance: AverageCompliance,
    shares: np.ndarray,
    compliers: np.ndarray,
    reach: float,
    n_jobs: int | None,
    seed: SeedSequence,
) -> BCFPosterior:
    """Shift each draw, so that the compliers' average follows its doubly robust estimate.

    `shares` are of each row among the compliers, and `compliers` the draws of their share of all.
    """
    representer = rows.representer(posterior.basis)
    assert representer is not None
    residuals = partial(_with_sums, without_propensity_model(posterior))
    columns = rows.outcomes, rows.optimal_instrument, rows.guess, rows.first_residuals
    weights = compliance.weights
    score = rows.score(residuals, (*columns, weights, shares), [representer], posterior.size)
    found = rows.overall(score, n_jobs, seed)
    beyond_guess, own, (squares, products) = found.sums
    sign = np.sign(weights @ representer.weights[0])
    errors = sign * found.draws[0, 0] + beyond_guess  # those of the guess
    spread = np.sqrt(squares * np.sum((weights * rows.first_residuals) ** 2))
    moment = Moment(
        guess=float(np.sum(shares * rows.guess)),
        residual=errors.mean(),
        residual_sd=errors.std(),
        compliance=compliance.value,
        compliance_sd=compliance.sd,
        correlation=float(products / (spread or 1)),
    )
    return posterior.shifted(np.array([moment.draws(errors, compliers, reach) - own]))


def _second_stage(
    posterior: BCFPosterior, query: Query, responses: np.ndarray, optimal_instrument: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its residuals, its effects, and its baselines without the clusters."""
    before, after = posterior.linear_predictors(query, 0, 1)
    effects, baselines = after - before, (before + after) / 2
    residuals = responses - baselines - effects * optimal_instrument
    return residuals, effects, baselines - sum(posterior.clusters.terms(query.groups, [1.0]))


def _residuals(
    posterior: BCFPosterior,
    scale: float,
    of_compliers: bool,
    query: Query,
    responses: np.ndarray,
    optimal_instrument: np.ndarray,
    guess: np.ndarray,
    first_residuals: np.ndarray,
) -> Residuals:
    """The outcome's given the instrument or, for compliers, given the treatment received."""
    residuals, effects, baselines = _second_stage(posterior, query, responses, optimal_instrument)
    residuals += (guess - effects * of_compliers) * first_residuals
    return Residuals([scale * residuals], [scale * baselines])


def _with_sums(
    posterior: BCFPosterior,
    query: Query,
    responses: np.ndarray,
    optimal_instrument: np.ndarray,
    guess: np.ndarray,
    first_residuals: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
) -> Residuals:
    residuals, effects, baselines = _second_stage(posterior, query, responses, optimal_instrument)
    terms = weights * residuals.mean(axis=0)
    sums = (
        np.einsum("dr,r->d", effects - guess, weights * optimal_instrument),
        np.einsum("dr,r->d", effects, shares),
        np.sum([terms**2, terms * weights * first_residuals], axis=1),
    )
    return Residuals([residuals], [baselines], sums)
