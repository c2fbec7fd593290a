"""A mediator's score, with which the paths' averages rest less on priors and on the models' shapes.

The outcome's residuals must be unrelated to the arm, and to the part of the mediator that the
covariates do not explain. And in each arm, the response to the mediators that were observed must
have the mean that the mediator's model gives it. There is no weighting by a ratio of the mediator's
densities, whose variance grows exponentially with the treatment's effect on it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._designs.mediation.mediated import combine
from dowhy_sbcf._designs.mediation.paths import Corrections, Paths
from dowhy_sbcf._model.targeting import ObservedRows, without_propensity_model
from dowhy_sbcf._scores import Representer, Residuals, Score


class Errors(NamedTuple):
    """What the score measures, in the order of its representers."""

    direct: np.ndarray
    slope: np.ndarray  # on the mediator
    level: np.ndarray
    by_arm: np.ndarray  # the gap between the arms' residuals: `direct`, and what `slope` adds
    level_by_arm: np.ndarray
    main_by_arm: np.ndarray  # these four are of the mean response to each arm's mediators
    main: np.ndarray
    interaction_by_arm: np.ndarray
    interaction: np.ndarray
    choice: np.ndarray  # what the arms that rows chose add to the front door

    def of_parts(self) -> np.ndarray:
        """The errors of `Paths.parts`."""
        direct, change = self.direct + self.interaction, self.interaction_by_arm
        indirect = self.by_arm - self.direct + self.main_by_arm
        return np.array([direct, direct + change, indirect - change / 2, indirect + change / 2])


@dataclass(frozen=True, eq=False)
class MediatorRows(ObservedRows):
    m: np.ndarray
    expected: np.ndarray  # [arm, row]: the line of the mediator's mean
    expected_codes: np.ndarray  # the same, as further columns of W
    slopes: np.ndarray  # [draw]: of the outcome on the mean of those two

    def score_of(
        self, paths: Paths, centre: float, scale: float, treated_as: float | None
    ) -> Score:
        """`centre` and `scale` are the outcome's mean and sd."""
        by_arm, t = self.representer(paths.posterior.basis, treated_as), self.sample.t
        assert by_arm is not None  # arms always have one
        line, ones = paths.mediated.shapes.line(self.m), np.ones((1, len(t)))
        deviations = line - np.where(t, *self.expected[::-1])
        for own in (t == 0, t == 1):
            deviations[own] -= np.average(deviations[own], weights=self.sample.row_weights[own])
        with_slope = Representer(
            np.insert(by_arm.weights, 1, deviations, axis=0),
            np.insert(by_arm.exposures, 1, line, axis=0),
        )
        first = replace(
            paths.mediator, posterior=without_propensity_model(paths.mediator.posterior)
        )
        light = replace(paths, mediator=first, posterior=without_propensity_model(paths.posterior))
        y = (self.outcomes - centre) / scale
        columns = t, y, self.m, self.expected.mean(axis=0), self.expected_codes.T
        representers = [with_slope, by_arm, by_arm, by_arm, Representer(ones, ones)]
        residuals = partial(_residuals, light, self.slopes, scale)
        return self.score(residuals, columns, representers, paths.posterior.size)


def targeted(
    paths: Paths,
    rows: MediatorRows,
    centre: float,
    scale: float,
    n_jobs: int | None,
    seed: SeedSequence,
) -> Paths:
    found = rows.overall(rows.score_of(paths, centre, scale, None), n_jobs, seed)
    errors = Errors(*found.draws[:, 0] / scale)
    control = np.array([errors.main, errors.interaction])
    means = np.array([control, control + np.array([errors.main_by_arm, errors.interaction_by_arm])])
    return replace(
        paths,
        posterior=paths.posterior.shifted(errors.direct[None]),
        mediated=paths.mediated.with_slope(errors.slope),
        corrections=Corrections(means, errors.choice),
    )


def _residuals(
    paths: Paths,
    slopes: np.ndarray,
    scale: float,
    query: Query,
    t: np.ndarray,
    y: np.ndarray,
    m: np.ndarray,
    expected: np.ndarray,
    expected_codes: np.ndarray,
) -> Residuals:
    assert query.w is not None
    coefficients = paths.coefficients(query)
    observed = combine(coefficients, paths.mediated.shapes_at(m))
    means = paths.mediated_means(query, coefficients)
    widened = replace(query, w=np.vstack([query.w, expected_codes.T]))
    before, after = (
        each + np.outer(slopes, expected)
        for each in paths.posterior.linear_predictors(widened, 0, 1)
    )
    of_outcome = y - np.where(t, after, before) - observed[0] - (t - 0.5) * observed[1]
    means += paths.corrections.means.astype(np.float32)[..., None]
    choices = 0.0 if query.propensity is None else t - query.propensity[:, 0]
    of_choice = choices * (means[1, 1] - means[0, 1]) - paths.corrections.front_door[:, None]
    values = [of_outcome, of_outcome, *(observed - np.where(t, *means[::-1])), of_choice]
    baselines = [scale * (before + after) / 2] * 2 + [np.zeros(before.shape)] * 3
    return Residuals([scale * each for each in values], baselines)
