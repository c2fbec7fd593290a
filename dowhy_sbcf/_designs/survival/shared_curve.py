"""Times to an event where no arm can have a curve of its own: a dose, or several treatments.

The time, up to the horizon, is one rising function of a latent normal, as a rating is. Censoring
only leaves that latent value without an upper bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Outcome, Sample
from dowhy_sbcf._designs.survival.family import Survival
from dowhy_sbcf._model.censoring.cells import Cells
from dowhy_sbcf._model.censoring.hazards import Histories, latent_bounds
from dowhy_sbcf._model.families import Latent
from dowhy_sbcf._model.families.base import Variables
from dowhy_sbcf._model.families.shapes import staircase
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.priors import narrowing
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._model.weights import effective_size, standardise

_FARTHEST = 6.0  # of a threshold, in sds of the latent value


@dataclass(frozen=True, eq=False)
class LatentTime(Latent):
    cells: Cells = field(kw_only=True)
    thresholds: np.ndarray = field(kw_only=True)  # [cell]: a row above it outlives the cell
    unfollowed_share: float = field(default=0.0, kw_only=True)  # for the record, which saves it

    name, description = "survival", "the time to an event"
    link, assumptions, statistics = Survival.link, Survival.assumptions, Survival.statistics
    mixes_slowly = True

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return outcome.is_timed and basis.allows_link

    @classmethod
    def of(cls, sample: Sample, histories: Histories) -> LatentTime:
        cells = histories.cells
        thresholds = np.median([each.thresholds for each in histories.events], axis=0)
        thresholds = thresholds.clip(-_FARTHEST, _FARTHEST)
        times = np.append(0, np.cumsum(cells.areas)).clip(max=cells.horizon)
        curve = staircase(thresholds[: cells.n_counted], times)
        _, centre, sd = standardise(sample.y.clip(max=cells.horizon), sample.weights)
        share = float(np.average(histories.unfollowed(), weights=sample.weights))
        described = centre, sd, "positive", 0.0, cells.horizon, curve
        return cls(*described, cells=cells, thresholds=thresholds, unfollowed_share=share)

    def bounds(self, sample: Sample) -> np.ndarray:
        (last, ended), n_counted = self.cells.histories(sample), self.cells.n_counted
        ended &= last < n_counted
        return latent_bounds(self.thresholds, last.clip(max=n_counted - 1), ended)

    def effect_prior_factors(self, sample: Sample, basis: Basis) -> np.ndarray:
        events = effective_size(np.isfinite(self.bounds(sample)[1]) * sample.row_weights)
        return narrowing(np.full(basis.size, max(events / 2, 1)))

    def survival_draws(
        self, posterior: BCFPosterior, query: Query, t: Treatments, times: np.ndarray
    ) -> Iterator[np.ndarray]:
        """[draw, row] at each of `times`."""
        (latents,), (log_precisions,), from_x = self.latents(posterior, query, t)
        left_out = self.stand_in.gaps.deviations.var() if self.stand_in and from_x else 0.0
        sds = np.sqrt(np.exp(-log_precisions) + left_out)
        for cell, share in zip(*self.cells.locate(times), strict=True):
            ends = [(share, cell), (1 - share, cell - 1)]
            parts = (w * ndtr((latents - self.thresholds[end]) / sds) for w, end in ends if w)
            yield np.asarray(sum(parts))

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        super().check(posterior, variables)
        self.cells.check()
        if self.thresholds.shape != (len(self.cells),):
            raise ValueError("Its survival curves are damaged.")
