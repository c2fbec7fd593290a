"""Small studies with an instrument, a mediator or a front door, whose true effects are known."""

import numpy as np
import pandas as pd
from scipy.special import expit

SHORT = {"n_chains": 2, "n_burnin": 150, "n_draws": 150, "thin": 1}
SHORT |= {"progress": False, "random_state": 0}
TINY = {**SHORT, "n_burnin": 40, "n_draws": 20}
COVARIATES = ["age", "wealth", "noise"]


def _covariates(rng, n_rows):
    return pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=COVARIATES)


def encouraged(n_rows=3000, seed=0, compliance=None, one_sided=False, noise=0.5):
    """Wealth drives the instrument. A hidden trait decides who is treated, and raises Y.

    The old comply more and gain more, so the compliers' average is well above the rows'.
    """
    rng = np.random.default_rng(seed)
    data, trait = _covariates(rng, n_rows), rng.random(n_rows)
    is_old = data["age"] > 0
    data["score"] = expit(data["wealth"])
    data["Z"] = rng.binomial(1, data["score"])
    data["compliance"] = np.where(is_old, 0.8, 0.3) if compliance is None else compliance
    always = (1 - data["compliance"]) / 2 * (not one_sided)
    data["complier"] = (trait >= always) & (trait < always + data["compliance"])
    data["T"] = 1 * (trait < always + data["Z"] * data["compliance"])
    data["effect"] = np.where(is_old, 3.0, 1.0)
    own = data["wealth"] - 2 * trait + noise * rng.normal(size=n_rows)
    return data.assign(Y=own + data["T"] * data["effect"])


def mediated(n_rows=2000, seed=0, noise=0.5):
    """Y is a parabola in M that is steeper under treatment. Age changes the effect on M."""
    rng = np.random.default_rng(seed)
    data = _covariates(rng, n_rows)
    T = rng.binomial(1, expit(0.7 * data["wealth"]))
    before, shift = 0.5 * data["wealth"], np.where(data["age"] > 0, 1.2, 0.4)
    M = before + T * shift + rng.normal(size=n_rows)
    Y = data["wealth"] + 0.5 * T + M * (0.4 + 0.8 * T) + 0.3 * M**2
    bend = 0.3 * ((before + shift) ** 2 - before**2)
    return data.assign(
        T=T,
        M=M,
        Y=Y + noise * rng.normal(size=n_rows),
        direct=0.5 + 0.8 * before,
        indirect=1.2 * shift + bend,
        untreated_indirect=0.4 * shift + bend,
    )


def front_door(n_rows=3000, seed=0):
    """A hidden trait drives T and Y, and makes the binary M matter more."""
    rng = np.random.default_rng(seed)
    data, trait = _covariates(rng, n_rows), rng.integers(2, size=n_rows)
    T = rng.binomial(1, np.where(trait, 0.9, 0.2))
    shift = np.where(data["age"] > 0, 0.6, 0.3)
    M = rng.binomial(1, 0.2 + T * shift)
    Y = data["wealth"] + 2 * trait + M * (1 + 2 * trait) + 0.5 * rng.normal(size=n_rows)
    return data.assign(T=T, M=M, Y=Y, effect=2 * shift, own_effect=shift * (1 + 2 * trait))


def fit(estimator, data, covariates=COVARIATES, **arguments):
    further = {name: data[name] for name in "ZM" if name in data}
    X = data[covariates] if covariates else None
    return estimator.fit(data["Y"], data["T"], **{**further, "X": X, **arguments})


def assert_near(draws, truth, n_sds=3.0, widest=np.inf):
    """The truth lies within the posterior, and that is no wider than it should be."""
    assert abs(np.mean(draws) - truth) < n_sds * np.std(draws), (np.mean(draws), np.std(draws))
    assert np.std(draws) < widest
