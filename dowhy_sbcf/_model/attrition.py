"""Outcomes that are missing at random: each row's chance of having one, given what is known.

Weighting the rows that have an outcome by its inverse makes them stand for all rows.
"""

from dataclasses import replace

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.censoring.hazards import Histories
from dowhy_sbcf._model.propensity import ArmProbabilities, fit_built_in
from dowhy_sbcf._model.propensity.built_in import fit_quickly

_FEWEST_ROWS = 5  # with or without an outcome, from which to learn who is missing
_LEAST_CHANCE = 0.05  # so that a few rows cannot carry the average


def response_chances(sample: Sample, seed: SeedSequence) -> np.ndarray:
    """Each arm has its own model, since who drops out often depends on the treatment."""
    chances = np.ones(len(sample.y))
    if sample.observed is None:
        return chances
    sides, names = sample.treatment.sides(sample.t, sample.weights)
    # A dose still varies among the low doses, and among the high ones.
    response = replace(sample.with_w({"(treatment)": sample.t}), t=1.0 * sample.observed)
    for side, own_seed in enumerate(seed.spawn(len(names))):
        rows = np.flatnonzero(sides == side)
        part, n_observed = response.take(rows), sample.observed[rows].sum()
        if min(n_observed, len(rows) - n_observed) >= _FEWEST_ROWS:
            allowed = np.ones(len(part.names), bool)
            chances[rows] = fit_built_in(ArmProbabilities(2), part, allowed, own_seed)[1][:, 0]
        elif len(rows):
            chances[rows] = np.average(part.t, weights=part.weights)
    return chances


def response_weights(sample: Sample, chances: np.ndarray) -> np.ndarray | None:
    """0 where the outcome is missing, and else the inverse of its chance."""
    return None if sample.observed is None else sample.observed / np.maximum(chances, _LEAST_CHANCE)


def respondents(sample: Sample) -> Sample:
    """The same rows, without weight where the outcome is missing."""
    if sample.observed is None:
        return sample
    weights = sample.row_weights * sample.observed
    return replace(sample, weights=weights / weights.mean(), observed=None)


def completed(sample: Sample, n_jobs: int | None) -> tuple[np.ndarray, np.ndarray]:
    """A value for every row, in the user's units, whose mean is that of its outcome; and its chance
    of having an outcome. The mean is right if either that chance or a guess at the outcome is.
    """
    chances, (origin, step) = response_chances(sample, SeedSequence(0)), sample.outcome.units
    if sample.event is not None:
        return Histories.fit(sample, n_jobs).restricted_times(), chances
    if sample.observed is None:
        return origin + step * sample.y, chances
    rows, sample = np.flatnonzero(sample.observed), sample.with_treatment_in_w()
    known = sample.take(rows)
    predictor = fit_quickly(known, known.y)
    guesses = predictor.predict(np.vstack([sample.x, sample.w]))
    # Residuals are too small in the rows that they were fitted to.
    inflation = np.sqrt(len(known.y) / (len(known.y) - len(predictor.features)))
    residuals = inflation * response_weights(sample, chances) * (sample.y - guesses)
    return origin + step * (guesses + residuals), chances
