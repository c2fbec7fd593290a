"""DoWhy's estimate, with what the posterior adds to it."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import pandas as pd
from dowhy.causal_estimator import CausalEstimate, CausalEstimator

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.heterogeneity import heterogeneity
from dowhy_sbcf._analysis.importance import importance
from dowhy_sbcf._analysis.subject import Source, Subject, subject_of
from dowhy_sbcf._analysis.target import bounds
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._dowhy.columns import require_columns
from dowhy_sbcf._dowhy.estimand import DIRECT_EFFECT, is_direct
from dowhy_sbcf._dowhy.options import as_names
from dowhy_sbcf._dowhy.study import Study
from dowhy_sbcf._dowhy.target import Target
from dowhy_sbcf._effects import ArmMeans, EffectModel
from dowhy_sbcf._effects.estimand import EFFECT
from dowhy_sbcf._estimators.summary import AVERAGE_SLOPE, Summary, basis_in_words, summary_of

MODIFIERS_SHOWN = 5
COLUMNS_SHOWN = ["importance", "split_probability", "selected"]


class ShrinkageBCFEstimate(CausalEstimate):
    """A `CausalEstimate` that also says which covariates modify the effect."""

    # DoWhy's constructor sets these from its keywords.
    _study: Study
    _target: Target
    _population: bool
    _modifiers: list[Hashable]
    _grouping: list[Hashable]  # of conditional effects, by default

    @cached_property
    def effect_modifier_importance(self) -> pd.DataFrame:
        """One row for each possible modifier, most important first."""
        if not self._modifiers:
            return pd.DataFrame({"split_probability": []}, dtype=float)
        return importance(self)

    def estimate_conditional_effects(
        self,
        effect_modifiers: Hashable | list[Hashable] | None = None,
        num_quantiles: int = CausalEstimator.NUM_QUANTILES_TO_DISCRETIZE_CONT_COLS,
    ) -> pd.Series:
        """Average the effects of the target units within the cells of some columns.

        Parameters
        ----------
        effect_modifiers : str or list of str, optional
            Columns to group by. By default, the effect modifiers.
        num_quantiles : int, default=5
            Number of bins for a numeric column with more distinct values than this.

        Returns
        -------
        Series
            The doubly robust effect, indexed by cell. `interpret.group_effects` has intervals.
        """
        names = as_names(effect_modifiers)
        if names is None:
            names = self._grouping or self._modifiers
        if not names:
            raise ValueError("Conditional effects need a column to group by: name one.")
        require_columns(self._target.units, names, "effect_modifiers")
        return self._target.average_by(names, num_quantiles)

    def summary(self) -> Summary:
        """Tabulate each arm's mean, the effect and its ratios, over the target units.

        Returns
        -------
        dowhy_sbcf.interpret.Summary
            With intervals at the estimator's ``confidence_level``.
        """
        target, control, arms = self._target, self.control_value, (self.treatment_value,)
        means = ArmMeans.of(target.selection, control, arms)
        return summary_of(self._fitted, means, target.selection, control, arms, self._alpha)

    def interpret(self, method_name: str | list[str] | None = None, **kwargs: Any) -> None:
        """Print the effect and its heterogeneity in words, or run one of DoWhy's interpreters."""
        if method_name is not None:
            return super().interpret(method_name, **kwargs)
        if kwargs:
            raise TypeError(f"Unknown options {sorted(kwargs)}: they need a method_name.")
        low, high = self.get_confidence_intervals(method="default")
        change = f"from {self.control_value} to {self.treatment_value}"
        change = "by one unit" if is_one_unit(self.control_value, self.treatment_value) else change
        outcome, estimand = self._study.fitted.outcome, self._fitted.estimand
        print(
            f"Changing {self._study.fitted.treatment.name} {change} changes {outcome.expected_name}"
            f"{estimand.path} by {self.value:.3g} on average{estimand.among} "
            f"({100 * self.estimator.confidence_level:g}% credible "
            f"interval {low:.3g} to {high:.3g}; target units: "
            f"{self.estimator.target_units_tostr()})."
        )
        print(self._details(not self._population))
        if is_direct(self.target_estimand):
            print(DIRECT_EFFECT)
        if self._modifiers:
            print(heterogeneity(self))
        return None

    def __str__(self) -> str:
        # DoWhy would print every unit's effect.
        lines = CausalEstimate.__str__(_WithoutUnitEffects(self)).rstrip()
        measure = self._fitted.estimand.measure
        lines += "\n\n## Posterior" + f" of the {measure}" * (measure != EFFECT)
        lines += f"\n{self._details(False, True)}"
        ranked = self.effect_modifier_importance
        if ranked.empty:
            return lines + "\n"
        top = ranked[COLUMNS_SHOWN].head(MODIFIERS_SHOWN)
        table = top.to_string(float_format="{:.3g}".format)
        return f"{lines}\n\n## Effect modifiers (top {len(top)} of {len(ranked)})\n{table}\n"

    @property
    def _fitted(self) -> EffectModel:
        return self._target.selection.described

    @property
    def _alpha(self) -> float:
        return round(1 - self.estimator.confidence_level, 12)

    @property
    def _units(self) -> str:
        target, asked = self._target, self.estimator._target_units
        described = target.training.described if self._study.is_panel and target.training else True
        if target.mask is not None and (target.mask == described).all():
            return ""
        estimand = self._fitted.estimand
        if isinstance(asked, str) and asked != "ate":
            arm = target.rows["T1" if asked == "att" else "T0"]
            return f" among the {estimand.units} with {self._study.fitted.treatment.describe(arm)}"
        among = f"{estimand.among} in" if estimand.among else " among"
        return f"{among} the {len(target.units):,} target units"

    def _details(self, *populations: bool) -> str:
        """The interval for the units, for their population or for both, and notes on the fit."""
        model, alpha, lines = self._fitted, self._alpha, []
        for population in populations:
            whom = "the population that they were drawn from" if population else "the target units"
            ends = wording.span(bounds(self._target.average_draws(population), alpha))
            lines.append(f"{wording.level(alpha)} for {whom}: {ends}")
        is_slope = is_one_unit(self.control_value, self.treatment_value)
        lines += [AVERAGE_SLOPE] * (is_slope and self._fitted.basis.is_curved)
        target, arms = self._target, (self.treatment_value,)
        basis = basis_in_words(model, target.means, target.selection, self.control_value, arms)
        return "\n".join([*lines, *model.notes, *basis])


@subject_of.register
def _(estimate: ShrinkageBCFEstimate) -> Subject:
    study, target = estimate._study, estimate._target
    source = Source(
        study.observed, target.selection, estimate._units, estimate._population, estimate._alpha
    )
    return subject_of(target.model)._replace(
        rows=target.rows, source=source, training=study.training
    )


class _WithoutUnitEffects:
    def __init__(self, estimate: CausalEstimate) -> None:
        self._estimate = estimate

    def __getattr__(self, name: str) -> Any:
        if name == "cate_estimates":
            raise AttributeError(name)
        return getattr(self._estimate, name)
