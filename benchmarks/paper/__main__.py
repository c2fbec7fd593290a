"""Rerun the paper's tables. A cell is ours with its 95% Monte Carlo error, then (the paper's).

The CMGP row runs if the variable CMGP_PYTHON names a Python that has the package `cmgp`.
"""

import os

import pandas as pd

from benchmarks.paper.cases import OURS, paper_case
from benchmarks.paper.peers import GP_PYTHON
from benchmarks.paper.tables import TABLES
from benchmarks.runner import FIRST_SEED, cached, parser, run, show, source_digest, with_error

SLOW = {"long_bart", "metalearners", "split_probabilities", "CF", "CMGP", "NSGP"}
SLOW_REPLICATIONS = 20


def keys(tables, replications):
    """Order the work by seed, so that an interrupted run has some of every table."""
    versions = dict.fromkeys(OURS, source_digest())
    work = [pair for number in tables for pair in TABLES[number].work]
    return [
        {
            "design": design,
            "task": task,
            "seed": FIRST_SEED + replication,
            "version": versions.get(task, ""),
        }
        for replication in range(replications)
        for design, task in work
        if replication < SLOW_REPLICATIONS or task not in SLOW
    ]


def _cell(values, published):
    digits = 1 if published is not None and published > 5 else 2
    if values.empty:
        return "-" if published is None else f"{published:.{digits}f} (quoted)"
    ours = with_error(values, digits) if len(values) > 1 else f"{values.iloc[0]:.{digits}f}"
    return ours if published is None else f"{ours} ({published:.{digits}f})"


def _row(results, label, design, method, published):
    cells, count = {}, 0
    for measure, figure in published.items():
        found = [r.get(f"{method}|{measure}") for r in results if r["design"] == design]
        values = pd.Series(found, dtype=float).dropna()
        cells[{"error": "root PEHE"}.get(measure, measure)] = _cell(values, figure)
        count = max(count, len(values))
    return {"method": label, **cells, "replications": count}


def report(tables, results):
    for number in tables:
        for title, measures, rows in TABLES[number].panels:
            lines = [
                _row(results, label, design, method, dict(zip(measures, figures, strict=True)))
                for label, (design, method, figures) in rows.items()
            ]
            show(f"{number}. {title}", lines)


def main():
    options = parser(__doc__, replications=50)
    options.add_argument("--tables", type=int, nargs="+", choices=TABLES, default=list(TABLES))
    options.add_argument("--report-only", action="store_true", help="print what is cached")
    args = options.parse_args()
    wanted = keys(args.tables, args.replications)
    if not args.report_only:
        runnable = [key for key in wanted if key["task"] != "CMGP" or GP_PYTHON in os.environ]
        run(paper_case, runnable, args.jobs)
    report(args.tables, cached(paper_case, wanted))


if __name__ == "__main__":
    main()
