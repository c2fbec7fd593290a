"""What the families of amounts, counts and ratings share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Outcome
from dowhy_sbcf._model.families.base import Contrast, Link, Variables
from dowhy_sbcf._model.families.linked import Linked
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.treatments import Basis, Treatments

KINDS = {"positive": "an amount", "count": "a count", "ordinal": "a rating"}


@dataclass(frozen=True, eq=False)
class Bounded(Linked):
    """Its centre and scale are the outcome's mean and sd, which only the correction uses."""

    kind: str
    lowest: float | None
    highest: float | None
    link = Link("latent", "baseline level")
    optional_propensity = True
    statistics: ClassVar[tuple[str, ...]] = ("mean", "sd", "10th percentile", "90th percentile")

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return not (outcome.binary or outcome.is_timed) and basis.allows_link

    @property
    def name(self) -> str:
        return self.kind

    @property
    def description(self) -> str:
        ends = [("at least", self.lowest), ("at most", self.highest)]
        limits = " and ".join(f"{words} {end:g}" for words, end in ends if end is not None)
        return KINDS[self.kind] + f" of {limits}" * bool(limits)

    @property
    def limits(self) -> tuple[float | None, float | None]:
        return self.lowest, self.highest

    def link_effects(self, posterior: BCFPosterior) -> list[Contrast]:
        """A constant ratio comes through the baseline too, whichever curve fits the noise best."""
        ratios = [partial(self._log_ratio, posterior)] * (
            self.highest is None and self.lowest is not None
        )
        return [partial(self.latent_effect, posterior), *ratios]

    def latent_effect(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        return posterior.difference(query, t0, t1)

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        ordered = self.lowest is None or self.highest is None or self.lowest < self.highest
        above_floor = self.highest is not None or self.lowest is None or self.centre > self.lowest
        if self.kind not in KINDS or not (ordered and above_floor):
            raise ValueError("Its outcome family is damaged.")
        super().check(posterior, variables)

    def _log_ratio(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        means, floor = self.model_means(posterior, query, t0, t1), self.lowest or 0.0
        before, after = (np.log((each - floor).clip(0) / self.scale + 1e-9) for each in means)
        return after - before
