"""Arms in an early and a late period of follow-up, whose effects may differ."""

from __future__ import annotations

import numpy as np

from dowhy_sbcf._model.treatments.arms import ArmIndicators
from dowhy_sbcf._model.treatments.base import Treatments


class ArmsByPeriod(ArmIndicators):
    """A code is the arm's index, plus the number of arms in the late period.

    After the arms' own regressors come those that shrink away unless time matters: each arm in the
    early period, each in the late one, and the period itself.
    """

    @property
    def shrinkage(self) -> tuple[float, float]:
        return 0.2, 0.25

    @property
    def size(self) -> int:  # type: ignore[override]
        return 3 * (self.n_arms - 1) + 1

    @property
    def straight(self) -> ArmIndicators:
        return ArmIndicators(self.n_arms)

    @property
    def compared(self) -> ArmIndicators:
        return self.straight

    def regressors(self, t: Treatments) -> np.ndarray:
        late, arm = np.divmod(np.ravel(t), self.n_arms)
        arms = super().regressors(arm)
        return np.vstack([arms, (arms + 0.5) * (1 - late), (arms + 0.5) * late, late - 0.5])

    def companions(self, regressor: int) -> list[int]:
        return list(range(regressor, self.size - 1, self.n_arms - 1))
