"""A posterior predictive check of the outcomes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from dowhy_sbcf._data import Sample
    from dowhy_sbcf._model import CausalPosterior, Query

N_REPLICATES = 40
STATISTICS = ("mean", "sd", "10th percentile", "90th percentile")


def predictive_check(
    sample: Sample,
    posterior: CausalPosterior,
    query: Query,
    rows: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """`STATISTICS` of each arm's outcomes, observed and in data replicated from the posterior."""
    t, y = sample.t[rows], sample.y[rows]
    draws = np.linspace(0, posterior.size - 1, N_REPLICATES).astype(np.intp)
    replicated = posterior.replicate(query, t, draws, rng)
    levels = sample.outcome.levels
    if levels and not posterior.binary and isinstance(levels[0], float):
        # With a dose, two values are fitted as numbers, and come back in their own units.
        replicated = (replicated - levels[0]) / (levels[1] - levels[0])
    outcomes = np.vstack([y, replicated])
    arm = t.astype(np.intp) if sample.treatment.discrete else np.zeros(len(t), np.intp)
    arms = np.unique(arm)
    values = np.array([_statistics(outcomes[:, arm == a]) for a in arms])
    if sample.outcome.binary:
        values = values[:, :1]
    return {"arms": arms, "observed": values[:, :, 0], "replicated": values[:, :, 1:]}


def _statistics(outcomes: np.ndarray) -> np.ndarray:
    tails = np.quantile(outcomes, [0.1, 0.9], axis=1)
    return np.vstack([outcomes.mean(axis=1), outcomes.std(axis=1), tails])
