"""Confounded studies whose surfaces are smooth, and depend a little on each of many covariates.

Each design gives the control's mean and the effect. The noise is normal, with sd 1.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.split import split


def _index(x, rng, sizes=1.0):
    """A random direction, scaled to sd 1."""
    index = (sizes * rng.standard_normal(len(x))) @ x
    return (index - index.mean()) / index.std()


def linear(x, rng):
    return 2 * _index(x, rng), 1 + _index(x, rng)


def fading(x, rng):
    sizes = 1 / np.arange(1, len(x) + 1)
    return 2 * _index(x, rng, sizes), 1 + _index(x, rng, rng.permutation(sizes))


def linear_on_curved(x, rng):
    return x[0] + np.sin(2 * x[1]) + 0.5 * x[2] * x[3], 1 + _index(x, rng)


def by_risk(x, rng):
    """Those with the worst outlook gain the most."""
    risk = _index(x, rng)
    return -4 * expit(1.5 * risk), 2.5 * expit(2 * risk - 1)


def two_indexes(x, rng):
    first, second = _index(x, rng), _index(x, rng)
    return first + np.sin(1.5 * first), np.logaddexp(0, 2 * second)


def waves(x, rng):
    """Random smooth functions of five covariates, with no index."""

    def surface():
        phases = 0.45 * rng.standard_normal((30, 5)) @ x[:5] + rng.uniform(0, 7, (30, 1))
        return np.cos(phases).sum(axis=0) / 15**0.5

    return 2 * surface(), 1 + surface()


# name: (shape, design, covariates, the correlation of neighbouring ones)
DESIGNS = {
    "linear in 20": ("linear", linear, 20, 0.0),
    "linear in 60": ("linear", linear, 60, 0.0),
    "linear in 40, fading and correlated": ("linear", fading, 40, 0.5),
    "linear in 30, on a curved baseline": ("linear", linear_on_curved, 30, 0.3),
    "effect follows the risk": ("smooth", by_risk, 20, 0.3),
    "two curved indexes": ("smooth", two_indexes, 20, 0.0),
    "waves": ("smooth", waves, 10, 0.0),
}


def make(name, seed):
    (_, design, width, correlation), rng = DESIGNS[name], np.random.default_rng(seed)
    lags = np.abs(np.subtract.outer(np.arange(width), np.arange(width)))
    x = np.linalg.cholesky(correlation**lags) @ rng.standard_normal((width, 1500))
    x[-width // 4 :] = x[-width // 4 :] > 0.3
    baseline, effect = design(x, rng)
    T = rng.binomial(1, expit(0.4 * x[0] + 0.4 * (baseline - baseline.mean()) / baseline.std()))
    X = pd.DataFrame(x.T).add_prefix("x")
    return split(X, T, baseline + T * effect + rng.standard_normal(len(T)), effect, 1000)
