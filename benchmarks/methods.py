"""Ours and the peers behind one signature: fit on a `Split`, return an `Estimate`."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import nsgp


class Estimate(NamedTuple):
    effect: np.ndarray
    effect_new: np.ndarray
    interval: tuple | None = None
    average_interval: tuple | None = None
    family: str | None = None


def numeric(data):
    """The peers take numbers only."""
    both = pd.get_dummies(pd.concat([data.X, data.X_new]), drop_first=True).to_numpy(float)
    return both[: len(data.X)], both[len(data.X) :]


def _from_econml(model, X, X_new):
    return Estimate(
        model.effect(X), model.effect(X_new), model.effect_interval(X), model.ate_interval(X)
    )


def _from_draws(draws, new):
    """`draws` are [draw, training row]."""
    tails = [0.025, 0.975]
    interval, average = np.quantile(draws, tails, axis=0), np.quantile(draws.mean(axis=1), tails)
    return Estimate(draws.mean(axis=0), new, interval, average)


def ours(data, seed, **options):
    from dowhy_sbcf import ShrinkageBCF

    model = ShrinkageBCF(random_state=seed, n_jobs=1, progress=False, **options)
    estimate = _from_econml(model.fit(data.Y, data.T, X=data.X), data.X, data.X_new)
    return estimate._replace(family=model.outcome_family_)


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
    return _from_draws(draws.T, new)


def bartz_bcf(data, seed):
    """It has no propensity model of its own, so it gets a logistic one. Sweeps are stochtree's."""
    import bartz

    X, X_new = numeric(data)
    chances = _logistic().fit(X, data.T).predict_proba(np.vstack([X, X_new]))[:, 1]
    X, X_new, Y, T, chances = (np.float32(each) for each in (X, X_new, data.Y, data.T, chances))
    scores = {"pihat_train": chances[: len(X)], "pihat_test": chances}
    model = bartz.bcf.bcf(X, Y, T, x_test=np.vstack([X, X_new]), **scores, ndpost=400, seed=seed)
    draws = np.asarray(model.tau_test, float)
    return _from_draws(draws[:, : len(X)], draws[:, len(X) :].mean(axis=0))


def predicted_in_r(script, rows, new_rows, seed):
    """The table that a script of this folder writes, from training rows and new ones."""
    with tempfile.TemporaryDirectory() as folder:
        train, new, answer = (Path(folder, f"{name}.csv") for name in ("train", "new", "answer"))
        pd.DataFrame(rows).to_csv(train, index=False)
        pd.DataFrame(new_rows).to_csv(new, index=False)
        command = ["Rscript", Path(__file__).with_name(script), train, new, answer, str(seed)]
        subprocess.run(command, check=True)
        return pd.read_csv(answer).to_numpy()


def grf(data, seed):
    X, X_new = numeric(data)
    effects, errors = predicted_in_r("grf.R", np.column_stack([data.Y, data.T, X]), X_new, seed).T
    ends = effects + 1.96 * np.outer([-1, 1], errors)
    return Estimate(effects[: len(X)], effects[len(X) : -1], ends[:, : len(X)], ends[:, -1])


def gaussian_process(data, seed):
    X, X_new = numeric(data)
    effects = nsgp.effects(data.Y, data.T, X, np.vstack([X, X_new]))
    return Estimate(effects[: len(X)], effects[len(X) :])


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


def _logistic():
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    return make_pipeline(StandardScaler(), LogisticRegressionCV(Cs=6, cv=3, scoring="neg_log_loss"))


def _linear_learner(kind, data, seed):
    """With linear nuisance models, which are the right ones where these peers are used."""
    from econml import dml, dr
    from sklearn.linear_model import LassoCV

    X, X_new = numeric(data)
    options = {"cv": 5, "random_state": seed}
    if kind.endswith("DML"):
        models = {"model_y": LassoCV(cv=3), "model_t": _logistic(), "discrete_treatment": True}
    else:
        models = {"model_regression": LassoCV(cv=3), "model_propensity": _logistic()}
    options |= {"n_jobs": 1} if kind.startswith("Sparse") else {}
    model = getattr(dml if kind.endswith("DML") else dr, kind)(**models, **options)
    return _from_econml(model.fit(data.Y, data.T, X=X), X, X_new)


LINEAR = ["LinearDML", "SparseLinearDML", "LinearDRLearner", "SparseLinearDRLearner"]
PEERS = {
    "grf": grf,
    "stochtree BCF": stochtree_bcf,
    "bartz BCF": bartz_bcf,
    "CausalForestDML": causal_forest,
    "DRLearner": dr_learner,
    "XLearner": x_learner,
    "NSGP": gaussian_process,
    **{kind: partial(_linear_learner, kind) for kind in LINEAR},
}
