"""Shapley values are right, reproducible, and work on tables of any width."""

from itertools import permutations, product

import numpy as np
import pytest
import shap
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf._estimators import shapley

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def effect(rows):
    a, b, c = rows[:, :3].T
    return np.column_stack([a * b * c + a, np.maximum(b, c)])


def test_few_columns_give_the_mean_gain_over_all_orders():
    rows = np.random.default_rng(0).normal(size=(12, 4))
    orders, expected = list(permutations(range(4))), np.zeros((12, 4, 2))
    for (index, row), order in product(enumerate(rows), orders):
        mixed = rows.copy()
        for column in order:
            before = effect(mixed).mean(axis=0)
            mixed[:, column] = row[column]
            expected[index, column] += (effect(mixed).mean(axis=0) - before) / len(orders)
    values, base = shapley.shapley_values(effect, rows, None)
    assert_allclose(values, expected, atol=1e-10)
    assert_allclose(base, effect(rows).mean(axis=0))


@pytest.mark.extended  # shap first compiles its explainer
def test_few_columns_give_shaps_exact_values():
    rows = np.random.default_rng(0).normal(size=(12, 5))
    expected = shap.ExactExplainer(effect, shap.maskers.Independent(rows))(rows)
    values, base = shapley.shapley_values(effect, rows, None)
    assert_allclose(values, expected.values, atol=1e-10)
    assert_allclose(base, expected.base_values[0])


@pytest.mark.parametrize("block_cells", [2**24, 5000])
def test_many_columns_give_them_within_monte_carlo_error(monkeypatch, block_cells):
    monkeypatch.setattr(shapley, "_BLOCK_CELLS", block_cells)
    rows = np.random.default_rng(0).uniform(size=(20, 25))
    exact = shapley.shapley_values(effect, rows[:, :3], None)[0]
    values = shapley.shapley_values(effect, rows, None)[0]
    # 200 pairs of walks, and a pair's mean gain has an sd under 0.1 about its expectation.
    assert_allclose(values[:, :3], exact, atol=4 * 0.1 / np.sqrt(200))
    assert not values[:, 3:].any()


@pytest.mark.parametrize("n_columns", [4, 11, 300])
def test_values_add_up_repeat_and_leave_the_global_generator_alone(small, n_columns):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(300, n_columns)), rng.integers(2, size=300)
    model = small().fit(4 * T * (X[:, 2] > 0) + rng.normal(size=300), T, X=X)
    before = np.random.get_state()  # noqa: NPY002
    first, second = (model.shap_values(X[:6], background_samples=4)["Y0"]["T0_1"] for _ in "12")
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert_array_equal(first.values, second.values)
    assert_allclose(first.base_values + first.values.sum(axis=1), model.effect(X[:6]), atol=1e-4)
    assert np.abs(first.values).mean(axis=0).argmax() == 2


@pytest.mark.parametrize("options", [{}, {"model_propensity": LogisticRegression()}])
def test_risk_differences_add_up(small, trial, options):
    model = small(**options).fit(trial.Y > 1, trial.T, X=trial.X)
    found = model.shap_values(trial.X[:5], output_names=["y"], treatment_names=["t"])["y"]["t"]
    assert_allclose(
        found.base_values + found.values.sum(axis=1), model.effect(trial.X[:5]), atol=1e-5
    )


@pytest.mark.parametrize("option", [{"background_samples": 0}, {"feature_names": ["a"]}])
def test_bad_options_are_named(trial_model, trial, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        trial_model.shap_values(trial.X, **option)
