"""A binary outcome's baseline risk from X alone, for effects asked without W or the propensity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtr

from dowhy_sbcf._data import Variable
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.point_predictor import PointPredictor, Regressors, fit_mean

_REACH, _STEPS = 12.0, 2400
_N_DEVIATIONS = 64


@dataclass(frozen=True)
class Baseline:
    """The control's probit score is taken as the prediction from x plus one of `deviations`."""

    predictor: PointPredictor
    deviations: np.ndarray

    @classmethod
    def fit(
        cls,
        scores: np.ndarray,
        x: np.ndarray,
        variables: list[Variable],
        weights: np.ndarray | None,
        seed: SeedSequence,
    ) -> Baseline:
        features = Features.of(variables, range(len(variables)))
        if len(features) > len(scores) / 10:
            features = features.take(slice(0))
        everything = np.ones(len(variables), bool)
        predictor = fit_mean(scores, Regressors(x, variables, everything, features, weights), seed)
        ranks = (np.arange(_N_DEVIATIONS) + 0.5) / _N_DEVIATIONS
        gaps = scores - predictor.predict(x)
        return cls(predictor, np.quantile(gaps, ranks, method="inverted_cdf", weights=weights))

    def risk(self, scores: np.ndarray, spread: float) -> np.ndarray:
        """Averaged over the deviations, which are divided by `spread` as the scores have been."""
        grid = np.linspace(-_REACH, _REACH, _STEPS + 1)
        table = ndtr(grid[:, None] + self.deviations / spread).mean(axis=1)
        places = ((scores + _REACH) * (_STEPS / 2 / _REACH)).clip(0, _STEPS - 1e-6)
        below = places.astype(np.intp)
        return table[below] + (places - below) * np.diff(table)[below]
