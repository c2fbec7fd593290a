"""All that the page reports, computed before any of it is put into words."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import pandas as pd

from dowhy_sbcf._analysis.decision import Terms
from dowhy_sbcf._analysis.diagnostics import Diagnostics, diagnostics_of
from dowhy_sbcf._analysis.doses import along_doses, choices
from dowhy_sbcf._analysis.heterogeneity import Heterogeneity, heterogeneity_of
from dowhy_sbcf._analysis.importance import importance_of, verdicts_of
from dowhy_sbcf._analysis.policy import Policy, policy_of, with_arms_of
from dowhy_sbcf._analysis.subgroups import Subgroups, subgroups_of
from dowhy_sbcf._analysis.subject import Subject
from dowhy_sbcf._analysis.target import Target, TargetOptions, resolve
from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._effects import ArmMeans
from dowhy_sbcf._estimators.summary import Summary, summary_of
from dowhy_sbcf._evidence.gathering import OBSERVED, observe
from dowhy_sbcf._evidence.observed import Evidence
from dowhy_sbcf._evidence.sensitivity import Sensitivity, sensitivities_of
from dowhy_sbcf._evidence.trends import TrendSensitivity, trend_sensitivity_of
from dowhy_sbcf._evidence.validation import validation_of
from dowhy_sbcf._evidence.verdict import Validation

ALPHA = 0.05
_MIN_SHARE, _SUBGROUP_DEPTH, _FOLDS, _QUANTILES = 0.05, 3, 5, 5
_NO_OUTCOMES = "This needs the observed outcomes: pass Y= and T= to the report."
_NO_REFITS = "This needs refits, and the report was made with refit=False."
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class ArmFindings:
    target: Target
    variation: Heterogeneity
    importance: pd.DataFrame  # with a `verdict`
    subgroups: Subgroups

    def covariates(self, *verdicts: str) -> list[Any]:
        return list(self.importance.index[self.importance["verdict"].isin(verdicts)])


@dataclass(frozen=True, eq=False)
class Findings:
    target: Target
    terms: Terms
    population: bool  # whether the answer's interval is for the population
    units: str  # in words, if they are not all the rows
    means: ArmMeans
    summary: Summary
    arms: list[ArmFindings]
    policy: Policy | None  # None if the effect is of a kind that cannot guide one
    curve: Target | None  # along the doses, if they have one
    health: Diagnostics
    # Each of these is the reason instead, if it cannot be had.
    sensitivities: list[Sensitivity] | TrendSensitivity | str
    validation: Validation | str


def investigate(
    subject: Subject,
    X: Any,
    observed: dict[str, Any],
    terms: Terms,
    refit: bool,
    options: TargetOptions,
) -> Findings:
    source = subject.source if X is None else None  # whose target units the page is about
    estimand, has_outcomes = (
        subject.model.estimand,
        any(observed[name] is not None for name in "YT"),
    )
    if subject.source and _has_outcome(X, subject) and not has_outcomes:
        rows = subject.source.read(X) | {k: v for k, v in options.items() if v is not None}
        X, observed, has_outcomes = (
            rows.pop("X"),
            {name: rows.pop(name, None) for name in OBSERVED},
            True,
        )
        options = cast(TargetOptions, rows)
    known = (
        {name: observed[name] for name in ("Y", "T", "event")} if estimand.takes_outcomes else {}
    )
    target = _with_every_arm(resolve(subject, X, options, observed=known), subject, terms, options)
    model = target.model
    is_own_panel = bool(model.event_study and target.selection.seen)  # whose `att_interval` is so
    population = subject.source.population if subject.source else is_own_panel
    policy, curve = _policy_and_curve(target, subject, X, terms, options)
    seen: Evidence | str = _NO_OUTCOMES
    if estimand.no_evidence:
        seen = estimand.no_evidence
    elif estimand.further and not refit:
        seen = _NO_REFITS
    elif has_outcomes:
        seen = observe(subject, X, observed, options)
    elif source or target.selection.seen:
        seen = _or_reason(lambda: observe(subject, X, {}, options))
    sensitivities: list[Sensitivity] | TrendSensitivity | str
    if isinstance(seen, str):
        sensitivities, validation = seen, seen
        if model.event_study:
            asked = {
                "X": None if target.selection.seen else X,
                **options,
                "W": None,
                "groups": None,
            }
            sensitivities = _or_reason(lambda: trend_sensitivity_of(subject, asked, ALPHA))
    else:
        seen = replace(seen, target=replace(seen.target, arms=target.arms))
        bound = partial(sensitivities_of, seen, source, population, ALPHA)
        sensitivities = _or_reason(bound) if refit else _NO_REFITS
        seen = replace(seen, target=with_arms_of(policy, seen.target)) if policy else seen
        validation = _validation(seen, terms, policy, refit)  # type: ignore[assignment]
    means = ArmMeans.of(target.selection, target.control, target.arms)
    return Findings(
        target,
        terms,
        population,
        source.units if source else "",
        means,
        summary_of(model, means, target.selection, target.control, target.arms, ALPHA),
        [_arm_findings(arm, terms.lower_is_better) for arm in target.each_arm()],
        policy,
        curve,
        diagnostics_of(model, target.control, target.arms),
        sensitivities,
        validation,
    )


def _policy_and_curve(
    target: Target, subject: Subject, X: Any, terms: Terms, options: TargetOptions
) -> tuple[Policy | None, Target | None]:
    if target.model.estimand.no_policy:
        return None, None
    if not target.model.basis.is_curved:
        return policy_of(target, terms, ALPHA), None
    with muted(FitWarning):  # the target has had its warnings
        curve = along_doses(subject, X, None, {**options, "T1": None})
    return policy_of(choices(subject, X, None, options), terms, ALPHA), curve


def _has_outcome(X: Any, subject: Subject) -> bool:
    return isinstance(X, pd.DataFrame) and subject.model.outcome.name in map(str, X.columns)


def _with_every_arm(
    target: Target, subject: Subject, terms: Terms, options: TargetOptions
) -> Target:
    """An estimate is about one arm, but another may be the better one. Its own comes first."""
    has_own_costs = isinstance(terms.cost, Mapping) and set(terms.cost) == set(target.arms)
    if options.get("T1") is not None or has_own_costs or len(subject.model.treatment.arms) < 3:
        return target
    others = subject.model.comparisons(target.control, None)[1]
    return replace(target, arms=tuple(dict.fromkeys([*target.arms, *others])))


def _arm_findings(target: Target, lower_is_better: bool) -> ArmFindings:
    variation = heterogeneity_of(target, lower_is_better, ALPHA)
    table = importance_of(target, "effect", ALPHA)
    table["verdict"] = verdicts_of(table, variation.evidence)
    return ArmFindings(
        target, variation, table, subgroups_of(target, _SUBGROUP_DEPTH, _MIN_SHARE, ALPHA)
    )


def _validation(
    seen: Evidence, terms: Terms, policy: Policy | None, refit: bool
) -> Validation | str:
    is_held_out = seen.training is not None and not seen.are_training_rows
    if not (is_held_out or refit):
        return _NO_REFITS
    cv = None if is_held_out else _FOLDS
    return _or_reason(lambda: validation_of(seen, terms, policy, cv, _QUANTILES, ALPHA))


def _or_reason(compute: Callable[[], Result]) -> Result | str:
    """A study that is too small for one section still gets the others."""
    try:
        return compute()
    except ValueError as error:
        return str(error)
