"""Studies composed at random: every trait is drawn independently of the others."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax
from scipy.stats import t as student

from benchmarks.reliability import troubles
from benchmarks.reliability.plans import with_plan
from benchmarks.reliability.samples import STRATA_KEEP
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
BOUNDED = ("cap", "few values", "binary", "rare event")  # these can have no large gain
CHOICES = {
    "outcome": [*SHAPES, "normal", "normal"],
    "rows": [300, 600, 1000, 2000, 3000],
    "columns": [3, 6, 12, 30],
    "effect": ["nil", "nil", "constant", "constant", "varying", "varying", "varying"],
    "overlap": ["randomised", "good", "good", "poor"],
    "arms": [2, 2, 2, 3],
    "weights": ["none"] * 5 + ["survey"],
    "clusters": [
        *["none"] * 10,
        *["harmless", "confounding", "confounding", "assigned"],
        *["assigned, with covariates", "size modifies"] * 2,
    ],
    "modifiers": ["all"] * 5 + ["half", "half", "only W"],
    "extremes": ["none"] * 9 + ["rare gain"] * 3 + ["far rows"] * 2,
    "sites": ["none"] * 5 + ["coded"],
}
# What `samples.py` and `draw_clusters` can do to any design, beyond that design's own choices.
SHARED = {"weights": ["thinned", "stratified", "1 / size"], "clusters": ["lone rows", "copies"] * 2}
MODIFIERS = ["all"] * 5 + ["half", "readings", "only W"]  # for a design that names none
SPARED = 0.2  # this share of the studies draws no trouble at all
PROFILES = 400  # W is one of so many rows, so that a sum over them is the exact mean given X


def make(seed, **fixed):
    """`fixed` sets some traits, such as `outcome="cap"` or `rows=300`, in place of their draws.

    `spared=True` draws the others from those that are no trouble. Until a row has drawn its
    profile of W, arrays are [row, profile], with a length of 1 where they do not vary.
    """
    rng = np.random.default_rng(seed)
    traits = _reconciled(draw_traits(CHOICES, rng, fixed), fixed)
    n_rows, only_w = _rows_to_draw(traits), traits["modifiers"] == "only W"
    groups, levels = draw_clusters(traits | {"rows": n_rows}, rng)
    X, W = _draw_tables(traits, n_rows, groups, rng)
    of_x = [standard_ranks(column)[:, None] for _, column in X.items()]
    of_w = [standard_ranks(column)[None] for _, column in W.items()]
    chances = _chances_of_profiles(of_x, of_w, not only_w, rng)
    rows, profiles = np.arange(n_rows), rng.multinomial(1, chances).argmax(axis=1)

    def own(values):
        return np.broadcast_to(values, chances.shape)[rows, profiles]

    # Under a link the baseline modifies the effect too.
    causes = of_w if only_w and traits["outcome"] not in troubles.ADDITIVE else of_x + of_w
    baseline = draw_surface(causes, 5, traits["outcome"] == "tariff", rng)
    eligible = causes[rng.integers(len(causes))] > -0.3
    if traits["clusters"] == "assigned, with covariates":
        levels = levels + 0.3 * (of_x[-1] + of_x[-2])[:, 0]
    quality = np.zeros(n_rows)
    if traits["sites"] == "coded":
        X["site"], quality = _draw_sites(n_rows, rng)
    outlook = own(baseline + draw_surface(of_x + of_w, 2, False, rng))
    T = draw_arms(traits, outlook, groups, levels, rng, leaning=quality)

    gains = np.zeros(n_rows)
    if traits["clusters"] == "size modifies":
        gains += rng.choice([-0.5, 0.5]) * standard(np.log(np.bincount(groups)[groups]))
    if traits["extremes"] == "far rows":
        X["segment"] = 1.0 * (rng.permutation(n_rows) < rng.integers(15, 25 + n_rows // 100))
        gains += rng.choice([-1, 1]) * rng.uniform(4, 6) * X["segment"].to_numpy()
    # A nil effect stays nil: what the treated would gain then comes to every arm.
    gaining = (np.arange(traits["arms"]) > 0) | (traits["effect"] == "nil")
    baseline = baseline + (levels + rng.uniform(0.5, 0.9) * quality)[:, None]
    effects = [0, *(_draw_arm_effect(traits, of_x, of_w, rng) for _ in gaining[1:])]
    indexes = [baseline + effects[arm] + gets * gains[:, None] for arm, gets in enumerate(gaining)]

    shape, owns = SHAPES[traits["outcome"]], np.array([own(index) for index in indexes])
    Y = shape(owns[T, rows], rng.integers(len(NOISE), size=n_rows), own(eligible))
    means = np.array([shape(index, EVERY_NOISE, own(eligible)).mean(axis=0) for index in owns])
    given_x = _means_given_x(shape, indexes, eligible, chances) if of_w else means
    if traits["extremes"] == "rare gain":
        X["segment"], mean_gain, gain = _draw_rare_gains(n_rows, Y.std(), rng)
        Y = Y + gaining[T] * gain
        means, given_x = (each + np.outer(gaining, mean_gain) for each in (means, given_x))

    weights, unit = draw_weights(traits, np.hstack(of_x).T, rng), 10.0 ** rng.integers(-3, 5)
    study = Study(unit * Y, T, X, unit * (means[1:] - means[0]), traits, weights, groups)
    if of_w:
        study = study._replace(
            X=X.join(W.iloc[profiles].reset_index(drop=True)),
            adjusted_only=tuple(W),
            effects_given_x=unit * (given_x[1:] - given_x[0]),
        )
    return with_plan(study, rng)


def draw_traits(choices, rng, fixed=None):
    fixed = fixed or {}
    choices = {"modifiers": MODIFIERS} | choices
    choices = {name: [*values, *SHARED.get(name, [])] for name, values in choices.items()}
    spared = fixed.get("spared", rng.random() < SPARED)

    def draw(name, values):
        values = [each for each in values if not spared or troubles.is_harmless(name, each)]
        return values[rng.integers(len(values))]

    traits = {name: draw(name, values) for name, values in choices.items()} | fixed
    if traits.get("weights") == "1 / size" and traits["clusters"] == "none":
        traits["clusters"] = "size modifies" if "extremes" in choices else "lone rows"
    if traits["modifiers"] == "only W":
        traits["effect"] = "varying"
    return traits | {"spared": spared} | fixed


def _reconciled(traits, fixed):
    """Of two traits that cannot meet, one that was drawn gives way."""
    if traits["extremes"] == "rare gain" and traits["outcome"] in BOUNDED:
        traits |= {"extremes": "none"} if "outcome" in fixed else {"outcome": "normal"}
    if traits["clusters"].startswith("assigned"):
        traits |= {"overlap": "randomised", "sites": "none"}
    return traits | fixed


def _rows_to_draw(traits):
    """So that about `rows` are left once they are sampled or copied."""
    n_rows = max(traits["rows"] // 3, 250) if traits["clusters"] == "copies" else traits["rows"]
    return int(n_rows / STRATA_KEEP) if traits["weights"] == "stratified" else n_rows


def draw_weights(traits, ranks, rng):
    """Survey weights. The other kinds come with the sampling, in `samples.py`."""
    if traits["weights"] != "survey":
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


def _draw_tables(traits, n_rows, groups, rng):
    """X, which ends with any covariates of the clusters, and the profiles of W."""
    n_hidden = 0 if traits["modifiers"] == "all" else traits["columns"] // 2
    X = draw_covariates(n_rows, traits["columns"] - n_hidden, rng)
    if traits["clusters"] == "assigned, with covariates":
        for j in range(rng.integers(2, 5)):
            X[f"c{j}"] = rng.normal(size=groups.max() + 1)[groups]
    return X, draw_covariates(PROFILES, n_hidden, rng).rename(columns=lambda name: f"w{name[1:]}")


def _chances_of_profiles(of_x, of_w, related, rng):
    if not of_w:
        return np.ones((len(of_x[0]), 1))
    strength = related * rng.uniform(0, 0.8)
    return softmax(strength * standard(sum(of_x)) * standard(sum(of_w)), axis=1)


def _means_given_x(shape, indexes, eligible, chances):
    """[arm, row]. The mean outcome is a function of the index, which a fine grid holds."""
    grid = np.linspace(min(map(np.min, indexes)), max(map(np.max, indexes)), 2000)
    curves = [shape(grid, EVERY_NOISE, each).mean(axis=0) for each in (True, False)]
    means = (
        np.where(eligible, *(np.interp(index, grid, curve) for curve in curves))
        for index in indexes
    )
    return np.array([(chances * each).sum(axis=1) for each in means])


def _draw_sites(n_rows, rng):
    """Each row's code, and its site's quality, of which the code says nothing."""
    n_sites = rng.integers(30, np.clip(n_rows // 10, 30, 100) + 1)
    sites = rng.integers(n_sites, size=n_rows)
    return sites + 1, rng.normal(size=n_sites)[sites]


def _draw_rare_gains(n_rows, sd, rng):
    """A segment, and each row's expected and actual gain. Some 20 to 40 rows would gain."""
    segment = 1.0 * (rng.random(n_rows) < rng.uniform(0.15, 0.3))
    chance = min(rng.uniform(20, 40) / segment.sum(), 0.2)
    mean = rng.uniform(1, 2) * sd * segment
    return segment, mean, mean / chance * (rng.random(n_rows) < chance)


def draw_surface(ranks, n_terms, steps, rng):
    """A random sum of trends, bends, steps and products, or of steps alone, with sd 1."""
    total = 0.0
    for _ in range(n_terms):
        a, b = (ranks[j] for j in rng.integers(len(ranks), size=2))
        terms = [a > 0, (a > 0) & (b < 0.5), a, a, np.sin(2 * a), np.abs(a), a * b]
        total = total + rng.normal() * standard(terms[rng.integers(2 if steps else len(terms))])
    return standard(total)


def draw_effect(kind, ranks, steps, rng):
    size = rng.choice([-1, 1]) * rng.uniform(0.2, 0.8) * (kind != "nil")
    return size + (kind == "varying") * rng.uniform(0.3, 0.7) * draw_surface(ranks, 2, steps, rng)


def _draw_arm_effect(traits, of_x, of_w, rng):
    """If the effect varies and there is a W, then W is sure to modify it."""
    steps, only_w = traits["outcome"] == "tariff", traits["modifiers"] == "only W"
    effect = draw_effect(traits["effect"], of_w if only_w else of_x + of_w, steps, rng)
    if traits["modifiers"] == "half" and traits["effect"] == "varying":
        effect = effect + rng.uniform(0.3, 0.6) * draw_surface(of_w, 1, steps, rng)
    return effect


def draw_clusters(traits, rng):
    """Each row's cluster, and that cluster's level of the outcome. Copies are made last of all."""
    kind, n_rows = traits["clusters"], traits["rows"]
    if kind in ("none", "copies"):
        return None, 0.0
    if kind == "lone rows" or (kind == "size modifies" and rng.random() < 0.3):
        n_large, lone = rng.integers(3, 8), rng.random(n_rows) < rng.uniform(0.6, 0.85)
        groups = np.where(lone, n_large + np.arange(n_rows), rng.integers(n_large, size=n_rows))
    else:
        n_clusters = max(n_rows // rng.choice([4, 15, 50]), 24)
        uneven = kind == "size modifies" or traits["weights"] == "1 / size"
        groups = rng.choice(n_clusters, n_rows, p=softmax(uneven * rng.normal(size=n_clusters)))
    groups = np.unique(groups, return_inverse=True)[1]
    return groups, rng.uniform(0.3, 0.8) * rng.normal(size=groups.max() + 1)[groups]


def draw_arms(traits, outlook, groups, levels, rng, leaning=0.0):
    n_arms = traits["arms"]
    if traits["clusters"].startswith("assigned"):
        return rng.permutation(groups.max() + 1)[groups] % n_arms
    logit = OVERLAPS[traits["overlap"]] * standard(outlook) + leaning
    if traits["clusters"] == "confounding":
        logit = logit + standard(levels)
    intercepts = np.array([0, *rng.uniform(-1.2, 0.3, n_arms - 1)])
    logits = intercepts + np.outer(logit, [0, 1, 0.5][:n_arms])
    return rng.multinomial(1, softmax(logits, axis=1)).argmax(axis=1)
