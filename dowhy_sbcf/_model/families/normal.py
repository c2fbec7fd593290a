"""Outcomes with normal noise, whose mean is the linear predictor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.random import SeedSequence
from scipy.stats import norm

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Outcome, Sample
from dowhy_sbcf._model.families import noise
from dowhy_sbcf._model.families.base import Covariates, Family, Response
from dowhy_sbcf._model.families.extremes import limit_extremes
from dowhy_sbcf._model.families.rare_gains import RareGains, large
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.targeting import ObservedRows, without_propensity_model
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._model.weights import standardise
from dowhy_sbcf._sampler import ForestDraws, Problem
from dowhy_sbcf._scores import Representer, Residuals


class Normal(Family):
    statistics: ClassVar[tuple[str, ...]] = ("mean", "sd", "10th percentile", "90th percentile")

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return not (outcome.binary or outcome.is_timed)

    @classmethod
    def of(cls, sample: Sample) -> Normal:
        origin, step = sample.outcome.units
        _, centre, sd = standardise(sample.y, sample.weights)
        return cls(origin + step * centre, step * sd)

    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response:
        values, pooling = standardise(sample.y, sample.weights)[0], noise.noise_pooling(sample)
        return Response(values, noise.varying_noise(values, sample, settings, covariates, pooling))

    def guarded(
        self, problem: Problem, sample: Sample, heavy_tails: bool, seed: SeedSequence
    ) -> Problem:
        return limit_extremes(problem, noise.point_mass_share(sample), heavy_tails, seed)

    def targeted(
        self,
        posterior: BCFPosterior,
        rows: ObservedRows,
        representer: Representer,
        n_jobs: int | None,
        seed: SeedSequence,
    ) -> tuple[Family, BCFPosterior]:
        basis = posterior.basis
        residuals = partial(self.residuals, without_propensity_model(posterior), basis)
        score = rows.plain_score(residuals, representer, posterior.size)
        overall = rows.overall(score, n_jobs, seed)
        errors, votes = overall.draws[:, 0], large(overall.residuals[0], rows.answering)
        if gains := RareGains.find(posterior, rows.answering, rows.query, votes):
            errors = gains.errors(errors, score, rows, n_jobs, seed)
        effects, level = errors[:-1] / self.scale, errors[-1] / self.scale
        by_term = basis.regressors(basis.reference), basis.constant_shifts(effects)
        shifts = effects, level - sum(map(np.multiply, *by_term))
        return self, gains.shifted(posterior, *shifts) if gains else posterior.shifted(*shifts)

    def log_densities(
        self, posterior: BCFPosterior, query: Query, sample: Sample, widths: np.ndarray
    ) -> np.ndarray:
        """Rounding to the outcome's spacing counts as noise, or one exact fit would be infinite."""
        sds = np.hypot(self.scale * posterior.noise_sds(query, sample.t), widths / np.sqrt(12))
        return norm.logpdf(sample.y, self.outcome_draws(posterior, query, sample.t), sds)

    def traces(self, problem: Problem, log_precision: ForestDraws) -> dict[str, np.ndarray]:
        return {"noise_sd": self.scale * noise.sd_trace(problem, log_precision)}

    def means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        means = posterior.linear_predictors(query, *treatments)
        for each in means:
            each *= self.scale
            each += self.centre
        return means

    def residuals(
        self, posterior: BCFPosterior, basis: Basis, query: Query, t: np.ndarray, y: np.ndarray
    ) -> Residuals:
        """Without a link, the arms need not be evaluated one by one."""
        own, typical = posterior.own_and_typical(query, t, basis.anchors)
        standardised = ((y - self.centre) / self.scale).astype(own.dtype)
        return Residuals([standardised - own], [typical], unit=self.scale)

    def each_effect_draws(
        self,
        posterior: BCFPosterior,
        query: Query,
        t0: Treatments,
        treatments: Sequence[Treatments],
    ) -> Iterator[np.ndarray]:
        return posterior.differences(query, t0, treatments, self.scale)

    def effect_mean(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        return posterior.mean_difference(query, t0, t1, self.scale)

    def posterior_predictive(
        self, posterior: BCFPosterior, query: Query, t: Treatments, rng: np.random.Generator
    ) -> np.ndarray:
        sds, means = posterior.noise_sds(query, t), self.outcome_draws(posterior, query, t)
        return means + self.scale * sds * rng.standard_normal(sds.shape)
