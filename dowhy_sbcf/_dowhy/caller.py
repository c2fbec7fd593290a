"""What the calling CausalModel knows. DoWhy hands an estimator neither it nor its graph."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import networkx as nx
from dowhy import CausalModel
from econml.dowhy import DoWhyWrapper


@dataclass(frozen=True)
class Caller:
    graph: nx.DiGraph
    # What DoWhy passes as effect modifiers when its `estimate_effect` is given none.
    automatic: frozenset[Hashable]
    # The modifiers that the user gave to the CausalModel, if any.
    declared: list[Hashable] | None
    through_econml: bool

    def named_modifiers(self, passed: Sequence[Hashable] | None) -> list[Hashable] | None:
        """Tell the user's choice from DoWhy's default, which arrives in the same argument."""
        if passed is not None and set(passed) != self.automatic:
            return list(passed)
        return self.declared


def find_caller() -> Caller | None:
    """Describe the CausalModel whose method is constructing an estimator, if there is one."""
    entries = (CausalModel.estimate_effect.__code__, CausalModel.do.__code__)
    frame = inspect.currentframe()
    while frame is not None and frame.f_code not in entries:
        frame = frame.f_back
    if frame is None:
        return None
    model = frame.f_locals["self"]
    through_econml = frame.f_back is not None and frame.f_back.f_code is DoWhyWrapper.fit.__code__
    graph = model._graph._graph
    automatic = frozenset(model._graph.get_effect_modifiers(model._treatment, model._outcome))
    given = list(model._effect_modifiers or [])
    marked = [node for node, marks in graph.nodes(data=True) if "effectmodifier" in marks]
    # `get_effect_modifiers` and `identify_vars` overwrite the model's list with the automatic one.
    if through_econml or (given and set(given) != automatic):
        return Caller(graph, automatic, given, through_econml)
    return Caller(graph, automatic, marked or None, through_econml)
