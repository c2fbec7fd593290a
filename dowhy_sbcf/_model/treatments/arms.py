"""Arms as indicators: a regressor for each arm but the control."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._model.propensity import TRUSTED_OVERLAP, ArmProbabilities, with_control
from dowhy_sbcf._model.treatments.base import Basis, EffectTerm, Treatments
from dowhy_sbcf._model.treatments.overlap import ArmOverlap


@dataclass(frozen=True)
class ArmIndicators(Basis):
    """An arm's regressor is 1/2 in that arm and -1/2 elsewhere."""

    n_arms: int
    scale = 1.0

    @classmethod
    def accepts(cls, treatment: Treatment) -> bool:
        return treatment.discrete

    @classmethod
    def of(cls, sample: Sample) -> ArmIndicators:
        return cls(len(sample.treatment.arms))

    @property
    def effect_terms(self) -> list[EffectTerm]:
        return [EffectTerm(f"arm {arm}", arm - 1) for arm in range(1, self.n_arms)]

    def regressors(self, t: Treatments) -> np.ndarray:
        return (np.reshape(t, (1, -1)) == np.arange(1, self.n_arms)[:, None]) - 0.5

    def unadjusted_effect(
        self, y: np.ndarray, t: np.ndarray, weights: np.ndarray, t0: float, t1: float
    ) -> float:
        before, after = (np.average(y, weights=weights * (t == arm)) for arm in (t0, t1))
        return float(after - before)

    @property
    def propensity_target(self) -> ArmProbabilities:
        return ArmProbabilities(self.n_arms)

    def propensity_for(self, propensities: np.ndarray, t: float) -> np.ndarray:
        return with_control(propensities)[:, int(t)]

    def riesz_weights(
        self,
        t: np.ndarray,
        propensities: np.ndarray,
        weights: np.ndarray,
        treated_as: float | None = None,
        trusted_overlap: float = TRUSTED_OVERLAP,
    ) -> np.ndarray:
        inverse = inverse_propensities(propensities, weights, treated_as, trusted_overlap)
        inverse *= weights * (t == np.arange(self.n_arms)[:, None])
        inverse /= inverse.sum(axis=1, keepdims=True).clip(1e-300)
        return np.vstack([inverse[1:] - inverse[0], inverse[0]])

    def overlap(self, sample: Sample, propensities: np.ndarray, trusted: bool) -> ArmOverlap:
        return ArmOverlap.of(sample, propensities, trusted)

    def balance_contrasts(
        self, t: np.ndarray, propensities: np.ndarray | None, weights: np.ndarray
    ) -> np.ndarray:
        """Each arm's mean less the control's."""
        arms, index = np.unique(t.astype(np.intp), return_inverse=True)
        schemes = [weights]
        if propensities is not None:
            own = with_control(propensities)[np.arange(len(t)), arms[index]]
            schemes.append(weights / np.maximum(own, 1e-3))
        within = np.array(schemes)[:, None, :] * (index == np.arange(len(arms))[:, None])
        within /= within.sum(axis=2, keepdims=True)
        return within - within[:, :1]


def inverse_propensities(
    propensities: np.ndarray, weights: np.ndarray, treated_as: float | None, trusted_overlap: float
) -> np.ndarray:
    """[arm, row]: what each row would count for if it got each arm, beside its own weight."""
    chances = with_control(propensities).T.clip(1e-9)
    tilt = 1.0 if treated_as is None else chances[int(treated_as)]
    # Where an arm is much rarer than usual, a few rows would carry the whole correction.
    overlap = 1 / np.sum(tilt / chances, axis=0)
    usual = np.average(overlap, weights=weights * tilt * overlap)
    trusted = tilt * np.minimum(1, overlap / (trusted_overlap * usual))
    return trusted / np.average(trusted, weights=weights) / chances
