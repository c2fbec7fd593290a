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
from dowhy_sbcf._model.targeting import ObservedRows, without_propensity_model
from dowhy_sbcf._model.treatments import Treatments
from dowhy_sbcf._scores import Representer

_LARGEST_FACTOR = 2.0  # of a correction; more would blow up the rows whose means are large already
_LEVELLING = 2.0  # times the outcome's mean above its floor


@dataclass(frozen=True, eq=False)
class Linked(Family):
    calibration: Calibration | None = field(default=None, kw_only=True)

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
        means = self.model_means(posterior, query, *treatments)
        if self.calibration:
            route = int(query.groups is None), int(not posterior.can_predict(query))
            for mean, t in zip(means, treatments, strict=True):
                variances, loadings = self.variance_function(mean), posterior.basis.loadings(t)
                self.calibration.apply(mean, variances, route, loadings)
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

    def targeted(
        self,
        posterior: BCFPosterior,
        rows: ObservedRows,
        representer: Representer,
        n_jobs: int | None,
        seed: SeedSequence,
    ) -> tuple[Family, BCFPosterior]:
        means = partial(self.model_means, without_propensity_model(posterior))
        down, up = (_LARGEST_FACTOR if limit is None else 1.0 for limit in self.limits)
        rules = self.variance_function, (-down, up), self.corrected_share(rows.answering)
        found = calibrate(means, *rules, posterior, rows, representer, n_jobs, seed)
        return replace(self, calibration=found), posterior

    def take(self, draws: np.ndarray) -> Self:
        return replace(self, calibration=self.calibration and self.calibration.take(draws))

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        if self.calibration:
            self.calibration.check(posterior.size, len(posterior.basis.anchors))
