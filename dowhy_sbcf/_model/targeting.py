"""One BCF's score, and the shift that makes its average over all training rows doubly robust."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Cases, Query
from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.propensity import NoPropensityModel
from dowhy_sbcf._model.treatments import Basis, choose_basis
from dowhy_sbcf._model.treatments.overlap import selection
from dowhy_sbcf._scores import Averaging, Correction, Representer, Residuals, Score, correct

Means = Callable[..., list[np.ndarray]]  # of a query and treatments: [draw, row] under each


@dataclass(frozen=True, eq=False)
class ObservedRows:
    """Rows with their treatments and outcomes: all that a score needs beside the model."""

    sample: Sample
    query: Query  # with the propensities, if the model uses any
    outcomes: np.ndarray  # in the user's units, as they would be without any censoring
    response_weights: np.ndarray  # 0 where the outcome is missing, else 1 over its chance

    @classmethod
    def of(
        cls, sample: Sample, query: Query, response_weights: np.ndarray | None = None
    ) -> ObservedRows:
        (origin, step), ones = sample.outcome.units, np.ones(len(sample.y))
        responses = ones if response_weights is None else response_weights
        return cls(sample, query, origin + step * sample.y, responses)

    @property
    def answering(self) -> Sample:
        """With the weight of missing outcomes passed on to like rows."""
        if (self.response_weights == 1).all():
            return self.sample
        weights = self.sample.row_weights * self.response_weights
        return replace(self.sample, weights=weights / weights.mean(), observed=None)

    @cached_property
    def knows_clusters(self) -> bool:
        """Whether a score may use the clusters' own effects.

        Where whole clusters are treated, those have taken up the model's error, and would hide it.
        """
        if self.sample.groups is None:
            return True
        clustering = Clustering.of(self.answering, choose_basis(self.sample).straight)
        return bool(clustering and clustering.compared_within.all())

    def scored(self, query: Query) -> Query:
        """Some of these rows, as their score sees them."""
        return query if self.knows_clusters else replace(query, groups=None)

    def representer(
        self, basis: Basis, treated_as: float | None = None, within_clusters: bool = True
    ) -> Representer | None:
        """For an average over all rows, or over those that were `treated_as`.

        Its errors are those of the basis's effect terms, and last that of the level.
        """
        sample, propensities = self.answering, self.query.propensity
        t, weights = sample.t, sample.row_weights
        if propensities is None:
            usual = np.average(basis.propensity_target.observed(t), axis=0, weights=weights)
            propensities = np.tile(usual, (len(t), 1))
        precisions = basis.propensity_target.precisions(sample, propensities)
        values = basis.riesz_weights(t, propensities, weights * precisions, treated_as)
        if values is None:
            return None
        values[-1] /= precisions * np.sum(values[-1] / precisions)  # a level needs no variation
        if within_clusters and (clustering := Clustering.of(sample, basis)):
            values[:-1] = clustering.centred(values[:-1], basis.regressors(t))
        exposures = basis.regressors(t) - basis.regressors(basis.reference)
        shares = self.sample.row_weights / self.sample.row_weights.sum()
        return Representer(values / shares, np.vstack([exposures, np.ones(len(t))]))

    def score(
        self,
        residuals: Callable[..., Residuals],
        columns: tuple[np.ndarray, ...],
        representers: list[Representer],
        n_draws: int,
    ) -> Score:
        """`residuals` takes a block's query, and its part of each of `columns`."""
        sides = self.sample.treatment.sides(self.sample.t, self.sample.weights)[0]
        cases, n_effects = Cases(self.scored(self.query), columns), int(sides.max())
        chosen = selection(self.sample, self.query.propensity)
        return Score(residuals, cases, representers, sides, n_effects, n_draws, chosen)

    def plain_score(
        self, residuals: Callable[..., Residuals], representer: Representer, n_draws: int
    ) -> Score:
        """That of adjustment for confounders: augmented inverse propensity weighting."""
        return self.score(residuals, (self.sample.t, self.outcomes), [representer], n_draws)

    def overall(self, score: Score, n_jobs: int | None, seed: SeedSequence) -> Correction:
        """The correction of the average over all of these rows."""
        return correct(score, Averaging(self.sample.row_weights, self.sample.groups), n_jobs, seed)


def own_and_anchored(means: Means, basis: Basis, query: Query, t: np.ndarray) -> list[np.ndarray]:
    """The means under each row's own treatment, and then under each anchor."""
    if not basis.n_arms:
        return means(query, t, *basis.anchors)
    anchored = means(query, *basis.anchors)
    own = anchored[0].copy()
    for arm, each in enumerate(anchored[1:], 1):
        own[:, t == arm] = each.compress(t == arm, axis=1)
    return [own, *anchored]


def without_propensity_model(posterior: BCFPosterior) -> BCFPosterior:
    """For queries that hold the propensities: workers need not be sent the model of those."""
    return replace(posterior, propensity=replace(posterior.propensity, model=NoPropensityModel()))
