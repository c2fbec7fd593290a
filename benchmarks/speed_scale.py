"""How time, memory and convergence change with the size of the data. Linux only."""

import tempfile
from pathlib import Path

import arviz
import numpy as np

from benchmarks.runner import FIRST_SEED, coverage, rmse, show
from benchmarks.speed_fits import ours, study, timed


def _memory(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024


def memory_beyond_input(function, *arguments):
    """The most bytes that the call took, and its result."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, result = _memory("VmRSS"), function(*arguments)
    return _memory("VmHWM") - before, result


def _saved_megabytes(model):
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.sbcf")
        return (Path(folder) / "model.sbcf").stat().st_size / 1e6


def rows(args):
    table, previous = [], None
    for n_rows in args.rows:
        data = study(n_rows)
        size, (seconds, model) = memory_beyond_input(timed, ours, data, args.chains)
        error = rmse(model.effect(data.X.iloc[:10_000]), data.effect[:10_000])
        table.append(
            {"rows": f"{n_rows:,}", "fit, s": f"{seconds:.1f}"}
            | {"times the row above": f"{seconds / previous:.1f}" if previous else "-"}
            | {"GB beyond the input": f"{size / 1e9:.2f}", "root PEHE": f"{error:.3f}"}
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


def _convergence(n_rows, seed):
    data = study(n_rows, seed=seed)
    model, X, effect = ours(data), data.X.iloc[:5000], data.effect[:5000]
    draws = model.effect_draws(X).reshape(model.n_chains, -1, len(X))
    return {
        "rows": f"{n_rows:,}",
        "R-hat of the average": f"{arviz.rhat(draws.mean(axis=2)):.2f}",
        "median R-hat of rows": f"{np.median([arviz.rhat(draws[..., i]) for i in range(200)]):.3f}",
        "coverage of rows": f"{coverage(*model.effect_interval(X), effect):.2f}",
        "root PEHE": f"{rmse(model.effect(X), effect):.3f}",
    }


def convergence(_):
    fits = [_convergence(n_rows, FIRST_SEED + i) for n_rows in (100_000, 300_000) for i in range(3)]
    show("Convergence on large data, for three data sets of each size", fits)
