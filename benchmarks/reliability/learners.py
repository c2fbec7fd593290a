"""The boosted models, features and folds that the peers share."""

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold

FOLDS = 5
# Small trees and a slow rate suit a few thousand rows far better than LightGBM's defaults do.
BOOSTING = {"learning_rate": 0.05, "min_child_samples": 10, "n_jobs": 1, "verbose": -1}


def outcome_model():
    return LGBMRegressor(n_estimators=150, num_leaves=8, **BOOSTING)


def treatment_model():
    return LGBMClassifier(n_estimators=60, num_leaves=4, **BOOSTING)


def hazard_model():
    # Without the penalty, a few censored rows make noisy weights and so needlessly wide intervals.
    penalised = {"objective": "poisson", "reg_lambda": 30}
    return LGBMRegressor(n_estimators=100, num_leaves=4, **penalised, **BOOSTING)


def features(study):
    """Labels one-hot, gaps left as they are, and each cluster's mean treatment if it varies."""
    X = pd.get_dummies(study.X, dtype=float).to_numpy()
    if assigned_by_row(study) and study.groups is not None:
        T = pd.Series(study.T)
        T = T if study.doses else pd.get_dummies(T, drop_first=True, dtype=float)
        means = np.array(T.groupby(study.groups).transform("mean"), float)
        means[np.bincount(study.groups)[study.groups] == 1] = np.nan  # the row's own treatment
        X = np.column_stack([X, means])
    return X


def assigned_by_row(study):
    return study.groups is None or pd.Series(study.T).groupby(study.groups).nunique().max() > 1


def row_weights(study):
    return np.ones(len(study.Y)) if study.weights is None else study.weights / study.weights.mean()


def folds(study, seed):
    if study.doses and not assigned_by_row(study):
        return list(GroupKFold(FOLDS).split(study.T, groups=study.groups))
    if study.doses:
        return list(KFold(FOLDS, shuffle=True, random_state=seed).split(study.T))
    if assigned_by_row(study):
        return list(StratifiedKFold(FOLDS, shuffle=True, random_state=seed).split(study.X, study.T))
    return list(StratifiedGroupKFold(FOLDS).split(study.X, study.T, study.groups))
