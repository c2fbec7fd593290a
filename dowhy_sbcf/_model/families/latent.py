"""An outcome that is a rising function of a latent normal, which the forests model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.families import noise
from dowhy_sbcf._model.families.base import Covariates, Response, Training, Variables
from dowhy_sbcf._model.families.baseline import StandIn
from dowhy_sbcf._model.families.bounded import Bounded
from dowhy_sbcf._model.families.screening import Candidate, truncated_moments
from dowhy_sbcf._model.families.shapes import Shape
from dowhy_sbcf._model.families.transformation import MeanTable, Transformation
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.treatments import Treatments
from dowhy_sbcf._model.weights import standardise
from dowhy_sbcf._sampler import ForestDraws, IntervalLikelihood, Problem

_LEAST_NOISE_SD = 0.02  # with less, latent values could hardly move


@dataclass(frozen=True, eq=False)
class Latent(Bounded):
    transformation: Transformation
    stand_in: StandIn | None = None  # if the mean depends on more than X

    @classmethod
    def chosen(cls, sample: Sample, shape: Shape, candidate: Candidate) -> Latent:
        kind, transformation = candidate.kind, candidate.transformation
        lowest, highest = map(float, shape.values[[0, -1]]) if kind == "ordinal" else shape.limits
        _, centre, sd = standardise(sample.y, sample.weights)
        return cls(centre, sd, kind, lowest, highest, transformation)

    @property
    def curve(self) -> Transformation:
        return self.transformation

    def bounds(self, sample: Sample) -> np.ndarray:
        """[lower and upper, row] of the latent values."""
        return self.transformation.bounds(sample.y)

    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response:
        bounds = self.bounds(sample).astype(np.float32)
        values, tied = bounds[0].copy(), bounds[0] < bounds[1]
        values[tied] = truncated_moments(*bounds[:, tied].astype(float))[0]
        likelihood = noise.varying_noise(values, sample, settings, covariates, noise.LEAST_POOLING)
        if not sample.treatment.arms:  # a step in the noise would be one in the mean response too
            likelihood = replace(likelihood, fixed_stumps=())
        if not tied.any():
            return Response(values, likelihood)
        within = IntervalLikelihood(**{**vars(likelihood), "floor": _LEAST_NOISE_SD**2})
        return Response(values, within, bounds=bounds)

    def after_sampling(
        self, posterior: BCFPosterior, training: Training, seed: SeedSequence
    ) -> Latent:
        if posterior.can_predict(Query(training.query.x)):
            return self
        return replace(self, stand_in=StandIn.fit(posterior, training.sample, training.query, seed))

    def traces(self, problem: Problem, log_precision: ForestDraws) -> dict[str, np.ndarray]:
        return {"latent_noise_sd": noise.sd_trace(problem, log_precision)}

    def model_means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        latents, precisions, from_x = self.latents(posterior, query, *treatments)
        return list(map(self._table_from_x if from_x else self._table, latents, precisions))

    def latents(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> tuple[list[np.ndarray], list[np.ndarray], bool]:
        """Their means, their log precisions over any clusters, and whether they rest on X alone."""
        from_x = bool(self.stand_in) and not posterior.can_predict(query)
        if self.stand_in and from_x:
            latents = self.stand_in.linear_predictors(posterior, query, *treatments)
            query = self.stand_in.complete(query)
        else:
            latents = posterior.linear_predictors(query, *treatments)
        # Only arms have a noise of their own.
        distinct = treatments if posterior.basis.n_arms else treatments[:1]
        precisions = posterior.log_precisions(query, *distinct)
        if query.groups is None and posterior.clusters.n_clusters:
            precisions = [-np.log(np.exp(-p) + posterior.cluster_variances) for p in precisions]
        return latents, precisions * (len(treatments) // len(distinct)), from_x

    def working_residuals(
        self, posterior: BCFPosterior, query: Query, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        means, sds = (a.mean(axis=0, dtype=float) for a in self._latent(posterior, query, sample.t))
        low, high = (self.bounds(sample) - means) / sds
        tied = low < high
        low[tied] = truncated_moments(low[tied], high[tied])[0]
        return sds * low, sds**-2

    def log_densities(
        self, posterior: BCFPosterior, query: Query, sample: Sample, widths: np.ndarray
    ) -> np.ndarray:
        means, sds = self._latent(posterior, query, sample.t)
        return self.transformation.log_densities(sample.y, widths, means, sds)

    def posterior_predictive(
        self, posterior: BCFPosterior, query: Query, t: Treatments, rng: np.random.Generator
    ) -> np.ndarray:
        return self.transformation(rng.normal(*self._latent(posterior, query, t)))

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        super().check(posterior, variables)
        self.transformation.check()
        if self.stand_in:
            self.stand_in.check(posterior, *variables)

    @cached_property
    def _table(self) -> MeanTable:
        return MeanTable(self.transformation, np.zeros(1))

    @cached_property
    def _table_from_x(self) -> MeanTable:
        assert self.stand_in is not None
        return MeanTable(self.transformation, self.stand_in.gaps.deviations)

    @staticmethod
    def _latent(
        posterior: BCFPosterior, query: Query, t: Treatments
    ) -> tuple[np.ndarray, np.ndarray]:
        return posterior.linear_predictors(query, t)[0], posterior.noise_sds(query, t)
