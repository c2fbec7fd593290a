"""Another family's outcome, for designs whose effects must add up in the outcome's own units.

A short fit in that family gives each row a *level*, and a *slope*: how far its mean moves with its
latent value. The design then fits the outcome less its level, over its slope, as if it were normal.
So effects and noise grow with the baseline as the family says, but a wrong family biases no mean.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Outcome
from dowhy_sbcf._model.families.base import Family, Link, Variables
from dowhy_sbcf._model.families.normal import Normal
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.treatments import Basis, Treatments

_STEP = 0.25  # of the latent value, to either side
_LEAST_SLOPE = 0.2  # of the mean one: no row's effect is taken to be nil in advance


@dataclass(frozen=True, eq=False)
class Linearised(Normal):
    inner: Family
    pilot: BCFPosterior  # a few draws, given X alone
    norms: np.ndarray  # [before and after the floor, draw]: the training rows' mean slope

    link = Link("family's own", "baseline level")
    statistics: ClassVar[tuple[str, ...]] = ("mean",)

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return not outcome.is_timed

    @classmethod
    def around(
        cls, inner: Family, pilot: BCFPosterior, rows: Query, weights: np.ndarray
    ) -> Linearised:
        """Its centre and scale are still to be found."""
        family = cls(0.0, 1.0, inner, pilot, np.ones((2, pilot.size)))
        family.norms[0] = np.average(family._raw_slopes(rows), 1, weights).clip(1e-300)
        family.norms[1] = np.average(family.slopes(rows), 1, weights)
        return family

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def description(self) -> str:
        return self.inner.description

    @property
    def is_coarse(self) -> bool:  # type: ignore[override]
        return self.inner.is_coarse

    def levels(self, query: Query) -> np.ndarray:
        """[the pilot's draw, row]."""
        return self._mean(self.pilot, query)

    def slopes(self, query: Query) -> np.ndarray:
        first, second = self.norms[..., None]
        return np.hypot(self._raw_slopes(query) / first, _LEAST_SLOPE) / second

    def moments(self, query: Query) -> np.ndarray:
        """[level and slope, row]."""
        return np.stack([self.levels(query), self.slopes(query)]).mean(axis=1)

    def rescaled(self, query: Query, effects: np.ndarray) -> np.ndarray:
        return effects * self.slopes(query)[np.arange(effects.shape[-2]) % self.pilot.size]

    def posterior_predictive(
        self, posterior: BCFPosterior, query: Query, t: Treatments, rng: np.random.Generator
    ) -> np.ndarray:
        levels, slopes = self.moments(query)
        return levels + slopes * super().posterior_predictive(posterior, query, t, rng)

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        self.pilot.check(variables[0], [])
        self.inner.check(self.pilot, (variables[0], []))
        if not (self.norms.shape == (2, self.pilot.size) and self.norms.min() > 0):
            raise ValueError("Its outcome family is damaged.")

    def _raw_slopes(self, query: Query) -> np.ndarray:
        still = np.zeros((self.pilot.basis.size, 1))
        low, high = (self._mean(self.pilot.shifted(still, step), query) for step in (-_STEP, _STEP))
        return high - low

    def _mean(self, pilot: BCFPosterior, query: Query) -> np.ndarray:
        return np.mean(self.inner.means(pilot, Query(query.x), *pilot.basis.anchors), axis=0)


class RestrictedTime(Normal):
    """Each row's time without the event, as it would be without censoring, fitted as a number."""

    name, description = "survival", "the time to an event"
    statistics: ClassVar[tuple[str, ...]] = ("mean",)
    assumptions = (
        "Whether the rows that were censored would have fared like others that resemble them in "
        "all that was measured. Nor does the effect say anything of the time after the horizon.",
    )

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return outcome.is_timed
