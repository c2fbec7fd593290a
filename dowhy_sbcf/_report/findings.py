"""All that the page reports of one outcome, computed before any of it is put into words."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import pandas as pd

from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.diagnostics import Diagnostics, diagnostics_of
from dowhy_sbcf._analysis.doses import along_doses, dose_response_of
from dowhy_sbcf._analysis.elasticity import Elasticity, elasticity
from dowhy_sbcf._analysis.heterogeneity import Heterogeneity, heterogeneity_of
from dowhy_sbcf._analysis.importance import NARROWLY, SELECTED, importance_of, verdicts_of
from dowhy_sbcf._analysis.subgroups import Subgroups, subgroups_of
from dowhy_sbcf._analysis.subject import Subject
from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._effects import ArmMeans, EffectModel
from dowhy_sbcf._estimators.summary import Summary, own_effects, summary_of
from dowhy_sbcf._evidence.gathering import OBSERVED, observe
from dowhy_sbcf._evidence.observed import Evidence
from dowhy_sbcf._evidence.sensitivity import Sensitivity, sensitivities_of
from dowhy_sbcf._evidence.trends import TrendSensitivity, trend_sensitivity_of
from dowhy_sbcf._report.brief import ALPHA, Brief

_MIN_SHARE, _SUBGROUP_DEPTH, _LIKELY_SPLIT = 0.05, 2, 0.95
_NO_OUTCOMES = "This needs the observed outcomes: pass Y= and T= to the report."
NO_REFITS = "This needs refits, and the report was made with refit=False."
Result = TypeVar("Result")


class Range(NamedTuple):
    estimate: float
    lower: float
    upper: float

    @property
    def sign(self) -> int:
        """0 unless the interval settles it."""
        return int(self.lower > 0) - int(self.upper < 0)


@dataclass(frozen=True, eq=False)
class ArmFindings:
    target: Target
    effect: Range
    variation: Heterogeneity
    importance: pd.DataFrame  # with a `verdict`
    subgroups: Subgroups

    def covariates(self, *verdicts: str) -> list[Any]:
        return list(self.importance.index[self.importance["verdict"].isin(verdicts)])

    @property
    def groups(self) -> pd.DataFrame:
        """The subgroups, without the splits below the first that may well be noise."""
        nodes = self.subgroups.table
        nodes = nodes[(nodes["depth"] <= 1) | (nodes["probability_differs"] >= _LIKELY_SPLIT)]
        return nodes.loc[~nodes.index.isin(nodes["parent"]), self.subgroups.leaves.columns]

    @property
    def modifiers(self) -> list[Any]:
        return self.covariates(SELECTED, NARROWLY)


class Curve(NamedTuple):
    target: Target
    table: pd.DataFrame


class Rows(NamedTuple):
    """The arguments of a question."""

    X: Any
    observed: dict[str, Any]
    options: TargetOptions

    @property
    def has_outcomes(self) -> bool:
        return any(self.observed[name] is not None for name in "YT")


@dataclass(frozen=True, eq=False)
class Findings:
    subject: Subject
    rows: Rows
    target: Target
    population: bool  # whether the answer's interval is for the population
    units: str  # in words, if they are not all the rows
    is_randomised: bool  # so that no hidden confounder can bias this effect
    means: ArmMeans
    summary: Summary
    arms: list[ArmFindings]
    curve: Curve | None  # along the doses, if they have one
    elasticity: Elasticity | None
    health: Diagnostics
    # Each of these is the reason instead, if it cannot be had.
    seen: Evidence | str
    sensitivities: list[Sensitivity] | TrendSensitivity | str

    @property
    def model(self) -> EffectModel:
        return self.target.model

    def range_of(self, measure: str, arm: Any) -> Range:
        table = self.summary.table
        return _range(table.iloc[list(table.index).index((measure, arm))], self.population)


def _range(row: pd.Series, population: bool) -> Range:
    return Range(
        *row[["estimate", *(f"{'population_' * population}{e}" for e in ("lower", "upper"))]]
    )


def investigate(subject: Subject, X: Any, Y: Any, brief: Brief) -> Findings:
    source = subject.source if X is None else None  # whose target units the page is about
    rows, estimand = _rows_of(subject, X, Y, brief), subject.model.estimand
    known = {name: rows.observed[name] for name in ("Y", "T", "event") if estimand.takes_outcomes}
    target = _with_every_arm(resolve(subject, rows.X, rows.options, observed=known), subject, brief)
    target, model = target if X is None else replace(target, table=X), target.model
    is_own_panel = bool(model.event_study and target.selection.seen)  # whose `att_interval` is so
    population = subject.source.population if subject.source else is_own_panel
    is_randomised = brief.randomised and estimand.confounded != "the mediator"
    means = ArmMeans.of(target.selection, target.control, target.arms)
    seen = _evidence(subject, rows, target, bool(source), brief.refit)
    sensitivities: list[Sensitivity] | TrendSensitivity | str = NO_REFITS
    if is_randomised:
        sensitivities = []
    elif model.event_study:
        asked = {
            "X": None if target.selection.seen else X,
            **rows.options,
            "W": None,
            "groups": None,
        }
        sensitivities = or_reason(lambda: trend_sensitivity_of(subject, asked, ALPHA))
    elif isinstance(seen, str):
        sensitivities = seen
    elif brief.refit:
        same = means if estimand.takes_outcomes and target.selection.seen else None
        sensitivities = or_reason(partial(sensitivities_of, seen, source, population, ALPHA, same))
    summary = summary_of(model, means, target.selection, target.control, target.arms, ALPHA)
    effects = [_range(row, population) for _, row in own_effects(summary).iterrows()]
    return Findings(
        subject,
        rows,
        target,
        population,
        source.units if source else "",
        is_randomised,
        means,
        summary,
        list(map(_arm_findings, target.each_arm(), effects)),
        _curve(subject, rows),
        _elasticity(subject, rows, target),
        diagnostics_of(model, target.control, target.arms),
        seen,
        sensitivities,
    )


def _rows_of(subject: Subject, X: Any, Y: Any, brief: Brief) -> Rows:
    """An estimate can read them all from one frame."""
    rows = Rows(X, {name: getattr(brief, name) for name in OBSERVED} | {"Y": Y}, brief.options)
    is_whole = isinstance(X, pd.DataFrame) and subject.model.outcome.name in map(str, X.columns)
    if not (subject.source and is_whole) or rows.has_outcomes:
        return rows
    read = subject.source.read(X) | {k: v for k, v in brief.options.items() if v is not None}
    X, observed = read.pop("X"), {name: read.pop(name, None) for name in OBSERVED}
    return Rows(X, observed, cast(TargetOptions, read))


def _evidence(
    subject: Subject, rows: Rows, target: Target, is_own: bool, refit: bool
) -> Evidence | str:
    estimand = subject.model.estimand
    if estimand.no_evidence or (estimand.further and not refit):
        return estimand.no_evidence or NO_REFITS
    seen: Evidence | str = _NO_OUTCOMES
    if rows.has_outcomes:
        seen = observe(subject, *rows)
    elif is_own or target.selection.seen:
        seen = or_reason(lambda: observe(subject, rows.X, {}, rows.options))
    return (
        seen
        if isinstance(seen, str)
        else replace(seen, target=replace(seen.target, arms=target.arms))
    )


def _curve(subject: Subject, rows: Rows) -> Curve | None:
    if subject.model.estimand.no_policy or not subject.model.basis.is_curved:
        return None
    with muted(FitWarning):  # the target has had its warnings
        target = along_doses(subject, rows.X, None, {**rows.options, "T1": None})
    return Curve(target, dose_response_of(target, None, ALPHA))


def _elasticity(subject: Subject, rows: Rows, target: Target) -> Elasticity | None:
    """Where percentages suit both sides, as with a price and the amount sold."""
    seen, outcome = target.selection.seen, subject.model.outcome
    if (
        not (seen and is_one_unit(target.control, target.arms[0]))
        or outcome.is_chance
        or outcome.is_timed
    ):
        return None
    with muted(UserWarning):
        found = or_reason(lambda: elasticity(subject, rows.X, **rows.options))
    is_apt = not isinstance(found, str) and found.rows["dose"].min() > 0 <= seen.rows.outcomes.min()
    return cast(Elasticity, found) if is_apt else None


def _with_every_arm(target: Target, subject: Subject, brief: Brief) -> Target:
    """An estimate is about one arm, but another may be the better one. Its own comes first."""
    has_own_costs = isinstance(brief.cost, Mapping) and set(brief.cost) == set(target.arms)
    is_named = brief.options.get("T1") is not None
    if is_named or has_own_costs or len(subject.model.treatment.arms) < 3:
        return target
    others = subject.model.comparisons(target.control, None)[1]
    return replace(target, arms=tuple(dict.fromkeys([*target.arms, *others])))


def _arm_findings(target: Target, effect: Range) -> ArmFindings:
    variation = heterogeneity_of(target, False, ALPHA)
    table = importance_of(target, "effect", ALPHA)
    table["verdict"] = verdicts_of(table, variation.evidence)
    groups = subgroups_of(target, _SUBGROUP_DEPTH, _MIN_SHARE, ALPHA)
    return ArmFindings(target, effect, variation, table, groups)


def or_reason(compute: Callable[[], Result]) -> Result | str:
    """A study that is too small for one section still gets the others."""
    try:
        return compute()
    except ValueError as error:
        return str(error)
