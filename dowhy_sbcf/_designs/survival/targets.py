"""Each arm's doubly robust survival curve, with its sampling error."""

from __future__ import annotations

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._designs.survival.hazards import Histories

_MOST_UNITS = 1000  # rows or clusters beyond this share their random weights


def target_risks(
    histories: Histories,
    weights: np.ndarray,
    groups: np.ndarray | None,
    n_draws: int,
    seed: SeedSequence,
) -> np.ndarray:
    """[draw, arm, cell]: the weighted chance of an event by each end, among the arm's own rows.

    `weights` add up to 1 in each arm. Draws differ by a Bayesian bootstrap of the residuals.
    """
    rng, ends = np.random.default_rng(seed), histories.cells.ends
    units = np.arange(len(weights)) if groups is None else groups
    n_units = min(int(units.max()) + 1, _MOST_UNITS)
    units = rng.permutation(int(units.max()) + 1)[units] % n_units
    factors = rng.standard_exponential((n_draws, n_units + len(histories.arms)))
    factors -= factors.mean(axis=0)
    risks = np.zeros((n_draws, len(histories.arms), len(ends)))
    for arm, (rows, events) in enumerate(zip(histories.arms, histories.events, strict=True)):
        own, expected = weights[rows], np.cumprod(1 - events.table, axis=1)
        means, sums = np.zeros(len(ends)), np.zeros((n_units, len(ends)))
        for cell, values in enumerate(histories.survivals(arm)):
            residuals = values - expected[events.levels, cell]
            residuals -= np.sum(own * residuals)
            means[cell] = np.sum(own * values)
            sums[:, cell] = np.bincount(units[rows], own * residuals, n_units)
        used = np.flatnonzero(sums.any(axis=1))
        errors = np.einsum("du,uc->dc", factors[:, used], sums[used])
        # An arm that by chance has no early event would seem to have no sampling error.
        one_more = np.sum(own**2) * means * np.minimum(ends / histories.cells.horizon, 1)
        risks[:, arm] = 1 - means - errors + np.outer(factors[:, n_units + arm], one_more)
    return _rising(risks.clip(0, 1))


def _rising(risks: np.ndarray) -> np.ndarray:
    from_below = np.maximum.accumulate(risks, axis=-1)
    return (from_below + np.minimum.accumulate(risks[..., ::-1], axis=-1)[..., ::-1]) / 2
