"""Arms in an early and a late period of follow-up, whose effects may differ."""

from __future__ import annotations

import numpy as np

from dowhy_sbcf._model.treatments.arms import ArmIndicators
from dowhy_sbcf._model.treatments.base import EffectTerm, Treatments

_PERIODS, _SHRINKAGE = ("early", "late"), (0.2, 0.25)


class ArmsByPeriod(ArmIndicators):
    """A code is the arm's index, plus the number of arms in the late period."""

    @property
    def effect_terms(self) -> list[EffectTerm]:
        """Beside the arms' own come those that shrink away unless time matters."""
        arms = super().effect_terms
        by_time = [(f"{each.name}, {when}", each.marginal) for when in _PERIODS for each in arms]
        return arms + [
            EffectTerm(name, marginal, _SHRINKAGE, indexed=False)
            for name, marginal in [*by_time, ("period", None)]
        ]

    @property
    def straight(self) -> ArmIndicators:
        return ArmIndicators(self.n_arms)

    def regressors(self, t: Treatments) -> np.ndarray:
        late, arm = np.divmod(np.ravel(t), self.n_arms)
        arms = super().regressors(arm)
        return np.vstack([arms, (arms + 0.5) * (1 - late), (arms + 0.5) * late, late - 0.5])
