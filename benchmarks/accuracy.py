"""Accuracy and calibration of the default against four peers, on the same data."""

import time

import numpy as np

from benchmarks import designs, methods
from benchmarks.runner import FIRST_SEED, count, coverage, interval_score, parser, rmse, run, show

PEER_IHDP = 25  # of the 50 replications; the peers are slow


def score(estimate, data):
    average = data.effect.mean()
    scores = {
        "train": rmse(estimate.effect, data.effect),
        "new": rmse(estimate.effect_new, data.effect_new),
        "average error": abs(estimate.effect.mean() - average),
    }
    for prefix, interval, truth in [
        ("", estimate.interval, data.effect),
        ("average ", estimate.average_interval, average),
    ]:
        if interval is not None:
            low, high = interval
            scores[prefix + "coverage"] = coverage(low, high, truth)
            scores[prefix + "width"] = float(np.mean(high - low))
            scores[prefix + "score"] = interval_score(low, high, truth)
    return scores


def _timed_score(method, design, seed, folder):
    data = designs.load(design, seed, folder)
    start = time.process_time()
    estimate = method(data, seed)
    return {"seconds": time.process_time() - start, **score(estimate, data)}


def accuracy_of_peer(method, design, seed, folder):
    return _timed_score(methods.PEERS[method], design, seed, folder)


def accuracy_of_ours(design, seed, folder):
    return _timed_score(methods.ours, design, seed, folder)


def cases(names, replications):
    def seeds(name):
        if name in designs.PUBLIC:
            return designs.PUBLIC[name][1]
        return range(FIRST_SEED, FIRST_SEED + replications)

    return [{"design": name, "seed": seed} for name in names for seed in seeds(name)]


def _cell(value, digits=2):
    return "-" if np.isnan(value) else f"{value:.{digits}f}"


def report(ours, peers):
    columns = ["train", "new", "coverage", "width", "score"]
    columns += ["average error", "average coverage", "average width", "average score", "seconds"]
    alone, paired, detail = [], [], []
    for design, mine in ours.groupby("design", sort=False):
        means = {column: _cell(mine[column].mean(), 3) for column in columns}
        alone.append({"design": design, "data sets": len(mine), **means})
        theirs = peers[peers.design == design]
        table = theirs.groupby("method", sort=False)[columns].mean()
        same = mine[mine.seed.isin(theirs.seed)][columns].mean()
        row = {"design": design}
        for column in ["new", "score", "average score"]:
            best = table[column].idxmin()
            row[f"{column}: ours / best peer"] = (
                f"{same[column] / table[column][best]:.2f} ({best})"
            )
        paired.append(row)
        for method, values in [("ShrinkageBCF", same), *table.iterrows()]:
            detail.append({"design": design, "method": method, **values.map(_cell)})
    show("The default", alone)
    show("Against the best peer, on the same data sets", paired)
    show("Every method, on the same data sets", detail)


def main():
    options = parser(__doc__, replications=200, data=True)
    options.add_argument("--peer-replications", type=count, default=5)
    options.add_argument("--designs", nargs="+", choices=[*designs.SIMULATED, *designs.PUBLIC])
    args = options.parse_args()
    names = args.designs or [*designs.SIMULATED, *(designs.PUBLIC if args.data else [])]
    shared = cases(names, min(args.peer_replications, args.replications))
    shared = [case for case in shared if case["design"] != "IHDP" or case["seed"] <= PEER_IHDP]
    keys = [{"method": method, **case} for case in shared for method in methods.PEERS]
    peers = run(accuracy_of_peer, keys, args.jobs, folder=args.data)
    report(
        run(accuracy_of_ours, cases(names, args.replications), args.jobs, folder=args.data), peers
    )


if __name__ == "__main__":
    main()
