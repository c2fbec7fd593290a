"""Studies composed at random: every trait is drawn independently of the others."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax
from scipy.stats import t as student

from benchmarks.reliability.plans import with_plan
from benchmarks.reliability.study import Study, standard, standard_ranks

# The noise takes this many values, so that a mean over them is the exact expected outcome.
NOISE = ndtri((np.arange(1000) + 0.5) / 1000)
EVERY_NOISE = np.arange(len(NOISE))[:, None]
_HEAVY_NOISE = student.ppf(ndtr(NOISE), 2.5)
_SHUFFLED_NOISE = np.random.default_rng(0).permutation(NOISE)

# The outcome, from a row's index, the position k of its noise, and whether the row is eligible.
SHAPES = {
    "normal": lambda index, k, _: index + NOISE[k],
    "heavy tails": lambda index, k, _: index + _HEAVY_NOISE[k],
    "skewed": lambda index, k, _: np.exp(0.6 * index + 0.9 * NOISE[k]),
    "floor": lambda index, k, _: np.maximum(index + 0.5 * NOISE[k], 0),
    "cap": lambda index, k, _: np.minimum(97 + 20 * index + 6 * NOISE[k], 100),
    "mostly zero": lambda index, k, _: (
        (0.5 * index + NOISE[k] > 1.5) * np.exp(3 + 0.3 * index + 0.8 * _SHUFFLED_NOISE[k])
    ),
    "zero if ineligible": lambda index, k, eligible: eligible * (8 + index + NOISE[k]),
    "few values": lambda index, k, _: np.rint(3.5 + index + 0.7 * NOISE[k]).clip(1, 5),
    "count": lambda index, k, _: np.floor(np.exp(0.5 * index + 0.6 * NOISE[k])),
    "almost no noise": lambda index, k, _: index + 1e-3 * NOISE[k],
    "tariff": lambda index, k, _: index + 0 * k,
    "binary": lambda index, k, _: 1.0 * (index + NOISE[k] > 0),
    "rare event": lambda index, k, _: 1.0 * (0.5 * index + NOISE[k] > 2.2),
}
COLUMNS = {
    "normal": lambda z: z,
    "log-normal": lambda z: np.exp(1.5 * z),
    "heavy tails": lambda z: student.ppf(ndtr(z), 2),
    "binary": lambda z: z > 0.4,
    "count": lambda z: np.floor(np.exp(z)),
    "mostly zero": lambda z: np.maximum(z - 0.5, 0),
    "labels": lambda z: np.take(list("dafbec"), np.digitize(z, [-1.2, -0.5, 0, 0.6, 1.5])),
}
OVERLAPS = {"randomised": 0.0, "good": 0.7, "poor": 1.6}  # the sd of the treatment's logit
CLUSTERS = ["none"] * 6 + ["harmless", "confounding", "confounding", "assigned"]


def make(seed, **fixed):
    """`fixed` sets some traits, such as `outcome="cap"` or `rows=300`, in place of their draws."""
    rng = np.random.default_rng(seed)
    choices = {
        "outcome": list(SHAPES),
        "rows": [300, 600, 1000, 2000, 3000],
        "columns": [3, 6, 12, 30],
        "effect": ["nil", "constant", "varying", "varying"],
        "overlap": ["randomised", "good", "good", "poor"],
        "arms": [2, 2, 2, 3],
        "weights": ["none", "none", "none", "survey"],
        "clusters": CLUSTERS,
    }
    traits = draw_traits(choices, rng) | fixed
    X = draw_covariates(traits["rows"], traits["columns"], rng)
    ranks = np.array([standard_ranks(column) for _, column in X.items()])
    steps = traits["outcome"] == "tariff"
    baseline = draw_surface(ranks, 5, steps, rng)
    effects = np.array(
        [draw_effect(traits["effect"], ranks, steps, rng) for _ in range(traits["arms"])]
    )
    effects[0] = 0
    groups, levels = draw_clusters(traits, rng)
    T = draw_arms(traits, baseline + draw_surface(ranks, 2, False, rng), groups, levels, rng)

    shape, eligible = SHAPES[traits["outcome"]], ranks[rng.integers(len(ranks))] > -0.3
    indexes, rows = baseline + levels + effects, np.arange(len(X))
    Y = shape(indexes[T, rows], rng.integers(len(NOISE), size=len(X)), eligible)
    means = np.array([shape(index, EVERY_NOISE, eligible).mean(axis=0) for index in indexes])
    weights = draw_weights(traits, ranks, rng)
    unit = 10.0 ** rng.integers(-3, 5)
    study = Study(unit * Y, T, X, unit * (means[1:] - means[0]), traits, weights, groups)
    return with_plan(study, rng)


def draw_traits(choices, rng):
    return {name: values[rng.integers(len(values))] for name, values in choices.items()}


def draw_weights(traits, ranks, rng):
    if traits["weights"] == "none":
        return None
    return np.exp(0.3 * ranks[0] + 0.5 * rng.normal(size=ranks.shape[1]))


def draw_covariates(n_rows, n_columns, rng):
    common = rng.uniform(0, 0.6) * rng.normal(size=n_rows)
    columns = {}
    for j, kind in enumerate(rng.choice(list(COLUMNS), n_columns)):
        column = pd.Series(COLUMNS[kind](standard(common + rng.normal(size=n_rows))))
        column = column.astype("category" if kind == "labels" else float)
        columns[f"x{j}"] = column.mask(rng.random(n_rows) < rng.choice([0, 0, 0, 0.15]))
    return pd.DataFrame(columns)


def draw_surface(ranks, n_terms, steps, rng):
    """A random sum of trends, bends, steps and products, or of steps alone, with sd 1."""
    total = np.zeros(ranks.shape[1])
    for _ in range(n_terms):
        a, b = ranks[rng.integers(len(ranks), size=2)]
        terms = [a > 0, (a > 0) & (b < 0.5), a, a, np.sin(2 * a), np.abs(a), a * b]
        total += rng.normal() * standard(terms[rng.integers(2 if steps else len(terms))])
    return standard(total)


def draw_effect(kind, ranks, steps, rng):
    size = rng.choice([-1, 1]) * rng.uniform(0.2, 0.8) * (kind != "nil")
    return size + (kind == "varying") * rng.uniform(0.3, 0.7) * draw_surface(ranks, 2, steps, rng)


def draw_clusters(traits, rng):
    """Each row's cluster, and that cluster's level of the outcome."""
    if traits["clusters"] == "none":
        return None, 0.0
    n_clusters = max(traits["rows"] // rng.choice([4, 15, 50]), 24)
    groups = rng.integers(n_clusters, size=traits["rows"])
    return groups, rng.uniform(0.3, 0.8) * rng.normal(size=n_clusters)[groups]


def draw_arms(traits, outlook, groups, levels, rng):
    n_arms = traits["arms"]
    if traits["clusters"] == "assigned":
        return rng.permutation(groups.max() + 1)[groups] % n_arms
    logit = OVERLAPS[traits["overlap"]] * standard(outlook)
    if traits["clusters"] == "confounding":
        logit = logit + standard(levels)
    intercepts = np.array([0, *rng.uniform(-1.2, 0.3, n_arms - 1)])
    logits = intercepts + np.outer(logit, [0, 1, 0.5][:n_arms])
    return rng.multinomial(1, softmax(logits, axis=1)).argmax(axis=1)
