"""What the calling DoWhy code knows, and does not hand to an estimator, or hands over too late.

Frames are recognised by the module and name of their function, which decorators leave alone.
"""

import inspect
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import pandas as pd


@dataclass(frozen=True)
class Caller:
    graph: nx.DiGraph
    # What DoWhy passes as effect modifiers when its `estimate_effect` is given none.
    automatic: frozenset[Hashable]
    # The modifiers that the user gave to the CausalModel, if any.
    declared: list[Hashable] | None
    method_name: str
    through_econml: bool

    def named_modifiers(self, passed: Sequence[Hashable] | None) -> list[Hashable] | None:
        """Tell the user's choice from DoWhy's default, which arrives in the same argument."""
        if passed is not None and set(passed) != self.automatic:
            return list(passed)
        return self.declared


def find_caller(estimand: Any) -> tuple[Caller, pd.DataFrame] | tuple[None, None]:
    """Describe the CausalModel that is making an estimator for this estimand, and get its data."""
    call = _locals_of("dowhy.causal_model", "estimate_effect", "do")
    if call is None or _variables(call["identified_estimand"]) != _variables(estimand):
        return None, None
    model, wrapper = call["self"], _locals_of("econml.dowhy", "fit")
    through_econml = wrapper is not None and vars(wrapper["self"]).get("dowhy_") is model
    graph = model._graph._graph
    automatic = frozenset(model._graph.get_effect_modifiers(model._treatment, model._outcome))
    declared: list[Hashable] | None = list(model._effect_modifiers or [])
    # `get_effect_modifiers` and `identify_vars` overwrite the model's list with the automatic one.
    if not through_econml and not (declared and set(declared) != automatic):
        marked = [node for node, marks in graph.nodes(data=True) if "effectmodifier" in marks]
        declared = marked or None
    return Caller(graph, automatic, declared, call["method_name"], through_econml), model._data


def _variables(estimand: Any) -> list[Hashable]:
    return [*estimand.treatment_variable, *estimand.outcome_variable]


def coming_question(estimator: Any) -> tuple[Any, Any, Any] | None:
    """The control, treatment and target units that DoWhy will ask about once this is fitted."""
    call = _locals_of("dowhy.causal_estimator", "estimate_effect")
    if call is None or call.get("estimator") is not estimator:
        return None
    return call["control_value"], call["treatment_value"], call["target_units"]


def reusing_call(estimator: Any) -> dict[str, Any] | None:
    """The arguments of a running call of a CausalModel that took this estimator from its cache."""
    call = _locals_of("dowhy.causal_model", "estimate_effect", "do")
    if call is None or call["fit_estimator"] or call.get("causal_estimator") is not estimator:
        return None
    return call


def calling_module() -> str:
    """The innermost of DoWhy's that is running, such as a refuter's; empty if none is."""
    frame = inspect.currentframe()
    while frame is not None and not frame.f_globals.get("__name__", "").startswith("dowhy."):
        frame = frame.f_back
    return "" if frame is None else frame.f_globals["__name__"]


def is_asked_by_dowhy() -> bool:
    """Whether the caller was called by DoWhy's refuters or bootstrap, which read only a value."""
    module = sys._getframe(2).f_globals.get("__name__", "")
    return module.startswith(("dowhy.causal_refuters.", "dowhy.causal_estimator"))


def _locals_of(module: str, *functions: str) -> dict[str, Any] | None:
    """The local variables of the innermost running call of one of these functions."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name in functions and frame.f_globals.get("__name__") == module:
            return dict(frame.f_locals)
        frame = frame.f_back
    return None
