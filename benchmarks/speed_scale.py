"""How time, memory and convergence change with the size of the data. Linux only."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import arviz
import numpy as np

from benchmarks.runner import coverage, rmse, show
from benchmarks.speed_fits import ours, study, timed


def _memory(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024


def _saved_megabytes(model):
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.sbcf")
        return (Path(folder) / "model.sbcf").stat().st_size / 1e6


def rows(args):
    table, previous = [], None
    for n_rows in args.rows:
        data = study(n_rows)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = _memory("VmRSS")
        seconds, model = timed(ours, data, args.chains)
        gigabytes = (_memory("VmHWM") - before) / 1e9
        error = rmse(model.effect(data.X.iloc[:10_000]), data.effect[:10_000])
        table.append(
            {"rows": n_rows, "fit, s": f"{seconds:.1f}"}
            | {"times the row above": f"{seconds / previous:.1f}" if previous else "-"}
            | {"GB beyond the input": f"{gigabytes:.2f}", "root PEHE": f"{error:.3f}"}
            | {"file, MB": f"{_saved_megabytes(model):.1f}"}
        )
        previous = seconds
    show(f"Rows, with 25 covariates and n_chains={args.chains}", table)


def columns(_):
    table, first = [], None
    for n_features in (25, 2500):
        data = study(5000, n_features)
        seconds, model = timed(ours, data)
        first, error = first or seconds, rmse(model.effect(data.X), data.effect)
        table.append(
            {"covariates": n_features, "fit, s": f"{seconds:.1f}"}
            | {"ratio": f"{seconds / first:.1f}", "root PEHE": f"{error:.3f}"}
        )
    show("Covariates, with 5,000 rows", table)


def convergence(_):
    data = study(300_000)
    model, X, effect = ours(data), data.X.iloc[:5000], data.effect[:5000]
    draws = model.effect_draws(X).reshape(model.n_chains, -1, len(X))
    low, high = model.ate_interval(X)
    row = {
        "R-hat of the average": f"{arviz.rhat(draws.mean(axis=2)):.2f}",
        "median R-hat of rows": f"{np.median([arviz.rhat(draws[..., i]) for i in range(200)]):.2f}",
        "coverage of rows": f"{coverage(*model.effect_interval(X), effect):.2f}",
        "average": f"{low:.3f} to {high:.3f}, truth {effect.mean():.3f}",
    }
    show("Convergence at 300,000 rows", [row])


def compilation(_):
    program = "from benchmarks.speed_fits import *; print(timed(ours, study(200))[0])"
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": {**os.environ, "NUMBA_CACHE_DIR": cache}, "stderr": subprocess.DEVNULL}
        cold, warm = (
            float(subprocess.check_output([sys.executable, "-c", program], **options))
            for _ in range(2)
        )
    show(
        "A process's first fit, on 200 rows",
        [{"compiling, s": f"{cold:.0f}", "cached, s": f"{warm:.1f}"}],
    )
