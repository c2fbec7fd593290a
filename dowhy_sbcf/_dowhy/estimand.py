"""Read an identified estimand, and refuse those that adjustment cannot estimate."""

import copy
from collections.abc import Hashable
from typing import Any

from dowhy import EstimandType
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

BACKDOOR, GENERAL = "backdoor", "general_adjustment"
DIRECT_EFFECT = "This is the direct effect, with each unit's mediators held as observed."


def is_direct(estimand: IdentifiedEstimand) -> bool:
    """Whether this is the controlled direct effect, whose adjustment set holds the mediators."""
    return EstimandType(estimand.estimand_type) == EstimandType.NONPARAMETRIC_CDE


def check_one_effect(estimand: IdentifiedEstimand) -> None:
    if estimand.no_directed_path:
        raise ValueError(
            "The graph has no directed path from the treatment to the outcome, so the effect is "
            "zero by assumption and there is nothing to fit."
        )
    if len(estimand.outcome_variable) != 1:
        raise ValueError(
            f"An estimate is of one outcome, not of {estimand.outcome_variable}. Estimate one at a "
            "time, or pass them all as Y to ShrinkageBCF."
        )


def treatment_of(estimand: IdentifiedEstimand) -> Any:
    """The name of its column, or a list of several."""
    first, *others = estimand.treatment_variable
    return [first, *others] if others else first


def is_adjustable(estimand: IdentifiedEstimand) -> bool:
    return _default_route(estimand) is not None


def check_identified(estimand: IdentifiedEstimand, absent: str = "") -> None:
    """`absent` says which nodes of the graph the data lacks."""
    if not is_adjustable(estimand):
        raise ValueError(
            f"The effect of {treatment_of(estimand)!r} on "
            f"{estimand.outcome_variable[0]!r} is not identified by backdoor adjustment: no "
            f"observed variables block every backdoor path. {absent}{way_out(estimand)}"
        )


def way_out(estimand: IdentifiedEstimand) -> str:
    """Offer only the methods that do identify the effect."""
    others = [f"'{route}.'" for route in ("iv", "frontdoor") if estimand.estimands.get(route)]
    methods = f", or start the method's name with {' or '.join(others)}" if others else ""
    return f"Add the confounders to the data{methods}."


def _default_route(estimand: IdentifiedEstimand) -> str | None:
    return next((route for route in (BACKDOOR, GENERAL) if estimand.estimands.get(route)), None)


def on_its_route(estimand: IdentifiedEstimand, strict: bool) -> IdentifiedEstimand:
    """A copy that is identified under both names for adjustment, if it was under either.

    DoWhy's backdoor search misses sets that its general criterion finds, and the general one is
    not run for direct effects. Either set will do. Unless `strict`, the method may be that of an
    earlier estimate.
    """
    default = _default_route(estimand)
    assert default is not None
    method = estimand.identifier_method or default
    if not method.startswith((BACKDOOR, "general")):  # single sets are "backdoor2" or "general1"
        if not strict:
            return estimand
        raise ValueError(
            f"Shrinkage BCF has no route {method!r}. Start the method's name with 'backdoor.', "
            "'general_adjustment.', 'iv.', 'frontdoor.' or 'mediation.'."
        )
    found = method if estimand.estimands.get(method) else default
    if found != method and method not in (BACKDOOR, GENERAL):
        routes = [name for name in _all_sets(estimand) if estimand.estimands.get(name)]
        raise ValueError(f"The effect is not identified by {method!r}. Use one of {routes}.")
    # Refuters get the user's own estimand, and look up the set under the method's name.
    estimand.set_identifier_method(found)
    own = copy.copy(estimand)
    own.estimands = {name: each or None for name, each in estimand.estimands.items()}
    names = adjustment_set(estimand)
    for route in (BACKDOOR, GENERAL):
        if not estimand.estimands.get(route):
            own.estimands = {**own.estimands, route: estimand.estimands[found]}
    if not estimand.estimands.get(BACKDOOR):
        own.backdoor_variables, own.default_backdoor_id = {BACKDOOR: names}, BACKDOOR
    if not estimand.estimands.get(GENERAL):
        own.general_adjustment_variables, own.default_adjustment_set_id = {GENERAL: names}, GENERAL
    return own


def adjustment_set(estimand: IdentifiedEstimand) -> list[Hashable]:
    """Refuters add their column under the method's name, where DoWhy's getter does not always look.

    That name is None in an estimand identified anew, and may be that of a later estimate.
    """
    sets = _all_sets(estimand)
    names = (estimand.identifier_method, BACKDOOR, GENERAL)
    return list(next((sets[name] for name in names if name in sets), []))


def _all_sets(estimand: IdentifiedEstimand) -> dict[str | None, list[Hashable]]:
    backdoor = estimand.backdoor_variables or {}
    general = estimand.general_adjustment_variables or {}
    if estimand.identifier_method == GENERAL:
        return {**backdoor, **general}
    return {**general, **backdoor}
