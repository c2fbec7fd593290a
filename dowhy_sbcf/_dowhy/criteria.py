"""What the graph must say before a column can serve as an instrument, a front door or a mediator.

DoWhy finds the first two only where they need no covariates, and does not check the third.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Hashable
from typing import ClassVar

import networkx as nx


class Criterion(ABC):
    role: ClassVar[str]

    def __init__(self, graph: nx.DiGraph, treatment: Hashable, outcome: Hashable) -> None:
        require_nodes(graph, treatment, outcome)
        self.graph, self.treatment, self.outcome = graph, treatment, outcome
        self.descendants = nx.descendants(graph, treatment)

    @abstractmethod
    def candidates(self) -> list[set[Hashable]]:
        """Nodes that might serve, the likeliest first."""

    @abstractmethod
    def fault(self, column: Hashable, covariates: Collection[Hashable]) -> str | None:
        """Why it cannot serve, given these covariates."""

    def covariates(self, column: Hashable, observed: Collection[Hashable]) -> set[Hashable]:
        """A set with which it serves, if any is found, and else the fullest."""
        allowed = set(observed) - self.descendants - {self.treatment, column}
        causes, of_column = self._causes(), nx.ancestors(self.graph, column)
        fullest = allowed & (causes | of_column)
        choices: list[set[Hashable]] = [fullest, allowed & of_column, set()]
        for found in choices:
            if self.fault(column, found) is None:
                for node in sorted(found - causes, key=str):  # they only cost precision
                    if self.fault(column, found - {node}) is None:
                        found = found - {node}
                return found
        return fullest

    def _causes(self) -> set[Hashable]:
        """Of the outcome, other than through the treatment."""
        return nx.ancestors(nx.restricted_view(self.graph, [self.treatment], []), self.outcome)

    def _backdoor(
        self, cause: Hashable, effect: Hashable, given: Collection[Hashable]
    ) -> str | None:
        path = open_path(_without_effects_of(self.graph, cause), cause, effect, given)
        return path and f"{cause!r} and {effect!r} are confounded by the path {path}"

    def _mediators(self) -> set[Hashable]:
        return self.descendants & nx.ancestors(self.graph, self.outcome)

    def _no_mediator(self, column: Hashable) -> str | None:
        is_between = column in self._mediators()
        return None if is_between else "it is on no path from the treatment to the outcome"


class Instrument(Criterion):
    role = "instrument"

    def candidates(self) -> list[set[Hashable]]:
        return [
            set(self.graph.predecessors(self.treatment)),
            nx.ancestors(self.graph, self.treatment),
        ]

    def fault(self, column: Hashable, covariates: Collection[Hashable]) -> str | None:
        if column in self.descendants:
            return f"the treatment causes it ({directed_path(self.graph, self.treatment, column)})"
        untreated = _without_effects_of(self.graph, self.treatment)
        if path := open_path(untreated, column, self.outcome, covariates):
            return f"it is linked to the outcome by the path {path}"
        if not open_path(self.graph, column, self.treatment, covariates):
            return "it has no bearing on the treatment, given the covariates"
        return None


class FrontDoor(Criterion):
    role = "front door"

    def candidates(self) -> list[set[Hashable]]:
        return [self._mediators()]

    def fault(self, column: Hashable, covariates: Collection[Hashable]) -> str | None:
        treatment, outcome = self.treatment, self.outcome
        if reason := self._no_mediator(column):
            return reason
        if path := directed_path(nx.restricted_view(self.graph, [column], []), treatment, outcome):
            return f"the path {path} passes it by"
        return self._backdoor(treatment, column, covariates) or self._backdoor(
            column, outcome, {*covariates, treatment}
        )

    def joint(self, observed: Collection[Hashable]) -> list[Hashable]:
        """The observed mediators, if every path passes through some but none is on them all."""
        between = self._mediators()
        mediators = [name for name in observed if name in between]

        def cut(names: list[Hashable]) -> bool:
            rest = nx.restricted_view(self.graph, names, [])
            return not nx.has_path(rest, self.treatment, self.outcome)

        return mediators if cut(mediators) and not any(cut([name]) for name in mediators) else []


class Mediator(Criterion):
    role = "mediator"

    def candidates(self) -> list[set[Hashable]]:
        return [self._mediators()]

    def fault(self, column: Hashable, covariates: Collection[Hashable]) -> str | None:
        treatment, outcome = self.treatment, self.outcome
        return (
            self._no_mediator(column)
            or self._caused_confounder(column)
            or self._backdoor(treatment, column, covariates)
            or self._backdoor(treatment, outcome, covariates)
            or self._backdoor(column, outcome, {*covariates, treatment})
        )

    def _caused_confounder(self, column: Hashable) -> str | None:
        graph, others = self.graph, nx.restricted_view(self.graph, [column], [])
        for node in sorted(self.descendants & nx.ancestors(graph, column), key=str):
            if to_outcome := directed_path(others, node, self.outcome):
                caused = directed_path(graph, self.treatment, node)
                return (
                    f"the treatment causes {node!r} ({caused}), which confounds it with the "
                    f"outcome ({directed_path(graph, node, column)} and {to_outcome}). Natural "
                    f"effects are not identified then, even if {node!r} is observed"
                )
        return None


def require_nodes(graph: nx.DiGraph, *names: Hashable) -> None:
    for name in names:
        if name not in graph:
            raise ValueError(f"{name!r} is not a node of the graph.")


def _without_effects_of(graph: nx.DiGraph, node: Hashable) -> nx.DiGraph:
    return nx.restricted_view(graph, [], list(graph.out_edges(node)))


def directed_path(graph: nx.DiGraph, start: Hashable, end: Hashable) -> str | None:
    if not nx.has_path(graph, start, end):
        return None
    return min(" -> ".join(map(str, path)) for path in nx.all_shortest_paths(graph, start, end))


def open_path(
    graph: nx.DiGraph, start: Hashable, end: Hashable, given: Collection[Hashable]
) -> str | None:
    """A shortest path that `given` does not block, if the two are not d-separated."""
    given = {node for node in given if node in graph}
    open_colliders = given.union(*(nx.ancestors(graph, node) for node in given))
    # A walk is known by its last node, and whether an arrow points into that.
    queue, seen = deque([(start, False, str(start))]), {(start, False), (start, True)}
    while queue:
        node, is_pointed_at, path = queue.popleft()
        if node == end:
            return path
        steps = [(child, True) for child in graph.successors(node) if node not in given]
        if node in open_colliders if is_pointed_at else node not in given:
            steps += [(parent, False) for parent in graph.predecessors(node)]
        for step in sorted(set(steps) - seen, key=str):
            seen.add(step)
            queue.append((*step, f"{path} {'->' if step[1] else '<-'} {step[0]}"))
    return None
