"""What the questions after a fit cost: each function of `interpret`, and survival curves."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.runner import FIRST_SEED, show
from benchmarks.speed_fits import ours, study, timed
from benchmarks.speed_kinds import kinds
from dowhy_sbcf import ShrinkageBCF, interpret

PLAN = {"cost": 2.5, "lower_is_better": False}


def _report(model, **terms):
    with tempfile.TemporaryDirectory() as folder:
        interpret.report(model, Path(folder) / "report.html", **terms)


def questions(n_rows):
    """By name, a call without arguments. It covers every function of `interpret`."""
    data, rng = study(n_rows), np.random.default_rng(0)
    model, price = ours(data), rng.uniform(2, 6, n_rows)
    demand = ShrinkageBCF(discrete_treatment=False, random_state=0, progress=False)
    demand.fit(data.Y + 40 - 2 * price, price, X=data.X)
    options = {
        "diagnostics": {},
        "effect_curve": {"covariate": "X1"},
        "effect_table": {},
        "findings": PLAN,
        "group_effects": {"by": "X21"},
        "heterogeneity": {},
        "importance": {},
        "linear_projection": {"covariates": ["X1", "X21"]},
        "policy": {"cost": 2.5, "spend": n_rows / 2},
        "sensitivity": {},
        "subgroups": {},
        "validate": {"cv": 5},
    }
    calls = {name: partial(getattr(interpret, name), model, **own) for name, own in options.items()}
    calls["report"] = partial(_report, model, **PLAN)
    calls |= {
        name: partial(getattr(interpret, name), demand) for name in ("dose_response", "elasticity")
    }
    assert set(calls) == {name for name in interpret.__all__ if name.islower()}
    return dict(sorted(calls.items()))


def _cost(call):
    """Seconds, and then the peak of what Python and NumPy allocate, whose tracing takes time."""
    seconds = timed(call)[0]
    tracemalloc.start()
    call()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, size / 1e6


def growth(_):
    for call in questions(600).values():  # loads the libraries
        call()
    few, many = ({k: _cost(call) for k, call in questions(n).items()} for n in (10_000, 100_000))
    rows = [
        {"function": f"`{name}`", "10,000 rows, s": f"{seconds:.2f}"}
        | {"100,000 rows, s": f"{many[name][0]:.2f}", "ratio": f"{many[name][0] / seconds:.1f}"}
        | {"MB": f"{size:.0f} and {many[name][1]:.0f}"}
        for name, (seconds, size) in few.items()
    ]
    show("Questions at ten times the rows", rows)


def _in_fits(n_rows, seed):
    seconds, model = timed(ours, study(n_rows, seed=seed))
    found = {"the report": timed(_report, model)[0] / seconds}
    found["the report, with a plan"] = timed(partial(_report, model, **PLAN))[0] / seconds
    model, arguments = kinds(n_rows, seed)["time to an event"]
    seconds = timed(partial(model.fit, **arguments))[0]
    curves = timed(partial(model.survival_curve, arguments["X"], T=1))[0]
    return found | {"`survival_curve` for all rows": curves / seconds}


def in_fits(_):
    _in_fits(600, 0)  # loads the libraries
    found = [_in_fits(50_000, FIRST_SEED + i) for i in range(3)]
    rows = [
        {"task": task, "in fits": f"{np.median([each[task] for each in found]):.2f}"}
        for task in found[0]
    ]
    show("Tasks at 50,000 rows", rows)
