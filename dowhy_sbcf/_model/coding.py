"""The treatment as regressors: one for each arm but the control, or one for a dose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._data import Sample
from .rows import standardise


@dataclass(frozen=True)
class Coding:
    """An arm's regressor is -1/2 or 1/2. A dose's has mean 0 and sd 1/2, to match."""

    n_arms: int  # 0 for a dose
    centre: float = 0.5
    scale: float = 1.0

    @classmethod
    def of(cls, sample: Sample) -> Coding:
        if sample.treatment.discrete:
            return cls(len(sample.treatment.levels))
        _, centre, sd = standardise(sample.t, sample.weights)
        return cls(0, centre, 2 * sd)

    @property
    def size(self) -> int:
        return max(self.n_arms - 1, 1)

    def regressors(self, t: np.ndarray | float) -> np.ndarray:
        """[regressor, row], with one row for a scalar."""
        values = np.reshape(np.asarray(t, float), (1, -1))
        if self.n_arms:
            values = values == np.arange(1, self.n_arms)[:, None]
        return (values - self.centre) / self.scale


def arms_or_halves(sample: Sample) -> np.ndarray:
    """Each row's arm. A dose has two: up to its mean, and above."""
    if sample.treatment.discrete:
        return sample.t.astype(np.intp)
    return (sample.t > np.average(sample.t, weights=sample.weights)).astype(np.intp)
