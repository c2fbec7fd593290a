"""Times to an event: error and coverage of the gain in restricted mean survival time."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr

from benchmarks import runner
from benchmarks.doses import study_options
from benchmarks.references import restricted_mean, with_interval

N_COLUMNS, HORIZON = 10, 2.0
TIMES = np.linspace(0, 4, 801)
CHECKED_TIMES = [0.5, 1.5]  # at which the difference in survival is judged too


def _risk(X):
    return 0.5 * X[:, [0]] + 0.4 * np.abs(X[:, [2]]) + 0.2 * X[:, [1]] * X[:, [3]] - 0.9


def _proportional(X, arm, t):
    return t**1.3 * np.exp(_risk(X) - arm * (0.4 + 0.4 * X[:, [1]]))


def _constant_ratio(X, arm, t):
    return t**1.3 * np.exp(_risk(X) - 0.5 * arm)


def _crossing(X, arm, t):
    return t ** (1.8 - 1.1 * arm) * np.exp(_risk(X) - arm * 0.7 * (X[:, [1]] > 0) + 0.3 * arm)


def _delayed(X, arm, t):
    late = np.exp(-arm * 1.6 * expit(2 * X[:, [1]]))
    return 1.3 * np.exp(_risk(X)) * (np.minimum(t, 0.5) + late * np.maximum(t - 0.5, 0))


def _stretched(X, arm, t):
    centre = -_risk(X) - 0.3 + arm * (0.2 + 0.3 * X[:, [1]])
    return -log_ndtr((centre - np.log(t + 1e-12)) / (0.6 + 0.5 * arm))


def _rare(X, arm, t):
    return 0.12 * _proportional(X, arm, t)


# Each gives the cumulative hazard, as [row, time].
HAZARDS = {
    "proportional": _proportional,
    "crossing": _crossing,
    "delayed": _delayed,
    "constant hazard ratio": _constant_ratio,
    "log-normal, crossing": _stretched,
    "rare events": _rare,
    "yearly visits": _proportional,
}


class Study(NamedTuple):
    Y: np.ndarray
    event: np.ndarray
    T: np.ndarray
    X: np.ndarray
    effects: np.ndarray
    differences: np.ndarray  # in mean survival at each of CHECKED_TIMES


def simulate(design, n_rows, seed):
    """Treatment is confounded, and censoring depends on the arm and on what predicts the event."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, N_COLUMNS))
    T = rng.binomial(1, expit(0.6 * X[:, 0] + 0.4 * np.sin(2 * X[:, 2])))
    curves = np.array([np.exp(-HAZARDS[design](X, arm, TIMES)) for arm in (0, 1)])
    step = TIMES[1]
    times = step * np.sum(curves[T, np.arange(n_rows)] > rng.random((n_rows, 1)), axis=1)
    leaving = rng.exponential(np.exp(1.5 - 0.5 * X[:, 0] - 0.5 * T)).clip(max=3)
    spacing = 100 if design == "yearly visits" else 1  # in steps of TIMES
    times = np.ceil(times / step / spacing - 1e-9) * spacing * step
    leaving = np.floor(leaving / step / spacing + 1e-9) * spacing * step
    times, leaving = times.round(6), leaving.round(6)
    gaps = curves[1] - curves[0]
    effects = spacing * step * gaps[:, : round(HORIZON / step) : spacing].sum(axis=1)
    differences = gaps[:, [round(t / step) for t in CHECKED_TIMES]].mean(axis=0)
    return Study(np.minimum(times, leaving), times <= leaving, T, X, effects, differences)


def _grf(study, seed):
    with tempfile.TemporaryDirectory() as folder:
        rows, answer = Path(folder, "rows.csv"), Path(folder, "answer.csv")
        table = np.column_stack([study.Y, study.event, study.T, study.X])
        pd.DataFrame(table).to_csv(rows, index=False)
        script = Path(__file__).with_name("grf_survival.R")
        command = ["Rscript", script, rows, str(HORIZON), answer, str(seed)]
        subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
        return pd.read_csv(answer).to_numpy().ravel()


def _ours(study, **options):
    from dowhy_sbcf import ShrinkageBCF

    model = ShrinkageBCF(horizon=HORIZON, progress=False, **options)
    return model.fit(study.Y, study.T, X=study.X, event=study.event)


def survival_fit(method, design, n_rows, seed, version):
    study = simulate(design, n_rows, seed)
    if method == "grf":
        return {"error": runner.rmse(_grf(study, seed), study.effects)}
    model, tails = _ours(study, random_state=seed, n_jobs=1), [0.025, 0.975]
    draws = model.effect_draws(study.X)
    curve = model.survival_difference(study.X, times=CHECKED_TIMES, average=True)
    return {
        "error": runner.rmse(draws.mean(axis=0), study.effects),
        "rows": runner.coverage(*np.quantile(draws, tails, axis=0), study.effects),
        "average": runner.coverage(*np.quantile(draws.mean(axis=1), tails), study.effects.mean()),
        "curve": runner.coverage(curve["lower"], curve["upper"], study.differences),
    }


def accuracy(args):
    seeds, table = range(args.first_seed, args.first_seed + args.replications), []
    for design in args.designs:
        key = {"design": design, "n_rows": args.rows}
        ours, grf = (
            runner.run(
                survival_fit,
                [{"method": method, **key, "version": version, "seed": seed} for seed in used],
                args.jobs,
            )
            for method, version, used in [
                ("ours", runner.source_digest(), seeds),
                ("grf", "", seeds[: args.peer_replications]),
            ]
        )
        table.append(
            {
                "Effect": design,
                "Error": runner.with_error(ours["error"], 3),
                "grf": f"{grf['error'].mean():.3f}",
                "Ratio": f"{ours['error'][: len(grf)].mean() / grf['error'].mean():.2f}",
                "Rows covered": runner.with_error(ours["rows"]),
                "Average covered": runner.with_error(ours["average"]),
                "Difference in survival covered": runner.with_error(ours["curve"]),
            }
        )
    runner.show(f"Times to an event, {args.rows:,} rows", table)


def actg(folder):
    """Hammer and others (1996), as in the R package speff2trial."""
    from dowhy_sbcf import ShrinkageBCF

    data = pd.read_csv(folder / "actg175.csv")
    X = data.drop(columns=["days", "cens", "arms", "cd496"])
    model = ShrinkageBCF(horizon=1000, random_state=0, progress=False)
    model.fit(data["days"], data["arms"], X=X, event=data["cens"])
    plain = [restricted_mean(own["days"], own["cens"], 1000) for _, own in data.groupby("arms")]
    rows = [
        {
            "Arm": arm,
            "Ours, with its 95% interval": with_interval(
                model.ate(X, T1=arm), model.ate_interval(X, T1=arm), 1
            ),
            "Kaplan-Meier": f"{plain[arm] - plain[0]:.1f}",
        }
        for arm in (1, 2, 3)
    ]
    runner.show("ACTG 175", rows)


def main():
    args = study_options(__doc__, HAZARDS, 40)
    if args.data:
        actg(args.data)
    else:
        accuracy(args)


if __name__ == "__main__":
    main()
