"""One small table, and every design fitted to it, directly or through DoWhy."""

import networkx as nx
import numpy as np
import pandas as pd
from dowhy import CausalModel

from dowhy_sbcf import ShrinkageBCF, ShrinkageBCFFrontDoor, ShrinkageBCFIV, ShrinkageBCFMediation
from tests.dowhy.studies import METHOD, TINY

COVARIATES = ["age", "city"]
# The class, its options, and the column for each argument of its fit.
DESIGNS = {
    "arms": (ShrinkageBCF, {}, {"Y": "Y", "T": "T", "groups": "site", "propensity": "score"}),
    "binary": (ShrinkageBCF, {}, {"Y": "cured", "T": "T"}),
    "amount": (ShrinkageBCF, {"outcome_family": "positive"}, {"Y": "spend", "T": "T"}),
    "dose": (ShrinkageBCF, {"discrete_treatment": False}, {"Y": "Y", "T": "dose"}),
    "time": (ShrinkageBCF, {}, {"Y": "spend", "T": "T", "event": "cured"}),
    "instrument": (ShrinkageBCFIV, {}, {"Y": "Y", "T": "T", "Z": "Z"}),
    "mediation": (ShrinkageBCFMediation, {}, {"Y": "Y", "T": "T", "M": "M"}),
    "front door": (ShrinkageBCFFrontDoor, {}, {"Y": "Y", "T": "T", "M": "M"}),
}


def make_table(n=160, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(50, 9, n), "city": rng.choice(["a", "b", "c"], n)})
    data["income"], data["site"] = rng.lognormal(10, 1, n).round(2), rng.integers(8, size=n)
    data["score"], data["weight"] = rng.uniform(0.3, 0.7, n), rng.integers(1, 4, n)
    data["Z"], data["dose"] = rng.integers(2, size=n), rng.uniform(1, 9, n)
    data["T"] = 1 * (rng.random(n) < 0.2 + 0.6 * data["Z"])
    data["M"] = data["T"] + rng.normal(size=n)
    data["Y"] = data["M"] + data["dose"] / 4 + rng.normal(size=n)
    return data.assign(spend=np.exp(data["Y"] / 2), cured=1 * (rng.random(n) < 0.6))


def fit(design, data, **options):
    kind, own, columns = DESIGNS[design]
    named = {name: data[column] for name, column in columns.items()}
    rows = {"X": data[COVARIATES], "W": data[["income"]], "sample_weight": data["weight"]}
    return kind(**TINY, **own, **options).fit(**named, **rows)


def through_dowhy(data, **options):
    edges = [("T", "Y"), ("age", "T"), ("age", "Y"), ("city", "Y")]
    model = CausalModel(data, "T", "Y", graph=nx.DiGraph(edges))
    params = {**TINY, "groups": "site", "sample_weight": "weight", "propensity": "score"}
    return model.estimate_effect(model.identify_effect(), METHOD, method_params=params, **options)
