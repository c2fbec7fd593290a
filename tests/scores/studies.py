"""A study whose groups the forests get wrong, and how an answer is held against its twin."""

import numpy as np
import pandas as pd

from tests.scores.twins import Z_95

SHORT = {"n_chains": 2, "n_burnin": 100, "n_draws": 250, "thin": 1}
SHORT |= {"progress": False, "n_jobs": 1, "random_state": 0}
TINY = {**SHORT, "n_chains": 1, "n_burnin": 40, "n_draws": 40}
# An effect forest that may use only this column gives every group the same effect.
BLIND = {"effect_covariates": ["noise"]}
# No tree can split, so the model knows of no confounder.
STUMPS = {"min_samples_leaf": 10_000, "linear": False, "soft": False}
COVARIATES = ["sex", "age", "noise"]
# An interval's width from 500 draws has a relative error of up to 4.3%.
WIDTH_ERROR = 0.15


def confounded(n_rows=1200, seed=0):
    """Sex and age drive the treatment, the weights and the effect. No overlap is poor."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"sex": rng.integers(2, size=n_rows), "age": rng.uniform(-1, 1, n_rows)})
    data["noise"] = rng.normal(size=n_rows)
    data["e"] = 0.35 + 0.3 * data["sex"] + 0.14 * data["age"]
    data["T"] = rng.binomial(1, data["e"])
    data["weight"] = (2 - data["sex"]) * rng.uniform(0.5, 1.5, n_rows)
    data["effect"] = 2 * data["sex"] + data["age"]
    data["Y"] = data["age"] + data["T"] * data["effect"] + rng.normal(size=n_rows)
    return data


def average(summary, measure="effect"):
    return summary.table.xs(measure).iloc[0]


def sd_of(row, prefix=""):
    return (row[f"{prefix}upper"] - row[f"{prefix}lower"]) / (2 * Z_95)


def assert_twins(row, twin, within=0.01, widest=1.0, clusters=None):
    """The estimate is `within` so many standard errors, and the interval is the sandwich's.

    The defaults suit a twin that is given the model's own means, and so differs only by rounding.
    One that fits its own has smaller residuals than a poor model, whose interval may be wider.
    """
    estimate = row[row.index.intersection(["estimate", "effect", "coefficient"])].item()
    error, width = (estimate - twin.value) / twin.sd(clusters), sd_of(row) / twin.sd(clusters)
    assert abs(error) < within, f"The estimate is {error:.3f} standard errors from its twin."
    assert 1 - WIDTH_ERROR < width < widest + WIDTH_ERROR, f"The width is {width:.2f} of its twin."


def assert_far(uncorrected, twin, n_sds=2.0):
    """So the test would fail without the correction."""
    error = (uncorrected - twin.value) / twin.sd()
    assert abs(error) > n_sds, f"The model's own average is only {error:.2f} standard errors off."
