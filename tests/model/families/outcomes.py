"""Confounded studies with an outcome of each shape. The treatment adds `gain` to a score."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from scipy.stats import norm

CUTS = np.array([[-1.0], [-0.6], [0.0], [0.5]])


def _noise(score, rng):
    return rng.normal(size=len(score))


def _mean_above_zero(score):
    return score * ndtr(2 * score) + norm.pdf(2 * score) / 2


# name: (family, the mean given the score, a draw given the score)
OUTCOMES = {
    "costs": (
        "positive",
        lambda s: 100 * np.exp(s + 0.18),
        lambda s, rng: 100 * np.exp(s + 0.6 * _noise(s, rng)),
    ),
    "revenue": (
        "positive",
        lambda s: ndtr(s - 0.7) * 40 * np.exp(0.125 - s / 4),
        lambda s, rng: (s + _noise(s, rng) > 0.7) * 40 * np.exp(_noise(s, rng) / 2 - s / 4),
    ),
    "floor": ("positive", _mean_above_zero, lambda s, rng: (s + _noise(s, rng) / 2).clip(0)),
    "cap": (
        "positive",
        lambda s: 10 - _mean_above_zero(-s),
        lambda s, rng: 10 + (s + _noise(s, rng) / 2).clip(max=0),
    ),
    "visits": (
        "count",
        lambda s: 3 * np.exp(s),
        lambda s, rng: rng.poisson(rng.gamma(3, np.exp(s))),
    ),
    "stars": (
        "ordinal",
        lambda s: 1 + ndtr(2 * (s - CUTS)).sum(axis=0),
        lambda s, rng: 1 + (s + _noise(s, rng) / 2 > CUTS).sum(axis=0),
    ),
}


def study(name, n_rows=1000, gain=0.5, n_arms=2, seed=0):
    rng, (_, mean, draw) = np.random.default_rng(seed), OUTCOMES[name]
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["risk", "age", "noise"])
    baseline = (0.6 * X["risk"] + 0.4 * np.sin(2 * X["age"])).to_numpy()
    propensity = expit(0.6 * X["risk"].to_numpy())
    T = rng.binomial(1, propensity) * rng.integers(1, n_arms, size=n_rows)
    score, effect = baseline + gain * T, mean(baseline + gain) - mean(baseline)
    Y = draw(score, rng).astype(float)
    return SimpleNamespace(
        Y=Y, T=T, X=X, score=score, baseline=baseline, effect=effect, propensity=propensity
    )
