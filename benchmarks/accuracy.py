"""Accuracy and calibration of the default against its peers, on the same data."""

import time

import numpy as np
import pandas as pd

from benchmarks import designs, methods, shapes, surfaces
from benchmarks.runner import (
    FIRST_SEED,
    count,
    coverage,
    interval_score,
    parser,
    rmse,
    run,
    show,
    source_digest,
)

COLUMNS = ["train", "new", "coverage", "width", "score"]
COLUMNS += ["average error", "average coverage", "average width", "average score", "seconds"]
# The data sets of a design that each peer gets. The slower it is, the fewer.
GENERAL_PEERS = {"grf": 20, "XLearner": 20, "stochtree BCF": 5, "bartz BCF": 1}
GENERAL_PEERS |= {"CausalForestDML": 3, "DRLearner": 3}


def peers_of(design):
    if design in shapes.DESIGNS:
        return {"grf": 20}
    if design in designs.SUITES["general"]:
        return GENERAL_PEERS
    if design in surfaces.DESIGNS and surfaces.DESIGNS[design][0] == "linear":
        return dict.fromkeys(methods.LINEAR, 20)
    return {"grf": 20, "NSGP": 10}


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
    seconds = time.process_time() - start
    return {"seconds": seconds, "family": estimate.family, **score(estimate, data)}


def accuracy_of_peer(method, design, seed, folder):
    return _timed_score(methods.PEERS[method], design, seed, folder)


def accuracy_of_ours(design, seed, version, folder):
    return _timed_score(methods.ours, design, seed, folder)


def seeds_of(design, replications):
    if design in designs.PUBLIC:
        return designs.PUBLIC[design][1][:replications]
    return range(FIRST_SEED, FIRST_SEED + replications)


def peer_keys(names, replications, chosen):
    return [
        {"method": method, "design": design, "seed": seed}
        for design in names
        for method, most in peers_of(design).items()
        if method in chosen
        for seed in seeds_of(design, min(most, replications))
    ]


def _cell(value, digits=2):
    return "-" if np.isnan(value) else f"{value:.{digits}f}"


def report_ours(ours):
    rows = []
    for design, mine in ours.groupby("design", sort=False):
        shares = mine["family"].value_counts(normalize=True)
        families = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        means = {column: _cell(mine[column].mean(), 3) for column in COLUMNS}
        rows.append({"design": design, "data sets": len(mine), **means, "family": families})
    show("The default", rows)


def report_peers(ours, peers):
    """Each ratio is of means over the peer's data sets. The best peer gives us the highest."""
    paired, detail = [], []
    for design, theirs in peers.reindex(columns=["design", "method", "seed", *COLUMNS]).groupby(
        "design", sort=False
    ):
        mine, ratios = ours[ours.design == design].set_index("seed")[COLUMNS], {}
        for method, own in theirs.groupby("method", sort=False):
            means = own[COLUMNS].mean()
            ratios[method] = mine.loc[own.seed].mean() / means
            detail.append({"design": design, "method": method, "data sets": len(own)})
            detail[-1] |= means.map(_cell).to_dict()
        ratios, row = pd.DataFrame(ratios).T, {"design": design}
        for column in ["new", "score", "average score"]:
            best = ratios[column].idxmax()
            row[f"{column}: ours / best peer"] = f"{ratios[column][best]:.2f} ({best})"
        paired.append(row)
    show("Against the best peer, on the same data sets", paired)
    show("Every peer", detail)


def main():
    options = parser(__doc__, replications=40, data=True)
    options.add_argument("--suite", choices=designs.SUITES, default="general")
    options.add_argument("--designs", nargs="+", choices=[*designs.SIMULATED, *designs.PUBLIC])
    options.add_argument("--peers", nargs="*", choices=methods.PEERS, default=list(methods.PEERS))
    options.add_argument("--peer-replications", type=count, default=20, help="at most")
    args = options.parse_args()
    names = args.designs or [
        name for name in designs.SUITES[args.suite] if args.data or name not in designs.PUBLIC
    ]
    version = source_digest()
    keys = [
        {"design": name, "seed": seed, "version": version}
        for name in names
        for seed in seeds_of(name, None if name in designs.PUBLIC else args.replications)
    ]
    ours = run(accuracy_of_ours, keys, args.jobs, folder=args.data)
    report_ours(ours)
    if keys := peer_keys(names, min(args.peer_replications, args.replications), args.peers):
        report_peers(ours, run(accuracy_of_peer, keys, args.jobs, folder=args.data))


if __name__ == "__main__":
    main()
