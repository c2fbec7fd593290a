"""A dose whose effect is a straight line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._model.propensity import TRUSTED_OVERLAP, ExpectedDose
from dowhy_sbcf._model.regression import unexplained
from dowhy_sbcf._model.treatments.base import Basis, EffectTerm, Treatments
from dowhy_sbcf._model.treatments.overlap import DoseOverlap
from dowhy_sbcf._model.weights import standardise

_LEAST_UNEXPLAINED = 0.01  # of the dose's variance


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

    @property
    def anchors(self) -> list[float]:
        return [self.centre - self.scale / 2, self.centre + self.scale / 2]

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

    def riesz_weights(
        self,
        t: np.ndarray,
        propensities: np.ndarray,
        weights: np.ndarray,
        treated_as: float | None = None,
        trusted_overlap: float = TRUSTED_OVERLAP,
    ) -> np.ndarray | None:
        """Robinson's: what a cubic in the expected dose leaves unexplained of each regressor."""
        shares, regressors = weights / weights.sum(), self.regressors(t)
        expected = (propensities[:, 0] - self.centre) / self.scale
        left = unexplained(regressors, expected ** np.arange(4)[:, None], shares)
        gram = np.einsum("ar,br->ab", left * shares, left)
        if (
            gram[0, 0]
            <= _LEAST_UNEXPLAINED * shares @ (regressors[0] - shares @ regressors[0]) ** 2
        ):
            return None
        return np.vstack(
            [np.einsum("ab,br->ar", np.linalg.pinv(gram, 1e-9), left * shares), shares]
        )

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
