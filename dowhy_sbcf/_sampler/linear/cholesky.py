"""Small Gaussian posteriors, in place, through a factor L D L' with unit lower L."""

import math

import numpy as np
from numpy.random import Generator

from ..jit import inlined

# Sums come from float32 data, so the matrix of a nearly redundant basis can be indefinite, and its
# solution arbitrarily large. Enlarging the diagonal by more than the rounding error prevents that.
# A floor on the pivots alone would not: a small column inherits the error of the large ones.
RIDGE = 2e-6


@inlined
def factorise(precision: np.ndarray, shift: np.ndarray, size: int) -> tuple[float, float]:
    """Return the determinant of P and shift' inv(P) shift.

    Reads the lower triangle. Leaves L below the diagonal, 1 / D on it, and inv(L) shift.
    """
    determinant, quadratic = 1.0, 0.0
    for a in range(size):
        pivot = precision[a, a] * (1 + RIDGE)
        for b in range(a):
            value = precision[a, b]
            for c in range(b):
                value -= precision[c, a] * precision[b, c]
            precision[b, a] = value
            precision[a, b] = value * precision[b, b]
            pivot -= value * precision[a, b]
            shift[a] -= precision[a, b] * shift[b]
        pivot = max(pivot, RIDGE * precision[a, a])
        precision[a, a] = 1.0 / pivot
        determinant *= pivot
        quadratic += shift[a] * shift[a] * precision[a, a]
    return determinant, quadratic


@inlined
def draw_gaussian(factor: np.ndarray, shift: np.ndarray, size: int, rng: Generator) -> None:
    """After `factorise`, replace `shift` by a draw from N(inv(P) shift, inv(P))."""
    for a in range(size - 1, -1, -1):
        value = shift[a] * factor[a, a] + math.sqrt(factor[a, a]) * rng.standard_normal()
        for b in range(a + 1, size):
            value -= factor[b, a] * shift[b]
        shift[a] = value
