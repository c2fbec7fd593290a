"""Least squares, with products of matrices that leave the cores to the chains."""

import numpy as np

_MOST_MULTIPLICATIONS = 50_000_000


def inner_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right.T`. BLAS's threads spin for 0.1 s after a call, which only large ones repay."""
    if len(left) * right.size > _MOST_MULTIPLICATIONS:
        return left @ right.T
    return np.einsum("ar,br->ab", left, right)


def unexplained(values: np.ndarray, by: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The residuals of weighted least squares. Both are [quantity, row]."""
    gram, sums = (np.einsum("ar,br->ab", by * shares, each) for each in (by, values))
    return values - np.einsum("ab,ar->br", np.linalg.pinv(gram, 1e-12) @ sums, by)
