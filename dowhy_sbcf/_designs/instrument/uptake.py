"""An instrument's first stage: how far it moves each row's treatment.

It is measured between the instrument's two anchors: its arms, or one sd to either side of its mean.
A dose is in the units of its regressor.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.families.base import Variables
from dowhy_sbcf._model.fit import BCFFit
from dowhy_sbcf._model.posterior import BCFPosterior

LEAST_COMPLIANCE = 1e-4  # so that compliance can always serve as a weight


@dataclass(frozen=True, eq=False)
class Uptake:
    family: Family
    posterior: BCFPosterior
    fixed: list[float | None]  # for each arm: the treatment that all its rows got, if they did
    encourages: bool  # whether the instrument's second anchor is the one with more treatment

    @classmethod
    def of(cls, fit: BCFFit, sample: Sample) -> Uptake:
        """The direction is still to be found. Only a link cannot reach a fixed treatment."""
        fixed: list[float | None] = [None, None]
        if fit.family.link:
            received = (sample.y[sample.t == arm] for arm in (0, 1))
            fixed = [None if np.ptp(each) else float(each[0]) for each in received]
        return cls(fit.family, fit.posterior, fixed, True)

    @property
    def sign(self) -> float:
        return 1.0 if self.encourages else -1.0

    def means(self, query: Query, anchor: int) -> np.ndarray:
        """[draw, row]: of the treatment."""
        if (fixed := self.fixed[anchor]) is not None:
            return np.full((self.posterior.size, len(query)), fixed)
        return self.family.outcome_draws(
            self.posterior, query, self.posterior.basis.anchors[anchor]
        )

    def compliance(self, query: Query) -> np.ndarray:
        """[draw, row]. Nobody is taken to defy the instrument, so it is never negative."""
        if self.fixed == [None, None]:
            low, high = self.posterior.basis.anchors
            gaps = self.family.effect_draws(self.posterior, query, low, high)
        else:
            gaps = self.means(query, 1) - self.means(query, 0)
        return np.maximum(self.sign * gaps, LEAST_COMPLIANCE)

    def moments(self, query: Query) -> np.ndarray:
        """[quantity, row]: the mean under each anchor, and the sd of their difference."""
        before, after = self.means(query, 0), self.means(query, 1)
        return np.stack([before.mean(axis=0), after.mean(axis=0), np.std(after - before, axis=0)])

    def take(self, draws: np.ndarray) -> Uptake:
        return replace(self, family=self.family.take(draws), posterior=self.posterior.take(draws))

    def check(self, variables: Variables) -> None:
        self.posterior.check(*variables)
        self.family.check(self.posterior, variables)
        if not (
            self.posterior.basis.size == 1
            and len(self.fixed) == 2
            and set(self.fixed) <= {None, 0, 1}
        ):
            raise ValueError("Its model of compliance is damaged.")
