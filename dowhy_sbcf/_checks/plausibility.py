"""The last line of defence: numbers that cannot be right are flagged, whatever went wrong."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dowhy_sbcf._checks.warning import FitWarning
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._model.treatments import Basis

# An effect that is the whole range is estimated a little above it half the time.
_TOLERANCE = 1.05
_FEWEST_DRAWS = 10
_WAY_OUT = (
    "Do not rely on it. Look for extreme outcomes, and for rows unlike any that got the other "
    "treatment: see interpret.diagnostics(model)."
)


@dataclass(frozen=True)
class EffectGuard:
    """Watches a model's effects, from treatment `t0` to `t1`, as they are returned."""

    outcome_range: float
    basis: Basis

    def check_rows(self, effects: np.ndarray, t0: Any, t1: Any) -> None:
        for problem in beyond_range(effects, self._limits(t0, t1)):
            warn(problem, FitWarning)

    def check_sum(self, draws: np.ndarray, weights: np.ndarray, t0: Any, t1: Any) -> None:
        limit = np.sum(np.abs(weights) * self._limits(t0, t1))
        for problem in beyond_range(draws.mean(), limit) + outside_interval(draws):
            warn(problem, FitWarning)

    def _limits(self, t0: Any, t1: Any) -> Any:
        return self.outcome_range * self.basis.reach(t0, t1)


def beyond_range(effects: Any, limits: Any) -> list[str]:
    effects, limits = np.broadcast_arrays(effects, limits)
    beyond = ~(np.abs(effects) <= _TOLERANCE * limits)  # NaN counts
    if not beyond.any():
        return []
    return [
        f"An effect of size {abs(effects[beyond][0]):.3g} is beyond the "
        f"{limits[beyond][0]:.3g} that the outcome's range allows. {_WAY_OUT}"
    ]


def outside_interval(draws: np.ndarray) -> list[str]:
    """`draws` are those of an average effect. A few wild ones can carry their mean away."""
    mean, (low, high) = draws.mean(), np.quantile(draws, [0.025, 0.975])
    if draws.size < _FEWEST_DRAWS or low <= mean <= high or not np.ptp(draws):
        return []
    return [
        f"The average effect, {mean:.3g}, lies outside its own 95% interval, {low:.3g} to "
        f"{high:.3g}, because a few draws are wild. {_WAY_OUT}"
    ]
