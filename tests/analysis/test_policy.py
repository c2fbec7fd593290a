"""Policies, against sums over the raw draws."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import interpret


@pytest.fixture(scope="module")
def draws(trial_model, trial):
    return trial_model.effect_draws(trial.X)


def test_rows_are_treated_when_the_effect_beats_the_cost(trial_model, trial, draws):
    found = interpret.policy(trial_model, trial.X, cost=2)
    treat = draws.mean(axis=0) > 2
    np.testing.assert_array_equal(found.table["treat"], treat)
    np.testing.assert_array_equal(found.table["treatment"], treat.astype(int))
    np.testing.assert_allclose(found.table["probability_of_benefit"], (draws > 2).mean(axis=0))
    assert np.mean(treat == (trial.effect > 2)) > 0.95
    over_none = ((draws - 2) * treat).mean(axis=1)
    gains = np.column_stack([over_none, over_none - (draws - 2).mean(axis=1)])
    assert list(found.gain.index) == ["treating nobody", "treating everybody", "what was given"]
    as_given = ((trial_model.effect_draws(trial.X, W=trial.W) - 2) * trial.T).mean(axis=1)
    gains = np.column_stack([gains, over_none - as_given])
    np.testing.assert_allclose(found.gain["gain"], gains.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(found.gain["lower"], np.quantile(gains, 0.025, axis=0), rtol=1e-5)


def test_a_budget_goes_to_the_best_rows_and_matches_the_curve(trial_model, trial, draws):
    found = interpret.policy(trial_model, trial.X, cost=0.5, budget=0.25)
    treat, effect = found.table["treat"].to_numpy(), draws.mean(axis=0)
    assert treat.sum() == 100
    assert effect[treat].min() >= effect[~treat].max() - 1e-6
    assert found.curve.loc[0.25, "gain"] == pytest.approx(found.gain["gain"].iloc[0])
    assert found.curve.loc[0.0, "gain"] == pytest.approx(0, abs=1e-12)
    assert found.curve.loc[1.0, "gain"] == pytest.approx(effect.mean() - 0.5, rel=1e-5)
    assert found.curve.loc[0.5, "random"] == pytest.approx((effect.mean() - 0.5) / 2, rel=1e-5)


def test_the_budget_is_a_weighted_share(trial_model, trial):
    weights = np.where(trial.X["age"] > 0, 3.0, 1.0)
    found = interpret.policy(trial_model, trial.X, budget=0.3, sample_weight=weights)
    assert found.share_treated == pytest.approx(np.average(found.table["treat"], weights=weights))
    assert 0.29 < found.share_treated <= 0.3 + 1e-9


def test_each_row_can_have_its_own_cost(trial_model, trial):
    cost = pd.Series(np.where(trial.X["noise"] > 0, 10.0, -1.0))
    found = interpret.policy(trial_model, trial.X, cost=cost)
    np.testing.assert_array_equal(found.table["treat"], cost < 0)
    with pytest.raises(ValueError, match="different indexes"):
        interpret.policy(trial_model, trial.X, cost=cost[::-1])


def test_when_lower_is_better_a_fall_is_the_benefit_and_cost_still_hurts(small, trial):
    model = small().fit(-trial.Y, trial.T, X=trial.X, W=trial.W)
    found = interpret.policy(model, trial.X, cost=2, lower_is_better=True)
    assert np.mean(found.table["treat"] == (trial.effect > 2)) > 0.95
    assert found.gain.loc["treating nobody", "gain"] == pytest.approx(0.5, abs=0.12)
    assert str(found).startswith("To lower")
    assert interpret.policy(model, trial.X, cost=2).share_treated == 0


def test_a_tree_keeps_only_the_split_that_changes_the_choice(trial_model, trial):
    found = interpret.policy(trial_model, trial.X, cost=2, max_depth=3, min_share=0.1)
    assert list(found.rules["treatment"]) == [0, 1]
    treated = trial.X.eval(found.rules["rule"].iloc[1])
    np.testing.assert_array_equal(found.table["treat"], treated)
    np.testing.assert_array_equal(found.assign(trial.X[:7]), treated[:7])
    best = interpret.policy(trial_model, trial.X, cost=2)
    assert 0.97 < found.gain["gain"].iloc[0] / best.gain["gain"].iloc[0] <= 1 + 1e-9
    with pytest.raises(ValueError, match="max_depth"):
        best.to_sql()


@pytest.mark.parametrize("budget", [0, 0.2, 0.7])
def test_a_tree_uses_most_of_its_budget_and_no_more(trial_model, trial, budget):
    found = interpret.policy(trial_model, trial.X, budget=budget, max_depth=2)
    assert 0.8 * budget <= found.share_treated <= budget + 1e-9
