"""How time and memory grow with the rows, for every kind of outcome, treatment and graph."""

import subprocess
import sys

import numpy as np

from benchmarks.runner import show
from benchmarks.speed_fits import study, timed
from benchmarks.speed_scale import memory_beyond_input
from dowhy_sbcf import (
    ShrinkageBCF,
    ShrinkageBCFDiD,
    ShrinkageBCFFrontDoor,
    ShrinkageBCFIV,
    ShrinkageBCFMediation,
)


def kinds(n_rows):
    """By name: the estimator, and the arguments of its fit."""
    data, rng = study(n_rows), np.random.default_rng(0)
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
    model, arguments = kinds(600)[name]
    model.fit(**arguments)  # loads the compiled code
    model, arguments = kinds(n_rows)[name]
    size, (seconds, _) = memory_beyond_input(timed, lambda: model.fit(**arguments))
    print(seconds, size)


def growth(_):
    rows = []
    for name in kinds(600):
        few, many = _measure(name, 10_000), _measure(name, 100_000)
        rows.append(
            {"kind": name, "10,000 rows, s": f"{few[0]:.1f}", "100,000 rows, s": f"{many[0]:.1f}"}
            | {"ratio": f"{many[0] / few[0]:.1f}"}
            | {"MB beyond the input": f"{few[1] / 1e6:.0f} and {many[1] / 1e6:.0f}"}
        )
    show("Ten times the rows, with 25 covariates", rows)
