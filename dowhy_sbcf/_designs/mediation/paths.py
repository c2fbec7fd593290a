"""The effect of a treatment along each path: past a mediator, and through it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder, Sample
from dowhy_sbcf._designs.mediation.mediated import Mediated, combine
from dowhy_sbcf._designs.mediation.mediator import GradedMediator, Mediator
from dowhy_sbcf._model.families.base import Variables
from dowhy_sbcf._model.families.baseline import Baseline
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.projection import Projection


class Corrections(NamedTuple):
    """For each draw: what the observed mediators and arms say that the models' averages lack."""

    means: np.ndarray  # [arm, main and then interaction, draw]
    front_door: np.ndarray


@dataclass(frozen=True, eq=False)
class Paths:
    """Its draws are in sds of the outcome."""

    mediator: Mediator
    mediated: Mediated
    posterior: BCFPosterior  # of the rest of the outcome's mean
    w_encoder: Encoder  # of that posterior: W, and then the expected mediator under each arm
    corrections: Corrections
    propensity_from_x: Baseline | None  # for a front door, if the propensity needs more than X
    given_x: Projection | None = None  # of the `_gaps_to_w`

    def parts(self, query: Query) -> np.ndarray:
        """[part, draw, row]: the direct effect with the mediator as under each arm, and then the
        indirect effect with the treatment held at each arm."""
        means = self.mediated_means(query, self.coefficients(query))
        means += self.corrections.means.astype(np.float32)[..., None]
        direct, (main, interaction) = self.posterior.difference(query, 0, 1), means[1] - means[0]
        held = [direct + means[0, 1], direct + means[1, 1]]
        parts = np.stack([*held, main - interaction / 2, main + interaction / 2], dtype=float)
        if self.given_x and query.w is None:
            direct, indirect, change = self.given_x(query.x)
            parts += [direct, direct + change, indirect, indirect + change]
        return parts

    def coefficients(self, query: Query) -> list[np.ndarray]:
        return self.mediated.coefficients(self.posterior.modifiers(query), len(query))

    def projected(self, sample: Sample, query: Query, n_jobs: int | None) -> Paths:
        """With its parts given X alone, as these rows have them."""
        if not len(sample.w):
            return self
        return replace(self, given_x=Projection.fit(self._gaps_to_w, sample, query, n_jobs))

    def front_door(self, query: Query, parts: np.ndarray) -> np.ndarray:
        """[draw, row]. The arm that a row would choose stands in for the hidden confounders."""
        mixed = parts[2] + self.propensities(query) * (parts[3] - parts[2])
        return mixed + self.corrections.front_door[:, None]

    def propensities(self, query: Query) -> np.ndarray:
        if self.propensity_from_x and not self.mediator.posterior.can_predict(query):
            return self.propensity_from_x.predictor.predict(query.x).clip(0, 1)
        return self.mediator.posterior.propensities(query)[:, 0]

    def mediated_means(self, query: Query, coefficients: list[np.ndarray]) -> np.ndarray:
        """[arm, main and then interaction, draw, row]: over the mediator under each arm."""
        if isinstance(self.mediator, GradedMediator):
            by_arm = self.mediator.expectations(query, self._tables)
        else:
            by_arm = self.mediated.shapes.line(self.mediator.means(query)).astype(np.float32)[
                :, None
            ]
        return np.stack([combine(coefficients, list(shapes)) for shapes in by_arm])

    def check(self, variables: Variables) -> None:
        size, (x, w) = self.posterior.size, variables
        self.mediator.check(variables)
        self.mediated.check(x + w[: len(self.posterior.typical_w)], size)
        self.posterior.check(x, self.w_encoder.variables)
        if self.propensity_from_x:
            self.propensity_from_x.check(x)
        if self.given_x:
            self.given_x.check(x, 3, size)
        if not (
            self.mediator.posterior.size == size
            and len(self.w_encoder.names) == len(w) + 2
            and self.mediated.shapes.is_graded == isinstance(self.mediator, GradedMediator)
            and [each.shape for each in self.corrections] == [(2, 2, size), (size,)]
        ):
            raise ValueError("Its two stages do not belong together.")

    def _gaps_to_w(self, query: Query) -> np.ndarray:
        """What W adds to the two effects under the control, and to their change with the arm."""
        gaps = self.parts(query) - self.parts(Query(query.x))
        return np.array([gaps[0], gaps[2], gaps[1] - gaps[0]])

    @cached_property
    def _tables(self) -> np.ndarray:
        assert isinstance(self.mediator, GradedMediator)
        return np.stack([self.mediated.mean_shapes(self.mediator.values(arm)) for arm in (0, 1)])
