"""Inverse propensity weights: what each row's residual counts for in the doubly robust average."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data import Sample
from .clusters import Clustering
from .coding import Coding

_TRUSTED_OVERLAP = 0.3  # as a share of the usual


class Balancing(NamedTuple):
    shares: np.ndarray  # of each row in the average
    effects: np.ndarray  # [regressor, row]: summed with the outcomes, these give its effect
    control: np.ndarray  # [row]: and these give the control's mean; all 0 for a dose


def balance(
    sample: Sample, propensity: np.ndarray, clustering: Clustering | None
) -> Balancing | None:
    """None if the propensity predicts a dose so well that nothing is left to weigh."""
    weights = np.ones(len(sample.t)) if sample.weights is None else sample.weights
    regressors = Coding.of(sample).regressors(sample.t)
    if sample.treatment.discrete:
        balancing: Balancing | None = _balance_arms(sample.t, propensity, weights)
    else:
        balancing = _balance_dose(regressors[0], sample.t - propensity[:, 0], sample.t, weights)
    if balancing is None or clustering is None or not clustering.compared_within.any():
        return balancing
    return balancing._replace(effects=clustering.centred(balancing.effects, regressors))


def _balance_arms(t: np.ndarray, propensity: np.ndarray, weights: np.ndarray) -> Balancing:
    chances = np.column_stack([1 - propensity.sum(axis=1), propensity]).T.clip(1e-9)
    # Where an arm is much rarer than usual, a few rows would carry the whole correction.
    overlap = 1 / np.sum(1 / chances, axis=0)
    usual = np.average(overlap, weights=weights * overlap)
    trusted = weights * np.minimum(1, overlap / (_TRUSTED_OVERLAP * usual))
    inverse = (t == np.arange(len(chances))[:, None]) * trusted / chances
    inverse /= inverse.sum(axis=1, keepdims=True)
    return Balancing(trusted / trusted.sum(), inverse[1:] - inverse[0], inverse[0])


def _balance_dose(
    regressor: np.ndarray, unexpected: np.ndarray, dose: np.ndarray, weights: np.ndarray
) -> Balancing | None:
    unexpected = weights * (unexpected - np.average(unexpected, weights=weights))
    left = np.sum(unexpected * regressor)
    if left <= 0.01 * np.sum(weights * (dose - np.average(dose, weights=weights)) * regressor):
        return None
    return Balancing(weights / weights.sum(), unexpected[None] / left, np.zeros(len(dose)))
