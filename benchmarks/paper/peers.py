"""The comparison's rows from other packages. Each returns the effect for every row."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from econml.dml import CausalForestDML, NonParamDML
from econml.metalearners import SLearner, TLearner
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegressionCV
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor

from benchmarks import nsgp

# GPy needs a newer SciPy than DoWhy allows, so it runs under the interpreter that this names.
GP_PYTHON = "CMGP_PYTHON"


def effects_of(learner, split):
    Y, T, X = split.training()
    learner.fit(Y, T, X=X.to_numpy())
    return learner.effect(split.study.X.to_numpy())


def s_ols(split, seed):
    return effects_of(SLearner(overall_model=LinearRegression()), split)


def t_ols(split, seed):
    return effects_of(TLearner(models=LinearRegression()), split)


def r_lasso(split, seed):
    learner = NonParamDML(
        model_y=LassoCV(),
        model_t=LogisticRegressionCV(Cs=5, cv=3, scoring="neg_log_loss"),
        model_final=LassoCV(),
        discrete_treatment=True,
        cv=5,
        random_state=seed,
    )
    return effects_of(learner, split)


def nearest_neighbours(split, seed):
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [5, 10, 20, 40]})
    return effects_of(TLearner(models=search), split)


def causal_forest(split, seed):
    forest = {"min_samples_leaf": 5, "random_state": seed}
    learner = CausalForestDML(
        model_y=RandomForestRegressor(50, max_features=0.5, **forest),
        model_t=RandomForestClassifier(50, **forest),
        discrete_treatment=True,
        n_estimators=200,
        cv=3,
        n_jobs=1,
        random_state=seed,
    )
    return effects_of(learner, split)


def multitask_gp(split, seed):
    Y, T, X = split.training()
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "data.npz"), Path(folder, "effects.npy")
        np.savez(given, Y=Y, T=T, X=X.to_numpy(), rows=split.study.X.to_numpy(), seed=seed)
        script = Path(__file__).with_name("run_cmgp.py")
        subprocess.run([os.environ[GP_PYTHON], "-I", script, given, answer], check=True)
        return np.load(answer)


def nonstationary_gp(split, seed):
    Y, T, X = split.training()
    return nsgp.effects(Y, T, X.to_numpy(), split.study.X.to_numpy())


PEERS = {
    "S-OLS": s_ols,
    "T-OLS": t_ols,
    "R-LASSO": r_lasso,
    "kNN": nearest_neighbours,
    "CF": causal_forest,
    "CMGP": multitask_gp,
    "NSGP": nonstationary_gp,
}
