"""Arms as indicators: a regressor for each arm but the control."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._model.propensity import ArmProbabilities, with_control
from dowhy_sbcf._model.treatments.base import (
    AIPWWeights,
    Basis,
    EffectTerm,
    Representer,
    Treatments,
)
from dowhy_sbcf._model.treatments.overlap import ArmOverlap

_TRUSTED_OVERLAP = 0.3  # as a share of the usual
_LEAST_CHANCE = 0.02  # of an arm, as a share of the usual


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

    def aipw_weights(self, sample: Sample, propensities: np.ndarray) -> AIPWWeights:
        chances, weights = with_control(propensities).T.clip(1e-9), sample.row_weights
        # Where an arm is much rarer than usual, a few rows would carry the whole correction.
        overlap = 1 / np.sum(1 / chances, axis=0)
        usual = np.average(overlap, weights=weights * overlap)
        trusted = weights * np.minimum(1, overlap / (_TRUSTED_OVERLAP * usual))
        inverse = (sample.t == np.arange(self.n_arms)[:, None]) * trusted / chances
        inverse /= inverse.sum(axis=1, keepdims=True)
        return AIPWWeights(trusted / trusted.sum(), inverse[1:] - inverse[0], inverse[0])

    def representer(
        self,
        t: np.ndarray,
        propensities: np.ndarray,
        weights: np.ndarray,
        t0: float,
        t1: float,
        treated_as: float | None,
    ) -> Representer:
        chances = with_control(propensities).T
        shares = np.average(chances, axis=1, weights=weights)
        tilt = 1.0 if treated_as is None else chances[int(treated_as)] / shares[int(treated_as)]
        before, after = (
            tilt / np.maximum(chances[int(arm)], _LEAST_CHANCE * shares[int(arm)])
            for arm in (t0, t1)
        )
        values = (t == t1) * after - (t == t0) * before
        return Representer(values, tilt * (before + after), (t == t0) | (t == t1))

    def exposures(
        self, t: np.ndarray, propensities: np.ndarray, t0: float, t1: float
    ) -> np.ndarray:
        return (t == t1) / 2 - (t == t0) / 2

    def aipw_intercepts(self, control: np.ndarray, effects: np.ndarray) -> np.ndarray:
        # The control's regressors are all -1/2, so it loses half of what each effect gains.
        return control + effects.sum(axis=1) / 2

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
