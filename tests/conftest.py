"""Fixtures that several test files share."""

import gc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk all that the libraries have imported


@pytest.fixture
def blank_images(monkeypatch):
    """For tests of a report's words. Its plots are still made, but rendering them is slow."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)


@pytest.fixture
def reloaded(tmp_path):
    """Return a function that saves a model and loads it, so that it forgets its training rows."""

    def reload(model):
        model.save(tmp_path / "reloaded.sbcf")
        return type(model).load(tmp_path / "reloaded.sbcf")

    return reload


@pytest.fixture(scope="session")
def small():
    """Return a function that makes an unfitted estimator with a short schedule."""
    from dowhy_sbcf import ShrinkageBCF

    def make(**overrides):
        short = {"n_chains": 2, "n_burnin": 60, "n_draws": 40, "thin": 1}
        return ShrinkageBCF(**{**short, "progress": False, "random_state": 0, **overrides})

    return make


@pytest.fixture(scope="session")
def trial():
    """A confounded study in which ``age`` alone modifies the effect, from 1 to 3."""
    rng = np.random.default_rng(0)
    n = 400
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["income", "age", "noise"])
    W = pd.DataFrame({"health": rng.normal(size=n)})
    propensity = (0.5 + 0.2 * np.tanh(W["health"])).to_numpy()
    T = rng.binomial(1, propensity)
    effect = np.where(X["age"] > 0, 3.0, 1.0)
    prognostic = (X["income"] + W["health"]).to_numpy()
    Y = prognostic + T * effect + 0.3 * rng.normal(size=n)
    return SimpleNamespace(
        Y=Y, T=T, X=X, W=W, propensity=propensity, effect=effect, prognostic=prognostic
    )


@pytest.fixture(scope="session")
def trial_model(small, trial):
    """A short fit to ``trial``. Tests must not change it."""
    return small().fit(trial.Y, trial.T, X=trial.X, W=trial.W)
