"""DoWhy's hooks for an interval, a standard error and a p-value. Without them it refits."""

from typing import Any

import numpy as np

from dowhy_sbcf._dowhy.scoring import ScoringMixin
from dowhy_sbcf._effects import two_sided_p_value
from dowhy_sbcf._estimators.parameters import check_flag


class UncertaintyMixin(ScoringMixin):
    _population: bool

    def _average_draws(self, method: Any, options: dict[str, Any]) -> np.ndarray:
        if method not in (None, True, "default"):
            raise ValueError(
                f"method must be 'default' (posterior) or 'bootstrap', not {method!r}."
            )
        if unknown := options.keys() - {"population"}:
            raise TypeError(f"Unknown options {sorted(unknown)}: the posterior takes 'population'.")
        population = options.get("population", self._population)
        return self._asked().average_draws(check_flag(population, "population"))

    def _estimate_confidence_intervals(
        self, confidence_level: float | None = None, method: Any = None, **kwargs: Any
    ) -> tuple[float, float]:
        level = self.confidence_level if confidence_level is None else confidence_level
        if not 0 < level < 1:
            raise ValueError(f"confidence_level must lie between 0 and 1, not {level!r}.")
        tails = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.quantile(self._average_draws(method, kwargs), tails)
        return float(low), float(high)

    def _estimate_std_error(self, method: Any = None, **kwargs: Any) -> float:
        return float(self._average_draws(method, kwargs).std())

    def _test_significance(
        self, estimate_value: float, method: Any = None, **kwargs: Any
    ) -> dict[str, float]:
        return {"p_value": float(two_sided_p_value(self._average_draws(method, kwargs), 0.0))}
