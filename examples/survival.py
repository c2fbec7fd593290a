"""Does surgery lengthen life? Simulated: it is risky at first and protects later, so the curves
cross. The frail get it less often, and drop out of the study sooner.
"""

import argparse

import networkx as nx
import numpy as np
import pandas as pd
from dowhy import CausalModel
from scipy.special import expit

from dowhy_sbcf import interpret, plots

options = argparse.ArgumentParser(description=__doc__)
options.add_argument("--quick", action="store_true", help="short chains")
schedule = {"n_chains": 2, "n_burnin": 150, "n_draws": 50} if options.parse_args().quick else {}

rng, n = np.random.default_rng(0), 2000
data = pd.DataFrame({"frailty": rng.normal(size=n), "age": rng.integers(40, 85, n)})
data["surgery"] = rng.binomial(1, expit(-0.6 * data["frailty"]))
risk = np.exp(0.6 * data["frailty"] - data["surgery"] * (0.2 + (data["age"] < 65)))
death = 5 * (rng.exponential(size=n) / risk) ** np.where(data["surgery"], 1.5, 0.6)
lost = rng.exponential(15 * np.exp(-0.4 * data["frailty"]))
data["years"], data["died"] = np.minimum(death, lost), death <= lost

edges = [("frailty", "surgery"), ("frailty", "years"), ("age", "years"), ("surgery", "years")]
model = CausalModel(data, "surgery", "years", graph=nx.DiGraph(edges))
estimate = model.estimate_effect(
    model.identify_effect(),
    method_name="backdoor.dowhy_sbcf.ShrinkageBCFEstimator",
    method_params={"event": "died", "horizon": 8, "random_state": 0, **schedule},
)
print(estimate.summary())
print(interpret.subgroups(estimate, max_depth=1))

X = data[["frailty", "age"]]
gaps = estimate.estimator.model_.survival_difference(X, times=[0.5, 2, 8], average=True)
print(gaps.round(3))
plots.survival_curves(estimate).figure.savefig("survival.png")
