"""The default on real outcomes with planted effects, and on studies composed at random."""

from pathlib import Path

import numpy as np

from benchmarks.panels import tables as panel_tables
from benchmarks.reliability import (
    cases,
    checkout,
    clusters,
    fits,
    forests,
    grid,
    peers,
    rollouts,
    tables,
)
from benchmarks.runner import FIRST_SEED, count, parser, rmse, run, show, source_digest, with_error

PARTS, PEERS = [*tables.TRAITS, "clusters", "panels", "grid"], ["AIPW", "forest"]


def compare(part, version, args):
    """Our scores beside the peers', which stay cached when the package changes."""
    if part == "real":
        keys = cases.real_cases(args.seed, args.data, args.every)
    else:
        keys = cases.made_cases(part, args.seed, getattr(args, part))

    def scores(task, **key):
        return run(task, [{**case, **key} for case in keys], args.jobs, folder=args.data)

    table = scores(fits.reliability_of_ours, version=version)
    if "AIPW" in args.peers:
        table = table.join(scores(peers.reliability_of_aipw).add_prefix("AIPW's "))
    if "forest" in args.peers and part in ("real", "composed"):
        forest = scores(peers.reliability_of_forest, method=forests.available_forest())
        table = table.join(forest.add_prefix("forest's "))
    if args.against:
        theirs = checkout.scores_of(args.against, keys, args.jobs, args.data)
        table = table.join(theirs.add_prefix("checkout's "))
    return table


def report_clusters(seeds, version, jobs):
    rows = []
    for n_clusters, size in clusters.SIZES:
        design = {"n_clusters": n_clusters, "size": size, "version": version}
        table = run(fits.confounding_clusters, [{**design, "seed": seed} for seed in seeds], jobs)
        rows.append(
            {
                "clusters": f"{n_clusters} of {size} rows",
                "bias": with_error(table["error"], 3),
                "coverage": f"{table['coverage'].mean():.2f}",
                "RMSE": f"{rmse(table['error'], 0):.3f}",
                "RMSE of within-cluster least squares": f"{rmse(table['within'], 0):.3f}",
            }
        )
    show("Clusters that confound, in sds of the noise", rows)


def report_panels(args):
    """CS, Callaway and Sant'Anna's estimator, is the AIPW of panels."""
    used = ["ours"] + ["CS"] * ("AIPW" in args.peers)
    used += ["grf"] * ("forest" in args.peers and forests.available_forest() == "grf")
    table = rollouts.compare(args.seed, used, args.jobs, args.data, args.every)
    panel_tables.report("panels, in sds of a period's change", table, by="outcome")
    panel_tables.together("Real panels", table)


def main():
    options = parser(__doc__, replications=300, data=True)
    for part, flag in [("composed", "--studies"), ("doses", "--doses"), ("times", "--times")]:
        size = {"type": count, "default": cases.STUDIES[part], "metavar": "N"}
        options.add_argument(flag, dest=part, help=f"studies in the part {part}", **size)
    options.add_argument(
        "--grid", type=count, default=300, metavar="N", help="studies in the part grid"
    )
    options.add_argument("--every", type=count, default=1, help="take every k-th real outcome")
    options.add_argument("--seed", type=int, default=FIRST_SEED, help="tune below the default")
    options.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS, help="forest is slow")
    options.add_argument("--against", type=Path, help="a checkout of another commit")
    options.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    args, version = options.parse_args(), source_digest()
    if args.against and not (args.against / "dowhy_sbcf").is_dir():
        options.error(f"{args.against} is not a checkout of this project")
    if "forest" in args.peers:
        print(f"The forest is {forests.available_forest()}.")
    print("Errors are in sds of the outcome, and ratios to peers are medians.")
    for part in args.parts:
        if part == "clusters":
            report_clusters((args.seed + np.arange(args.replications)).tolist(), version, args.jobs)
        elif part == "grid":
            keys = [{"seed": args.seed + k, "version": version} for k in range(args.grid)]
            grid.report(run(grid.reliability_in_the_grid, keys, args.jobs))
        elif part == "panels":
            report_panels(args)
        else:
            tables.report(part, compare(part, version, args))


if __name__ == "__main__":
    main()
