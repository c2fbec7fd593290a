"""The quick linear learner: ridge regression, on the features that are most related to a target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from dowhy_sbcf._model.features import Features

_MOST_MULTIPLICATIONS = 50_000_000
_SCREENED_AT_ONCE = 64
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Ridge:
    """It holds no rows. Without a penalty it is least squares, of the smallest norm."""

    sizes: np.ndarray  # the eigenvalues of the regressors' products
    directions: np.ndarray
    penalty: float

    @classmethod
    def of(cls, gram: np.ndarray, penalty: float = 0.0) -> Ridge:
        sizes, directions = eigh(gram, check_finite=False)  # NumPy's would wake BLAS's threads
        used = sizes > _ROUNDING * sizes.max(initial=0) - penalty
        return cls(sizes[used].clip(0), directions[:, used], penalty)

    @cached_property
    def inverse(self) -> np.ndarray:
        """Times the products of the regressors with a target, this gives the slopes."""
        return inner_products(self.directions / (self.sizes + self.penalty), self.directions)

    @property
    def freedom(self) -> float:
        return float(np.sum(self.sizes / (self.sizes + self.penalty)))

    def tuned(self, products: np.ndarray, target: np.ndarray) -> Ridge:
        """With the penalty that generalised cross-validation chooses. `target` has mean 0."""
        penalties = 4.0 ** np.arange(-1, 7)
        shrunk = self.sizes / (self.sizes + penalties[:, None])
        explained = (2 * shrunk - shrunk**2) @ ((products @ self.directions) ** 2 / self.sizes)
        left = (len(target) - 1 - 1.4 * shrunk.sum(axis=1)).clip(1e-3)
        return replace(self, penalty=penalties[np.argmin((target @ target - explained) / left**2)])


def inner_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right.T`. BLAS's threads spin for 0.1 s after a call, which only large ones repay."""
    if len(left) * right.size > _MOST_MULTIPLICATIONS:
        return left @ right.T
    return np.einsum("ar,br->ab", left, right)


def unexplained(values: np.ndarray, by: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The residuals of weighted least squares. Both are [quantity, row]."""
    gram, sums = (np.einsum("ar,br->ab", by * shares, each) for each in (by, values))
    return values - np.einsum("ab,ar->br", Ridge.of(gram).inverse @ sums, by)


def strongest(features: Features, codes: np.ndarray, targets: np.ndarray, most: int) -> np.ndarray:
    """The places of those that are most correlated with `targets` [target, row], best first."""
    strengths = [np.zeros(0)]
    for start in range(0, len(features), _SCREENED_AT_ONCE):
        values = standardised(features.take(slice(start, start + _SCREENED_AT_ONCE)).matrix(codes))
        strengths.append(np.abs(inner_products(values, targets)).sum(axis=1))
    return np.argsort(-np.concatenate(strengths), kind="stable")[:most]


def standardised(values: np.ndarray) -> np.ndarray:
    """Each of [quantity, row], with mean 0 and sd 1."""
    centred = values - values.mean(axis=1, keepdims=True, dtype=float)
    return centred / centred.std(axis=1, keepdims=True).clip(1e-6)
