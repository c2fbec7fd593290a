from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def curved(small):
    """Return a function that makes an estimator for a dose, with chains that have settled."""
    return lambda **options: small(discrete_treatment=False, n_burnin=300, n_draws=150, **options)


@pytest.fixture(scope="session")
def peak(curved):
    """Doses from 20 to 30. The best is 24 for the young and 26 for the old."""
    rng, n = np.random.default_rng(0), 1200
    X = pd.DataFrame({"health": rng.normal(size=n), "old": rng.random(n) < 0.5})
    X["noise"] = rng.normal(size=n)
    T = pd.Series(np.clip(25 + 0.5 * X["health"] + 2.2 * rng.normal(size=n), 20, 30), name="mg")
    best = np.where(X["old"], 26.0, 24.0)

    def response(dose):
        return -0.15 * (dose - best) ** 2

    Y = X["health"] + response(T) + 0.4 * rng.normal(size=n)
    model = curved().fit(Y, T, X=X)
    return SimpleNamespace(Y=Y, T=T, X=X, best=best, response=response, model=model)
