"""EconML's own tools run on the estimator, and find what is there."""

import warnings

import numpy as np
import pandas as pd
import pytest
from econml._cate_estimator import LinearCateEstimator
from econml.cate_interpreter import SingleTreeCateInterpreter, SingleTreePolicyInterpreter
from econml.score import EnsembleCateEstimator, RScorer
from econml.validate import DRTester
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


@pytest.fixture(scope="module")
def constant_model(small, trial):
    return small(effect_covariates=["noise"]).fit(trial.Y, trial.T, X=trial.X, W=trial.W)


def test_it_is_a_cate_estimator(trial_model):
    assert isinstance(trial_model, LinearCateEstimator)


def test_cate_interpreter_finds_the_modifier_with_intervals(trial_model, trial):
    tree = SingleTreeCateInterpreter(include_model_uncertainty=True, max_depth=1)
    tree.interpret(trial_model, trial.X)
    young = trial.X[trial.X["age"] <= tree.tree_model_.tree_.threshold[0]]
    assert tree.tree_model_.tree_.feature[0] == 1
    assert_allclose(np.ravel(tree.node_dict_[1]["ci"]), trial_model.ate_interval(young, alpha=0.05))
    assert "age" in tree.export_graphviz(feature_names=trial_model.cate_feature_names())


@pytest.mark.parametrize("risk_level", [None, 0.1])
def test_policy_interpreter_treats_those_who_gain_more_than_the_cost(
    trial_model, trial, risk_level
):
    before = trial_model.const_marginal_effect(trial.X)
    tree = SingleTreePolicyInterpreter(
        include_model_uncertainty=True, risk_level=risk_level, max_depth=1
    )
    tree.interpret(trial_model, trial.X, sample_treatment_costs=2.0)
    assert np.mean(tree.treat(trial.X.to_numpy()) == (trial.effect > 2)) > 0.9
    assert tree.node_dict_[1]["ci"][1] < 2 < tree.node_dict_[2]["ci"][0]
    assert_allclose(trial_model.const_marginal_effect(trial.X), before)


def test_r_scorer_prefers_the_model_that_sees_the_modifier(trial_model, constant_model, trial):
    scorer = RScorer(
        model_y=LinearRegression(),
        model_t=LogisticRegression(),
        discrete_treatment=True,
        random_state=0,
    ).fit(trial.Y, trial.T, X=trial.X, W=trial.W)
    best, score = scorer.best_model([constant_model, trial_model])
    assert best is trial_model
    assert score > 0.2


def test_dr_tester_confirms_the_heterogeneity(trial_model, trial):
    X = trial.X.to_numpy()
    tester = DRTester(
        model_regression=LinearRegression(), model_propensity=LogisticRegression(), cate=trial_model
    )
    tester.fit_nuisance(
        X[:200], trial.T[:200], trial.Y[:200], X[200:], trial.T[200:], trial.Y[200:]
    )
    report = tester.evaluate_all(X[:200], X[200:], n_bootstrap=20).summary()
    assert abs(report["blp_est"][0] - 1) < 3 * report["blp_se"][0]
    assert report["blp_pval"][0] < 0.01


def test_an_ensemble_averages_its_members(trial_model, constant_model, trial):
    members = [trial_model, constant_model]
    ensemble = EnsembleCateEstimator(cate_models=members, weights=np.array([0.5, 0.5]))
    expected = np.mean([member.effect(trial.X) for member in members], axis=0)
    assert_allclose(ensemble.effect(trial.X), expected)


def test_shap_values_add_up_with_string_columns_gaps_and_three_arms(small, trial):
    rng = np.random.default_rng(0)
    X = trial.X[["income"]].assign(region=rng.choice(["north", "south", "west"], size=400))
    X.loc[::7, "income"] = np.nan
    T = rng.integers(3, size=400)
    Y = T * 3.0 * (X["region"] == "south").to_numpy() + 0.3 * rng.normal(size=400)
    model = small().fit(Y, T, X=X)

    explanations = model.shap_values(X[["region", "income"]][:12])["Y0"]
    assert list(explanations) == ["T0_1", "T0_2"]
    effects = model.const_marginal_effect(X[:12]).T
    for explanation, effect in zip(explanations.values(), effects, strict=True):
        assert explanation.feature_names == ["income", "region"]
        assert list(explanation.display_data[:, 1]) == list(X["region"][:12])
        assert_allclose(explanation.base_values + explanation.values.sum(axis=1), effect, atol=1e-5)
        income, region = np.abs(explanation.values).mean(axis=0)
        assert region > 5 * income


def test_shap_values_have_one_column_a_feature(trial_model, trial):
    explanation = trial_model.shap_values(trial.X.to_numpy()[:10])["Y0"]["T0_1"]
    assert explanation.values.shape == (10, 3)
    assert np.abs(explanation.values).mean(axis=0).argmax() == 1


@pytest.mark.parametrize("unit", [pd.Timedelta(hours=1), 1e-9], ids=["dates", "tiny numbers"])
def test_shap_values_see_a_column_whose_values_are_close(small, trial, unit):
    origin = pd.Timestamp("2024-01-01") if isinstance(unit, pd.Timedelta) else 0.0
    X = trial.X.assign(age=origin + trial.X["age"] * unit)
    model = small().fit(trial.Y, trial.T, X=X, W=trial.W)
    explanation = model.shap_values(X[:20])["Y0"]["T0_1"]
    total = explanation.base_values + explanation.values.sum(axis=1)
    assert_allclose(total, model.effect(X[:20]), atol=1e-4)
    assert np.abs(explanation.values[:, 1]).mean() > 0.6  # the effect steps by 2
    assert_allclose(explanation.data[:, 0], X["income"][:20])


def test_arms_that_econml_would_order_otherwise_are_announced(small, trial):
    T = pd.Series(np.where(trial.T, "drug", "placebo"))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*would sort")
        small(categories=["placebo", "drug"]).fit(trial.Y, T, X=trial.X).const_marginal_ate(trial.X)
        model = small().fit(trial.Y, T, X=trial.X)
        model.effect(trial.X)
    with pytest.warns(UserWarning, match=r"categories=\['placebo', 'drug'\]"):
        model.const_marginal_effect(trial.X)
