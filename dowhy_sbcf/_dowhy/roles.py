"""Decide which columns may modify the effect (X) and which are only adjusted for (W)."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import networkx as nx
import pandas as pd
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._dowhy.columns import absent_nodes, require_columns
from dowhy_sbcf._dowhy.criteria import directed_path
from dowhy_sbcf._dowhy.estimand import adjustment_set, is_direct, way_out
from dowhy_sbcf._dowhy.graph import StudyGraph
from dowhy_sbcf._dowhy.routes import Identified
from dowhy_sbcf._dowhy.row_arguments import RowArguments


@dataclass(frozen=True)
class Roles:
    # In the order of the data's columns: DoWhy's own order changes with PYTHONHASHSEED.
    modifiers: list[Hashable]
    controls: list[Hashable]
    adjusted: frozenset[Hashable]  # the estimand's adjustment set, even if another one is used
    named: bool  # whether the user chose the modifiers
    spare: frozenset[Hashable] = frozenset()  # columns that a refuter's estimand must not bring in

    def added_by_refuter(self, estimand: IdentifiedEstimand) -> list[Hashable]:
        known = self.adjusted.union(self.modifiers, self.controls, self.spare)
        return [name for name in adjustment_set(estimand) if name not in known]


def assign_roles(
    data: pd.DataFrame,
    estimand: IdentifiedEstimand,
    graph: nx.DiGraph | None,
    named: list[Hashable] | None,
    row_arguments: RowArguments,
) -> Roles:
    treatment, outcome = estimand.treatment_variable[0], estimand.outcome_variable[0]
    adjusted = set(adjustment_set(estimand))
    require_columns(data, named or [], "effect_modifiers")
    study = None if graph is None else StudyGraph(graph, treatment, outcome, is_direct(estimand))
    covariates = _checked_adjustment_set(adjusted, data, estimand, study, absent_nodes(data, graph))
    never_modify = set(estimand.instrumental_variables)
    if study is not None:
        optional = study.outcome_causes | study.substitutes(covariates)
        covariates |= optional.intersection(data.columns) - row_arguments.columns()
        if covariates & study.instruments and study.blocks(covariates - study.instruments):
            covariates -= study.instruments
        never_modify = study.instruments | (set() if study.direct else study.descendants)
    if named is None:
        modifiers = covariates - never_modify - row_arguments.columns()
    else:
        _check_named(named, estimand, study, covariates)
        modifiers = set(named)
    return _in_order(data, covariates, modifiers, adjusted, named, row_arguments)


def assign_roles_in_panel(
    data: pd.DataFrame,
    estimand: IdentifiedEstimand,
    graph: nx.DiGraph | None,
    named: list[Hashable] | None,
    row_arguments: RowArguments,
) -> Roles:
    """No backdoor path need be blocked. Any observed cause of the outcome may bear on its trend."""
    treatment, outcome = estimand.treatment_variable[0], estimand.outcome_variable[0]
    require_columns(data, named or [], "effect_modifiers")
    study = None if graph is None else StudyGraph(graph, treatment, outcome)
    adjusted = set(adjustment_set(estimand))
    covariates = (
        adjusted if study is None else (study.outcome_causes | adjusted) - study.descendants
    )
    covariates = covariates.intersection(data.columns) - row_arguments.columns()
    for name in named or []:
        is_index = name in row_arguments.columns("unit") | row_arguments.columns("time")
        reason = (
            "it is the unit or the time"
            if is_index
            else _objection(name, estimand, study, covariates)
        )
        if reason:
            raise _refusal(name, reason)
    modifiers = covariates if named is None else set(named)
    roles = _in_order(data, covariates, modifiers, adjusted, named, row_arguments)
    return replace(roles, spare=frozenset(data.columns))


def assign_roles_beside(
    found: Identified,
    data: pd.DataFrame,
    estimand: IdentifiedEstimand,
    named: list[Hashable] | None,
    row_arguments: RowArguments,
) -> Roles:
    """Beside an instrument or a mediator."""
    require_columns(data, named or [], "effect_modifiers")
    for index, name in enumerate(named or []):
        if reason := _objection_beside(found, estimand, (named or [])[: index + 1]):
            raise _refusal(name, reason)
    covariates = set(found.covariates)
    modifiers = covariates - row_arguments.columns() if named is None else set(named)
    roles = _in_order(
        data, covariates, modifiers, set(adjustment_set(estimand)), named, row_arguments
    )
    return replace(roles, spare=frozenset(data.columns))


def _objection_beside(
    found: Identified, estimand: IdentifiedEstimand, named: list[Hashable]
) -> str | None:
    """To the last of `named`."""
    name, criterion, role = named[-1], found.criterion, found.route.criterion.role
    for names, part in [
        (estimand.treatment_variable, "treatment"),
        (estimand.outcome_variable, "outcome"),
        (found.columns, role),
    ]:
        if name in names:
            return f"it is the {part}"
    if criterion is None:
        return None
    if name in criterion.descendants:
        path = directed_path(criterion.graph, criterion.treatment, name)
        return f"it is a descendant of the treatment ({path})"
    for column in found.columns:
        if fault := criterion.fault(column, {*found.covariates, *named}):
            return f"given it, {column!r} cannot serve as the {role}, because {fault}"
    return None


def _refusal(name: Hashable, reason: str) -> ValueError:
    return ValueError(
        f"{name!r} cannot be an effect modifier: {reason}. Leave it out of effect_modifiers."
    )


def _in_order(
    data: pd.DataFrame,
    covariates: set[Hashable],
    modifiers: set[Hashable],
    adjusted: set[Hashable],
    named: list[Hashable] | None,
    row_arguments: RowArguments,
) -> Roles:
    # Known propensities reach the prognostic forest anyway.
    controls = covariates - modifiers - row_arguments.columns("propensity")
    return Roles(
        [name for name in data.columns if name in modifiers],
        [name for name in data.columns if name in controls],
        frozenset(adjusted),
        named is not None,
    )


def _checked_adjustment_set(
    adjusted: set[Hashable],
    data: pd.DataFrame,
    estimand: IdentifiedEstimand,
    study: StudyGraph | None,
    absent: str,
) -> set[Hashable]:
    """The estimand's set if the graph bears it out, or else one that it does.

    With `optimize_backdoor=True` DoWhy can name a mediator, or leave a backdoor path open.
    """
    names = sorted(adjusted, key=str)
    if study is None:
        if mediators := [name for name in names if name in estimand.frontdoor_variables]:
            raise ValueError(
                f"The estimand adjusts for {mediators}, which it also puts on the path from the "
                "treatment to the outcome. Pass graph=, from which a valid set is then taken."
            )
    elif not study.is_valid(adjusted):
        fault = "it leaves a backdoor path open"
        if caused := [name for name in names if name in study.forbidden]:
            fault = f"the treatment causes {caused[0]!r} ({study.path_to(caused[0])})"
        contradiction = f"The graph contradicts the estimand's adjustment set {names}: {fault}."
        valid = study.valid_set(data.columns)
        if valid is None:
            raise ValueError(
                f"{contradiction} No set of the data's columns is valid either. "
                f"{absent}{way_out(estimand)}"
            )
        warn(
            f"{contradiction} The estimate adjusts for {sorted(valid, key=str)} instead. To get a "
            "valid set from DoWhy, call identify_effect on this graph without optimize_backdoor."
        )
        return valid
    require_columns(data, names, "the estimand")
    return set(adjusted)


def require_treatment_and_outcome(data: pd.DataFrame, estimand: IdentifiedEstimand) -> None:
    require_columns(data, estimand.treatment_variable, "the estimand as the treatment")
    require_columns(data, estimand.outcome_variable, "the estimand as the outcome")


def _check_named(
    named: list[Hashable],
    estimand: IdentifiedEstimand,
    study: StudyGraph | None,
    covariates: set[Hashable],
) -> None:
    for name in named:
        if reason := _objection(name, estimand, study, covariates):
            raise _refusal(name, reason)
    if study is not None and study.blocks(covariates) and not study.blocks({*covariates, *named}):
        extra = [name for name in named if name not in covariates]
        culprits = [name for name in extra if not study.blocks({*covariates, name})] or extra
        raise ValueError(
            f"Conditioning on {culprits} would open a backdoor path through a collider and bias "
            "the effect. Leave them out of effect_modifiers."
        )


def _objection(
    name: Hashable,
    estimand: IdentifiedEstimand,
    study: StudyGraph | None,
    covariates: set[Hashable],
) -> str | None:
    if name in estimand.treatment_variable:
        return "it is the treatment"
    if is_direct(estimand) and name in covariates:
        return None  # the direct effect may depend on the level at which a mediator is held
    if study is not None and name in study.descendants:
        return f"it is a descendant of the treatment ({study.path_to(name)})"
    if name in estimand.outcome_variable:
        return "it is the outcome"
    if name in estimand.frontdoor_variables:
        return "it is a descendant of the treatment, on its path to the outcome"
    instruments = estimand.instrumental_variables if study is None else study.instruments
    if name in instruments and name not in covariates:
        return "it is an instrument, which by the graph acts only through the treatment"
    return None
