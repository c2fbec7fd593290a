"""The table for a paper, the population's average, and each row's effect on the user's index."""

import pickle

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


@pytest.fixture(scope="module")
def varying(small):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(400, 2)), rng.integers(2, size=400)
    Y = 20 + T * (1 + 5 * X[:, 0]) + 0.3 * rng.normal(size=400)
    return small(n_draws=500).fit(Y, T, X=X), X


@pytest.mark.parametrize("weighted", [False, True])
def test_the_population_adds_the_variance_of_drawing_these_rows(varying, weighted):
    model, X = varying
    weights = 1 + 4.0 * weighted * (X[:, 1] > 1)
    rows, population = (
        model.ate_draws(X, sample_weight=weights, population=each) for each in (False, True)
    )
    added = np.sum((weights / weights.sum() * (model.effect(X) - rows.mean())) ** 2)
    assert population.mean() == pytest.approx(rows.mean(), abs=1e-5)
    assert population.var() == pytest.approx(rows.var() + added, rel=4 * np.sqrt(2 / 1000))
    assert population.var() > 10 * rows.var()


def test_whole_clusters_are_drawn(small):
    rng, groups = np.random.default_rng(0), np.arange(600) // 20
    X, T = rng.normal(size=(30, 1))[groups], rng.integers(2, size=600)
    model = small(n_draws=500).fit(5 * T * X[:, 0] + rng.normal(size=600), T, X=X, groups=groups)
    draws = model.ate_draws(X, groups=groups, population=True)
    expected = model.effect(X, groups=groups).var() / (30 - 3)
    assert draws.var() == pytest.approx(expected, rel=0.05 + 4 * np.sqrt(2 / 1000))


def test_every_route_gives_the_same_two_intervals(varying):
    model, X = varying
    row = model.summary().table.loc[("effect", 1)]
    for population, ends in [(False, row[1:3]), (True, row[3:])]:
        expected, inference = ends.tolist(), model.ate_inference(X, population=population)
        assert model.ate_interval(X, population=population) == pytest.approx(expected, abs=1e-4)
        assert np.ravel(inference.conf_int_mean()) == pytest.approx(expected, abs=1e-4)
        marginal = model.const_marginal_ate_interval(X, population=population)
        assert np.ravel(marginal) == pytest.approx(expected, abs=1e-4)
        assert "these rows" in str(inference)
        assert "the population" in str(inference)
    with pytest.raises((TypeError, ValueError), match="population must be True or False"):
        model.ate_interval(X, population="yes")


def test_the_summary_needs_no_rows_even_after_saving(varying, tmp_path):
    model, X = varying
    model.save(tmp_path / "model.sbcf")
    expected = model.summary(X).table
    for each in [ShrinkageBCF.load(tmp_path / "model.sbcf"), pickle.loads(pickle.dumps(model))]:
        pd.testing.assert_frame_equal(each.summary().table, expected, rtol=1e-5)
    means = [model.predict_outcome(X, T=arm).mean() for arm in (0, 1)]
    estimates = [*means, means[1] - means[0], means[1] / means[0]]
    assert expected["estimate"].tolist() == pytest.approx(estimates, rel=1e-4)


def test_a_binary_outcome_has_ratios_of_its_average_risks(small):
    T = np.repeat(["none", "drug", "sugar"], 1000)
    died = np.tile(np.arange(1000), 3) < np.repeat([400, 200, 405], 1000)
    table = small(categories=["none", "drug", "sugar"]).fit(died, T).summary().table
    drug = table.xs("drug", level="treatment")
    expected = {"mean": 0.2, "effect": -0.2, "risk ratio": 0.5, "odds ratio": 0.375}
    for measure, value in (expected | {"number needed to treat": 5}).items():
        assert drug.loc[measure, "estimate"] == pytest.approx(value, rel=0.05)
        assert drug.loc[measure, "lower"] < value < drug.loc[measure, "upper"]
    assert table.loc[("number needed to treat", "sugar"), "upper"] == np.inf


def test_means_of_either_sign_have_no_ratio(trial_model):
    assert "ratio" not in str(trial_model.summary())


def test_the_table_of_effects_keeps_the_users_index(small, trial_model, trial):
    X = trial.X.set_axis([f"patient {k}" for k in range(400)])[::-1]
    table = interpret.effect_table(trial_model, X, alpha=0.1)
    assert table.index.equals(X.index)
    expected = [trial_model.effect(X), *trial_model.effect_interval(X, alpha=0.1)]
    np.testing.assert_allclose(table.to_numpy().T[:3], expected, atol=1e-4)
    model = small().fit(trial.Y, np.resize(list("abc"), 400), X=trial.X)
    effects = interpret.effect_table(model, X)["c"]["effect"]
    np.testing.assert_allclose(effects, model.effect(X, T0="a", T1="c"), atol=1e-4)
