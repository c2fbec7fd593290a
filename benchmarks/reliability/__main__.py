"""The default on real outcomes with planted effects, and on studies composed at random."""

import numpy as np

from benchmarks.reliability import clusters, fits, peers, real
from benchmarks.runner import FIRST_SEED, count, parser, rmse, run, show, source_digest, with_error

TRAITS = {
    "real": ["assignment", "effect"],
    "composed": ["effect", "overlap", "arms", "weights", "clusters", "rows"],
}


def compare(cases, forest, args):
    """Our scores beside the peers', which stay cached when the package changes."""

    def peer(method):
        if args.without_peers:
            return dict.fromkeys(["coverage", "average error", "root PEHE"], np.nan)
        keys = [{"method": method, **case} for case in cases]
        return run(fits.reliability_of_peer, keys, args.jobs, folder=args.data)

    aipw, trees, version = peer("AIPW"), peer(forest), source_digest()
    keys = [{**case, "version": version} for case in cases]
    table = run(fits.reliability_of_ours, keys, args.jobs, folder=args.data)
    table["AIPW's coverage"] = aipw["coverage"]
    table["error / AIPW"] = table["average error"] / aipw["average error"]
    table["PEHE / forest"] = table["root PEHE"] / trees["root PEHE"]
    table["warned"] = table["warnings"].map(bool)
    return table


def summary(label, rows):
    shares = ["coverage", "AIPW's coverage", "row coverage", "warned"]
    return {
        "": label,
        "studies": len(rows),
        "absurd": int(rows["absurd"].sum()),
        **{name: f"{rows[name].mean():.2f}" for name in shares},
        **{name: f"{rows[name].median():.2f}" for name in ["error / AIPW", "PEHE / forest"]},
        **{name: f"{rows[name].mean():.3f}" for name in ["average error", "root PEHE"]},
    }


def worst(table, by):
    columns = ["average error", "width", "root PEHE", "error / AIPW", "PEHE / forest"]
    return [
        {
            "study": f"seed {row['seed']}" if row["name"] == "composed" else row["name"],
            "outcome": row["outcome"],
            "absurd": "yes" if row["absurd"] else "no",
            **{name: f"{row[name]:.3f}" for name in columns},
            "warned": "yes" if row["warned"] else "no",
        }
        for _, row in table.sort_values(["absurd", by], ascending=False).head(10).iterrows()
    ]


def report(part, table):
    kinds = [summary(*group) for group in table.groupby("outcome")]
    show(f"{part}: by kind of outcome", [summary("**all**", table), *kinds])
    traits = [
        summary(f"{trait}: {value}", rows)
        for trait in TRAITS[part]
        for value, rows in table.groupby(trait)
    ]
    show(f"{part}: by design", traits)
    table = table.assign(miss=table["average error"] / table["width"])
    show(f"{part}: the ten averages that miss by the most widths", worst(table, "miss"))
    show(f"{part}: the ten worst against the forest", worst(table, "PEHE / forest"))
    print(f"\nCoverage {table['coverage'].mean():.3f}; {table['seconds'].sum():.0f} CPU seconds.")


def report_clusters(seeds, jobs):
    rows, version = [], source_digest()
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


def main():
    options = parser(__doc__, replications=300, data=True)
    options.add_argument("--studies", type=count, default=390, help="composed ones")
    options.add_argument("--seed", type=int, default=FIRST_SEED, help="tune below the default")
    options.add_argument("--without-peers", action="store_true", help="a third of the time")
    options.add_argument("--parts", nargs="+", choices=[*TRAITS, "clusters"])
    args = options.parse_args()
    parts, forest = args.parts or [*TRAITS, "clusters"], peers.available_forest()
    print(f"The forest is {forest}. Errors are in sds of the outcome, and ratios are medians.")
    if "real" in parts:
        names = [": ".join(outcome) for outcome in real.outcomes(args.data)]
        report("real", compare([{"name": name, "seed": args.seed} for name in names], forest, args))
    if "composed" in parts:
        cases = [{"name": "composed", "seed": args.seed + i} for i in range(args.studies)]
        report("composed", compare(cases, forest, args))
    if "clusters" in parts:
        report_clusters((args.seed + np.arange(args.replications)).tolist(), args.jobs)


if __name__ == "__main__":
    main()
