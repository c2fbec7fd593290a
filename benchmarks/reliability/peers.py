"""Cross-fitted AIPW with boosting, and a causal forest: grf's, or else EconML's."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from benchmarks.reliability.study import Estimate

FOLDS, LEAST_PROPENSITY = 5, 0.02
# Small trees and a slow rate suit a few thousand rows far better than LightGBM's defaults do.
BOOSTING = {"learning_rate": 0.05, "min_child_samples": 10, "n_jobs": 1, "verbose": -1}


def _numbers(study):
    """Labels one-hot, gaps left as they are, and each cluster's share of each arm if it varies."""
    X = pd.get_dummies(study.X, dtype=float).to_numpy()
    if _assigned_by_row(study) and study.groups is not None:
        arms = pd.get_dummies(study.T, drop_first=True, dtype=float).groupby(study.groups)
        X = np.column_stack([X, arms.transform("mean")])
    return X


def _assigned_by_row(study):
    return study.groups is None or pd.Series(study.T).groupby(study.groups).nunique().max() > 1


def _weights(study):
    return np.ones(len(study.Y)) if study.weights is None else study.weights / study.weights.mean()


def aipw(study, seed):
    X, T, weights, sd = _numbers(study), study.T, _weights(study), study.Y.std()
    Y, arms = (study.Y - study.Y.mean()) / sd, np.eye(len(study.effects) + 1)
    means, chances = np.zeros((2, len(arms), len(Y)))
    if _assigned_by_row(study):
        folds = StratifiedKFold(FOLDS, shuffle=True, random_state=seed).split(X, T)
    else:
        folds = StratifiedGroupKFold(FOLDS).split(X, T, study.groups)
    for train, test in folds:
        treatment = LGBMClassifier(n_estimators=60, num_leaves=4, **BOOSTING)
        treatment.fit(X[train], T[train], sample_weight=weights[train])
        chances[:, test] = treatment.predict_proba(X[test]).T
        outcome = LGBMRegressor(n_estimators=150, num_leaves=8, **BOOSTING)
        outcome.fit(np.hstack([X, arms[T]])[train], Y[train], sample_weight=weights[train])
        for arm in range(len(arms)):
            means[arm, test] = outcome.predict(np.hstack([X[test], arms[[arm] * len(test)]]))
    inverse = arms[T].T / chances.clip(LEAST_PROPENSITY)
    inverse /= np.average(inverse, axis=1, weights=weights)[:, None]
    scores = sd * (means + inverse * (Y - means))
    scores = scores[1:] - scores[0]
    averages = np.average(scores, axis=1, weights=weights)
    influence = (scores - averages[:, None]) * weights / len(Y)
    if study.groups is not None:
        influence = np.array([np.bincount(study.groups, row) for row in influence])
    reach = 1.96 * np.sqrt(np.sum(influence**2, axis=1))
    return Estimate(averages, np.column_stack([averages - reach, averages + reach]))


def _from_effects(effects, study):
    return Estimate(np.average(effects, axis=1, weights=study.weights), effects=effects)


def grf(study, seed):
    clusters = np.zeros(len(study.Y)) if study.groups is None else study.groups
    columns = [study.Y / study.Y.std(), study.T, _weights(study), clusters, _numbers(study)]
    with tempfile.TemporaryDirectory() as folder:
        rows, effects = Path(folder, "rows.csv"), Path(folder, "effects.csv")
        pd.DataFrame(np.column_stack(columns)).to_csv(rows, index=False)
        script = Path(__file__).with_name("causal_forest.R")
        subprocess.run(["Rscript", script, rows, effects, str(seed)], check=True)
        return _from_effects(study.Y.std() * pd.read_csv(effects).to_numpy().T, study)


def causal_forest_dml(study, seed):
    from econml.dml import CausalForestDML
    from sklearn.impute import SimpleImputer

    X = SimpleImputer(add_indicator=True).fit_transform(_numbers(study))
    model = CausalForestDML(
        model_y=LGBMRegressor(n_estimators=150, num_leaves=8, **BOOSTING),
        model_t=LGBMClassifier(n_estimators=60, num_leaves=4, **BOOSTING),
        discrete_treatment=True,
        n_estimators=400,
        n_jobs=1,
        random_state=seed,
    )
    groups = None if _assigned_by_row(study) else study.groups
    model.fit(study.Y, study.T, X=X, sample_weight=study.weights, groups=groups)
    return _from_effects(model.const_marginal_effect(X).T, study)


def available_forest():
    command = ["Rscript", "-e", "library(grf)"]
    found = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    return "grf" if found else "CausalForestDML"


PEERS = {"AIPW": aipw, "grf": grf, "CausalForestDML": causal_forest_dml}
