"""Sensitivity to hidden confounding as a DoWhy refuter."""

from typing import Any

import pandas as pd
from dowhy.causal_refuter import CausalRefutation, CausalRefuter

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._dowhy.estimate import ShrinkageBCFEstimate
from dowhy_sbcf._evidence.sensitivity import Sensitivity, sensitivity
from dowhy_sbcf._evidence.trends import TrendSensitivity

_STRENGTHS = ("outcome_strength", "treatment_strength")
_OPTIONS, _FOR_PANELS = (*_STRENGTHS, "correlation", "benchmark"), ("relative_break",)
_OF_EVERY_REFUTER = ("n_jobs", "verbose", "random_seed")  # the result depends on none of them


class SensitivityRefutation(CausalRefutation):
    """`new_effect` is the lowest and highest effect that the stated threat allows."""

    def __init__(
        self, found: Sensitivity | TrendSensitivity, bounds: pd.Series, threat: str
    ) -> None:
        effects = float(bounds["lower"]), float(bounds["upper"])
        super().__init__(found.effect, effects, f"Refute: {threat}")
        self.sensitivity, self.bounds = found, bounds

    def interpret(self, method_name: Any = None, **kwargs: Any) -> None:
        if method_name is not None:
            return super().interpret(method_name, **kwargs)
        print(self)
        return None

    def __str__(self) -> str:
        ends = wording.span(self.bounds[["interval_lower", "interval_upper"]])
        return f"{super().__str__()}With its uncertainty: {ends}\n\n{self.sensitivity}\n"


class SensitivityRefuter(CausalRefuter):
    def __init__(self, data: Any, identified_estimand: Any, estimate: Any, **options: Any) -> None:
        if not isinstance(estimate, ShrinkageBCFEstimate):
            raise TypeError("This refuter needs an estimate made by ShrinkageBCFEstimator.")
        known = _FOR_PANELS if subject_of(estimate).model.event_study else _OPTIONS
        if unknown := sorted(options.keys() - {*known, *_OF_EVERY_REFUTER}):
            raise TypeError(f"Unknown options {unknown}. The options are {list(known)}.")
        if sum(name in options for name in _STRENGTHS) not in (0, 2 * ("benchmark" not in options)):
            raise TypeError("Pass both outcome_strength and treatment_strength, or a benchmark.")
        super().__init__(data, identified_estimand, estimate)
        self._options = options

    def refute_estimate(self, show_progress_bar: bool = False) -> SensitivityRefutation:
        found, options = sensitivity(self._estimate), self._options
        if isinstance(found, TrendSensitivity):
            bounds = found.bounds(size := options.get("relative_break", 1.0))
            threat = f"breaks from parallel trends of {size:g} times the largest before adoption"
        else:
            stated, confounder = self._confounder(found)
            outcome, treatment = (stated[name] for name in _STRENGTHS)
            bounds = found.bounds(outcome, treatment, options.get("correlation", 1.0))
            threat = f"a hidden confounder {confounder}"
            threat += f" (outcome {outcome:.1%}, treatment {treatment:.1%})"
        refutation = SensitivityRefutation(found, bounds, threat)
        refutation.add_refuter(self)
        return refutation

    def _confounder(self, found: Sensitivity) -> tuple[Any, str]:
        """By default it is as strong as the strongest covariate."""
        options, table = self._options, found.benchmarks
        if _STRENGTHS[0] in options:
            return options, "as stated"
        if table.empty:
            raise ValueError(
                "There is no covariate to compare with: pass outcome_strength and "
                "treatment_strength."
            )
        names = list(table.index)
        name = options.get("benchmark", names[0])
        if name not in names:
            raise ValueError(
                f"benchmark must be one of {wording.listing(names, 20)}, not {name!r}."
            )
        return table.iloc[names.index(name)], f"as strong as {name}"
