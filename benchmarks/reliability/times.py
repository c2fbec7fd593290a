"""Censored times, composed at random. The effect is the gain in restricted mean time."""

import numpy as np
from scipy.special import ndtr

from benchmarks.reliability import composed
from benchmarks.reliability.plans import with_plan
from benchmarks.reliability.study import Study, standard, standard_ranks

_EXPONENTIAL = -np.log(ndtr(-composed.NOISE))
FADES_AT = 0.4


def _fading(index, effect, k):
    """The treatment changes the hazard only at first."""
    untreated = _EXPONENTIAL[k] * np.exp(index)
    early = untreated * np.exp(effect)
    return np.where(early < FADES_AT, early, untreated + FADES_AT * (1 - np.exp(-effect)))


# The time in years, from a row's index, its treatment's effect, and the position k of its noise.
SHAPES = {
    "Weibull": lambda index, effect, k: (_EXPONENTIAL[k] * np.exp(index + effect)) ** (1 / 1.5),
    "log-normal": lambda index, effect, k: np.exp(index + effect + composed.NOISE[k]),
    "fading effect": _fading,
    "some are cured": lambda index, effect, k: np.where(
        (time := _EXPONENTIAL[k] * np.exp(index + effect)) < 1, time**2, np.inf
    ),
    "whole months": lambda index, effect, k: (
        np.ceil(12 * _EXPONENTIAL[k] * np.exp(index + effect)) / 12
    ),
}
CENSORING = {"light": 0.2, "heavy": 0.7}  # a typical row's cumulative hazard at the horizon
CHOICES = {
    "outcome": list(SHAPES),
    "rows": [300, 600, 1000, 2000],
    "columns": [3, 6, 12, 30],
    "effect": ["nil", "constant", "varying", "varying"],
    "overlap": ["randomised", "good", "good", "poor"],
    "censoring": list(CENSORING),
    "horizon": [0.5, 1.0, 1.5],
    "weights": ["none", "none", "none", "survey"],
    "clusters": ["none"] * 9 + ["harmless", "confounding", "assigned"],
    "quiet": ["none"] * 7 + ["start", "middle", "end"],  # where a long stretch has no events
}


def make(seed, **fixed):
    """`fixed` sets some traits, such as `censoring="heavy"`, in place of their draws."""
    rng = np.random.default_rng([seed, 2])  # apart from the composed study of this seed
    traits = composed.draw_traits(CHOICES, rng) | fixed | {"arms": 2}
    X = composed.draw_covariates(traits["rows"], traits["columns"], rng)
    ranks = np.array([standard_ranks(column) for _, column in X.items()])
    baseline = composed.draw_surface(ranks, 5, False, rng)
    effect = composed.draw_effect(traits["effect"], ranks, False, rng)
    groups, levels = composed.draw_clusters(traits, rng)
    outlook = baseline + composed.draw_surface(ranks, 2, False, rng)
    T = composed.draw_arms(traits, outlook, groups, levels, rng)

    shape, index, horizon = SHAPES[traits["outcome"]], 0.7 * (baseline + levels), traits["horizon"]
    event_at, lost_at, end = _with_quiet_stretch(traits["quiet"], horizon, rng.spawn(1)[0])
    time = event_at(shape(index, T * effect, rng.integers(len(composed.NOISE), size=len(X))))
    untreated, treated = (
        np.minimum(event_at(shape(index, arm * effect, composed.EVERY_NOISE)), end).mean(axis=0)
        for arm in (0, 1)
    )
    lost = lost_at(horizon * _follow_up(traits, baseline, ranks, T, rng))
    weights, unit = composed.draw_weights(traits, ranks, rng), float(rng.choice([1, 12, 365]))
    Y, effects = unit * np.minimum(time, lost), unit * (treated - untreated)[None]
    timed = {"event": time <= lost, "horizon": unit * end}
    return with_plan(Study(Y, T, X, effects, traits, weights, groups, **timed), rng)


def _with_quiet_stretch(where, horizon, rng):
    """The new times of events and of losses, as functions of the old, and the new horizon."""
    length = 0 if where == "none" else horizon * rng.choice([3, 10, 100])
    begins = horizon * {"start": 0, "middle": rng.uniform(0.3, 0.7)}.get(where, 1)

    def delayed(times):
        return times + length * (times > begins)

    if where == "end" and rng.random() < 0.5:  # nobody is left; or else the rest are followed on
        return lambda times: np.minimum(times, horizon), delayed, horizon + length
    return delayed, delayed, horizon + length


def _follow_up(traits, baseline, ranks, T, rng):
    """In horizons. Loss follows the prognosis, so that ignoring the covariates gives a bias."""
    leaning = rng.choice([-1, 1]) * baseline + composed.draw_surface(ranks, 2, False, rng)
    log_rate = 0.5 * standard(leaning).clip(-2, 2) + rng.uniform(-0.4, 0.4) * (T - 0.5)
    lost = rng.exponential(np.exp(-log_rate) / CENSORING[traits["censoring"]])
    return np.minimum(lost, rng.uniform(1.1, 2))
