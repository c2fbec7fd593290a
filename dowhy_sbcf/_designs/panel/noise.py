"""The noise within a unit, and the transformation that makes its rows independent.

Beside its own level, which may be anything, a unit has its own slope over time and its own gain
from the treatment, which no covariate explains. It also has shocks that fade, and ones that do not
last at all. A Kalman filter turns each row into its surprise, given the unit's earlier rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dowhy_sbcf._designs.panel.panel import Panel

_ANY_LEVEL = 1e7  # a variance
_MOST_ROWS = 10_000
_START, _BOUNDS = (0.5, 0.6, 0.1, 0.3), [(0.01, 0.99), (0.0, 0.995), (0.0, 5.0), (0.0, 5.0)]


class Noise(NamedTuple):
    """In units of the sd of an untreated unit's change from one period to the next."""

    passing_share: float  # of that variance: what does not last
    persistence: float  # of the other shocks
    slope_sd: float
    gain_sd: float

    @classmethod
    def fit(cls, residuals: np.ndarray, panel: Panel) -> Noise:
        """By restricted maximum likelihood. `residuals` are [unit, period, draw]."""
        some, fitted = panel.some_units(_MOST_ROWS), panel.fitted
        scaled = residuals[some] / (residuals[fitted].std() or 1)
        arguments = scaled, fitted[some], panel.treated[some]
        found = minimize(_deviance, _START, arguments, bounds=_BOUNDS, options={"ftol": 1e-5})
        # Rounded, so that the last bits of a sum cannot change the draws.
        return cls(*found.x.round(3).tolist())

    def surprises(
        self, values: np.ndarray, observed: np.ndarray, treated: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of `values` [unit, period, column], each over its sd; and those sds as [unit, period].

        A unit's first row only shows its level.
        """
        (n_units, n_periods), fading = observed.shape, np.array([1, 1, 1, self.persistence])
        shock = (1 - self.passing_share) * (1 + self.persistence) / 2
        start = [_ANY_LEVEL, self.slope_sd**2, self.gain_sd**2, shock / (1 - self.persistence**2)]
        values = values - values[np.arange(n_units), observed.argmax(axis=1), None]
        doubts = np.tile(np.diag(start), (n_units, 1, 1))
        states, loadings = np.zeros((n_units, 4, values.shape[2])), np.ones((n_units, 4))
        surprises, sds = np.zeros(values.shape), np.ones(observed.shape)
        for period in range(n_periods):
            loadings[:, 1], loadings[:, 2] = period, treated[:, period]
            shared = np.einsum("uab,ub->ua", doubts, loadings)
            sd = np.sqrt(np.einsum("ua,ua->u", shared, loadings) + self.passing_share / 2)[:, None]
            gaps = values[:, period] - np.einsum("ua,uac->uc", loadings, states)
            surprises[:, period] = np.where(observed[:, period, None], gaps / sd, 0)
            sds[:, period], shared = sd[:, 0], shared / sd * observed[:, period, None]
            states = (states + shared[..., None] * surprises[:, None, period]) * fading[:, None]
            doubts = (doubts - shared[..., None] * shared[:, None]) * np.outer(fading, fading)
            doubts[:, 3, 3] += shock
        return surprises, sds


def after_first(observed: np.ndarray) -> np.ndarray:
    """The mask of the rows that have a surprise."""
    return observed & (observed.cumsum(axis=1) > 1)


def _deviance(
    parameters: np.ndarray, residuals: np.ndarray, observed: np.ndarray, treated: np.ndarray
) -> float:
    surprises, sds = Noise(*parameters).surprises(residuals, observed, treated)
    rows = after_first(observed)
    return float(np.log(np.mean(surprises[rows] ** 2) + 1e-30) + 2 * np.log(sds[rows]).mean())
