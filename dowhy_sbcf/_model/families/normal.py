"""Outcomes with normal noise, whose mean is the linear predictor."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._data import Outcome, Sample, every_kth
from dowhy_sbcf._model.families import noise
from dowhy_sbcf._model.families.base import Covariates, Family, Response
from dowhy_sbcf._model.families.extremes import limit_extremes
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._model.weights import standardise
from dowhy_sbcf._sampler import Draws, Problem, pad_codes

_TRACE_ROWS = 200


class Normal(Family):
    doubly_robust = True
    statistics: ClassVar[tuple[str, ...]] = ("mean", "sd", "10th percentile", "90th percentile")

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return not outcome.binary

    @classmethod
    def of(cls, sample: Sample) -> Normal:
        (origin, step), (_, centre, sd) = (
            sample.outcome.units,
            standardise(sample.y, sample.weights),
        )
        return cls(origin + step * centre, step * sd)

    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response:
        codes, variables, regressors, splittable = covariates
        values = standardise(sample.y, sample.weights)[0]
        likelihood = noise.noise_prior(values, codes, variables, regressors, sample.weights)
        if settings.heteroskedastic:
            likelihood = replace(
                likelihood,
                fixed_stumps=tuple(range(len(variables), len(codes))),
                n_free_stumps=noise.FREE_STUMPS if splittable else 0,
                factor_shape=noise.FACTOR_SHAPE,
                pooling=noise.noise_pooling(sample),
            )
        return Response(values, likelihood)

    def before_aipw(self, problem: Problem, sample: Sample, seed: SeedSequence) -> Problem:
        return limit_extremes(problem, noise.point_mass_share(sample), seed)

    def traces(self, problem: Problem, draws: Draws) -> dict[str, np.ndarray]:
        codes = problem.codes[:, every_kth(len(problem.response), _TRACE_ROWS)]
        variances = np.exp(-draws.forests[-1].predict(pad_codes(codes))[:, : codes.shape[1]])
        return {"noise_sd": self.scale * np.sqrt(variances.mean(axis=1, dtype=float))}

    def outcome_draws(self, posterior: BCFPosterior, query: Query, t: Treatments) -> np.ndarray:
        return self.centre + self.scale * posterior.linear_predictors(query, t)[0]

    def effect_draws(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        return posterior.difference(query, t0, t1, self.scale)

    def effect_mean(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        return posterior.mean_difference(query, t0, t1, self.scale)

    def posterior_predictive(
        self, posterior: BCFPosterior, query: Query, t: Treatments, rng: np.random.Generator
    ) -> np.ndarray:
        sds, means = posterior.noise_sds(query, t), self.outcome_draws(posterior, query, t)
        return means + self.scale * sds * rng.standard_normal(sds.shape)
