"""The paper's case study: does early support raise premature infants' IQ, and for whom?

The file has a row an infant: the outcome `iq`, the treatment `treat`, and covariates. The trial's
data (Hill 2011) is in the repository albicaron/SparseBCF, under "Real world example".
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from dowhy_sbcf import ShrinkageBCF, interpret, plots

options = argparse.ArgumentParser(description=__doc__)
options.add_argument("data", type=Path, help="the CSV file")
options.add_argument("--output", type=Path, default=Path("."), help="folder for the results")
options.add_argument("--seed", type=int, default=0)
options.add_argument("--quick", action="store_true", help="short chains, to try the script out")
args = options.parse_args()
args.output.mkdir(parents=True, exist_ok=True)

data = pd.read_csv(args.data)
print(f"Leaving out {data['iq'].isna().sum()} of {len(data)} infants, who have no IQ score.\n")
data = data.dropna(subset="iq")
X = data.drop(columns=["iq", "treat"])

schedule = {"n_chains": 2, "n_burnin": 60, "n_draws": 40} if args.quick else {}
model = ShrinkageBCF(random_state=args.seed, **schedule).fit(data["iq"], data["treat"], X=X)

low, high = model.ate_interval(X)
print(f"Average effect: {model.ate(X):.2f} IQ points (95% interval {low:.2f} to {high:.2f})\n")
print(interpret.heterogeneity(model), end="\n\n")
columns = ["importance", "evidence", "selected", "split_probability", "split_mc_error"]
print(interpret.importance(model)[columns].head().round(3).to_string(), end="\n\n")
groups = interpret.subgroups(model)
print(groups, end="\n\n")
# The trial was stratified by birth weight, so these two groups were chosen before the data.
print(interpret.group_effects(model, by="bw_2000").round(2).to_string(), end="\n\n")
print(interpret.diagnostics(model))

figure, axes = plt.subplot_mosaic("ABC;DDD", figsize=(14, 12), layout="constrained")
plots.effect_densities(model, ax=axes["A"])
plots.split_probabilities(model, max_covariates=15, ax=axes["B"])
plots.prognostic_vs_propensity(model, ax=axes["C"])
plots.subgroup_tree(groups, ax=axes["D"])
figure.savefig(args.output / "ihdp.png")
print(f"\nWrote ihdp.png and {interpret.report(model, path=args.output / 'ihdp.html')}")
