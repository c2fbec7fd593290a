"""Whom to offer a coupon that costs 3, when there are coupons for 40% of the customers.

The customers are simulated, so the script can check the gain that the model promises.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

from dowhy_sbcf import ShrinkageBCF, interpret, plots

COST, BUDGET = 3.0, 0.4

options = argparse.ArgumentParser(description=__doc__)
options.add_argument("--output", type=Path, default=Path("."), help="folder for the results")
options.add_argument("--quick", action="store_true", help="fewer rows and short chains")
args = options.parse_args()
args.output.mkdir(parents=True, exist_ok=True)


def simulate(n_rows, rng):
    """Big spenders got more coupons, but it is lapsed customers and app users who respond."""
    X = pd.DataFrame(
        {
            "days since order": rng.integers(1, 181, n_rows),
            "channel": rng.choice(["app", "web", "shop"], n_rows),
            "past spend": rng.lognormal(4, 0.5, n_rows).round(2),
            "age": rng.integers(18, 80, n_rows),
            "region": rng.choice(["north", "east", "south", "west"], n_rows),
            "newsletter": rng.random(n_rows) < 0.4,
            "returns": rng.poisson(0.7, n_rows),
        }
    )
    effect = 7 * expit((X["days since order"] - 100) / 15) + 3 * (X["channel"] == "app") - 1
    coupon = pd.Series(rng.binomial(1, expit(np.log(X["past spend"]) - 4.3)), name="coupon")
    spend = 20 + 0.3 * X["past spend"] + 2 * X["newsletter"] + effect * coupon
    return X, coupon, (spend + rng.normal(0, 5, n_rows)).rename("spend"), effect


rng = np.random.default_rng(0)
n_rows = 600 if args.quick else 3000
X, coupon, spend, _ = simulate(n_rows, rng)
schedule = {"n_chains": 2, "n_burnin": 60, "n_draws": 40} if args.quick else {}
model = ShrinkageBCF(random_state=0, **schedule).fit(spend, coupon, X=X)
print(interpret.heterogeneity(model), end="\n\n")

customers, their_coupon, their_spend, true_effect = simulate(n_rows, rng)
by_row = interpret.policy(model, customers, cost=COST, budget=BUDGET)
by_rule = interpret.policy(model, customers, cost=COST, budget=BUDGET, max_depth=2)
for choice in (by_row, by_rule):
    true_gain = ((true_effect - COST) * choice.table["treat"]).mean()
    print(f"{choice}\nTrue average gain over treating nobody: {true_gain:.2f}\n")

# With real customers the truth is unknown, but outcomes that the model has not seen can test it.
observed = {"Y": their_spend, "T": their_coupon}
print(interpret.validate(model, customers, **observed, policy=by_rule), end="\n\n")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
plots.importance(interpret.importance(model), ax=axes[0])
plots.effect_curve(model, covariate="days since order", ax=axes[1])
plots.gain_curve(by_row, ax=axes[2])
axes[1].set_ylabel("Effect of a coupon on spend")
for ax, title in zip(axes, ["What modifies the effect?", "How?", "Whom to treat?"], strict=True):
    ax.set_title(title)
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(args.output / "policy.png", dpi=110)
path = args.output / "policy.html"
page = interpret.report(model, customers, path, **observed, policy=by_rule)
print(f"Wrote policy.png and {page}")
