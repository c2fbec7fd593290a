"""A dose whose effect is a straight line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._model.propensity import ExpectedDose
from dowhy_sbcf._model.treatments.base import (
    AIPWWeights,
    Basis,
    EffectTerm,
    Representer,
    Treatments,
)
from dowhy_sbcf._model.treatments.overlap import DoseOverlap
from dowhy_sbcf._model.weights import standardise


@dataclass(frozen=True)
class LinearDose(Basis):
    """Its one regressor has mean 0 and sd 1/2, as that of two equal arms has."""

    centre: float
    scale: float
    n_arms = 0
    allows_link: ClassVar[bool] = False
    assumptions = ("Whether the response to the dose bends. The model takes it to be linear.",)

    @classmethod
    def accepts(cls, treatment: Treatment) -> bool:
        return not treatment.discrete

    @classmethod
    def of(cls, sample: Sample) -> LinearDose:
        _, centre, sd = standardise(sample.t, sample.weights)
        return cls(centre, 2 * sd)

    @property
    def effect_terms(self) -> list[EffectTerm]:
        return [EffectTerm("dose", 0)]

    @property
    def reference(self) -> float:
        return self.centre

    def regressors(self, t: Treatments) -> np.ndarray:
        return (np.reshape(np.asarray(t, float), (1, -1)) - self.centre) / self.scale

    def steps(self, t0: Treatments, t1: Treatments) -> np.ndarray:
        if abs(self.centre) < 1e6:
            return super().steps(t0, t1)
        return np.reshape(t1 - t0, (1, -1)) / self.scale  # centring would round a small step away

    def reach(self, t0: Treatments, t1: Treatments) -> Treatments:
        """Beyond two sds of the dose, a straight line may leave the outcome's range."""
        return np.maximum(np.abs(t1 - t0) / self.scale, 1)

    def unadjusted_effect(
        self, y: np.ndarray, t: np.ndarray, weights: np.ndarray, t0: float, t1: float
    ) -> float:
        return float(np.polyfit(t - self.centre, y, 1, w=np.sqrt(weights))[0] * (t1 - t0))

    @property
    def propensity_target(self) -> ExpectedDose:
        return ExpectedDose()

    def propensity_for(self, propensities: np.ndarray, t: float) -> np.ndarray:
        return propensities[:, 0]

    def aipw_weights(self, sample: Sample, propensities: np.ndarray) -> AIPWWeights | None:
        """The part of the dose that the covariates do not explain, as in Robinson's regression."""
        dose, weights, regressor = sample.t, sample.row_weights, self.regressors(sample.t)[0]
        unexpected = dose - propensities[:, 0]
        unexpected = weights * (unexpected - np.average(unexpected, weights=weights))
        left = np.sum(unexpected * regressor)
        if left <= 0.01 * np.sum(weights * (dose - np.average(dose, weights=weights)) * regressor):
            return None
        return AIPWWeights(weights / weights.sum(), unexpected[None] / left, np.zeros(len(dose)))

    def representer(
        self,
        t: np.ndarray,
        propensities: np.ndarray,
        weights: np.ndarray,
        t0: float,
        t1: float,
        treated_as: float | None,
    ) -> Representer:
        unexpected = t - propensities[:, 0]
        values = (t1 - t0) * unexpected / np.average(unexpected**2, weights=weights)
        return Representer(values, values**2, np.ones(len(t), bool))

    def exposures(
        self, t: np.ndarray, propensities: np.ndarray, t0: float, t1: float
    ) -> np.ndarray:
        return (t - propensities[:, 0]) / (t1 - t0)

    def aipw_intercepts(self, control: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return np.zeros(len(control))

    def overlap(self, sample: Sample, propensities: np.ndarray, trusted: bool) -> DoseOverlap:
        return DoseOverlap.of(sample, propensities)

    def balance_contrasts(
        self, t: np.ndarray, propensities: np.ndarray | None, weights: np.ndarray
    ) -> np.ndarray:
        """The correlation with the dose, and with its unexplained part."""
        doses = np.array([t] if propensities is None else [t, t - propensities[:, 0]])
        doses -= (doses @ weights)[:, None]
        spread = np.sqrt(doses**2 @ weights)[:, None]
        return (doses * weights / np.where(spread > 0, spread, 1))[:, None, :]
