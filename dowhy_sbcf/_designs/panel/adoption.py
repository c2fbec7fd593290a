"""Each unit's chances of adopting in each period, given its covariates."""

import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtri
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf._data import Sample
from dowhy_sbcf._designs.panel.panel import NEVER, Panel
from dowhy_sbcf._model.point_predictor import Regressors, fit_mean
from dowhy_sbcf._model.propensity.built_in import screened_features
from dowhy_sbcf._model.regression import standardised


def cohort_chances(
    panel: Panel, units: Sample, propensities: np.ndarray | None, trends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cohorts, and the chances as [unit, cohort].

    A cohort may be too small for a model of its own. So all are told apart by a few scores: the
    propensity to adopt, the expected date, and the `trends`, which the weights then balance.
    """
    cohorts, own = np.unique(np.where(units.t == 1, panel.cohorts, NEVER), return_inverse=True)
    if propensities is None or not units.names:
        return cohorts, np.ones((len(own), len(cohorts)))
    counts, scores = units.row_weights, [ndtri(propensities[:, 0].clip(1e-3, 1 - 1e-3)), *trends]
    if units.groups is not None:  # those of a group that adopt together show only one choice
        alike = np.unique(units.groups * len(cohorts) + own, return_inverse=True)[1]
        counts = counts / np.bincount(alike)[alike]
    if len(cohorts) > 2:
        scores.append(_expected_dates(units, own, counts))
    features = standardised(np.array(scores)).T
    chances = LogisticRegression(max_iter=1000).fit(features, own, counts).predict_proba(features)
    return cohorts, chances.astype(np.float32).astype(float).clip(1e-9)


def _expected_dates(units: Sample, dates: np.ndarray, counts: np.ndarray) -> np.ndarray:
    rows, codes = np.flatnonzero(units.t), np.vstack([units.x, units.w])
    adopters, allowed = units.take(rows), np.ones(len(codes), bool)
    features = screened_features(adopters, codes[:, rows], allowed, adopters.y, len(rows), 1)
    regressors = Regressors(codes[:, rows], units.variables, allowed, features, counts[rows])
    return fit_mean(1.0 * dates[rows], regressors, SeedSequence(0)).predict(codes)
