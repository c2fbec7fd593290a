"""Questions about covariates that the causal graph answers."""

from collections.abc import Collection, Hashable

import networkx as nx

from dowhy_sbcf._dowhy.criteria import directed_path, require_nodes


def with_one_treatment(graph: nx.DiGraph | None, treatments: list[Hashable]) -> nx.DiGraph | None:
    """Treatments that are set together are one node, under the name of the first."""
    if graph is None or len(treatments) == 1:
        return graph
    require_nodes(graph, *treatments)
    merged = nx.relabel_nodes(nx.DiGraph(graph), dict.fromkeys(treatments, treatments[0]))
    merged.remove_edges_from([(treatments[0], treatments[0])])
    if between := nx.descendants(merged, treatments[0]) & nx.ancestors(merged, treatments[0]):
        raise ValueError(
            f"{min(between, key=str)!r} lies on a path from one treatment to another, so they are "
            "not given at once, and no adjustment gives their joint effect. Estimate each apart."
        )
    return merged


class StudyGraph:
    """A causal graph, seen from one treatment and one outcome.

    For a `direct` effect the only causal path is the edge between them. Adjustment blocks the rest.
    """

    def __init__(
        self, graph: nx.DiGraph, treatment: Hashable, outcome: Hashable, direct: bool = False
    ) -> None:
        require_nodes(graph, treatment, outcome)
        self._graph, self._treatment, self._outcome = graph, treatment, outcome
        self.direct = direct
        causal = {outcome} if direct else nx.ancestors(graph, outcome) | {outcome}
        # Without the first edge of each causal path, any path left open is a source of bias.
        self._backdoor = nx.DiGraph(graph)
        self._backdoor.remove_edges_from(
            (treatment, child) for child in graph.successors(treatment) if child in causal
        )
        self.descendants = nx.descendants(graph, treatment)
        # Mediators, the outcome, and whatever they cause: adjusting for one always biases.
        on_paths = self.descendants & causal
        self.forbidden = on_paths.union(*(nx.descendants(graph, node) for node in on_paths))
        # Adding these to a valid adjustment set keeps it valid: ancestors open no new path.
        untreated = nx.restricted_view(graph, [treatment], [])
        self.outcome_causes = nx.ancestors(untreated, outcome) - self.descendants
        only_treatment = nx.ancestors(graph, treatment) - self.outcome_causes
        self.instruments = {
            node for node in only_treatment if not nx.ancestors(graph, node) & self.outcome_causes
        }
        self._on_backdoor_paths = only_treatment - self.instruments

    def blocks(self, covariates: Collection[Hashable]) -> bool:
        """Whether adjusting for these leaves no biasing path open."""
        given = {name for name in covariates if name in self._graph}
        return nx.is_d_separator(self._backdoor, self._treatment, self._outcome, given)

    def is_valid(self, covariates: Collection[Hashable]) -> bool:
        """The adjustment criterion, which is necessary as well as sufficient."""
        never = self.forbidden | {self._treatment, self._outcome}
        return never.isdisjoint(covariates) and self.blocks(covariates)

    def valid_set(self, observed: Collection[Hashable]) -> set[Hashable] | None:
        """If any observed set is valid, the observed ancestors of treatment and outcome are."""
        ancestors = self.outcome_causes | nx.ancestors(self._graph, self._treatment)
        if self.direct:
            ancestors |= nx.ancestors(self._graph, self._outcome) - {self._treatment}
        ancestors = ancestors.intersection(observed)
        if not self.is_valid(ancestors):
            return None
        for node in sorted(ancestors - self.outcome_causes, key=str):  # they only cost precision
            if self.is_valid(ancestors - {node}):
                ancestors.remove(node)
        return ancestors

    def path_to(self, descendant: Hashable) -> str | None:
        return directed_path(self._graph, self._treatment, descendant)

    def substitutes(self, adjusted: set[Hashable]) -> set[Hashable]:
        """Variables that could replace one of the set. DoWhy's pick follows string hashes."""
        return {
            node
            for node in self._on_backdoor_paths - adjusted
            if any(self.blocks(adjusted - {member} | {node}) for member in adjusted)
        }
