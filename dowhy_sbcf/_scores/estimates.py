"""Averages that are known by their sampling error alone, and statements about several at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from dowhy_sbcf._scores.sampling import SamplingError

_N_SIMULATED = 20_000
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each errs as Student's t does. A normal copula joins them."""

    values: np.ndarray
    sds: np.ndarray
    freedom: np.ndarray

    def take(self, columns: np.ndarray) -> Estimates:
        return Estimates(self.values[columns], self.sds[columns], self.freedom[columns])

    def interval(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        reach = self.sds * stdtrit(self.freedom, 1 - max(alpha, _TINY) / 2)
        return self.values - reach, self.values + reach

    def draws(self, n_draws: int) -> np.ndarray:
        """[column, draw]."""
        error = SamplingError(self.sds[None], self.freedom[None], np.ones((len(self.sds), 1, 1)))
        return self.values[:, None] + error.draws(n_draws, np.random.default_rng(0))[0]

    def joint_draws(self, correlations: np.ndarray) -> np.ndarray:
        shares = ndtr(_normals(correlations, _N_SIMULATED // 10)).clip(_TINY, 1 - _TINY)
        return self.values[:, None] + self.sds[:, None] * stdtrit(self.freedom[:, None], shares)

    def band(self, correlations: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Intervals that hold all of the true values at once, but for a chance of `alpha`."""
        return self.interval(joint_alpha(correlations, alpha))

    def p_value(self, correlations: np.ndarray) -> float:
        """That all are 0. It is under `alpha` if the `band` misses 0 somewhere."""
        ratios = np.abs(self.values) / self.sds.clip(1e-300)
        least = 2 * float(stdtr(self.freedom, -ratios).min())
        simulated = np.mean(_least_p_values(correlations) <= least)
        return float(np.clip(simulated, least, min(least * len(ratios), 1)))


def joint_alpha(correlations: np.ndarray, alpha: float) -> float:
    """The chance with which each interval may miss, if any of them may with the chance `alpha`."""
    return min(float(np.quantile(_least_p_values(correlations), alpha)), alpha)


def _normals(correlations: np.ndarray, size: int) -> np.ndarray:
    root = np.linalg.cholesky(correlations + 1e-6 * np.eye(len(correlations)))
    return root @ np.random.default_rng(0).standard_normal((len(root), size))


def _least_p_values(correlations: np.ndarray) -> np.ndarray:
    return 2 * ndtr(-np.abs(_normals(correlations, _N_SIMULATED)).max(axis=0))
