"""The routes that need a further column: an instrument, a front door, or a mediator."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import pandas as pd
from dowhy import EstimandType
from dowhy.causal_identifier import auto_identifier
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

from dowhy_sbcf._dowhy import criteria
from dowhy_sbcf._dowhy.columns import absent_nodes, require_columns
from dowhy_sbcf._dowhy.estimand import BACKDOOR, GENERAL
from dowhy_sbcf._dowhy.options import as_names
from dowhy_sbcf._public import ShrinkageBCFFrontDoor, ShrinkageBCFIV, ShrinkageBCFMediation

NATURAL = {EstimandType.NONPARAMETRIC_NDE: "direct_", EstimandType.NONPARAMETRIC_NIE: "indirect_"}
_MOST_EXPLAINED = 3


@dataclass(frozen=True)
class Route:
    name: str  # DoWhy's
    estimator: type
    argument: str  # of its `fit`
    option: str  # that names the column
    variables: str  # the estimand's attribute that lists DoWhy's choice
    criterion: type[criteria.Criterion]
    formula: str
    for_several: str  # the way out, beside naming one


IV = Route(
    "iv",
    ShrinkageBCFIV,
    "Z",
    "iv_instrument_name",
    "instrumental_variables",
    criteria.Instrument,
    "{Y} ~ mu(X, W) + tau(X) * compliance(X, W) * {column}\nInstrument for {T}: {column}",
    "",
)
_WITH_MEDIATOR = "{column} ~ m(X, W, {T})\n{Y} ~ mu(X, W) + tau(X) * {T} + f(X, {T}, {column})"
FRONT_DOOR = Route(
    "frontdoor",
    ShrinkageBCFFrontDoor,
    "M",
    "mediator",
    "frontdoor_variables",
    criteria.FrontDoor,
    _WITH_MEDIATOR,
    "",
)
MEDIATION = Route(
    "mediation",
    ShrinkageBCFMediation,
    "M",
    "mediator",
    "mediator_variables",
    criteria.Mediator,
    _WITH_MEDIATOR,
    " Paths through the others then count as direct, unless they pass through it too.",
)
ROUTES = {route.name: route for route in (IV, FRONT_DOOR, MEDIATION)}


@dataclass(frozen=True)
class Identified:
    route: Route
    columns: list[Hashable]  # only instruments come several at once
    covariates: frozenset[Hashable]
    criterion: criteria.Criterion | None  # None without a graph
    view: str | None  # the estimator's attribute that answers the estimand, if it does not itself


def route_of(estimand: IdentifiedEstimand) -> Route | None:
    """None for adjustment."""
    if EstimandType(estimand.estimand_type) in NATURAL:
        return MEDIATION
    return ROUTES.get(estimand.identifier_method)


def left_open(estimand: IdentifiedEstimand) -> IdentifiedEstimand:
    """A copy with an empty estimand for each route that has none.

    Where it has None, DoWhy never calls `fit`, which can either identify the effect or say why not.
    """
    own, names = copy.copy(estimand), [*estimand.estimands, *ROUTES, BACKDOOR, GENERAL]
    own.estimands = {name: estimand.estimands.get(name) or {} for name in names}
    return own


def check_options(route: Route | None, options: Mapping[str, Any]) -> None:
    for other in ROUTES.values():
        if options.get(other.option) is not None and (not route or route.option != other.option):
            starts = [f"'{each.name}.'" for each in ROUTES.values() if each.option == other.option]
            raise ValueError(
                f"{other.option} is for a method whose name starts with {' or '.join(starts)}."
            )


def identify(
    route: Route,
    estimand: IdentifiedEstimand,
    graph: nx.DiGraph | None,
    data: pd.DataFrame,
    options: Mapping[str, Any],
) -> Identified:
    kind = EstimandType(estimand.estimand_type)
    _check_kind(route, kind, estimand.identifier_method)
    named, found = as_names(options.get(route.option)), getattr(estimand, route.variables)
    require_columns(data, named or [], route.option)
    if graph is None:
        columns = _trusted(route, named, found)
        require_columns(data, columns, "the estimand")
        return Identified(route, columns, frozenset(), None, None)
    criterion = route.criterion(graph, estimand.treatment_variable[0], estimand.outcome_variable[0])
    # DoWhy's pick among several mediators changes with PYTHONHASHSEED.
    tiers = [set(named)] if named else [set(found)] * (route is IV) + criterion.candidates()
    columns = _choose(route, criterion, tiers, data, bool(named))
    covariates = {name for each in columns for name in criterion.covariates(each, data.columns)}
    covariates -= set(columns)
    for column in columns:
        if fault := criterion.fault(column, covariates):
            raise ValueError(
                f"{columns} are instruments one by one, but not given the same covariates: "
                f"{column!r} then fails, because {fault}. Name some in {route.option}."
            )
    return Identified(route, columns, frozenset(covariates), criterion, NATURAL.get(kind))


def for_path(found: Identified, estimand: IdentifiedEstimand) -> Identified:
    """The same mediator, for this natural effect."""
    return replace(found, view=NATURAL[EstimandType(estimand.estimand_type)])


def completed(
    own: IdentifiedEstimand, given: IdentifiedEstimand, found: Identified
) -> IdentifiedEstimand:
    """A copy of `own` that states what was found. The user's, `given`, is readied for refuters."""
    route, own = found.route, copy.copy(own)
    names = own.treatment_variable, own.outcome_variable, list(map(str, found.columns))
    if route is MEDIATION:
        expression = auto_identifier.construct_mediation_estimand(own.estimand_type, *names)
    else:
        expression = getattr(auto_identifier, f"construct_{route.name}_estimand")(*names)
    if found.covariates:
        given_these = ",".join(sorted(map(str, found.covariates)))
        expression["assumptions"]["Covariates"] = f"All of this holds given {given_these}"
    own.estimands = {name: each or None for name, each in own.estimands.items()}
    own.estimands[route.name] = expression
    setattr(own, route.variables, list(found.columns))
    for each in (own, given):
        each.set_identifier_method(route.name)
        if each.backdoor_variables and each.default_backdoor_id is None:
            # Every refuter looks up the default set, which DoWhy leaves unnamed for mediation.
            sets = each.backdoor_variables
            each.backdoor_variables = {**sets, BACKDOOR: sets.get(BACKDOOR) or []}
            each.default_backdoor_id = BACKDOOR
    return own


def _check_kind(route: Route, kind: EstimandType, method: str | None) -> None:
    if route is MEDIATION and kind not in NATURAL:
        raise ValueError(
            "'mediation.' estimates a natural direct or indirect effect: identify with "
            "estimand_type='nonparametric-nde' or 'nonparametric-nie'."
        )
    if route is MEDIATION and method not in (None, route.name):
        raise ValueError(
            f"A natural direct or indirect effect is not estimated by {method!r}. Start the "
            "method's name with 'mediation.'."
        )
    if route is not MEDIATION and kind != EstimandType.NONPARAMETRIC_ATE:
        raise ValueError(
            f"{route.name!r} estimates a total effect: identify with "
            "estimand_type='nonparametric-ate'."
        )


def _trusted(route: Route, named: list[Hashable] | None, found: list[Hashable]) -> list[Hashable]:
    """What DoWhy found holds without covariates, except for a mediator."""
    columns = named or found
    if route is MEDIATION or not columns or not set(columns) <= set(found):
        raise ValueError(
            f"The {route.criterion.role} must be checked against the graph: pass graph=."
        )
    if route is FRONT_DOOR and len(found) > 1:
        raise ValueError(_only_together(found))
    if len(columns) > 1 and route is not IV:
        raise ValueError(_several(route, columns))
    return sorted(columns, key=str)


def _choose(
    route: Route, criterion: criteria.Criterion, tiers: list[set], data: pd.DataFrame, named: bool
) -> list[Hashable]:
    faults: dict[Hashable, str | None] = {}
    if isinstance(criterion, criteria.FrontDoor) and (doors := criterion.joint(data.columns)):
        raise ValueError(_only_together(doors))
    for tier in tiers:
        columns = [name for name in data.columns if name in tier]
        if len(columns) > 1 and route is not IV and (named or route is MEDIATION):
            raise ValueError(_several(route, columns))
        for name in columns:
            faults[name] = faults.get(name) or _fault(criterion, name, data)
        valid = [name for name in columns if not faults[name]]
        if valid and (valid == columns or not named):
            return valid if route is IV else valid[:1]  # front doors all give the same effect
    faults = {name: fault for name, fault in faults.items() if fault}
    # A plain confounder was hardly meant for an instrument.
    likeliest = sorted(faults, key=lambda name: criterion.graph.has_edge(name, criterion.outcome))
    reasons = [f"{name!r} cannot, because {faults[name]}." for name in likeliest[:_MOST_EXPLAINED]]
    parts = [
        f"The effect is not identified by {route.name!r}: no column can serve as the "
        f"{criterion.role}.",
        *reasons,
        absent_nodes(data, criterion.graph)
        + "Add what is missing to the data, or try another route.",
    ]
    raise ValueError(" ".join(parts))


def _fault(criterion: criteria.Criterion, name: Hashable, data: pd.DataFrame) -> str | None:
    if name not in criterion.graph:
        return "it is not a node of the graph"
    if name in (criterion.treatment, criterion.outcome):
        return "it is the treatment or the outcome"
    return criterion.fault(name, criterion.covariates(name, data.columns))


def _several(route: Route, columns: list[Hashable]) -> str:
    return (
        f"The model takes one {route.criterion.role}, but there are {columns}. Name one, as in "
        f"method_params={{{route.option!r}: {columns[0]!r}}}.{route.for_several}"
    )


def _only_together(doors: list[Hashable]) -> str:
    return (
        f"{doors} carry the effect between them, so they are a front door only together, but the "
        "model takes one mediator. In the data and the graph, replace them by one score that holds "
        "all that they do to the outcome."
    )
