"""From thresholds to the average curve of some rows, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._designs.survival.mixtures import NormalMixtures, histogram
from dowhy_sbcf._parallel import map_tasks

_BLOCK_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Cohort:
    """Weighted rows under one arm. Thresholds and risks are [draw, cell]."""

    latents: Callable[[Query], list[np.ndarray]]  # [draw, row] in each period, in sds of the noise
    query: Query
    weights: np.ndarray
    n_draws: int
    first_late: int  # the cell with which the late period begins
    n_jobs: int | None

    def risks(self, thresholds: np.ndarray) -> np.ndarray:
        first, second = np.split(thresholds, [self.first_late], axis=1)
        early = self._mixtures(None)(first)
        return np.hstack([early, early[:, -1:] + self._mixtures(first[:, -1:])(second)])

    def thresholds(self, risks: np.ndarray) -> np.ndarray:
        early, late = np.split(risks, [self.first_late], axis=1)
        first = self._mixtures(None).inverse(early)
        return np.hstack([first, self._mixtures(first[:, -1:]).inverse(late - early[:, -1:])])

    def _mixtures(self, entry: np.ndarray | None) -> NormalMixtures:
        """The chance of an event in the early period or, given its last threshold, in the late."""
        size = max(_BLOCK_CELLS // self.n_draws, 64)
        spans = [slice(start, start + size) for start in range(0, len(self.query), size)]
        blocks = ((self.query.take(span), self.weights[span]) for span in spans)
        counts = map_tasks(partial(_histogram, self.latents, entry), blocks, self.n_jobs)
        return NormalMixtures.of(np.asarray(sum(counts)))


def _histogram(
    latents: Callable[[Query], list[np.ndarray]],
    entry: np.ndarray | None,
    block: tuple[Query, np.ndarray],
) -> np.ndarray:
    (early, late), weights = latents(block[0]), block[1]
    if entry is None:
        return histogram(early, weights)
    return histogram(late, weights * ndtr(early - entry))
