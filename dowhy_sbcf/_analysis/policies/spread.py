"""How far what a plan brings differs between the posterior's draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from dowhy_sbcf._analysis.policies.knapsack import Mixture, least, of_rows
from dowhy_sbcf._analysis.target import Target

_ALL_ROWS, _ROWS_A_STRATUM = 50_000, 8_000
_NEXT = 3  # rows that just miss treatment, for each that gets it


def telling_rows(target: Target, choices: np.ndarray, nearness: np.ndarray | None) -> Target:
    """All rows, or a sample in which the treated and those next in line count, however few."""
    if len(target) <= _ALL_ROWS:
        return replace(target, rows=np.arange(len(target)))
    strata = (choices > 0).astype(np.int8)
    if nearness is not None:
        strata[least(-nearness, np.flatnonzero(choices == 0), _NEXT * int(strata.sum()))] = 2
    rows: list[Any] = []
    weights = []
    for stratum in range(3):
        if share := (own := target.weights * (strata == stratum)).sum():
            sample = replace(target, weights=own / share).sample(_ROWS_A_STRATUM)
            rows.append(sample.rows)
            weights.append(share * sample.weights)
    return target.take(np.concatenate(rows), np.concatenate(weights))


def deviations(target: Target, plans: list[Mixture], worth: np.ndarray) -> np.ndarray:
    """[draw, plan]: the mean over the rows of `worth` times the effect, less its expectation."""
    totals, n_options = np.zeros((target.model.size, len(plans))), len(target.arms) + 1
    for rows, by_arm in target.blocks_of_arms():
        chances = np.stack([plan.chances(n_options, rows) for plan in plans], axis=-1)
        loadings = chances[1:] * (target.weights[rows] * of_rows(worth, rows))[:, None]
        totals += sum(map(np.matmul, by_arm, loadings))
    return totals - totals.mean(axis=0)
