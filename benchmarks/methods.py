"""Ours and the peers behind one signature: fit on a `Split`, return an `Estimate`."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Estimate(NamedTuple):
    effect: np.ndarray
    effect_new: np.ndarray
    interval: tuple | None = None
    average_interval: tuple | None = None


def numeric(data):
    """The peers take numbers only."""
    both = pd.get_dummies(pd.concat([data.X, data.X_new]), drop_first=True).to_numpy(float)
    return both[: len(data.X)], both[len(data.X) :]


def _from_econml(model, X, X_new):
    return Estimate(
        model.effect(X), model.effect(X_new), model.effect_interval(X), model.ate_interval(X)
    )


def ours(data, seed):
    from dowhy_sbcf import ShrinkageBCF

    model = ShrinkageBCF(random_state=seed, n_jobs=1, progress=False)
    return _from_econml(model.fit(data.Y, data.T, X=data.X), data.X, data.X_new)


def stochtree_bcf(data, seed):
    from stochtree import BCFModel

    X, X_new = numeric(data)
    model = BCFModel()
    model.sample(
        X,
        data.T.astype(float),
        data.Y,
        X_test=X_new,
        Z_test=np.ones(len(X_new)),
        num_gfr=10,
        num_burnin=100,
        num_mcmc=400,
        general_params={"random_seed": seed, "num_threads": 1},
    )
    draws = model.predict(X, np.ones(len(X)), terms="cate")
    new = model.predict(X_new, np.ones(len(X_new)), terms="cate", type="mean")
    tails = [0.025, 0.975]
    interval = np.quantile(draws, tails, axis=1)
    return Estimate(draws.mean(axis=1), new, interval, np.quantile(draws.mean(axis=0), tails))


def causal_forest(data, seed):
    from econml.dml import CausalForestDML

    X, X_new = numeric(data)
    model = CausalForestDML(discrete_treatment=True, random_state=seed, n_jobs=1)
    estimate = _from_econml(model.fit(data.Y, data.T, X=X), X, X_new)
    # Its doubly robust interval for the training rows is far sharper than `ate_interval`.
    return estimate._replace(average_interval=np.ravel(model.ate__inference().conf_int()))


def dr_learner(data, seed):
    from econml.dr import DRLearner

    X, X_new = numeric(data)
    model = DRLearner(random_state=seed, min_propensity=0.01).fit(data.Y, data.T, X=X)
    if X.shape[1] > len(X) / 2:  # too many coefficients for its least-squares covariance
        return Estimate(model.effect(X), model.effect(X_new))
    return _from_econml(model, X, X_new)


def x_learner(data, seed):
    from econml.metalearners import XLearner
    from sklearn.ensemble import GradientBoostingRegressor

    X, X_new = numeric(data)
    model = XLearner(models=GradientBoostingRegressor(random_state=seed)).fit(data.Y, data.T, X=X)
    return Estimate(model.effect(X), model.effect(X_new))


PEERS = {
    "stochtree BCF": stochtree_bcf,
    "CausalForestDML": causal_forest,
    "DRLearner": dr_learner,
    "XLearner": x_learner,
}
