"""``BARTRegressor`` and ``BARTClassifier``, alone and inside EconML's learners."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from econml.dml import LinearDML
from econml.metalearners import SLearner, TLearner
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.utils.estimator_checks import parametrize_with_checks

from dowhy_sbcf import BARTClassifier, BARTRegressor

SHORT = {"n_trees": 20, "n_burnin": 100, "n_draws": 100, "random_state": 0}


@parametrize_with_checks(
    [model(n_trees=10, n_burnin=30, n_draws=20) for model in (BARTRegressor, BARTClassifier)]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(500, 12))).add_prefix("x")
    X["region"] = rng.choice(["north", "south", "west"], size=500)
    X.loc[::9, "x1"] = np.nan
    return X, (np.sign(X["x0"]) + (X["region"] == "south") - 0.3).to_numpy()


def test_regression_on_a_mixed_frame(table):
    X, mean = table
    y = mean + 0.3 * np.random.default_rng(1).normal(size=500)
    model = BARTRegressor(sparse=True, **SHORT).fit(X[:400], y[:400])
    draws = model.predict_draws(X[400:])
    low, high = model.predict_interval(X[400:], alpha=0.1)
    assert model.score(X[400:], mean[400:]) > 0.9
    assert_allclose(model.predict(X[400:]), draws.mean(axis=0), atol=1e-4)
    assert_allclose([low, high], np.quantile(draws, [0.05, 0.95], axis=0))
    assert_array_equal(model.predict(X.iloc[:, ::-1]), model.predict(X))
    assert_array_equal(model.predict(pl.from_pandas(X)), model.predict(X))


def test_dart_concentrates_on_the_columns_that_matter(table):
    X, mean = table
    y = mean + 0.3 * np.random.default_rng(1).normal(size=500)
    bart, dart = (
        BARTRegressor(sparse=sparse, **SHORT).set_params(n_burnin=500).fit(X, y)
        for sparse in (False, True)
    )
    assert list(dart.split_counts_.index) == list(X.columns)
    assert dart.split_counts_[["x0", "region"]].min() >= 1
    assert dart.split_probabilities_[["x0", "region"]].sum() > 0.7
    assert_array_equal(dart.feature_importances_, dart.split_probabilities_)
    assert_allclose(bart.split_probabilities_, 1 / 13)
    assert_allclose(bart.feature_importances_, bart.split_counts_ / bart.split_counts_.sum())


def test_the_classifier_recovers_probabilities(table):
    X, mean = table
    probability = norm.cdf(mean)
    y = np.where(np.random.default_rng(1).random(500) < probability, "yes", "no")
    model = BARTClassifier(sparse=True, **SHORT).fit(X, y)
    low, high = model.predict_interval(X)
    assert list(model.classes_) == ["no", "yes"]
    assert np.abs(model.predict_proba(X)[:, 1] - probability).mean() < 0.08
    assert ((low >= 0) & (low < high) & (high <= 1)).all()


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (BARTClassifier(), np.arange(500) % 3, "Only binary"),
        (BARTClassifier(), np.ones(500), "one class"),
        (BARTClassifier(), ["a", "b", None, "a"] * 125, "NaN"),
        (BARTRegressor(), pd.Series(np.arange(500.0))[::-1], "index"),
        (BARTRegressor(n_trees=0), np.arange(500.0), "n_trees"),
        (BARTRegressor(split_weights={"regoin": 2}), np.arange(500.0), "regoin"),
    ],
)
def test_bad_input_names_the_cause(table, model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(table[0], y)


def test_a_failed_refit_changes_nothing_and_a_good_one_everything(table):
    X, mean = table
    model = BARTClassifier(**SHORT).fit(X, mean > 0)
    before = model.predict(X)
    with pytest.raises(ValueError, match="x0"):
        model.set_params(split_weights={"x0": 2}).fit(X[["x2"]], np.where(mean > 0, "a", "b"))
    assert_array_equal(model.predict(X), before)
    model.set_params(split_weights=None).fit(X[["x0"]].to_numpy(), mean > 0)
    assert not hasattr(model, "feature_names_in_")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
@pytest.mark.parametrize("column_y", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_s_and_t_learners(trial, sparse, column_y):
    X, Y = trial.X.join(trial.W), trial.Y[:, None] if column_y else trial.Y
    model = BARTRegressor(sparse=sparse, **SHORT)
    for learner in (SLearner(overall_model=model), TLearner(models=model)):
        effect = learner.fit(Y, trial.T, X=X).effect(X)
        assert effect.shape == Y.shape
        assert np.abs(effect.ravel() - trial.effect).mean() < 0.45


def test_nuisance_models_of_dml(trial):
    dml = LinearDML(
        model_y=BARTRegressor(**SHORT),
        model_t=BARTClassifier(**SHORT),
        discrete_treatment=True,
        random_state=0,
    )
    summary = dml.fit(trial.Y, trial.T, W=trial.X.join(trial.W)).ate_inference()
    assert abs(summary.mean_point - trial.effect.mean()) < 3 * summary.stderr_mean < 0.5
