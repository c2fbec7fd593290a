"""Confounded studies whose outcomes are not normal: amounts, counts, ratings, and mostly zeros.

Each design gives the mean and a draw of the outcome, from the covariates and an arm.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, gamma, ndtr
from scipy.stats import norm

from benchmarks.split import split


def _curved(x, t):
    baseline = 0.5 * x[0] + 0.4 * np.sin(2 * x[1]) + 0.2 * x[2] * x[3] + 0.4 * x[7]
    return baseline + t * (0.3 + 0.3 * np.tanh(x[4]) - 0.25 * x[8])


def _stepped(x, t):
    baseline = 0.8 * (x[0] > 0) - 0.6 * (x[1] > 0.7) + 0.4 * np.abs(x[2]) + 0.3 * x[7] - 0.6
    return baseline + t * (0.6 * (x[2] > 0) - 0.1)


def _straight(x, t):
    baseline = 0.45 * x[0] - 0.3 * x[1] + 0.25 * x[2] + 0.2 * x[5] + 0.3 * x[7]
    return baseline + t * (-0.35 + 0.2 * x[3])


def log_normal(x, t, rng):
    location = 7 + _curved(x, t)
    return np.exp(location + 0.8**2 / 2), rng.lognormal(location, 0.8)


def gamma_costs(x, t, rng):
    mean = 900 * np.exp(1.2 * _straight(x, t))
    return mean, rng.gamma(2, mean / 2)


def magnitudes(x, t, rng):
    location = 3 + 2 * _straight(x, 0) + _stepped(x, t)
    return np.exp(location + 0.5**2 / 2), rng.lognormal(location, 0.5)


def durations(x, t, rng):
    scale = 6 * np.exp(1.3 * _stepped(x, t))
    return scale * gamma(1 + 1 / 1.6), scale * rng.weibull(1.6, len(scale))


def spread_only(x, t, rng):
    location, sd = 7 + _curved(x, 0), 0.6 + 0.5 * t
    return np.exp(location), rng.lognormal(location - sd**2 / 2, sd)


def dollar_shift(x, t, rng):
    mean, draw = log_normal(x, 0, rng)
    return mean + 600 * t, draw + 600 * t


def poisson(x, t, rng):
    mean = 2 * np.exp(1.2 * _straight(x, t))
    return mean, rng.poisson(mean)


def over_dispersed(x, t, rng):
    mean = 3 * np.exp(_curved(x, t))
    return mean, rng.poisson(rng.gamma(1.5, mean / 1.5))


def excess_zeros(x, t, rng):
    chance, mean = expit(0.4 + x[5] - 0.6 * x[1]), 4 * np.exp(_stepped(x, t))
    return chance * mean, (rng.random(len(mean)) < chance) * rng.poisson(rng.gamma(5, mean / 5))


def _rating(score, cuts, noise, cdf):
    cuts = np.reshape(cuts, (-1, 1))
    return 1 + cdf(score - cuts).sum(axis=0), 1 + (score + noise > cuts).sum(axis=0)


def five_stars(x, t, rng):
    return _rating(3 * _curved(x, t), [-2.2, -1.5, -0.6, 0.7], rng.logistic(size=x.shape[1]), expit)


def ten_points(x, t, rng):
    cuts = [-2.6, -2.3, -2, -1.7, -1.1, -0.7, -0.1, 0.7, 1.3]
    return _rating(2 * _straight(x, t), cuts, rng.normal(size=x.shape[1]), ndtr)


def three_grades(x, t, rng):
    return _rating(2 * _stepped(x, t), [0.3, 1.4], rng.normal(size=x.shape[1]), ndtr)


def _purchases(chance, location, sd, rng):
    draw = (rng.random(len(chance)) < chance) * rng.lognormal(location, sd)
    return chance * np.exp(location + sd**2 / 2), draw


def rare_purchases(x, t, rng):
    location = 4 + 0.4 * x[0] + 0.3 * x[5] + 0.15 * t
    return _purchases(expit(-2.4 + 1.5 * _curved(x, t)), location, 0.7, rng)


def two_decisions(x, t, rng):
    chance = ndtr(-0.8 + 0.5 * x[5] - 0.3 * x[1] + t * (0.2 + 0.3 * x[8]))
    return _purchases(chance, 3 + _stepped(x, t), 0.6, rng)


def claims(x, t, rng):
    rate, size = 0.25 * np.exp(_straight(x, t)), 500 * np.exp(0.3 * x[0] + 0.3 * x[6])
    return rate * size, rng.gamma(2 * rng.poisson(rate), size / 2)


def _above_zero(centre, sd, rng):
    mean = centre * ndtr(centre / sd) + sd * norm.pdf(centre / sd)
    return mean, np.maximum(rng.normal(centre, sd), 0)


def floor(x, t, rng):
    return _above_zero(20 * _curved(x, t) - 2, 8, rng)


def cap(x, t, rng):
    mean, draw = _above_zero(3 + 15 * _stepped(x, t), 7, rng)
    return 100 - mean, 100 - draw


# name: (shape, design, training rows)
DESIGNS = {
    "log-normal costs": ("skewed", log_normal, 1000),
    "gamma costs": ("skewed", gamma_costs, 1000),
    "orders of magnitude": ("skewed", magnitudes, 1000),
    "Weibull durations": ("skewed", durations, 1000),
    "Poisson visits": ("counts", poisson, 1000),
    "over-dispersed counts": ("counts", over_dispersed, 1000),
    "excess zeros": ("counts", excess_zeros, 1000),
    "five stars": ("ratings", five_stars, 1000),
    "ten points": ("ratings", ten_points, 1000),
    "three grades": ("ratings", three_grades, 1000),
    "rare purchases": ("mostly zero", rare_purchases, 2000),
    "who buys, and how much": ("mostly zero", two_decisions, 2000),
    "insurance claims": ("mostly zero", claims, 2000),
    "a floor": ("bounded", floor, 1000),
    "a cap": ("bounded", cap, 1000),
    "only the spread changes": ("traps", spread_only, 1000),
    "a constant shift in dollars": ("traps", dollar_shift, 1000),
}


def make(name, seed):
    (_, design, n_train), rng = DESIGNS[name], np.random.default_rng(seed)
    x = rng.standard_normal((10, n_train + 500))
    x[7:] = x[7:] > 0.3
    T = rng.binomial(1, expit(0.5 * x[0] - 0.4 * x[1] + 0.4 * x[7] - 0.3))
    (before, untreated), (after, treated) = design(x, 0, rng), design(x, 1, rng)
    X, Y = pd.DataFrame(x.T).add_prefix("x"), np.where(T, treated, untreated).astype(float)
    return split(X, T, Y, after - before, n_train)
