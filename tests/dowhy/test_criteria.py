"""The graph's verdict on an instrument, a front door or a mediator."""

import itertools

import networkx as nx
import numpy as np
import pytest

from dowhy_sbcf._dowhy.criteria import FrontDoor, Instrument, Mediator, open_path


def test_a_path_is_found_just_when_the_nodes_are_not_d_separated():
    rng, n_open = np.random.default_rng(0), 0
    for _ in range(400):
        graph = nx.DiGraph(
            pair for pair in itertools.combinations(range(7), 2) if rng.random() < 0.3
        )
        graph.add_nodes_from(range(7))
        start, end, *given = rng.permutation(7)[: rng.integers(2, 6)].tolist()
        path = open_path(graph, start, end, given)
        assert (path is None) == nx.is_d_separator(graph, start, end, set(given))
        n_open += path is not None
        words = (path or "").split()
        for left, arrow, right in zip(words[::2], words[1::2], words[2::2], strict=False):
            assert graph.has_edge(*[int(left), int(right)][:: 1 if arrow == "->" else -1])
    assert 100 < n_open < 300


# Each pair of letters is an edge. U and V are hidden.
@pytest.mark.parametrize(
    ("kind", "edges", "expected"),
    [
        (Instrument, "ZT TY UT UY", set()),
        (Instrument, "ZT TY UT UY AZ AY BY CZ", {"A", "B"}),
        (Instrument, "ZT TY UT UY AZ VA VY", {"A"}),
        (Instrument, "ZT TY UT UY ZA AY", {"A"}),
        (Instrument, "ZT TY UT UY ZA VA VY", set()),
        (Instrument, "ZT TY UT UY ZY", "Z -> Y"),
        (Instrument, "ZT TY VZ VY", "Z <- V -> Y"),
        (Instrument, "ZT TA AY ZA", "Z -> A -> Y"),
        (Instrument, "ZT TY ZA VA VY AY", "Z -> A <- V -> Y"),
        (Instrument, "ZA AT AY TY", "no bearing on the treatment"),
        (FrontDoor, "TM MY UT UY", set()),
        (FrontDoor, "TM MY UT UY AT AM BM BY CT", {"A", "B"}),
        (FrontDoor, "TM MY UT UY TY", "T -> Y passes it by"),
        (FrontDoor, "TM MY UT UY UM", "T <- U -> M"),
        (FrontDoor, "TM MY UT UY VM VY", "M <- V -> Y"),
        (Mediator, "TM MY TY AT AY BM BY CT", {"A", "B"}),
        (Mediator, "TA AM MY TY", set()),
        (Mediator, "TM MY TA AY MA", set()),
        (Mediator, "TM MY TA AM AY", "the treatment causes 'A' (T -> A)"),
        (Mediator, "TM MY TU UM UY", "U -> M and U -> Y"),
        (Mediator, "TM MY TY UM UY", "M <- U -> Y"),
        (Mediator, "TM MY TY UT UY", "T <- U -> Y"),
        (Mediator, "TM TY", "on no path"),
    ],
)
def test_each_criterion_gives_the_covariates_or_the_offending_path(kind, edges, expected):
    graph = nx.DiGraph(map(tuple, edges.split()))
    criterion, column = kind(graph, "T", "Y"), "Z" if kind is Instrument else "M"
    covariates = criterion.covariates(column, set(graph) - {"U", "V"})
    fault = criterion.fault(column, covariates)
    if isinstance(expected, set):
        assert (fault, covariates) == (None, expected)
    else:
        assert expected in fault
