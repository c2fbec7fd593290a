"""An instrument's score, and the compliers' average as a ratio of two sums of scores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._designs.instrument.anderson_rubin import PRIOR_SCALE, Moment
from dowhy_sbcf._designs.two_stages.second_stage import StagedRows
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.targeting import without_propensity_model
from dowhy_sbcf._scores import Residuals, SamplingError, Score


@dataclass(frozen=True, eq=False)
class InstrumentRows(StagedRows):
    """The sample's treatment is the instrument."""

    optimal_instrument: np.ndarray
    first_residuals: np.ndarray  # the treatment received, less its mean given the instrument
    guess: np.ndarray  # at the effect, in the units of the responses

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        """As `residuals` takes them."""
        return self.responses, self.optimal_instrument, self.guess, self.first_residuals, self.units

    def score_of(
        self, posterior: BCFPosterior, treated_as: float | None, of_compliers: bool
    ) -> Score | None:
        """Of their effect, or else of the instrument's own."""
        representer = self.representer(posterior.basis, treated_as)
        if representer is None:
            return None
        if of_compliers:
            # A dose's level would swamp the part of it that the instrument moves.
            moved = self.optimal_instrument + self.first_residuals
            representer.exposures[0] = self.stages.first.y if self.stages.treatment.arms else moved
        function = partial(residuals, without_propensity_model(posterior), of_compliers)
        return self.score(function, self.columns, [representer], posterior.size)


@dataclass(frozen=True)
class AverageCompliance:
    """Its doubly robust estimate."""

    weights: np.ndarray  # times a column, these give the effect of encouragement on its average
    value: float
    sd: float
    noise_share: float  # of the instruments' index

    @classmethod
    def of(
        cls,
        weights: np.ndarray,
        modelled: float,
        residuals: np.ndarray,
        groups: np.ndarray | None,
        noise_share: float,
    ) -> AverageCompliance:
        """`modelled` is the first stage's own average."""
        terms = (weights * residuals)[None]
        error = SamplingError.of_sums(terms, None).at_least(SamplingError.of_sums(terms, groups))
        return cls(weights, float(modelled + terms.sum()), max(error.sds.item(), 1e-9), noise_share)

    @property
    def f_statistic(self) -> float:
        return (self.value / self.sd) ** 2 / (1 + self.noise_share)


def targeted(
    posterior: BCFPosterior,
    rows: InstrumentRows,
    scale: float,
    compliance: AverageCompliance,
    shares: np.ndarray,
    compliers: np.ndarray,
    n_jobs: int | None,
    seed: SeedSequence,
) -> BCFPosterior:
    """Shift each draw, so that the compliers' average follows its doubly robust estimate.

    `shares` are of each row among the compliers, and `compliers` the draws of their share of all.
    All is in units of `scale`.
    """
    representer, rows = rows.representer(posterior.basis), replace(rows, units=rows.units / scale)
    assert representer is not None
    guess, weights = float(np.sum(shares * rows.units * rows.guess)), compliance.weights
    function = partial(_with_sums, without_propensity_model(posterior), guess)
    score = rows.score(function, (*rows.columns, weights, shares), [representer], posterior.size)
    found = rows.overall(score, n_jobs, seed)
    beyond_guess, own, (squares, products) = found.sums
    sign = np.sign(weights @ representer.weights[0])
    errors = sign * found.draws[0, 0] + beyond_guess  # those of the guess
    spread = np.sqrt(squares * np.sum((weights * rows.first_residuals) ** 2))
    moment = Moment(
        guess=guess,
        residual=errors.mean(),
        residual_sd=errors.std(),
        compliance=compliance.value,
        compliance_sd=compliance.sd,
        correlation=float(products / (spread or 1)),
        noise_share=compliance.noise_share,
        prior_scale=PRIOR_SCALE * (1 if rows.stages.treatment.arms else 2),  # its unit is two sds
    )
    y, outcome = rows.sample.y, rows.sample.outcome
    reach = (outcome.horizon or np.ptp(y) * outcome.units[1]) / scale
    shifts = (moment.draws(errors, compliers, reach) - own) / (shares @ rows.units)
    return posterior.shifted(shifts[None])


def _second_stage(
    posterior: BCFPosterior, query: Query, responses: np.ndarray, optimal_instrument: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its residuals, its effects, and its baselines without the clusters."""
    before, after = posterior.linear_predictors(query, *posterior.basis.anchors)
    effects, baselines = after - before, (before + after) / 2
    left = responses - baselines - effects * optimal_instrument
    return left, effects, baselines - sum(posterior.clusters.terms(query.groups, [1.0]))


def residuals(
    posterior: BCFPosterior,
    of_compliers: bool,
    query: Query,
    responses: np.ndarray,
    optimal_instrument: np.ndarray,
    guess: np.ndarray,
    first_residuals: np.ndarray,
    units: np.ndarray,
) -> Residuals:
    """The outcome's given the instrument or, for compliers, given the treatment received."""
    left, effects, baselines = _second_stage(posterior, query, responses, optimal_instrument)
    left += (guess - effects * of_compliers) * first_residuals
    return Residuals([units * left], [units * baselines])


def _with_sums(
    posterior: BCFPosterior,
    average_guess: float,
    query: Query,
    responses: np.ndarray,
    optimal_instrument: np.ndarray,
    guess: np.ndarray,
    first_residuals: np.ndarray,
    units: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
) -> Residuals:
    found = _second_stage(posterior, query, responses, optimal_instrument)
    left, effects, baselines = (units * each for each in found)
    # The average counts rows by their compliance, so an error in that must be corrected too.
    left += (units * guess - average_guess) * first_residuals
    terms = weights * left.mean(axis=0)
    sums = (
        np.einsum("dr,r->d", effects - units * guess, weights * optimal_instrument),
        np.einsum("dr,r->d", effects, shares),
        np.sum([terms**2, terms * weights * first_residuals], axis=1),
    )
    return Residuals([left], [baselines], sums)
