from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

GRID = np.linspace(0, 2, 401)


def crossing_study(n_rows, seed):
    """The treatment harms early and helps late, most of all the old. The frail get it more often,
    and drop out sooner under it.
    """
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"old": rng.random(n_rows) < 0.5, "noise": rng.normal(size=n_rows)})
    W = pd.DataFrame({"frailty": rng.normal(size=n_rows)})
    frailty = W["frailty"].to_numpy()
    T = rng.binomial(1, expit(0.7 * frailty))
    powers = np.array([2.0, 0.7])
    rates = np.exp(0.9 * frailty - 0.5 - np.outer([0, 1], 1.2 * X["old"]))
    times = (rng.exponential(size=n_rows) / rates[T, np.arange(n_rows)]) ** (1 / powers[T])
    leaving = rng.exponential(np.exp(1.3 - 0.8 * frailty * T))

    def survival(arm, at):
        return np.exp(-np.outer(rates[arm], np.power(at, powers[arm])))

    effects = 2 * (survival(1, GRID) - survival(0, GRID)).mean(axis=1)
    Y = pd.Series(np.minimum(times, leaving), name="years")
    arguments = {"Y": Y, "T": T, "X": X, "W": W, "event": times <= leaving}
    return SimpleNamespace(**arguments, arguments=arguments, survival=survival, effects=effects)


@pytest.fixture(scope="session")
def crossing(small):
    study = crossing_study(4000, 0)
    study.model = small(horizon=2, n_burnin=200, n_draws=100).fit(**study.arguments)
    study.later = crossing_study(3000, 1)
    return study
