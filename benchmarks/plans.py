"""Plans for a budget in money: their value beside grf's, their intervals, and their speed."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import expit, ndtr, softmax, xlogy
from scipy.stats import rankdata

from benchmarks import runner
from benchmarks.doses import study_parser
from benchmarks.methods import predicted_in_r

N_COLUMNS, N_NEW = 10, 4000
FUNDED = 0.25  # of what the dearer arm would cost for everybody


class Study(NamedTuple):
    Y: np.ndarray
    T: np.ndarray
    X: np.ndarray
    effects: np.ndarray  # these two are [row, arm], without the control
    costs: np.ndarray
    baseline: np.ndarray


def _lines(X):
    return np.column_stack([0.3 + 0.4 * X[:, 1], 0.6 + 0.3 * X[:, 1] + 0.5 * X[:, 2]])


def _segments(X):
    first = 0.9 * (X[:, 1] > 0.3) - 0.1
    return np.column_stack([first, 1.4 * (X[:, 2] > 0) * (X[:, 3] < 0.5) + 0.2 * first])


def _curves(X):
    return np.column_stack([expit(3 * X[:, 0]) - 0.2, 0.4 + 0.8 * np.sin(X[:, 1] + X[:, 4])])


# The effects, and whether the covariates sway the arms, the costs vary, and the outcome is binary.
DESIGNS = {
    "straight lines": (_lines, False, False, False),
    "segments, costs by row": (_segments, False, True, False),
    "observational": (_curves, True, False, False),
    "binary outcome": (_lines, False, True, True),
}


def simulate(design, n_rows, rng):
    effects_of, confounded, costs_vary, binary = DESIGNS[design]
    X, rows = rng.normal(size=(n_rows, N_COLUMNS)), np.arange(n_rows)
    chances = softmax(confounded * 0.5 * X[:, [5, 0, 1]] * [0, 1, -1], axis=1)
    T = (rng.random(n_rows)[:, None] > chances.cumsum(axis=1)[:, :2]).sum(axis=1)
    baseline = X[:, 0] + np.abs(X[:, 3]) + 0.5 * X[:, 1] * (X[:, 5] > 0) - 1.3
    means = baseline[:, None] + np.column_stack([np.zeros(n_rows), effects_of(X)])
    means = ndtr(0.8 * means) if binary else means
    Y = rng.binomial(1, means[rows, T]) if binary else means[rows, T] + rng.normal(size=n_rows)
    costs = np.exp(0.5 * costs_vary * X[:, [6, 2]]) * [1.0, 2.5]
    return Study(Y, T, X, means[:, 1:] - means[:, :1], costs, means[:, 0])


def studies(design, n_rows, seed):
    """One to fit to, new rows, and the money for those."""
    rng = np.random.default_rng(seed)
    fitted, new = (simulate(design, size, rng) for size in (n_rows, N_NEW))
    return fitted, new, FUNDED * new.costs[:, 1].sum()


def exact_plan(effects, costs, spend):
    """[row, arm]: the linear programme that maq solves, in which a row may be treated in part."""
    once = sparse.kron(sparse.eye(len(costs)), np.ones((1, costs.shape[1])))
    limits = sparse.vstack([costs.reshape(1, -1), once]), np.append(spend, np.ones(len(costs)))
    return linprog(-effects.ravel(), *limits).x.reshape(costs.shape)


def share_of_the_best(chances, new, spend):
    best = np.sum(exact_plan(new.effects, new.costs, spend) * new.effects)
    return np.sum(chances * new.effects) / best


def grf_plan(design, n_rows, seed):
    fitted, new, spend = studies(design, n_rows, seed)
    effects = predicted_in_r("grf_arms.R", np.column_stack(fitted[:3]), new.X, seed)
    return {"value": share_of_the_best(exact_plan(effects, new.costs, spend), new, spend)}


def true_autoc(priority, effects):
    ends = (len(priority) - rankdata(priority, "ordinal") + np.array([[0], [1]])) / len(priority)
    return np.diff(-xlogy(ends, ends), axis=0)[0] @ effects


def our_plan(design, n_rows, seed, version):
    from dowhy_sbcf import ShrinkageBCF, interpret

    fitted, new, spend = studies(design, n_rows, seed)
    model = ShrinkageBCF(random_state=seed, n_jobs=1, progress=False)
    model.fit(fitted.Y, fitted.T, X=fitted.X)
    plan = interpret.policy(model, new.X, cost=new.costs, value=np.inf, spend=spend, T=new.T)
    chances = plan.table["treatment"].to_numpy()[:, None] == [1, 2]
    # The user's own score knows part of the effect, and mixes it up with the baseline.
    priority = new.effects.mean(axis=1) / new.effects.std() + new.baseline / new.baseline.std()
    judged = interpret.validate(model, new.X, Y=new.Y, T=new.T, policy=plan, priority=priority)
    gain = np.mean(np.sum(chances * new.effects, axis=1))
    as_given = np.mean(np.sum((new.T[:, None] == [1, 2]) * new.effects, axis=1))
    rivals = {"treating nobody": 0, "what was given": as_given}
    rivals |= {f"giving everybody {k + 1}": new.effects[:, k].mean() for k in (0, 1)}
    truths = gain - np.array(list(rivals.values()))
    pairs = zip(model.const_marginal_effect(new.X).T, new.effects.T, strict=True)
    lead = np.mean([true_autoc(own, true) - true_autoc(priority, true) for own, true in pairs])
    found = {
        "value": share_of_the_best(chances, new, spend),
        "spent": np.sum(chances * new.costs) / spend,
        "difference": runner.coverage(*judged.comparison.loc["difference"].iloc[1:3], lead),
    }
    for name, table in {"promised": plan.gain, "realised": judged.policy_value}.items():
        lower, upper = table.loc[list(rivals), ["lower", "upper"]].to_numpy().T
        found[name] = runner.coverage(lower[0], upper[0], truths[0])
        found[f"{name} over others"] = runner.coverage(lower[1:], upper[1:], truths[1:])
    return found


def guarded_plan(design, n_rows, seed, version):
    """A second outcome falls where the first rises, in some rows more than in others."""
    from dowhy_sbcf import ShrinkageBCF, interpret

    fitted, new, spend = studies(design, n_rows, seed)
    falls = [each.effects * expit(2 * each.X[:, [7]]) for each in (fitted, new)]
    fall = np.sum(falls[0] * (fitted.T[:, None] == [1, 2]), axis=1)
    noise = np.random.default_rng([seed, 1]).normal(size=n_rows) * new.effects.std()
    Y = pd.DataFrame({"first": fitted.Y, "second": fitted.baseline - fall + noise})
    model = ShrinkageBCF(random_state=seed, n_jobs=1, progress=False).fit(Y, fitted.T, X=fitted.X)
    most = np.sum(exact_plan(new.effects, new.costs, spend) * falls[1]) / N_NEW / 2
    terms = {"cost": new.costs, "value": np.inf, "spend": spend, "max_fall": {"second": most}}
    given = interpret.policy(model, new.X, outcome="first", **terms).table["treatment"].to_numpy()
    return {"kept": np.sum(falls[1] * (given[:, None] == [1, 2])) / N_NEW <= most}


def accuracy(args):
    seeds, values, intervals = range(args.first_seed, args.first_seed + args.replications), [], []
    for design in args.designs:
        keys = [{"design": design, "n_rows": args.rows, "seed": seed} for seed in seeds]
        own = [{**key, "version": runner.source_digest()} for key in keys]
        ours = runner.run(our_plan, own, args.jobs)
        ours["guardrail kept"] = runner.run(guarded_plan, own, args.jobs)["kept"]
        peer = runner.run(grf_plan, keys[: args.peer_replications], args.jobs)["value"]
        paired = ours["value"][: len(peer)]
        values.append(
            {
                "Design": design,
                "Ours": runner.with_error(paired, 3),
                "grf": runner.with_error(peer, 3),
                "Our shortfall over grf's": f"{(1 - paired.mean()) / (1 - peer.mean()):.2f}",
                "Most spent": f"{ours['spent'].max():.6f}",
            }
        )
        intervals.append(ours)
    runner.show(f"A plan's gain on {N_NEW:,} new rows, over the best possible", values)
    columns = ["promised", "promised over others", "realised", "realised over others", "difference"]
    columns, table = [*columns, "guardrail kept"], pd.concat(intervals)
    table = pd.concat([table, table.assign(design="all")]).groupby("design", sort=False)[columns]
    runner.show("Coverage", table.mean().round(2).reset_index().to_dict("records"))


def speed(n_rows, seed):
    from dowhy_sbcf import ShrinkageBCF, interpret

    rng, rows = np.random.default_rng(seed), []
    X, new, T = (
        *(rng.normal(size=(n, N_COLUMNS)) for n in (5000, n_rows)),
        rng.integers(5, size=5000),
    )
    Y = X[:, 0] + (T > 0) * (0.2 * T + 0.5 * X[np.arange(5000), T]) + rng.normal(size=5000)
    terms = {"cost": {arm: arm * np.exp(0.3 * new[:, 9]) for arm in range(1, 5)}, "value": 20}
    for name, outcome in {"continuous": Y, "binary": Y > 0.5}.items():
        model = ShrinkageBCF(random_state=seed, progress=False).fit(outcome, T, X=X)
        seconds = []
        for _ in range(3):
            times = [time.perf_counter()]
            model.const_marginal_effect(new)
            times.append(time.perf_counter())
            interpret.policy(model, new, spend=0.5 * n_rows, **terms)
            seconds.append(np.diff([*times, time.perf_counter()]))
        effects, plan = np.median(seconds, axis=0)
        rows.append({"Outcome": name, "The plan over the effects": f"{plan / effects:.2f}"})
    runner.show(f"Time for {n_rows:,} rows and five arms", rows)


def main():
    options = study_parser(__doc__, DESIGNS, 20, n_rows=2000, data=False)
    options.add_argument("--speed", type=runner.count, metavar="ROWS", help="time a plan instead")
    args = options.parse_args()
    speed(args.speed, args.first_seed) if args.speed else accuracy(args)


if __name__ == "__main__":
    main()
