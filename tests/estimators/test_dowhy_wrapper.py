"""`estimator.dowhy` takes what it takes for EconML's own estimators, and more."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from econml.dowhy import DoWhyWrapper
from numpy.testing import assert_array_equal

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.dowhy.studies import TINY, make_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_data(200).set_axis(range(400, 0, -2))
Y, T, X, W = DATA.Y, DATA["T"], DATA[["gene", "age"]], DATA[["wealth"]]
NAMES = {
    "outcome_names": ["spend"],
    "treatment_names": ["offer"],
    "feature_names": ["b", "a"],
    "confounder_names": ["c"],
}
GRAPH = nx.DiGraph({"T": ["Y"], "gene": ["Y"], "age": ["T", "Y"], "wealth": ["T", "Y"]})
CASES = {
    "names": NAMES,
    "names for arrays": {"Y": Y.to_numpy(), "X": X.to_numpy(), "W": W.to_numpy(), **NAMES},
    "names in an index": {"feature_names": pd.Index(["b", "a"])},
    "numbered columns": {"X": X.set_axis([1, 0], axis=1)},
    "lists": {"Y": list(Y), "T": list(T), "X": X.to_numpy().tolist()},
    "unnamed series": {"Y": Y.rename(None), "T": T.rename(None)},
    "one column": {"X": X.age},
    "columns for Y and T": {"T": T.to_frame()},
    "text arms": {"T": np.where(T, "yes", "no")},
    "categories": {"T": T.astype("category"), "W": (W > 0).astype("category")},
    "text and gaps": {"X": X.assign(gene=np.where(X.gene > 0, "a", "b")).mask(X > 1.5)},
    "weights with an index": {"sample_weight": DATA.score, "groups": DATA.index.to_series() % 7},
    "instrument": {"Z": DATA.lottery.to_numpy(), "instrument_names": ["draw"]},
    "graph": {"graph": GRAPH},
    "cached": {"cache_values": True, "inference": "auto"},
}


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_it_equals_a_direct_fit_on_the_table_that_was_fitted(changes):
    arguments = {"Y": Y, "T": T, "X": X, "W": W, **changes}
    wrapped = ShrinkageBCF(**TINY).dowhy.fit(**arguments)
    shared = {"Y", "T", "X", "W", "sample_weight", "groups"} & arguments.keys()
    direct = ShrinkageBCF(**TINY).fit(**{name: arguments[name] for name in shared})
    rows, others = arguments["X"], arguments["W"]
    assert_array_equal(wrapped.effect(rows), direct.effect(rows))
    assert_array_equal(
        wrapped.prognostic_score(rows, W=others), direct.prognostic_score(rows, W=others)
    )
    refuted = wrapped.refute_estimate(method_name="random_common_cause", num_simulations=1)
    assert refuted.new_effect > 1


def test_given_names_are_reported_and_accepted_too(tmp_path):
    wrapped = ShrinkageBCF(**TINY).dowhy.fit(Y, T, X=X, W=W, **NAMES, target_units=X[:5])
    effects = wrapped.effect(X)
    assert wrapped.estimate_.value == pytest.approx(effects[:5].mean())
    assert wrapped.cate_feature_names() == ["b", "a"]
    assert list(wrapped.shap_values(X[:2])["spend"]) == ["offer_1.0"]
    wrapped.save(tmp_path / "model")
    for model in (wrapped, ShrinkageBCF.load(tmp_path / "model")):
        for rows in (X[["age", "gene"]], X.set_axis(["b", "a"], axis=1)[["a", "b"]]):
            assert_array_equal(model.effect(rows), effects)


class Marked(ShrinkageBCF):
    def fit(self, *arguments, **named):
        self.marked_ = True
        return super().fit(*arguments, **named)


def test_a_subclass_is_fitted_as_itself_and_the_original_is_left_alone():
    model = Marked(**TINY)
    assert model.dowhy.fit(Y, T, X=X).marked_
    assert not hasattr(model, "marked_")


def test_econmls_own_wrapper_class_works_too():
    wrapped = DoWhyWrapper(ShrinkageBCF(**TINY)).fit(Y, T, X=X, W=W)
    assert_array_equal(wrapped.effect(X), ShrinkageBCF(**TINY).fit(Y, T, X=X, W=W).effect(X))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"W": X[["age"]]}, "is named 'age'"),
        ({"feature_names": ["a"]}, "feature_names has 1 names, but X has 2"),
        ({"feature_names": ["age", "gene"]}, "another order"),
        ({"X": X[:50]}, "X has 50"),
        ({"T": np.resize(["a", "b", "c"], 200)}, "Say which two"),
        ({"freq_weight": T + 1}, "one row for each unit"),
    ],
)
def test_refusals_name_the_argument(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ShrinkageBCF(**TINY).dowhy.fit(**{"Y": Y, "T": T, "X": X, **changes})


def test_interpret_takes_the_wrapper_and_other_indexes_are_flagged():
    with pytest.warns(UserWarning, match="Y and T carry different indexes"):
        wrapped = ShrinkageBCF(**TINY).dowhy.fit(Y.set_axis(Y.index[::-1]), T, X=X)
    overall = interpret.subgroups(wrapped).table["effect"][0]
    assert overall == pytest.approx(wrapped.estimate_.value, rel=1e-4)
