"""What a fitted ``ShrinkageBCF`` says of effects, outcomes, propensities and covariates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from dowhy_sbcf._data import limits

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def rmse(estimate, truth):
    return np.sqrt(np.mean((estimate - truth) ** 2))


def test_effects_outcomes_and_propensities_are_near_the_truth(trial_model, trial):
    X, W = trial.X, trial.W
    assert rmse(trial_model.effect(X), trial.effect) < 0.4
    assert rmse(trial_model.prognostic_score(X, W=W), trial.prognostic) < 0.3
    assert rmse(trial_model.predict_outcome(X, T=trial.T, W=W), trial.Y) < 0.45
    assert rmse(trial_model.predict_propensity(X, W=W), trial.propensity) < 0.1


def test_potential_outcomes_differ_by_the_effect(trial_model, trial):
    control, treated = (trial_model.outcome_draws(trial.X, T=t, W=trial.W) for t in (0, 1))
    assert_allclose(treated - control, trial_model.effect_draws(trial.X, W=trial.W), atol=1e-4)


def test_split_probabilities_use_the_users_names(trial_model):
    table = trial_model.split_probabilities_
    assert list(table.index) == ["income", "age", "noise", "health", "(propensity)"]
    assert list(table.columns) == ["prognostic", "effect"]
    assert_allclose(table.sum(), 1)
    assert table["effect"].idxmax() == "age"
    assert_array_equal(table["effect"].iloc[3:], 0)
    assert_array_equal(trial_model.feature_importances_, table["effect"].iloc[:3])
    assert list(trial_model.feature_names_in_) == ["income", "age", "noise"]


def test_importances_keep_the_order_of_x_with_a_subset_of_covariates(small, trial):
    model = small(effect_covariates=["noise", "age"], model_propensity=None)
    model.fit(trial.Y, trial.T, X=trial.X, W=trial.W)
    income, age, noise = model.feature_importances_
    assert age > noise > income == 0
    assert "(propensity)" not in model.split_probabilities_.index


def test_columns_are_matched_by_name(trial_model, trial):
    reordered = trial.X[["noise", "income", "age"]]
    for name in ("effect", "const_marginal_effect", "effect_interval", "ate"):
        method = getattr(trial_model, name)
        assert_array_equal(method(reordered), method(trial.X))
        assert_array_equal(method(trial.X.to_numpy()), method(trial.X))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, t: m.ate(), "fitted with X"),
        (lambda m, t: m.effect(t.X[:0]), "no rows"),
        (lambda m, t: m.effect(t.X.drop(columns="age")), "age"),
        (lambda m, t: m.effect(t.X, T1=2), "T1"),
        (lambda m, t: m.effect(t.X, T1=t.T[:9]), "T1"),
        (lambda m, t: m.effect(t.X, T1=pd.Series(t.T)[::-1]), "index"),
        (lambda m, t: m.marginal_effect(7, t.X), "7"),
        (lambda m, t: m.effect(t.X, groups=t.T), "without groups"),
        (lambda m, t: m.ate_draws(t.X, sample_weight=np.ones(3)), "sample_weight"),
        (lambda m, t: m.predict_outcome(t.X, T=1), "W"),
        (lambda m, t: m.predict_outcome(t.X, T=1, W=t.W[::-1]), "index"),
        (lambda m, t: m.predict_propensity(t.X), "needs W"),
        (lambda m, t: m.risk_ratio(t.X), "binary outcome"),
    ],
)
def test_a_bad_question_names_the_cause(trial_model, trial, call, message):
    with pytest.raises(ValueError, match=message):
        call(trial_model, trial)


def test_too_many_draws_are_refused_but_summaries_are_not(trial_model, trial, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DRAW_CELLS", 80 * 399)
    with pytest.raises(ValueError, match="draws"):
        trial_model.effect_draws(trial.X)
    assert trial_model.effect_interval(trial.X)[0].shape == (400,)


def test_without_x_there_is_one_effect(small, trial):
    model = small().fit(trial.Y, trial.T, W=trial.X.join(trial.W))
    assert model.ate() == pytest.approx(trial.effect.mean(), abs=0.3)
    assert_allclose(model.effect(T0=[0, 1], T1=[1, 0]), [model.ate(), -model.ate()])
    assert model.feature_importances_.shape == (0,)
    with pytest.raises(ValueError, match="fitted without X"):
        model.effect(trial.X)


def test_known_scores_are_needed_again_for_outcomes_only(small, trial):
    model = small().fit(trial.Y, trial.T, trial.X, trial.W, trial.propensity)
    score = model.prognostic_score(trial.X, W=trial.W, propensity=trial.propensity)
    assert rmse(score, trial.prognostic) < 0.3
    assert rmse(model.effect(trial.X), trial.effect) < 0.4
    with pytest.raises(ValueError, match="propensity"):
        model.prognostic_score(trial.X, W=trial.W)
    with pytest.raises(ValueError, match="no propensity model"):
        model.predict_propensity(trial.X, W=trial.W)


@pytest.mark.parametrize(
    "classifier",
    [LogisticRegression(), MLPClassifier((3,), solver="lbfgs", alpha=3, tol=0.01, random_state=0)],
    ids=["logistic", "network"],
)
def test_the_users_own_propensity_model_serves_predictions(small, trial, classifier):
    X, W = trial.X, trial.W
    model = small(model_propensity=classifier).fit(trial.Y, trial.T, X=X, W=W)
    scores = model.predict_propensity(X[["age", "noise", "income"]], W=W)
    assert rmse(scores, trial.propensity) < 0.12
    expected = model.prognostic_score(X, W=W, propensity=scores)
    assert_array_equal(model.prognostic_score(X, W=W), expected)


def test_three_labelled_arms(small, trial):
    arms = np.array(["none", "mail", "call"])[np.arange(400) % 3]
    effects = np.column_stack([trial.effect, np.where(trial.X["income"] > 0, -3.0, -1.0)])
    noise = 0.3 * np.random.default_rng(0).normal(size=400)
    Y = (arms == "mail") * effects[:, 0] + (arms == "call") * effects[:, 1] + noise
    model = small(categories=["none", "mail", "call"]).fit(Y, arms, X=trial.X)

    against_control = model.const_marginal_effect(trial.X)
    assert model.categories_ == ["none", "mail", "call"]
    assert rmse(against_control, effects) < 0.4
    contrast = model.effect(trial.X, T0="call", T1="mail")
    assert_allclose(contrast, against_control[:, 0] - against_control[:, 1], atol=1e-4)
    low, _ = model.const_marginal_ate_interval(trial.X)
    assert_allclose(low[1], model.ate_interval(trial.X, T0="none", T1="call")[0])
    leaders = model.split_probabilities_.idxmax()
    assert (leaders["effect: mail"], leaders["effect: call"]) == ("age", "income")
    assert_allclose(model.predict_propensity(trial.X).mean(axis=0), 1 / 3, atol=0.03)
    with pytest.raises(ValueError, match="mail"):
        model.effect(trial.X)


def test_the_effect_of_a_dose_without_a_curve_is_linear(small, trial):
    rng = np.random.default_rng(0)
    dose = 5 + rng.normal(size=400)
    Y = trial.prognostic + (dose - 5) * trial.effect + 0.3 * rng.normal(size=400)
    model = small(discrete_treatment=False, dose_curve=False).fit(Y, dose, X=trial.X, W=trial.W)
    slope = model.const_marginal_effect(trial.X)
    assert rmse(slope, trial.effect) < 0.4
    assert_allclose(model.effect(trial.X, T0=4, T1=dose), slope * (dose - 4), atol=1e-4)


@pytest.mark.parametrize("labels", [(0, 1), ("no", "yes"), (1, 2)], ids=str)
def test_risk_ratios_are_ratios_of_risks(small, labels):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(1500, 1)), rng.integers(2, size=1500)
    event = rng.binomial(1, 0.2 + 0.4 * T)
    model = small().fit(np.array(labels)[event], T, X=X)
    observed = event[T == 1].mean() / event[T == 0].mean()
    low, high = model.risk_ratio_interval(X)
    ratio = model.risk_ratio(X)
    assert np.median(ratio) == pytest.approx(observed, rel=0.15)
    assert ((low < ratio) & (ratio < high)).all()
    assert model.ate(X) == pytest.approx(0.4, abs=0.08)


def test_a_dose_without_a_curve_moves_a_risk_linearly_and_has_no_risk_ratio(small):
    rng = np.random.default_rng(0)
    dose = rng.uniform(20, 80, size=2000)
    model = small(discrete_treatment=False, dose_curve=False).fit(rng.binomial(1, dose / 100), dose)
    assert_allclose(model.marginal_effect([30, 70]), 0.01, rtol=0.2)
    assert_allclose(model.effect(T0=30, T1=70), 40 * model.const_marginal_effect(), rtol=1e-5)
    with pytest.raises(ValueError, match="with arms or a dose's curve"):
        model.risk_ratio(T0=30, T1=70)


def test_a_known_cluster_has_its_own_effect_and_a_new_one_a_wider_interval(small):
    rng = np.random.default_rng(0)
    school, T = np.arange(800) % 10, rng.integers(2, size=800)
    gains = np.linspace(-2, 2, 10)
    model = small().fit(T * gains[school] + 0.3 * rng.normal(size=800), T, groups=school)
    assert_allclose(model.effect(groups=np.arange(10)), gains, atol=0.3)
    low, high = model.effect_interval(groups=[0, 99])
    assert high[1] - low[1] > 3 * (high[0] - low[0])
