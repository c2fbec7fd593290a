"""A small confounded study, and short cuts for running it through DoWhy."""

import networkx as nx
import numpy as np
import pandas as pd
from dowhy import CausalModel
from scipy.special import expit

METHOD = "backdoor.dowhy_sbcf.ShrinkageBCFEstimator"
SMALL = {"n_chains": 2, "n_burnin": 60, "n_draws": 40, "progress": False, "random_state": 0}
TINY = {**SMALL, "n_chains": 1, "n_burnin": 30, "n_draws": 20}
EDGES = [
    ("age", "T"),
    ("age", "Y"),
    ("wealth", "T"),
    ("wealth", "Y"),
    ("gene", "Y"),
    ("diet", "Y"),
    ("lottery", "T"),
    ("T", "blood"),
    ("blood", "Y"),
    ("T", "Y"),
]
COVARIATES = ["wealth", "gene", "age", "diet"]  # in the data's order


def make_data(n=400, seed=0):
    """The effect, in column "effect", is 2 + age + (gene > 0) - 0.5."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 6)), columns=[*COVARIATES, "lottery", "unrelated"])
    data["score"] = expit(data.age + 0.5 * data.wealth + 0.3 * data.lottery)
    data["T"] = rng.binomial(1, data.score)
    data["blood"] = data["T"] + rng.normal(size=n)
    data["effect"] = 1.5 + data.age + (data.gene > 0)
    data["Y"] = 2 * data.age + data.wealth + data["T"] * data.effect + 0.5 * rng.normal(size=n)
    return data


def make_model(data, edges=EDGES, **options):
    return CausalModel(data, "T", "Y", graph=nx.DiGraph(edges), **options)


def estimate(model, params=None, method=METHOD, sampler=SMALL, **options):
    return model.estimate_effect(
        model.identify_effect(), method, method_params={**sampler, **(params or {})}, **options
    )


def roles(estimate):
    """The names in X and in W."""
    model = estimate.estimator.model_
    return list(model._model.x_encoder.names), list(model._model.w_encoder.names)
