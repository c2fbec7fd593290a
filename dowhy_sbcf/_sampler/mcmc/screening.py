"""Where to look first. Among many variables, blind proposals take long to find the few that matter.

These shares guide the first part of burn-in only, so they do not change the posterior.
"""

import numpy as np

from dowhy_sbcf._data import every_kth

from ..problem import Problem

_ROWS = 2000
_BIN_SHIFT = 13  # eight bins of an ordered variable's codes
_INFORMED = 0.7


def first_shares(problem: Problem, shares: np.ndarray) -> np.ndarray:
    """Tilt each forest's shares towards variables along which the response's mean changes."""
    rows = np.flatnonzero(problem.row_counts)
    rows = rows[every_kth(len(rows), _ROWS)]
    response = problem.response[rows] - problem.response[rows].mean()
    response = response / (response.std() or 1)
    strengths = np.zeros(len(problem.variables))
    for index, (variable, codes) in enumerate(zip(problem.variables, problem.codes, strict=True)):
        bins = codes[rows] if variable.n_levels else codes[rows] >> _BIN_SHIFT
        sizes, sums = np.bincount(bins), np.bincount(bins, response)
        freedom = max(int(np.count_nonzero(sizes)) - 1, 1)
        strengths[index] = (np.sum(sums**2 / sizes.clip(1)) - freedom) / np.sqrt(2 * freedom)
    tilted = shares * (0.02 + np.clip(strengths - 1.5, 0, 4))
    totals = tilted.sum(axis=1, keepdims=True)
    return (1 - _INFORMED) * shares + _INFORMED * tilted / np.where(totals > 0, totals, 1)
