"""How time and memory grow with the rows, for every kind of outcome, treatment and graph."""

import subprocess
import sys
from functools import partial
from itertools import product

import numpy as np

from benchmarks.runner import FIRST_SEED, show
from benchmarks.speed_fits import study, timed
from benchmarks.speed_scale import memory_beyond_input
from dowhy_sbcf import (
    ShrinkageBCF,
    ShrinkageBCFDiD,
    ShrinkageBCFFrontDoor,
    ShrinkageBCFIV,
    ShrinkageBCFMediation,
)

N_STUDIES = 2


def kinds(n_rows, seed=FIRST_SEED):
    """By name: the estimator, and the arguments of its fit."""
    data, rng = study(n_rows, seed=seed), np.random.default_rng(0)
    T, y, noise = data.T, (data.Y - data.Y.mean()) / data.Y.std(), rng.normal(size=n_rows)
    dose, arms = T + noise, T * rng.integers(1, 3, n_rows)
    time, limit = np.exp(y / 2), rng.exponential(4, n_rows)
    taken, timed_outcome = T * (noise > -0.5), {"Y": np.minimum(time, limit), "event": time < limit}
    unit, period = np.divmod(np.arange(n_rows), 5)
    first, adopted = 5 * unit, period >= np.where(T, 2 + (noise > 0), 5)[5 * unit]
    rollout = {"Y": y[first] * (period / 4 + adopted) + noise, "T": adopted}
    changes = {
        "normal": (ShrinkageBCF(), {}),
        "binary": (ShrinkageBCF(), {"Y": y > 0}),
        "positive, with zeros": (ShrinkageBCF(), {"Y": np.exp(y) * (noise > 0)}),
        "count": (ShrinkageBCF(outcome_family="count"), {"Y": rng.poisson(np.exp(y / 2))}),
        "ordinal": (ShrinkageBCF(outcome_family="ordinal"), {"Y": np.rint(y).clip(-2, 2)}),
        "time to an event": (ShrinkageBCF(), timed_outcome),
        "three arms": (ShrinkageBCF(), {"T": arms}),
        "dose": (ShrinkageBCF(discrete_treatment=False), {"T": dose, "Y": y + np.tanh(dose)}),
        "two treatments": (ShrinkageBCF(), {"T": np.column_stack([T, noise > 0])}),
        "two outcomes": (ShrinkageBCF(), {"Y": np.column_stack([y, y + noise])}),
        "count with a dose": (
            ShrinkageBCF(discrete_treatment=False, outcome_family="count"),
            {"T": dose, "Y": rng.poisson(np.exp(y / 2))},
        ),
        "instruments for a dose": (
            ShrinkageBCFIV(discrete_treatment=False),
            {"Z": np.column_stack([T, noise]), "T": dose + y / 2},
        ),
        "clusters": (ShrinkageBCF(), {"groups": np.arange(n_rows) // 20}),
        "instrument": (ShrinkageBCFIV(), {"Z": T, "T": taken, "Y": y * taken + noise}),
        "mediator": (ShrinkageBCFMediation(), {"M": dose, "Y": y + dose}),
        "front door": (ShrinkageBCFFrontDoor(), {"M": dose, "Y": y + dose}),
        "panel": (ShrinkageBCFDiD(), rollout | {"unit": unit, "time": period}),
    }
    return {
        name: (
            model.set_params(random_state=0, progress=False),
            {"Y": y, "T": T, "X": data.X} | own,
        )
        for name, (model, own) in changes.items()
    }


def _measure(name, n_rows):
    """In a process of its own, which has no freed memory to use again."""
    program = f"from benchmarks.speed_kinds import print_cost; print_cost({name!r}, {n_rows})"
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", program])
    return np.array(printed.split(), float)


def print_cost(name, n_rows):
    """The mean time over some data sets, and the memory for the first."""
    model, arguments = kinds(600)[name]
    model.fit(**arguments)  # loads the compiled code
    costs = []
    for seed in range(FIRST_SEED, FIRST_SEED + N_STUDIES):
        model, arguments = kinds(n_rows, seed)[name]
        size, (seconds, _) = memory_beyond_input(timed, partial(model.fit, **arguments))
        costs.append((seconds, size))
    print(np.mean(costs, axis=0)[0], costs[0][1])


def growth(_):
    costs = {name: [_measure(name, n_rows) for n_rows in (10_000, 100_000)] for name in kinds(600)}
    rows = [
        {"kind": name, "10,000 rows, s": f"{few[0]:.1f}", "100,000 rows, s": f"{many[0]:.1f}"}
        | {"ratio": f"{many[0] / few[0]:.1f}"}
        | {"over the normal fit": f"{many[0] / costs['normal'][1][0]:.2f}"}
        | {"MB beyond the input": f"{few[1] / 1e6:.0f} and {many[1] / 1e6:.0f}"}
        for name, (few, many) in costs.items()
    ]
    show("Fits at ten times the rows", rows)


def arms(_):
    rows, X = [], study(25_000).X
    for outcome, n_arms in product(["a number", "binary"], [2, 5, 25]):
        rng = np.random.default_rng(FIRST_SEED)
        T = rng.integers(n_arms, size=len(X))
        Y = X["X2"] + T / n_arms * (1 + X["X1"]) + rng.normal(size=len(X))
        Y = Y > 0.5 if outcome == "binary" else Y
        fit, model = timed(
            ShrinkageBCF(categories=list(range(n_arms)), random_state=0, progress=False).fit,
            Y,
            T,
            X,
        )
        seconds = fit, timed(model.const_marginal_effect_interval, X)[0], timed(model.summary)[0]
        tasks = zip(["fit", "intervals", "summary"], seconds, strict=True)
        rows.append(
            {"outcome": outcome, "arms": n_arms}
            | {f"{task}, s": f"{each:.2f}" for task, each in tasks}
        )
        rows[-1]["all, s an arm"] = f"{sum(seconds) / n_arms:.2f}"
    show("Arms, with 25,000 rows", rows)
