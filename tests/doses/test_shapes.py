"""Curves whose shapes differ between rows. Tolerances are about four standard errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from dowhy_sbcf import ShrinkageBCF, interpret

pytestmark = pytest.mark.filterwarnings("ignore:.*chains:dowhy_sbcf.FitWarning")


def study(n_rows=1500, n_columns=2, seed=0):
    """The dose, from 0 to 10, is confounded by x0."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")
    X["soil"] = rng.choice(["clay", "loam", "sand"], n_rows)
    T = 10 * expit(0.4 * X["x0"].to_numpy() + rng.logistic(size=n_rows))
    return X, T, X["x0"].to_numpy() + 0.5 * rng.normal(size=n_rows), rng


def peaks(X, dose):
    return 2 * np.exp(-((dose - X["soil"].map({"clay": 2, "loam": 5, "sand": 8})) ** 2) / 1.5)


def by_soil(X, values):
    return pd.Series(np.asarray(values)).groupby(X["soil"]).mean()


@pytest.fixture(scope="module")
def soils(curved):
    X, T, rest, _ = study()
    return X, curved().fit(rest + peaks(X, T), T, X=X)


@pytest.mark.parametrize(("T0", "T1"), [(2, 5), (5, 8), (3.5, 8)])
def test_three_groups_peak_at_three_doses(soils, T0, T1):
    X, model = soils
    truth = by_soil(X, peaks(X, T1) - peaks(X, T0))
    assert_allclose(by_soil(X, model.effect(X, T0=T0, T1=T1)), truth, atol=0.4)
    corrected = interpret.group_effects(model, by="soil", T0=T0, T1=T1)
    assert corrected["doubly_robust"].all()
    assert_allclose(corrected["effect"], truth, atol=0.4)


def test_each_group_gets_its_own_curve_and_best_dose(soils):
    X, model = soils
    curves = interpret.dose_response(model, by="soil")["effect"]
    assert_allclose(
        [curves[soil].idxmax() for soil in ("clay", "loam", "sand")], [2, 5, 8], atol=0.7
    )
    best = interpret.policy(model, X).table["treatment"]
    assert_allclose(by_soil(X, best), [2, 5, 8], atol=0.7)
    assert model.feature_importances_.argmax() == 2


def test_a_saved_model_keeps_the_shapes(soils, tmp_path):
    X, model = soils
    model.save(tmp_path / "model.sbcf")
    loaded = ShrinkageBCF.load(tmp_path / "model.sbcf")
    assert_array_equal(*(each.effect_draws(X[:9], T0=2, T1=5) for each in (model, loaded)))


def test_a_threshold_that_moves_with_one_of_many_numbers(curved):
    X, T, rest, _ = study(n_columns=40)
    threshold = 5 + 3 * np.tanh(X["x33"].to_numpy())
    model = curved().fit(rest + 2 * (threshold < T), T, X=X)
    effects = model.effect(X, T0=4, T1=6)
    assert effects[np.abs(threshold - 5) < 0.4].mean() > 1.5
    assert effects[np.abs(threshold - 5) > 2].mean() < 0.25


def test_risks_that_step_at_different_doses_in_clusters(curved, tmp_path):
    X, T, rest, rng = study()
    on_clay, groups = (X["soil"] == "clay").to_numpy(), np.arange(len(X)) % 30
    Y = 0.3 * rest + 2.5 * (np.where(on_clay, 3, 7) < T) + rng.normal(size=len(X)) > 1.25
    curved().fit(Y, T, X=X, groups=groups).save(tmp_path / "model.sbcf")
    effects = ShrinkageBCF.load(tmp_path / "model.sbcf").effect(X, T0=2, T1=4, groups=groups)
    assert_allclose([effects[on_clay].mean(), effects[~on_clay].mean()], [0.76, 0], atol=0.2)


def test_a_few_doses(curved):
    X, T, rest, _ = study()
    T = np.ceil(T / 2)
    model = curved().fit(rest + 2 * (np.where(X["soil"] == "clay", 2, 3) < T), T, X=X)
    assert_allclose(by_soil(X, model.effect(X, T0=2, T1=3)), [2, 0, 0], atol=0.25)


def test_a_column_that_may_not_modify_the_effect_does_not_shape_it(small):
    X, T, rest, _ = study(600)
    model = small(discrete_treatment=False, effect_covariates=["x1"])
    model.fit(rest + peaks(X, T), T, X=X)
    assert_array_equal(*(model.effect(X.assign(soil=s), T0=2, T1=8) for s in ("clay", "sand")))


def test_a_shared_shape_seldom_gets_local_bends(small):
    """The chance is about 2% in each fit, also where the noise grows with the dose."""
    n_varied = 0
    for seed in range(12):
        X, T, rest, rng = study(500, seed=seed)
        noise = 0.1 * T * (1 + (X["x1"] > 0)) * rng.standard_t(4, len(X))
        model = small(discrete_treatment=False).fit(rest + 2 * np.tanh(T - 5) + noise, T, X=X)
        n_varied += model._model.basis.n_local > 0
    assert n_varied <= 2


def test_intervals_allow_for_curvature_that_is_too_faint_to_fit(curved):
    """The contrast is from the trough to the crest. Without the allowance, the median is over 3."""
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        T = rng.uniform(-1, 1, 400)
        model = curved().fit(0.2 * np.sin(1.5 * np.pi * T) + rng.normal(size=400), T)
        draws = model.ate_draws(T0=-1 / 3, T1=1 / 3)
        errors.append(abs(draws.mean() - 0.4) / draws.std())
    assert np.median(errors) < 2.2
