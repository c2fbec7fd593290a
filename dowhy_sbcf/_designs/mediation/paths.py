"""The effect of a treatment along each path: past a mediator, and through it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder, Sample
from dowhy_sbcf._designs.mediation.mediated import Mediated, combine
from dowhy_sbcf._designs.mediation.mediator import GradedMediator, Mediator
from dowhy_sbcf._designs.mediation.natural import Natural, expected_factors, interacting
from dowhy_sbcf._model.families.base import Variables
from dowhy_sbcf._model.families.baseline import Baseline
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.projection import Projection
from dowhy_sbcf._model.treatments import Treatments


class Corrections(NamedTuple):
    """For each draw: what the observed mediators and arms say that the models' averages lack."""

    means: np.ndarray  # [anchor, part of the response, draw]
    front_door: np.ndarray  # [each anchor but the first, draw]


@dataclass(frozen=True, eq=False)
class Paths:
    """Its draws are in the units of the second stage's responses."""

    mediator: Mediator
    mediated: Mediated
    posterior: BCFPosterior  # of the rest of the outcome's mean
    w_encoder: Encoder  # of that posterior: W, and then the expected mediator under each anchor
    corrections: Corrections
    propensities_from_x: list[Baseline]  # for a front door, if the propensity needs more than X
    given_x: Projection | None = None  # of the `_gaps_to_w`

    def natural(self, query: Query, contrasts: Sequence[tuple[Any, Any]]) -> Natural:
        """For these rows and contrasts, for which the forests are evaluated once."""
        basis = self.posterior.basis
        treatments = {_key(t): t for pair in contrasts for _, t in basis.contrast(*pair)}
        found = dict(zip(treatments, self.responses(query, *treatments.values()), strict=True))
        return Natural(basis, partial(self.posterior.difference, query), lambda t: found[_key(t)])

    def responses(self, query: Query, *treatments: Treatments) -> list[np.ndarray]:
        """[part, draw, row]: the mean response to the mediators under each treatment."""
        shapes = self.mediator.expectations(query, self._tables, self.mediated.shapes, *treatments)
        coefficients, added = self.coefficients(query), self.corrections.means[..., None]
        if self.given_x and query.w is None:
            gaps = self.given_x(query.x)
            gaps = np.concatenate([gaps[:1] * 0, gaps]).reshape(*added.shape[:-1], -1)
            added = added + gaps + gaps[0] * (np.arange(len(gaps)) > 0)[:, None, None, None]
        loadings = (self.posterior.basis.loadings(t)[:, None, None] for t in treatments)
        return [
            combine(coefficients, list(own))
            + np.float32(sum(a * w for a, w in zip(added, weights, strict=True) if w.any()))
            for own, weights in zip(shapes, loadings, strict=True)
        ]

    def coefficients(self, query: Query) -> list[np.ndarray]:
        return self.mediated.coefficients(self.posterior.modifiers(query), len(query))

    def projected(self, sample: Sample, query: Query, n_jobs: int | None) -> Paths:
        """With its effects given X alone, as these rows have them."""
        if not len(sample.w):
            return self
        given_x = Projection.fit(self._gaps_to_w, sample, query, n_jobs)
        return replace(
            self, posterior=self.posterior.projected(sample, query, n_jobs), given_x=given_x
        )

    def front_door(
        self, query: Query, natural: Natural, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        """[draw, row]. What a row would choose stands in for the hidden confounders."""
        basis = self.posterior.basis
        mixed = natural.indirect(t0, t1, expected_factors(basis, self.propensities(query)))
        steps = basis.straight.steps(t0, t1)
        return mixed + np.einsum("ad,ar->dr", self.corrections.front_door, steps)

    def propensities(self, query: Query) -> np.ndarray:
        if self.propensities_from_x and not self.mediator.posterior.can_predict(query):
            found = np.transpose(
                [each.predictor.predict(query.x) for each in self.propensities_from_x]
            )
            return found.clip(0, 1) if self.posterior.basis.n_arms else found
        return self.mediator.posterior.propensities(query)

    def check(self, variables: Variables) -> None:
        size, (x, w), basis = self.posterior.size, variables, self.posterior.basis
        n_anchors, n_parts = len(basis.anchors), 1 + len(interacting(basis))
        self.mediator.check(variables)
        self.mediated.check(x + w[: len(self.posterior.typical_w)], n_parts, size)
        self.posterior.check(x, self.w_encoder.variables)
        for each in self.propensities_from_x:
            each.check(x)
        if self.given_x:
            self.given_x.check(x, n_anchors * n_parts - 1, size)
        first = self.mediator.posterior
        if not (
            (first.size, first.basis.n_arms, first.clusters.n_clusters)
            == (size, basis.n_arms, self.posterior.clusters.n_clusters)
            and len(self.w_encoder.names) == len(w) + n_anchors
            and len(self.propensities_from_x) in (0, n_anchors - 1)
            and self.mediated.shapes.is_graded == isinstance(self.mediator, GradedMediator)
            and [each.shape for each in self.corrections]
            == [(n_anchors, n_parts, size), (n_anchors - 1, size)]
        ):
            raise ValueError("Its two stages do not belong together.")

    def _gaps_to_w(self, query: Query) -> np.ndarray:
        """What W adds to the first anchor's interactions, and to each other anchor's changes."""
        own, from_x = (
            np.array(self.responses(each, *self.posterior.basis.anchors))
            for each in (query, Query(query.x))
        )
        gaps = own - from_x
        gaps[1:] -= gaps[0]
        return gaps.reshape(-1, *gaps.shape[2:])[1:]

    @cached_property
    def _tables(self) -> np.ndarray:
        return np.array(list(map(self.mediated.mean_shapes, self.mediator.values())))


def _key(t: Treatments) -> Any:
    return ("rows", id(t)) if np.ndim(t) else float(t)
