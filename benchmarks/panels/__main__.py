"""Staggered rollouts, beside Callaway and Sant'Anna's doubly robust estimator (CS) and grf."""

import time

import numpy as np
import pandas as pd

import dowhy_sbcf
from benchmarks import runner
from benchmarks.panels import cases, designs, methods, tables

PARTS = ["simulated", "speed", "mpdta"]
TIMED = designs.Design(0, 10, 10, (4, 6, 8), "curved", "AR(1)", "growing")


def _timed(function, *arguments):
    start, result = time.perf_counter(), function(*arguments)
    return time.perf_counter() - start, result


def _panel_seconds(units, seed, jobs):
    """The averages are timed too, in case they are only computed when asked for."""
    data = designs.draw(TIMED._replace(units=units), np.random.default_rng(seed)).long()
    seconds, model = _timed(methods.fit, data, seed, jobs)
    return seconds, _timed(methods.averages_of, model)[0]


def _plain_seconds(rows, seed, jobs):
    """One long difference for each of as many units, so that the rows are independent."""
    panel = designs.draw(TIMED._replace(units=rows), np.random.default_rng(seed))
    model = dowhy_sbcf.ShrinkageBCF(random_state=seed, n_jobs=jobs, progress=False)
    Y, T = panel.Y[:, -1] - panel.Y[:, 0], 1 * np.isfinite(panel.adoption)
    return _timed(lambda: model.fit(Y, T, X=panel.X))[0]


def speed(sizes, seed, jobs):
    for warm_up in (_panel_seconds, _plain_seconds):  # which loads the compiled code
        warm_up(300, seed, jobs)
    plain, table, previous = _plain_seconds(100_000, seed, jobs), [], np.nan
    for units in sizes:
        fit, averages = _panel_seconds(units, seed, jobs)
        table.append(
            {"units": f"{units:,}", "fit, s": f"{fit:.1f}", "averages, s": f"{averages:.1f}"}
            | {"times the row above": tables.text((fit + averages) / previous, 1)}
            | {"over the plain fit": tables.text((fit + averages) / plain)}
        )
        previous = fit + averages
    runner.show(f"Speed in 10 periods. A plain fit of 100,000 rows took {plain:.1f} s", table)


def _column(averages):
    def cell(effect, low, high):
        return f"{effect:.3f} ({low:.3f} to {high:.3f})"

    events = averages.events.drop(index=-1)[["effect", "lower", "upper"]]
    return {
        "treated rows": cell(averages.att, *averages.interval),
        **{f"exposure {int(e)}": cell(*row) for e, row in events.iterrows()},
        "p-value before adoption": f"{averages.pretrend:.2f}",
    }


def mpdta(folder, used):
    rows, columns = pd.read_csv(folder / "mpdta.csv"), {}
    T = 1 * rows["first.treat"].between(1, rows["year"])
    data = {"Y": rows["lemp"], "T": T, "unit": rows["countyreal"], "time": rows["year"]}
    for label, X in {"no covariates": None, "given lpop": rows[["lpop"]]}.items():
        given = data | {"X": X, "groups": None}
        if "ours" in used:
            columns[f"ours, {label}"] = _column(methods.averages_of(methods.fit(given, 0)))
        columns[f"CS, {label}"] = _column(methods.callaway_santanna(given, 0))
    runner.show(
        "Minimum wages and teenagers' employment",
        pd.DataFrame(columns).reset_index(names="average"),
    )


def main():
    options, names = runner.parser(__doc__, replications=40, data=True), list(designs.DESIGNS)
    options.add_argument("--first-seed", type=int, default=runner.FIRST_SEED, help="tune from 0")
    options.add_argument("--peer-replications", type=runner.count, default=8, help="for grf")
    options.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options.add_argument("--designs", nargs="+", choices=names, default=names, metavar="NAME")
    options.add_argument("--methods", nargs="+", choices=cases.METHODS, default=cases.METHODS)
    options.add_argument("--units", nargs="+", type=runner.count, default=[1000, 10_000])
    args = options.parse_args()
    if "simulated" in args.parts:
        seeds = range(args.first_seed, args.first_seed + args.replications)
        table = cases.simulated(
            args.designs, seeds, args.peer_replications, args.methods, args.jobs
        )
        tables.report("Simulated panels", table)
        tables.headline(table)
    if "speed" in args.parts and "ours" in args.methods:
        speed(args.units, args.first_seed, args.jobs)
    if "mpdta" in args.parts and args.data:
        mpdta(args.data, args.methods)
    elif "mpdta" in args.parts:
        print("\nThe part mpdta needs --data.")


if __name__ == "__main__":
    main()
