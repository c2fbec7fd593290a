"""A mediator's score, with which the paths' averages rest less on priors and on the models' shapes.

The outcome's residuals must be unrelated to the treatment, and to the part of the mediator that the
covariates do not explain. And under each treatment, the response to the mediators that were
observed must have the mean that the mediator's model gives it. There is no weighting by a ratio of
the mediator's densities, whose variance grows exponentially with the treatment's effect on it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._designs.mediation.mediated import combine
from dowhy_sbcf._designs.mediation.natural import (
    Natural,
    expected_factors,
    factors,
    interacting,
    weighted,
)
from dowhy_sbcf._designs.mediation.paths import Corrections, Paths
from dowhy_sbcf._designs.two_stages.second_stage import StagedRows
from dowhy_sbcf._model.regression import unexplained
from dowhy_sbcf._model.targeting import without_propensity_model
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._scores import Representer, Residuals, Score


class Errors(NamedTuple):
    """What the score measures. Each has the draws on its last axis."""

    direct: np.ndarray  # [regressor]
    slopes: np.ndarray  # [shape of the mediator]
    total: np.ndarray  # [regressor]: `direct`, and what the `slopes` add
    responses: np.ndarray  # [part, each regressor and then the level]: of the mean response
    choices: np.ndarray  # [anchor but the first]: what rows' own choices add to the front door

    @classmethod
    def of(cls, errors: np.ndarray, paths: Paths, basis: Basis) -> Errors:
        """From the order of the representers, whose regressors are those of `basis`."""
        size, n_parts = basis.size, len(paths.mediated.curves)
        sizes = [size, 1 + paths.mediated.shapes.is_graded, 1, size, 1, n_parts * (size + 1)]
        direct, slopes, _, total, _, responses, choices = np.split(errors, np.cumsum(sizes))
        return cls(direct, slopes, total, responses.reshape(n_parts, size + 1, -1), choices)

    @staticmethod
    def how_many(paths: Paths, basis: Basis) -> int:
        n_parts, n_choices = len(paths.mediated.curves), len(basis.anchors) - 1
        return (2 + n_parts) * (basis.size + 1) + 1 + paths.mediated.shapes.is_graded + n_choices

    def natural(self, terms: Basis, basis: Basis) -> Natural:
        """The errors of the effects. `terms` is the posterior's basis, and `basis` the model's."""

        def past(t0: Treatments, t1: Treatments) -> np.ndarray:
            return self.direct.T @ basis.error_steps(t0, t1)

        def response(t: Treatments) -> np.ndarray:
            steps = basis.error_steps(basis.reference, t)
            parts = np.einsum("ped,er->pdr", self.responses, np.vstack([steps, [1.0]]))
            parts[0] += (self.total - self.direct).T @ steps
            return parts

        return Natural(terms, past, response)


@dataclass(frozen=True, eq=False)
class MediatorRows(StagedRows):
    m: np.ndarray
    expected: np.ndarray  # [anchor, row]: the line of the mediator's mean
    expected_codes: np.ndarray  # the same, as further columns of W
    deviations: np.ndarray  # [shape, row]: of the mediator's line and bend, from their means
    slopes: np.ndarray  # [draw]: of the outcome on the mean of `expected`

    def score_of(
        self, paths: Paths, basis: Basis, treated_as: float | None, of_terms: bool = False
    ) -> Score | None:
        """Its errors are along the regressors of `basis`, in the outcome's units.

        With `of_terms` they are in those of the responses, so that the terms can take them up.
        """
        by_arm, t = self.representer(basis, treated_as), self.sample.t
        if by_arm is None:
            return None
        shares, ones = self.sample.row_weights / len(t), np.ones((1, len(t)))
        deviations = unexplained(self.deviations, by_arm.exposures, shares)
        with_slopes = Representer(
            np.insert(by_arm.weights, -1, deviations, axis=0),
            np.insert(by_arm.exposures, -1, paths.mediated.shapes.at(self.m), axis=0),
        )
        representers = [with_slopes, *[by_arm] * (1 + len(paths.mediated.curves))]
        representers += [Representer(ones, ones)] * (len(basis.anchors) - 1)
        if of_terms:
            representers = [Representer(w, exposures * self.units) for w, exposures in representers]
        first = replace(
            paths.mediator, posterior=without_propensity_model(paths.mediator.posterior)
        )
        light = replace(paths, mediator=first, posterior=without_propensity_model(paths.posterior))
        columns = (
            t,
            self.responses,
            self.units,
            self.m,
            self.expected.mean(axis=0),
            self.expected_codes.T,
        )
        residuals = partial(_residuals, light, self.slopes)
        return self.score(residuals, columns, representers, paths.posterior.size)


def targeted(
    paths: Paths, rows: MediatorRows, n_jobs: int | None, seed: SeedSequence
) -> Paths | None:
    basis = paths.posterior.basis.straight
    if (score := rows.score_of(paths, basis, None, of_terms=True)) is None:
        return None
    errors = Errors.of(rows.overall(score, n_jobs, seed).draws[:, 0], paths, basis)
    steps = basis.steps(basis.reference, np.array(basis.anchors))
    means = np.einsum("ped,ea->apd", errors.responses, np.vstack([steps, np.ones(steps.shape[1])]))
    return replace(
        paths,
        posterior=paths.posterior.shifted(errors.direct),
        mediated=paths.mediated.with_slopes(errors.slopes),
        corrections=Corrections(means, errors.choices),
    )


def _residuals(
    paths: Paths,
    slopes: np.ndarray,
    query: Query,
    t: np.ndarray,
    y: np.ndarray,
    units: np.ndarray,
    m: np.ndarray,
    expected: np.ndarray,
    expected_codes: np.ndarray,
) -> Residuals:
    assert query.w is not None
    basis = paths.posterior.basis
    observed = combine(paths.coefficients(query), paths.mediated.shapes_at(m))
    own, first, *others = paths.responses(query, t, *basis.anchors)
    widened = replace(query, w=np.vstack([query.w, expected_codes.T]))
    added = np.outer(slopes, expected)
    fitted, *anchored = paths.posterior.linear_predictors(widened, t, *basis.anchors)
    of_outcome = y - fitted - added - weighted(factors(basis, t), observed)
    chosen = np.zeros((1 + len(interacting(basis)), 1))
    if query.propensity is not None:
        chosen = factors(basis, t) - expected_factors(basis, query.propensity)
    of_choices = [
        weighted(chosen, each - first) - correction[:, None]
        for each, correction in zip(others, paths.corrections.front_door, strict=True)
    ]
    values = [of_outcome, of_outcome, *(observed - own), *of_choices]
    baseline = (
        added + np.mean(anchored, axis=0) - sum(paths.posterior.clusters.terms(query.groups, [1.0]))
    )
    baselines = [units * baseline] * 2 + [np.zeros(fitted.shape)] * (len(values) - 2)
    return Residuals([units * each for each in values], baselines)
