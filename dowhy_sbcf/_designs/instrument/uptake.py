"""An instrument's first stage: who takes the treatment under each of its two arms."""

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
    encourages: bool  # whether the instrument's second arm is the one with more treated

    @classmethod
    def of(cls, fit: BCFFit, sample: Sample) -> Uptake:
        """The direction is still to be found."""
        received = (sample.y[sample.t == arm] for arm in (0, 1))
        fixed = [None if np.ptp(each) else float(each[0]) for each in received]
        return cls(fit.family, fit.posterior, fixed, True)

    @property
    def sign(self) -> float:
        return 1.0 if self.encourages else -1.0

    def chances(self, query: Query, arm: int) -> np.ndarray:
        """[draw, row]: of the treatment."""
        if (fixed := self.fixed[arm]) is not None:
            return np.full((self.posterior.size, len(query)), fixed)
        return self.family.outcome_draws(self.posterior, query, arm)

    def compliance(self, query: Query) -> np.ndarray:
        """[draw, row]. Nobody is taken to defy the instrument, so it is never negative."""
        if self.fixed == [None, None]:
            gaps = self.family.effect_draws(self.posterior, query, 0, 1)
        else:
            gaps = self.chances(query, 1) - self.chances(query, 0)
        return np.maximum(self.sign * gaps, LEAST_COMPLIANCE)

    def moments(self, query: Query) -> np.ndarray:
        """[quantity, row]: the mean chance under each arm, and the sd of their difference."""
        before, after = self.chances(query, 0), self.chances(query, 1)
        return np.stack([before.mean(axis=0), after.mean(axis=0), np.std(after - before, axis=0)])

    def take(self, draws: np.ndarray) -> Uptake:
        return replace(self, family=self.family.take(draws), posterior=self.posterior.take(draws))

    def check(self, variables: Variables) -> None:
        self.posterior.check(*variables)
        self.family.check(self.posterior, variables)
        is_binary = self.family.name == "binary" and self.family.link
        if not (is_binary and len(self.fixed) == 2 and set(self.fixed) <= {None, 0, 1}):
            raise ValueError("Its model of compliance is damaged.")
