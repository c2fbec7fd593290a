"""Work that no memory could hold is refused by name, before it starts."""

import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_sbcf import BARTClassifier, BARTRegressor, ShrinkageBCF
from dowhy_sbcf._data import Encoder, limits
from dowhy_sbcf._model.terms.random_effects import RandomEffects

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

SHARED_SETTINGS = ["n_chains", "n_draws", "n_burnin", "thin", "min_samples_leaf"]


def forbid_coding(monkeypatch):
    monkeypatch.setattr(Encoder, "encode", lambda *_: pytest.fail("The rows were coded."))


@pytest.mark.parametrize("size", [10**10, np.int64(2**62), 10**30])
@pytest.mark.parametrize("name", [*SHARED_SETTINGS, "prognostic_trees", "effect_trees"])
def test_a_huge_setting_is_refused_before_the_data_is_coded(trial, monkeypatch, name, size):
    forbid_coding(monkeypatch)
    with pytest.raises(ValueError, match=name):
        ShrinkageBCF(**{name: size}).fit(trial.Y, trial.T, X=trial.X)


@pytest.mark.parametrize("model", [BARTRegressor, BARTClassifier])
@pytest.mark.parametrize("name", [*SHARED_SETTINGS, "n_trees"])
def test_plain_forests_have_the_same_limits(trial, model, name):
    with pytest.raises(ValueError, match=f"{name}.*the limit is"):
        model(**{name: 10**10}).fit(trial.X, trial.T)


def test_dowhy_has_the_same_limits(trial):
    study = CausalModel(trial.X.assign(T=trial.T, Y=trial.Y), "T", "Y", common_causes=["age"])
    with pytest.raises(ValueError, match="n_chains is 100,000; the limit is 1,000"):
        study.estimate_effect(
            study.identify_effect(),
            method_name="backdoor.dowhy_sbcf.ShrinkageBCFEstimator",
            method_params={"n_chains": 100_000},
        )


@pytest.mark.parametrize(
    ("settings", "n_arms", "message"),
    [
        ({"n_chains": 1000, "n_draws": 2000}, 2, "n_chains times n_draws is 2,000,000"),
        ({"n_draws": 100_000, "prognostic_trees": 5000}, 2, "n_draws times the trees"),
        ({"n_draws": 100_000, "thin": 100_000}, 2, "n_draws times thin"),
        ({"effect_trees": 5000}, 20, "effect_trees for each arm"),
    ],
)
def test_settings_that_pass_a_limit_only_together(trial, settings, n_arms, message):
    with pytest.raises(ValueError, match=message):
        ShrinkageBCF(**settings).fit(
            trial.Y, pd.Categorical([f"arm {k % n_arms}" for k in range(400)]), X=trial.X
        )


def test_too_many_clusters(small, trial, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CLUSTERS", 50)
    with pytest.raises(ValueError, match="clusters in groups is 100; the limit is 50"):
        small().fit(trial.Y, trial.T, X=trial.X, groups=np.arange(400) // 4)


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
def test_x_and_w_are_counted_together_before_either_is_coded(small, monkeypatch, wrap):
    half = np.zeros((20, limits.MAX_COLUMNS // 2 + 1), np.float32)
    forbid_coding(monkeypatch)
    with pytest.raises(ValueError, match="X together with W has 30,002 columns"):
        small().fit(np.arange(20.0), np.arange(20) % 2, X=wrap(half), W=half)


def test_rounding_many_clusters_keeps_their_means_and_intervals():
    rng = np.random.default_rng(0)
    sds = rng.lognormal(size=3000)
    effects = (sds * (5 + rng.normal(size=(1000, 1, 3000)))).astype(np.float32)
    rounded = RandomEffects.of(effects, np.ones((1000, 1)))
    found = rounded.at(np.arange(3000))
    assert rounded.values.nbytes == effects.nbytes / 4
    # The posterior mean's own Monte Carlo error is 0.032 sd; rounding adds 0.005.
    assert np.abs((found - effects).mean(axis=0) / sds).max() < 0.025
    widths = [np.ptp(np.quantile(draws, [0.025, 0.975], 0), axis=0) for draws in (found, effects)]
    assert_allclose(np.mean(widths[0] / widths[1]), 1.01, atol=0.005)


def test_many_clusters_take_little_room_and_load_unchanged(small, tmp_path):
    rng = np.random.default_rng(0)
    groups, T, X = np.arange(24_000) // 2, rng.integers(2, size=24_000), rng.random((24_000, 1))
    Y = rng.normal(size=12_000)[groups] + T + rng.normal(size=24_000)
    model = small(n_burnin=10, n_draws=50).fit(Y, T, X=X, groups=groups)
    model.save(tmp_path / "model.sbcf")
    n_values = 100 * 2 * 12_000
    assert (tmp_path / "model.sbcf").stat().st_size < 0.7 * n_values
    loaded, rows = ShrinkageBCF.load(tmp_path / "model.sbcf"), {"groups": groups[:50]}
    assert_array_equal(loaded.effect_draws(X[:50], **rows), model.effect_draws(X[:50], **rows))
