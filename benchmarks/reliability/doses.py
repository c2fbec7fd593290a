"""Studies of a dose, composed at random. The contrast is its upper quartile against its lower."""

import numpy as np

from benchmarks.reliability import composed
from benchmarks.reliability.plans import with_plan
from benchmarks.reliability.study import Study, standard, standard_ranks

CHOICES = {
    "outcome": ["normal", "heavy tails", "skewed", "binary"],
    "rows": [300, 600, 1000, 2000],
    "columns": [3, 6, 12, 30],
    "effect": ["nil", "constant", "varying", "varying"],
    "response": ["straight", "straight", "by group", "curved", "curved"],
    "dose": ["normal", "skewed"],
    "overlap": ["randomised", "good", "good", "poor"],
    "weights": ["none", "none", "none", "survey"],
    "clusters": ["none"] * 6 + ["harmless", "confounding"],
}
OVERLAPS = {"randomised": 0.0, "good": 0.6, "poor": 1.3}  # the dose's explained sd over the rest
# Of the standardised dose: a plateau, a threshold, and a rise that ends in a fall.
CURVES = [lambda d: np.tanh(1.5 * d), lambda d: 1.5 * np.maximum(d, 0), lambda d: np.sin(d + 0.5)]
# Of the dose, a modifier's standardised rank, and a place near the middle of the doses.
CURVES_BY_GROUP = {
    "steps": lambda d, x, at: 1.0 * (d > at + np.where(x > 0, 0.6, -0.6)),
    "plateau or rise": lambda d, x, at: np.where(
        x > 0, np.tanh(2 * (d - at + 0.5)) / 2, np.maximum(d - at, 0)
    ),
    "peaks": lambda d, x, at: np.exp(-2 * (d - at - np.where(x > 0, 0.7, -0.7)) ** 2),
    "moving threshold": lambda d, x, at: 1.0 * (d > at + 0.6 * x),
}


def make(seed, **fixed):
    """`fixed` sets some traits, such as `response="curved"`, in place of their draws."""
    rng = np.random.default_rng([seed, 1])  # apart from the composed study of this seed
    traits = composed.draw_traits(CHOICES, rng) | fixed
    if traits["response"] == "by group":
        traits["effect"] = "varying"
    X = composed.draw_covariates(traits["rows"], traits["columns"], rng)
    ranks = np.array([standard_ranks(column) for _, column in X.items()])
    baseline = composed.draw_surface(ranks, 5, False, rng)
    slopes = 0.7 * composed.draw_effect(traits["effect"], ranks, False, rng)
    groups, levels = composed.draw_clusters(traits, rng)
    dose = _dose(traits, baseline + composed.draw_surface(ranks, 2, False, rng), levels, rng)
    response = _response(traits, slopes, ranks, rng)

    def outcome(dose, noise):
        index = baseline + levels + response(dose)
        return composed.SHAPES[traits["outcome"]](index, noise, None)

    Y = outcome(dose, rng.integers(len(composed.NOISE), size=len(X)))
    quartiles = np.quantile(dose, [0.25, 0.75])
    low, high = (outcome(each, composed.EVERY_NOISE).mean(axis=0) for each in quartiles)
    weights = composed.draw_weights(traits, ranks, rng)
    unit, dose_unit = 10.0 ** rng.integers(-2, 4, size=2)
    T, doses = dose_unit * (dose + 4), tuple((dose_unit * (quartiles + 4)).tolist())
    study = Study(unit * Y, T, X, unit * (high - low)[None], traits, weights, groups, doses)
    return with_plan(study, rng)


def _response(traits, slopes, ranks, rng):
    """What a dose adds to each row's index."""
    if traits["response"] == "by group":
        curve = list(CURVES_BY_GROUP.values())[rng.integers(len(CURVES_BY_GROUP))]
        modifier, at = ranks[rng.integers(len(ranks))], rng.uniform(-0.5, 0.5)
        size = rng.choice([-1, 1]) * rng.uniform(1, 2.5)
        return lambda dose: size * curve(dose, modifier, at)
    curve = CURVES[rng.integers(len(CURVES))] if traits["response"] == "curved" else lambda d: d
    return lambda dose: slopes * curve(dose)


def _dose(traits, outlook, levels, rng):
    dose = OVERLAPS[traits["overlap"]] * standard(outlook) + rng.normal(size=len(outlook))
    if traits["clusters"] == "confounding":
        dose = dose + 0.6 * standard(levels)
    return standard(np.exp(0.4 * standard(dose)) if traits["dose"] == "skewed" else dose)
