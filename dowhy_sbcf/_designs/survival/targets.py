"""Each arm's doubly robust survival curve, with its sampling error."""

from __future__ import annotations

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._model.censoring.hazards import Histories
from dowhy_sbcf._scores import SamplingError

_MOST_UNITS = 1000  # rows or clusters beyond this are pooled at random


def target_risks(
    histories: Histories,
    weights: np.ndarray,
    groups: np.ndarray | None,
    n_draws: int,
    seed: SeedSequence,
) -> np.ndarray:
    """[draw, arm, cell]: the weighted chance of an event by each end, among the arm's own rows.

    `weights` add up to 1 in each arm.
    """
    rng, ends = np.random.default_rng(seed), histories.cells.ends
    past = np.bincount(histories.last[histories.ended], minlength=len(ends)).cumsum()
    past = (past / max(past[histories.cells.n_counted - 1], 1)).clip(max=1)
    units = np.arange(len(weights)) if groups is None else groups
    n_units, n_arms = min(int(units.max()) + 1, _MOST_UNITS), len(histories.arms)
    units = rng.permutation(int(units.max()) + 1)[units] % n_units
    means, terms = np.zeros((n_arms, len(ends))), np.zeros((n_arms, len(ends), n_units + n_arms))
    for arm, (rows, events) in enumerate(zip(histories.arms, histories.events, strict=True)):
        own, expected = weights[rows], np.cumprod(1 - events.table, axis=1)
        for cell, values in enumerate(histories.survivals(arm)):
            residuals = values - expected[events.levels, cell]
            residuals -= np.sum(own * residuals)
            means[arm, cell] = np.sum(own * values)
            terms[arm, cell, :n_units] = np.bincount(units[rows], own * residuals, n_units)
        # An arm that by chance has no early event would seem to have no sampling error. So it
        # counts one more, at a time when others had theirs.
        terms[arm, :, n_units + arm] = np.sum(own**2) * means[arm] * past
    errors = SamplingError.of_sums(terms.reshape(means.size, -1), None).draws(n_draws, rng)
    return _rising((1 - means + errors.T.reshape(n_draws, *means.shape)).clip(0, 1))


def _rising(risks: np.ndarray) -> np.ndarray:
    from_below = np.maximum.accumulate(risks, axis=-1)
    return (from_below + np.minimum.accumulate(risks[..., ::-1], axis=-1)[..., ::-1]) / 2
