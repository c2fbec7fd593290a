"""Every adjustment set is checked against the graph."""

from itertools import chain, combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel

from dowhy_sbcf import ShrinkageBCFEstimator
from dowhy_sbcf._dowhy.graph import StudyGraph

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning", "ignore:.*unobserved")
METHOD = "backdoor.dowhy_sbcf.ShrinkageBCFEstimator"
SHORT = {"n_chains": 2, "n_burnin": 100, "n_draws": 50, "random_state": 0}
# A confounds, M mediates, D follows the outcome, and K is a collider of the hidden U and V.
GRAPH = nx.DiGraph(map(tuple, ["AT", "AY", "TM", "MY", "YD", "UT", "UK", "VK", "VY"]))


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    A, U, V, *noise = rng.normal(size=(7, 1500))
    T = 1 * (A + U + noise[0] > 0)
    M = 2 * T + 0.3 * noise[1]
    Y = M + A + V
    return pd.DataFrame({"A": A, "T": T, "M": M, "Y": Y, "D": Y + noise[2], "K": U + V})


def with_set(data, names):
    model = CausalModel(data, "T", "Y", graph=GRAPH)
    estimand = model.identify_effect()
    estimand.backdoor_variables = dict.fromkeys(estimand.backdoor_variables, names)
    return model, estimand


@pytest.mark.parametrize(
    ("names", "fault"),
    [
        (["A", "M"], r"causes 'M' \(T -> M\)"),
        (["A", "D"], "causes 'D'"),
        (["A", "K"], "backdoor path open"),
        ([], "backdoor path open"),
    ],
)
def test_a_set_that_the_graph_contradicts_is_replaced_also_in_refits(data, names, fault):
    model, estimand = with_set(data, names)
    with pytest.warns(UserWarning, match=rf"{fault}.*adjusts for \['A'\] instead"):
        estimate = model.estimate_effect(estimand, METHOD, method_params=dict(SHORT))
    assert estimate.value == pytest.approx(2, abs=0.25)  # four standard errors
    refuted = model.refute_estimate(
        estimand, estimate, "random_common_cause", num_simulations=2, random_seed=0
    )
    assert refuted.new_effect == pytest.approx(estimate.value, abs=0.1)


def test_it_is_refused_if_no_set_is_valid(data):
    _, estimand = with_set(data, ["M"])
    with pytest.raises(ValueError, match="No set of the data's columns is valid"):
        ShrinkageBCFEstimator(estimand, graph=GRAPH, **SHORT).fit(data.drop(columns="A"))


def test_without_a_graph_a_set_that_the_estimand_contradicts_is_refused(data):
    _, estimand = with_set(data, ["A", "M"])
    with pytest.raises(ValueError, match=r"adjusts for \['M'\].*graph="):
        ShrinkageBCFEstimator(estimand, **SHORT).fit(data)


def test_a_set_is_called_valid_exactly_when_regression_on_it_gives_the_effect():
    """In linear models with random coefficients, whose covariances are known exactly."""
    rng, counts = np.random.default_rng(0), {True: 0, False: 0}
    for _ in range(60):
        slopes = np.triu(rng.uniform(0.5, 1.5, (7, 7)) * (rng.random((7, 7)) < 0.4), 1)
        slopes[2, 5] = 1
        totals = np.linalg.inv(np.eye(7) - slopes)
        covariance, study = totals.T @ totals, StudyGraph(nx.DiGraph(slopes), 2, 5)
        observed, unbiased = [node for node in (0, 1, 3, 4, 6) if rng.random() < 0.8], []
        for given in chain.from_iterable(combinations(observed, size) for size in range(6)):
            columns = [2, *given]
            slope = np.linalg.solve(covariance[np.ix_(columns, columns)], covariance[columns, 5])[0]
            valid = bool(abs(slope - totals[2, 5]) < 1e-9)
            assert study.is_valid(given) == valid
            unbiased += [set(given)] * valid
            counts[valid] += 1
        assert study.valid_set(observed) in (unbiased or [None])
    assert min(counts.values()) > 200
