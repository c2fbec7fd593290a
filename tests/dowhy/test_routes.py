"""Every way into the DoWhy method gives the answer of a direct fit."""

import json
import os
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel
from dowhy.causal_estimator import estimate_effect
from sklearn.exceptions import NotFittedError

from dowhy_sbcf import ShrinkageBCF, ShrinkageBCFEstimator
from tests.dowhy.studies import (
    COVARIATES,
    EDGES,
    METHOD,
    TINY,
    estimate,
    make_data,
    make_model,
    roles,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_data(200)
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def direct():
    return ShrinkageBCF(**TINY).fit(DATA.Y, DATA["T"], X=DATA[COVARIATES])


@pytest.fixture
def model():
    return make_model(DATA)


@pytest.mark.parametrize(
    "method", [METHOD, "backdoor.shrinkage_bcf", "general_adjustment.shrinkage_bcf"]
)
@pytest.mark.parametrize("params", [TINY, {"init_params": TINY, "fit_params": {}}])
def test_named_routes_equal_a_direct_fit(model, direct, method, params):
    result = estimate(model, method=method, sampler=params)
    np.testing.assert_array_equal(result.cate_estimates, direct.effect(DATA[COVARIATES]))


def test_one_dict_of_options_serves_both_routes(model):
    params, estimand = dict(TINY), model.identify_effect()
    first = model.estimate_effect(estimand, METHOD, method_params=params)
    second = model.estimate_effect(estimand, "backdoor.shrinkage_bcf", method_params=params)
    assert first.value == second.value


def test_functional_api_with_a_graph(model, direct):
    estimator = ShrinkageBCFEstimator(model.identify_effect(), graph=nx.DiGraph(EDGES), **TINY)
    result = estimate_effect(DATA, "T", "Y", "backdoor", estimator, method_params={})
    assert result.value == pytest.approx(direct.ate(DATA[COVARIATES]))


def test_functional_api_without_a_graph_uses_the_adjustment_set(model):
    estimator = ShrinkageBCFEstimator(model.identify_effect(), **TINY)
    assert roles(estimator.fit(DATA).estimate_effect(DATA)) == (["wealth", "age"], [])
    named = estimate_effect(
        DATA, "T", "Y", "backdoor", estimator, effect_modifiers=["gene"], method_params={}
    )
    assert roles(named) == (["gene"], ["wealth", "age"])


def test_a_second_fit_forgets_the_first_ones_arguments(model):
    estimator = ShrinkageBCFEstimator(model.identify_effect(), **TINY)
    plain = estimator.fit(DATA).estimate_effect().value
    assert estimator.fit(DATA, sample_weight="score").estimate_effect().value != plain
    assert estimator.fit(DATA).estimate_effect().value == plain


@pytest.mark.parametrize("columns", [["gene", "diet", "unrelated", "age"], []])
def test_econml_wrapper_equals_a_direct_fit(columns):
    X = DATA[columns] if columns else None
    arguments = {"X": X, "W": DATA[["wealth"]], "sample_weight": DATA.score.to_numpy()}
    direct = ShrinkageBCF(**TINY).fit(DATA.Y, DATA["T"], **arguments)
    wrapped = ShrinkageBCF(**TINY).dowhy.fit(DATA.Y, DATA["T"], **arguments)
    rows = X.to_numpy() if columns else None
    np.testing.assert_array_equal(wrapped.effect(rows), direct.effect(rows))
    subset = wrapped.refute_estimate(
        method_name="data_subset_refuter", num_simulations=3, random_seed=0
    )
    assert subset.new_effect == pytest.approx(wrapped.estimate_.value, abs=0.7)


def test_causal_model_do(model, direct):
    value = model.do(1, model.identify_effect(), "backdoor.shrinkage_bcf", method_params=dict(TINY))
    assert value == pytest.approx(direct.predict_outcome(DATA[COVARIATES], T=1).mean())


def test_a_cached_estimator_is_reused_and_leaves_earlier_estimates_alone(model):
    first = estimate(model, sampler=TINY)
    second = estimate(model, fit_estimator=False, target_units=lambda rows: rows.age > 1)
    assert second.estimator.model_ is first.estimator.model_
    assert first.get_confidence_intervals()[1] < second.value
    assert first.estimator._target_units == "ate"


def test_an_empty_cache_is_an_error(model):
    with pytest.raises(NotFittedError, match="fit_estimator=False"):
        estimate(model, fit_estimator=False)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_chain": 2}, "Did you mean 'n_chains'"),
        ({"init_params": {"spars": False}}, "Did you mean 'sparse'"),
        ({"fit_params": {"n_chains": 2}}, "Unknown option 'n_chains'"),
        ({"init_params": {"n_draws": 7}}, "given twice"),
        ({"graph": "digraph {}"}, "networkx.DiGraph"),
    ],
)
def test_bad_options_are_refused(model, params, message):
    with pytest.raises(TypeError, match=message):
        estimate(model, params)


@pytest.mark.parametrize("name", ["ShrinkageBFCEstimator", "ShrinkageBCF"])
def test_other_names_in_the_package_are_refused(model, name):
    with pytest.raises(ImportError, match="ShrinkageBCFEstimator"):
        estimate(model, method=f"backdoor.dowhy_sbcf.{name}")


def test_an_effect_that_adjustment_cannot_identify_is_refused():
    model = make_model(DATA, [*EDGES, ("hidden", "T"), ("hidden", "Y")])
    with pytest.raises(ValueError, match=r"not identified by backdoor.*name with 'iv\.'"):
        estimate(model)


def test_an_unknown_route_is_refused(model):
    with pytest.raises(ValueError, match="no route 'sidedoor'"):
        estimate(model, method="sidedoor.shrinkage_bcf")


def test_natural_effects_by_adjustment_and_several_outcomes_are_refused():
    with pytest.raises(ValueError, match=r"name with 'mediation\.'"):
        estimate(make_model(DATA, estimand_type="nonparametric-nde"))
    with pytest.raises(ValueError, match="one outcome"):
        estimate(CausalModel(DATA, "T", ["Y", "diet"], common_causes=["age"]))


def test_no_causal_path_keeps_dowhys_answer_of_zero():
    assert estimate(make_model(DATA, [("age", "T"), ("age", "Y")])).value == 0


SCRIPT = """
import json, sys
from tests.dowhy.studies import *
assert "dowhy_sbcf" not in sys.modules
# Either of lottery and diet blocks the path through hidden, and DoWhy's choice follows hashes.
model = make_model(make_data(200), [*EDGES, ("hidden", "lottery"), ("hidden", "diet")])
result = estimate(model, sampler=TINY)
refuted = model.refute_estimate(
    result.target_estimand, result, "random_common_cause", num_simulations=2, random_seed=0
)
print(json.dumps([roles(result), result.value, refuted.new_effect]))
"""


@pytest.mark.extended
def test_results_need_no_import_and_ignore_the_hash_seed():
    def run(hash_seed):
        paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
        env = {**os.environ, "PYTHONHASHSEED": hash_seed, "PYTHONPATH": paths}
        command = [sys.executable, "-c", SCRIPT]
        return json.loads(subprocess.run(command, env=env, check=True, capture_output=True).stdout)

    first = run("1")
    assert first[0] == [[*COVARIATES, "lottery"], []]
    assert run("2") == first
