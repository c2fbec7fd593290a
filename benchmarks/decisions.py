"""Can the verdicts be trusted: false alarms, power, subgroup intervals and a policy's regret."""

import numpy as np
import pandas as pd

from benchmarks import methods
from benchmarks.runner import (
    FIRST_SEED,
    count,
    coverage,
    parser,
    run,
    show,
    source_digest,
    with_error,
)
from benchmarks.split import split
from dowhy_sbcf import ShrinkageBCF, datasets, interpret

# The paper's comparison design, with its own effect or a constant in its place.
DESIGNS = {
    "P = 25, the paper's effect": (25, None),
    "P = 25, constant effect": (25, 2.0),
    "P = 25, nil effect": (25, 0.0),
    "P = 100, constant effect": (100, 2.0),
    "P = 100, nil effect": (100, 0.0),
}
PAPER = next(iter(DESIGNS))
MODIFIERS = {"X1", "X21"}
ONLY_PROGNOSTIC = {"X2", "X3", "X4"}
# Near the median effect, so that about half of the rows are worth treating.
COST = 2.5


def load(design, seed):
    n_features, constant = DESIGNS[design]
    study = datasets.make_comparison(1000, n_features, random_state=seed)
    effect = study.effect if constant is None else np.full(1000, constant)
    return split(study.X, study.T, study.Y + (effect - study.effect) * study.T, effect, 700)


def fit(Y, T, X, seed):
    return ShrinkageBCF(random_state=seed, n_jobs=1, progress=False).fit(Y, T, X=X)


def regret(treat, effect):
    return float(np.mean(np.maximum(effect - COST, 0) - treat * (effect - COST)))


def decisions_of_ours(design, seed, version):
    data = load(design, seed)
    model = fit(data.Y, data.T, data.X, seed)
    picked = set(interpret.importance(model, data.X).query("selected").index)
    groups = interpret.subgroups(model, data.X)
    truth = pd.Series(data.effect).groupby(groups.assign(data.X).to_numpy()).mean()
    scores = {
        "detected": interpret.heterogeneity(model, data.X).detected,
        "false picks": len(picked - MODIFIERS if design == PAPER else picked),
        "prognostic picks": len(picked & ONLY_PROGNOSTIC),
        "coverage": coverage(groups.leaves["lower"], groups.leaves["upper"], truth),
        "warned": bool(interpret.diagnostics(model).problems),
    }
    if design == PAPER:
        by_row = interpret.policy(model, data.X_new, cost=COST).table["treat"]
        by_rule = interpret.policy(model, data.X, cost=COST, max_depth=2).assign(data.X_new)
        scores["both"] = picked >= MODIFIERS
        scores["regret"] = regret(by_row, data.effect_new)
        scores["tree regret"] = regret(by_rule, data.effect_new)
    return scores


def decisions_of_causal_forest(seed):
    data = load(PAPER, seed)
    return {"regret": regret(methods.causal_forest(data, seed).effect_new > COST, data.effect_new)}


def decisions_on_ihdp(seed, version, folder):
    data = pd.read_csv(folder / "ihdp_trial.csv")
    X = data.drop(columns=["iq", "treat"])
    model = fit(data["iq"], data["treat"], X, seed)
    variation, table = interpret.heterogeneity(model, X), interpret.importance(model, X)
    by_weight = interpret.group_effects(model, X, by="bw_2000")["effect"]
    return {
        "average effect": f"{model.ate(X):.2f}",
        "sd of effects": f"{variation.sd:.2f}",
        "evidence": f"{variation.evidence:.2f}",
        "detected": variation.detected,
        "selected": ", ".join(table.query("selected").index) or "none",
        "most important": ", ".join(table.index[:3]),
        "lighter, heavier": f"{by_weight[0]:.1f}, {by_weight[1]:.1f}",
    }


def report(ours, forest):
    rows = [
        {
            "design": design,
            "data sets": len(found),
            "detected": with_error(found["detected"]),
            "X1 and X21 selected": with_error(found["both"]),
            "false picks": with_error(found["false picks"]),
            "of them X2, X3 or X4": with_error(found["prognostic picks"]),
            "subgroup coverage": with_error(found["coverage"]),
            "fit warned": with_error(found["warned"]),
        }
        for design, found in ours.groupby("design", sort=False)
    ]
    show("Verdicts and subgroups", rows)
    same = ours[(ours.design == PAPER) & ours.seed.isin(forest.seed)]
    regrets = {
        "ShrinkageBCF, row by row": same["regret"],
        "ShrinkageBCF, a tree of depth 2": same["tree regret"],
        "CausalForestDML, row by row": forest["regret"],
    }
    rows = [
        {"policy": name, "data sets": len(values), "regret": with_error(values, 3)}
        for name, values in regrets.items()
    ]
    show(f"Regret a new row, at a cost of {COST}", rows)


def main():
    options = parser(__doc__, replications=100, data=True)
    options.add_argument("--peer-replications", type=count, default=20)
    args = options.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    version = source_digest()
    keys = [
        {"design": name, "seed": seed, "version": version} for name in DESIGNS for seed in seeds
    ]
    peer_keys = [{"seed": seed} for seed in seeds[: args.peer_replications]]
    report(
        run(decisions_of_ours, keys, args.jobs),
        run(decisions_of_causal_forest, peer_keys, args.jobs),
    )
    if args.data:
        keys = [{"seed": FIRST_SEED + offset, "version": version} for offset in range(10)]
        trial = run(decisions_on_ihdp, keys, args.jobs, folder=args.data)
        show("The IHDP trial, seed by seed", trial.drop(columns="version").to_dict("records"))


if __name__ == "__main__":
    main()
