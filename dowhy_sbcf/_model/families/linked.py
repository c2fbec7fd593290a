"""Families whose mean is a curve of the linear predictor, within limits."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.random import SeedSequence
from typing_extensions import Self

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.calibration import Calibration, calibrate
from dowhy_sbcf._model.families.base import Family, Variables
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.projection import Projection
from dowhy_sbcf._model.targeting import ObservedRows, without_propensity_model
from dowhy_sbcf._model.treatments import Treatments
from dowhy_sbcf._scores import Representer

_LARGEST_FACTOR = 2.0  # of a correction; more would blow up the rows whose means are large already
_LEVELLING = 2.0  # times the outcome's mean above its floor
_MOST_TO_A_LIMIT = 0.9  # of a factor, where 1 would reach it
_LEAST_VARIANCE = 0.02  # as a share of the outcome's sd, or of a risk of 1


@dataclass(frozen=True, eq=False)
class Linked(Family):
    calibration: Calibration | None = field(default=None, kw_only=True)
    # Factors that mend the means from X alone: the first anchor's, and the others' beyond it.
    given_x: Projection | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def limits(self) -> tuple[float | None, float | None]:
        """The lowest and the highest possible mean, where there is one."""

    @abstractmethod
    def model_means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        """[draw, row] under each treatment, before the doubly robust correction."""

    def means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        means = self._uncorrected(posterior, query, *treatments)
        if self.calibration:
            route = int(query.groups is None), int(not posterior.can_predict(query))
            limits = self._factor_limits if posterior.basis.is_curved else None
            for mean, t in zip(means, treatments, strict=True):
                variances, loadings = self.variance_function(mean), posterior.basis.loadings(t)
                self.calibration.apply(mean, variances, route, loadings, limits)
                if limits and self.limits != (None, None):  # which only a constant can pass
                    np.clip(mean, self.limits[0], self.limits[1], out=mean)
        return means

    def variance_function(self, means: np.ndarray) -> np.ndarray:
        """How far each mean moves in a correction: less near a limit, so that it stays within.

        Far above a floor it levels off, or the largest means would take most of the noise.
        """
        lowest, highest = self.limits
        if highest is None:
            if lowest is None:
                return np.full(means.shape, self.scale)
            above, level = means - lowest, _LEVELLING * (self.centre - lowest)
            return above * level / (above + level)
        if lowest is None:
            return highest - means
        variances = means - lowest
        variances *= 1 - variances / (highest - lowest)
        return variances

    def corrected_share(self, sample: Sample) -> float:
        """Of the draws. Below 1, the posterior is a mixture of the corrected one and its own."""
        return 1.0

    def projected(
        self, posterior: BCFPosterior, sample: Sample, query: Query, n_jobs: int | None
    ) -> Family:
        if not posterior.uses_w:
            return self
        factors = partial(self._factors_to_w, without_propensity_model(posterior))
        return replace(self, given_x=Projection.fit(factors, sample, query, n_jobs))

    def targeted(
        self,
        posterior: BCFPosterior,
        rows: ObservedRows,
        representer: Representer,
        n_jobs: int | None,
        seed: SeedSequence,
    ) -> tuple[Family, BCFPosterior]:
        means = partial(self._uncorrected, without_propensity_model(posterior))
        down, up = (_LARGEST_FACTOR if limit is None else 1.0 for limit in self.limits)
        rules = self.variance_function, (-down, up), self.corrected_share(rows.answering)
        found = calibrate(means, *rules, posterior, rows, representer, n_jobs, seed)
        return replace(self, calibration=found), posterior

    def take(self, draws: np.ndarray) -> Self:
        calibration = self.calibration and self.calibration.take(draws)
        return replace(
            self, calibration=calibration, given_x=self.given_x and self.given_x.take(draws)
        )

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        if self.calibration:
            self.calibration.check(posterior.size, len(posterior.basis.anchors))
        if self.given_x:
            self.given_x.check(variables[0], len(posterior.basis.anchors), posterior.size)

    @property
    def _factor_limits(self) -> tuple[float, float]:
        down, up = (np.inf if limit is None else _MOST_TO_A_LIMIT for limit in self.limits)
        return -down, up

    def _uncorrected(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        means = self.model_means(posterior, query, *treatments)
        if self.given_x and not posterior.can_predict(query):
            first, *others = self.given_x(query.x)
            for mean, t in zip(means, treatments, strict=True):
                factors = sum(map(np.multiply, others, posterior.basis.loadings(t)[1:]), first)
                mean += self.variance_function(mean) * factors.clip(*self._factor_limits)
        return means

    def _factors_to_w(self, posterior: BCFPosterior, query: Query) -> np.ndarray:
        """[anchor, draw, row]: those that take the means from X alone to the rows' own."""
        own, from_x = (
            np.array(self.model_means(posterior, each, *posterior.basis.anchors))
            for each in (query, Query(query.x))
        )
        factors = (own - from_x) / self.variance_function(from_x).clip(_LEAST_VARIANCE * self.scale)
        factors[1:] -= factors[0]
        return factors
