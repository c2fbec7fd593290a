"""Composed studies from the whole grid: any outcome, with any treatment, in any design but a panel.

Each has covariates, surfaces and a shape of outcome as in `composed`. True effects are means over a
hidden trait, the instrument, and the noise of the mediator and the outcome.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import dowhy_sbcf
from benchmarks import runner
from benchmarks.reliability.composed import (
    EVERY_NOISE,
    NOISE,
    SHAPES,
    draw_covariates,
    draw_effect,
    draw_surface,
)
from benchmarks.reliability.study import standard_ranks

HORIZON = 2.5
OUTCOMES = {
    name: SHAPES[name] for name in ("normal", "skewed", "count", "few values", "binary", "floor")
}
OUTCOMES["time"] = lambda index, k, _: np.minimum(np.exp(0.5 * index + 0.8 * NOISE[k]), HORIZON)
TREATMENTS = ["two arms", "three arms", "two treatments", "dose"]
CHOICES = {
    "design": ["adjustment", "instrument", "instrument", "mediation", "mediation", "front door"],
    "outcome": list(OUTCOMES),
    "treatment": TREATMENTS,
    "instruments": ["binary", "continuous", "three"],
    "strength": ["strong", "strong", "strong", "weak"],
    "trouble": ["none", "none", "clusters", "assigned clusters", "missing", "weights"],
    "rows": [600, 1000, 2000],
    "effect": ["nil", "constant", "varying", "varying"],
}
ESTIMATORS = {
    "adjustment": "ShrinkageBCF",
    "instrument": "ShrinkageBCFIV",
    "mediation": "ShrinkageBCFMediation",
    "front door": "ShrinkageBCFFrontDoor",
}
NODES = ndtri((np.arange(41) + 0.5) / 41)[:, None]
NODES = NODES / NODES.std()
CLUSTER_SD, CLUSTER_SIZE = 0.5, 15


class World(NamedTuple):
    """Functions of the rows' covariates, and their random parts."""

    baseline: np.ndarray
    effects: np.ndarray  # [part of the treatment, row]
    on_mediator: np.ndarray
    slope: np.ndarray  # of the outcome in the mediator
    leaning: np.ndarray  # towards the treatment
    reach: np.ndarray  # of the instrument
    hidden: np.ndarray
    luck: np.ndarray  # with the treatment, or the instrument
    levels: np.ndarray  # of the clusters


def traits_of(seed):
    rng = np.random.default_rng([seed, 1])
    traits = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    if traits["design"] == "instrument":
        traits["treatment"] = TREATMENTS[-rng.integers(2)]
    else:
        traits |= {"instruments": "-", "strength": "-"}
    if (traits["outcome"], traits["trouble"]) == ("time", "missing"):
        traits["trouble"] = "none"
    return traits


def _world(traits, ranks, groups, rng):
    n_rows, kind = traits["rows"], traits["effect"]
    outlook = draw_surface(ranks, 5, False, rng)
    effects = np.array([draw_effect(kind, ranks, False, rng) for _ in range(2)])
    on_mediator, slope = (
        0.7 + 0.2 * draw_surface(ranks, 1, False, rng),
        draw_effect(kind, ranks, False, rng),
    )
    reach = (0.1 if traits["strength"] == "weak" else 0.8) * np.exp(
        0.3 * draw_surface(ranks, 1, False, rng)
    )
    hidden, luck = rng.normal(size=(2, n_rows))
    leaning = 0.4 * (outlook + draw_surface(ranks, 2, False, rng))
    if traits["trouble"] == "assigned clusters":
        luck, leaning = luck[groups], leaning * (traits["design"] == "instrument")
        hidden = hidden[groups] if traits["design"] == "front door" else hidden
    levels = CLUSTER_SD * rng.normal(size=n_rows)[groups] * ("clusters" in traits["trouble"])
    return World(outlook, effects, on_mediator, slope, leaning, reach, hidden, luck, levels)


def _mean_curve(shape, spread):
    """The mean outcome by the index, with a normal of this sd added."""
    grid = np.linspace(-14, 14, 1401)
    means = shape(grid, EVERY_NOISE, True).mean(axis=0)
    means = np.interp(grid + spread * NODES, grid, means).mean(axis=0)
    return lambda index: np.interp(index, grid, means)


def _treatment(kind, latent, coin):
    """The user's column, two treatments to compare, and each one's [part, row] of amounts."""
    if kind == "dose":
        return (
            4 + latent,
            (3.5, 4.5),
            lambda t: np.array([t - 4, 0.5 * np.tanh(t - 4)]).reshape(2, -1),
        )
    if kind == "two treatments":
        columns = np.column_stack([latent > 0, coin]).astype(int)
        return columns, ((0, 0), (1, 1)), lambda t: np.reshape(t, (-1, 2)).T
    cuts = [0] if kind == "two arms" else [-0.5, 0.5]
    return np.digitize(latent, cuts), (0, len(cuts)), lambda t: 1.0 * (t == np.array([[1], [2]]))


def _by_paths(traits, world, curves, rng):
    """Adjustment is mediation without a mediator, and the front door has no direct effect."""
    design, n_rows = traits["design"], traits["rows"]
    hidden_part = 0.7 * (design == "front door")
    latent = world.leaning + hidden_part * world.hidden + world.luck
    coin = (
        rng.integers(2, size=n_rows)
        if world.leaning.any()
        else 1 * (np.abs(world.luck) % 0.2 > 0.1)
    )
    T, contrast, amounts = _treatment(traits["treatment"], latent, coin)

    def mediator(t, noise):
        return (
            0.4 * world.baseline
            + world.on_mediator * (amounts(t) * [[1], [0.6]]).sum(axis=0)
            + noise
        )

    def index(t, m):
        direct = np.sum(world.effects * amounts(t), axis=0) * (design != "front door")
        interaction = 0.3 * amounts(t)[0].clip(-1, 1) * (design == "mediation")
        return (
            world.baseline
            + direct
            + world.slope * (1 + interaction) * 1.5 * np.tanh(m / 1.5) * (design != "adjustment")
        )

    def truths(curve, levels):
        def mean(t, s):
            return curve(index(t, mediator(s, NODES)) + levels).mean(axis=0)

        (t0, t1), names = contrast, ("direct", "indirect")
        if design == "mediation":
            return dict(
                zip(names, np.diff([mean(t0, t0), mean(t1, t0), mean(t1, t1)], axis=0), strict=True)
            )
        return {"effect": mean(t1, t1) - mean(t0, t0)}

    M = mediator(T, rng.normal(size=n_rows))
    own = index(T, M) + hidden_part * world.hidden + world.levels
    further = {} if design == "adjustment" else {"M": M}
    own_curve, over_clusters = curves(hidden_part)
    return T, contrast, own, further, truths(own_curve, world.levels), truths(over_clusters, 0), 1.0


def _by_instrument(traits, world, curves, rng):
    """The truth is the instrument's covariance with the outcome, over that with the treatment."""
    n_rows, is_dose = traits["rows"], traits["treatment"] == "dose"
    z, values = world.luck, NODES
    Z = z + 0.5 * world.leaning * (traits["trouble"] != "assigned clusters")
    if traits["instruments"] == "binary":
        Z, z, values = z > 0, np.sign(z), np.array([[-1.0], [1.0]])
    elif traits["instruments"] == "three":
        others = rng.normal(size=(2, n_rows))
        Z, z = np.column_stack([Z, *others]), (2 * z + 2 * others[0] + others[1]) / 3

    def received(z, hidden):
        latent = world.leaning + world.reach * z + hidden
        return 0.7 * latent if is_dose else 1.0 * (latent > 0)

    def index(t, hidden):
        return world.baseline + 0.6 * hidden + world.effects[0] * t

    hidden = ndtri((np.arange(200) + 0.5) / 200)[:, None] if not is_dose else NODES
    moved = np.mean([each * received(each, hidden).mean(axis=0) for each in values], axis=0)

    def truth(curve, levels):
        means = [
            each * curve(index(received(each, hidden), hidden) + levels).mean(axis=0)
            for each in values
        ]
        return {"effect": np.mean(means, axis=0) / moved.clip(1e-9)}

    T, (own_curve, over_clusters) = received(z, world.hidden), curves(0)
    own = index(T, world.hidden) + world.levels
    return T, (0, 1), own, {"Z": Z}, truth(own_curve, world.levels), truth(over_clusters, 0), moved


def make(seed):
    """The traits, the options and the arguments of a fit; a contrast, and the truths."""
    traits, rng = traits_of(seed), np.random.default_rng(seed)
    n_rows, shape, trouble = traits["rows"], OUTCOMES[traits["outcome"]], traits["trouble"]
    X, groups = draw_covariates(n_rows, 6, rng), np.arange(n_rows) // CLUSTER_SIZE
    ranks = [standard_ranks(column) for _, column in X.items()]
    world = _world(traits, ranks, groups, rng)

    def curves(spread):
        return (
            _mean_curve(shape, np.hypot(spread, sd))
            for sd in (0, CLUSTER_SD * ("clusters" in trouble))
        )

    maker = _by_instrument if traits["design"] == "instrument" else _by_paths
    T, contrast, index, further, of_sample, of_rows, relevance = maker(traits, world, curves, rng)
    Y = shape(index, rng.integers(len(NOISE), size=n_rows), True)
    options, given = (
        {"discrete_treatment": traits["treatment"] != "dose"},
        {"T": T, "X": X, **further},
    )
    amount = np.reshape(T, (n_rows, -1))[:, 0]
    if traits["outcome"] == "time":
        leaves = rng.exponential(8 * np.exp(0.4 * ranks[0]))
        given["event"], options["horizon"] = (Y < HORIZON) & (leaves >= Y), HORIZON
        Y = np.minimum(Y, leaves)
    if trouble == "missing":
        chances = expit(1.3 + 0.5 * world.baseline + 0.4 * (amount - amount.mean()) / amount.std())
        Y, options["missing_outcome"] = (
            np.where(rng.random(n_rows) < chances, Y, np.nan),
            "at_random",
        )
    given |= {"Y": Y, "groups": groups if "clusters" in trouble else None}
    weights = (
        np.exp(0.3 * ranks[0] + 0.4 * rng.normal(size=n_rows)) if trouble == "weights" else None
    )
    shares = relevance * (np.ones(n_rows) if weights is None else weights)
    averages = {name: np.average(each, weights=shares) for name, each in of_sample.items()}
    return traits, options, given | {"sample_weight": weights}, contrast, averages, of_rows, shares


def reliability_in_the_grid(seed, version):
    traits, options, given, (T0, T1), averages, of_rows, shares = make(seed)
    kind = getattr(dowhy_sbcf, ESTIMATORS[traits["design"]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = kind(random_state=seed, n_jobs=1, progress=False, **options).fit(**given)
        except ValueError as error:  # which counts as missed
            return (
                traits
                | {f"{name}: {part}": 0 for name in averages for part in ("average", "rows")}
                | {"refusal": str(error)}
            )
    table, scores = (
        model.summary(T0=T0, T1=T1).table.droplevel("treatment"),
        {"warnings": [str(each.message) for each in caught]},
    )
    for name, truth in averages.items():
        line = table.loc[next(measure for measure in table.index if measure.startswith(name))]
        low, high = getattr(model, f"{name}_", model).effect_interval(given["X"], T0=T0, T1=T1)
        margin = 1e-9 * np.nanstd(given["Y"])
        scores[f"{name}: average"] = runner.coverage(line["lower"], line["upper"], truth)
        scores[f"{name}: z"] = 3.92 * (line["estimate"] - truth) / (line["upper"] - line["lower"])
        inside = (low - margin <= of_rows[name]) & (of_rows[name] <= high + margin)
        scores[f"{name}: rows"] = np.average(inside, weights=shares)
    return traits | scores | {"family": model.outcome_family_}


def report(table):
    """A mediator's study has two effects, which count as two lines."""
    parts = [
        table.dropna(subset=f"{name}: rows").assign(
            average=table[f"{name}: average"], rows_covered=table[f"{name}: rows"], path=name
        )
        for name in ("effect", "direct", "indirect")
        if f"{name}: rows" in table
    ]
    long, lines = pd.concat(parts, ignore_index=True).assign(all="all"), []
    long["design"] += (", " + long["path"]).where(long["path"] != "effect", "")
    for trait in ("all", "design", "outcome", "treatment", "instruments", "strength", "trouble"):
        for value, own in long[long[trait] != "-"].groupby(trait):
            covered = {"Averages": own["average"], "Rows": own["rows_covered"]}
            line = {"Trait": trait, "Value": value, "Effects": len(own)}
            lines.append(line | {name: runner.with_error(each) for name, each in covered.items()})
    refused = table["refusal"].notna().sum() if "refusal" in table else 0
    runner.show(
        "Coverage of 95% intervals in the grid", [*lines, {"Trait": "refused", "Effects": refused}]
    )
