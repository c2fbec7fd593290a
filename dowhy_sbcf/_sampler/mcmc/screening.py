"""Where to look first. Among many variables, blind proposals take long to find the few that matter.

These shares guide the first part of burn-in only, so they do not change the posterior.
"""

from dataclasses import replace

import numpy as np

from dowhy_sbcf._data import every_kth

from ..problem import Problem

_ROWS = 2000
_BIN_SHIFT = 13  # eight bins of an ordered variable's codes
_INFORMED = 0.7


def guided(problem: Problem) -> Problem:
    """Tilt each forest's first shares towards variables along which the response's mean changes."""
    rows = np.flatnonzero(problem.row_counts)
    rows = rows[every_kth(len(rows), _ROWS)]
    response = problem.response[rows] - problem.response[rows].mean()
    response = response / (response.std() or 1)
    strengths = np.zeros(len(problem.variables))
    for index, (variable, codes) in enumerate(zip(problem.variables, problem.codes, strict=True)):
        bins = codes[rows] if variable.n_levels else codes[rows] >> _BIN_SHIFT
        sizes, sums = np.bincount(bins), np.bincount(bins, response)
        freedom = max(int(np.count_nonzero(sizes)) - 1, 1)
        strengths[index] = ((sums**2 / np.maximum(sizes, 1)).sum() - freedom) / (2 * freedom) ** 0.5
    forests = []
    for forest in problem.forests:
        tilted = forest.shares * (0.02 + np.clip(strengths - 1.5, 0, 4))
        shares = (1 - _INFORMED) * forest.shares + _INFORMED * tilted / (tilted.sum() or 1)
        forests.append(replace(forest, first_shares=shares))
    return replace(problem, forests=forests)
