"""Poor overlap with a known truth: RealCause's LaLonde sets, beside a boosted T-learner."""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.runner import FIRST_SEED, parser, rmse, run, show, source_digest
from dowhy_sbcf import ShrinkageBCF

SAMPLES, TRAINING_ROWS, USUAL_SPLIT = range(5), 2407, 42
COVARIATES = ["age", "education", "black", "hispanic", "married", "nodegree", "re74", "re75"]


def split(folder, sample, replication):
    """The training rows and the others. The first replication has the usual split."""
    frame = pd.read_csv(folder / "realcause_psid.csv.gz").query(f"sample == {sample}")
    seed = FIRST_SEED + len(SAMPLES) * replication if replication else USUAL_SPLIT
    order = np.random.default_rng(seed + sample).permutation(len(frame))
    return frame.iloc[order[:TRAINING_ROWS]], frame.iloc[order[TRAINING_ROWS:]]


def t_learner(train, new):
    control, treated = (
        HistGradientBoostingRegressor(random_state=0).fit(arm[COVARIATES], arm["y"])
        for _, arm in train.groupby("t")
    )
    return treated.predict(new[COVARIATES]) - control.predict(new[COVARIATES])


def realcause(sample, replication, version, folder):
    train, new = split(folder, sample, replication)
    model = ShrinkageBCF(random_state=FIRST_SEED + replication, n_jobs=1, progress=False)
    X = train[COVARIATES]
    lower, upper = model.fit(train["y"], train["t"], X=X).ate_interval(X)
    return {
        "ours": rmse(model.effect(new[COVARIATES]), new["ite"]),
        "peer": rmse(t_learner(train, new), new["ite"]),
        "truth": train["ite"].mean(),
        "average": model.ate(X),
        "lower": lower,
        "upper": upper,
    }


def report(results):
    results["ratio"] = results["ours"] / results["peer"]
    results["covers"] = results["truth"].between(results["lower"], results["upper"])
    usual = [
        {
            "sample": row.sample,
            "root PEHE": f"{row.ours:,.0f}",
            "T-learner's": f"{row.peer:,.0f}",
            "ratio": f"{row.ratio:.2f}",
            "true average": f"{row.truth:,.0f}",
            "ours": f"{row.average:,.0f} ({row.lower:,.0f} to {row.upper:,.0f})",
        }
        for row in results.query("replication == 0").itertuples()
    ]
    show("The usual split", usual)
    together = {
        "fits": len(results),
        "mean ratio": f"{results['ratio'].mean():.2f}",
        "worst ratio": f"{results['ratio'].max():.2f}",
        "average error": f"{(results['average'] - results['truth']).abs().mean():,.0f}",
        "average coverage": f"{results['covers'].mean():.2f}",
    }
    show("All splits", [together])


def main():
    options = parser(__doc__, replications=4, data=True)
    arguments = options.parse_args()
    if not arguments.data:
        options.error("--data is needed")
    keys = [
        {"sample": sample, "replication": replication, "version": source_digest()}
        for replication in range(arguments.replications)
        for sample in SAMPLES
    ]
    report(run(realcause, keys, arguments.jobs, folder=arguments.data))


if __name__ == "__main__":
    main()
