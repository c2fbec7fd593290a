"""A binary outcome's baseline risk from X alone, for effects asked without W or the propensity."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._data import Variable
from .features import Features
from .score import Score, fit_score

_REACH, _STEPS = 12.0, 2400
_N_DEVIATIONS = 64


@dataclass(frozen=True)
class Baseline:
    """The control's probit score is taken as `score(x)` plus one of `deviations`."""

    score: Score
    deviations: np.ndarray

    @classmethod
    def fit(
        cls,
        scores: np.ndarray,
        x: np.ndarray,
        variables: list[Variable],
        weights: np.ndarray | None,
        seed: np.random.SeedSequence,
    ) -> Baseline:
        features = Features.of(variables, range(len(variables)))
        if len(features) > len(scores) / 10:
            features = features.take(slice(0))
        everything = np.ones(len(variables), bool)
        score = fit_score(scores, x, variables, everything, features, weights, False, seed)
        levels = (np.arange(_N_DEVIATIONS) + 0.5) / _N_DEVIATIONS
        gaps = scores - score.predict(x)
        return cls(score, np.quantile(gaps, levels, method="inverted_cdf", weights=weights))

    def risk(self, scores: np.ndarray, spread: float) -> np.ndarray:
        """Averaged over the deviations, which are divided by `spread` as the scores have been."""
        grid = np.linspace(-_REACH, _REACH, _STEPS + 1)
        table = ndtr(grid[:, None] + self.deviations / spread).mean(axis=1)
        places = ((scores + _REACH) * (_STEPS / 2 / _REACH)).clip(0, _STEPS - 1e-6)
        below = places.astype(np.intp)
        return table[below] + (places - below) * np.diff(table)[below]

    def to_state(self) -> dict[str, Any]:
        return {"score": self.score.to_state(), "deviations": self.deviations}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Baseline:
        deviations = np.array(state["deviations"], float)
        if deviations.ndim != 1 or not len(deviations) or not np.isfinite(deviations).all():
            raise ValueError("Its baseline risks are damaged.")
        return cls(Score.from_state(state["score"]), deviations)
