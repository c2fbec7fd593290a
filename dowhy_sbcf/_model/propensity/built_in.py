"""The built-in propensity model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Sample, Variable, every_kth
from dowhy_sbcf._model.counts import unexplained_counts
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.point_predictor import PointPredictor, Regressors, fit_mean
from dowhy_sbcf._model.propensity.base import PropensityModel
from dowhy_sbcf._model.propensity.targets import PropensityTarget
from dowhy_sbcf._model.regression import strongest
from dowhy_sbcf._model.weights import effective_counts

_ROWS_A_FEATURE = 8
_FEWEST_FEATURES, _MOST_FEATURES = 10, 250
_SCREENING_ROWS = 20_000


@dataclass(frozen=True)
class BuiltInPropensity(PropensityModel):
    target: PropensityTarget
    predictors: list[PointPredictor]
    reads_codes = True

    def predict_codes(self, codes: np.ndarray) -> np.ndarray:
        return self.target.propensities(
            np.stack([each.predict(codes) for each in self.predictors], 1)
        )

    def check(self, variables: list[Variable], target: PropensityTarget) -> None:
        if target != self.target or len(self.predictors) != len(target.responses(np.zeros(0))):
            raise ValueError("Its propensity model is for another treatment.")
        for predictor in self.predictors:
            predictor.check(variables)


def fit_built_in(
    target: PropensityTarget,
    sample: Sample,
    allowed: np.ndarray,
    seed: np.random.SeedSequence,
    assigned: np.ndarray | None = None,
) -> tuple[PropensityModel, np.ndarray]:
    """Fitted in sample and dense, so that it carries the weak confounders that forests drop.

    Each of the clusters in `assigned` counts as one row, or its covariates would give its arm away.
    """
    codes = np.concatenate([sample.x, sample.w]) if len(sample.w) else sample.x
    n_rows, fewest = target.informative_rows(sample.t), _FEWEST_FEATURES
    counts = unexplained_counts(sample, given_treatment=False)
    if assigned is not None and (sizes := np.bincount(assigned)[assigned]).max() > 1:
        counts = 1 / sizes if counts is None else counts / sizes
        n_rows, fewest = int(n_rows * np.mean(1 / sizes)), 1
    outcomes = sample.y if sample.all_outcomes is None else sample.all_outcomes
    features = screened_features(sample, codes, allowed, outcomes, n_rows, fewest)
    responses = target.responses(sample.t)
    regressors = Regressors(codes, sample.variables, allowed, features, counts)
    predictors = [
        target.fit_predictor(response, regressors, own_seed)
        for response, own_seed in zip(responses, seed.spawn(len(responses)), strict=True)
    ]
    model = BuiltInPropensity(target, predictors)
    return model, model.predict_codes(codes)


def fit_quickly(sample: Sample, values: np.ndarray) -> PointPredictor:
    """Their mean given the sample's X and W, by the same learner."""
    codes, allowed = np.vstack([sample.x, sample.w]), np.ones(len(sample.names), bool)
    features = screened_features(sample, codes, allowed, values, len(values), 1)
    counts = effective_counts(sample.weights)
    regressors = Regressors(codes, sample.variables, allowed, features, counts)
    return fit_mean(values, regressors, np.random.SeedSequence(0))


def screened_features(
    sample: Sample,
    codes: np.ndarray,
    allowed: np.ndarray,
    y: np.ndarray,
    n_rows: int,
    fewest: int = _FEWEST_FEATURES,
) -> Features:
    """With many features an in-sample index would just repeat the treatment.

    Keep those most related to the outcome: only they can confound, and the choice does not favour
    chance relations with the treatment.
    """
    features = Features.of(sample.variables, np.flatnonzero(allowed))
    most = min(max(n_rows // _ROWS_A_FEATURE, fewest), _MOST_FEATURES)
    if len(features) <= most:
        return features
    rows = every_kth(len(sample.t), _SCREENING_ROWS)
    outcome = pd.DataFrame(y[..., rows].T).rank(pct=True)
    arms = sample.treatment.strata(sample.t[rows])
    centred = (outcome - outcome.groupby(arms).transform("mean")).to_numpy()
    return features.take(np.sort(strongest(features, codes[:, rows], centred.T, most)))
