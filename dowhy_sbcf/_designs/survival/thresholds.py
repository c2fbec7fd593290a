"""From thresholds to the average curve of some rows, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from dowhy_sbcf._designs.survival.mixtures import Ogives, histogram
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._parallel import map_tasks

_BLOCK_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Cohort:
    """Weighted rows under one arm. Thresholds and risks are [draw, cell]."""

    scores: Callable[[Query], list[np.ndarray]]  # [draw, row] in each period, in sds of the noise
    query: Query
    weights: np.ndarray
    n_draws: int
    first_late: int  # the cell with which the late period begins
    n_jobs: int | None

    def risks(self, thresholds: np.ndarray) -> np.ndarray:
        first, second = np.split(thresholds, [self.first_late], axis=1)
        early = self._ogives(None)(first)
        return np.hstack([early, early[:, -1:] + self._ogives(first[:, -1:])(second)])

    def thresholds(self, risks: np.ndarray) -> np.ndarray:
        early, late = np.split(risks, [self.first_late], axis=1)
        first = self._ogives(None).inverse(early)
        return np.hstack([first, self._ogives(first[:, -1:]).inverse(late - early[:, -1:])])

    def _ogives(self, entry: np.ndarray | None) -> Ogives:
        """The chance of an event in the early period or, given its last threshold, in the late."""
        size = max(_BLOCK_CELLS // self.n_draws, 64)
        spans = [slice(start, start + size) for start in range(0, len(self.query), size)]
        blocks = ((self.query.take(span), self.weights[span]) for span in spans)
        counts = map_tasks(partial(_histogram, self.scores, entry), blocks, self.n_jobs)
        return Ogives.of(np.asarray(sum(counts)))


def _histogram(
    scores: Callable[[Query], list[np.ndarray]],
    entry: np.ndarray | None,
    block: tuple[Query, np.ndarray],
) -> np.ndarray:
    (early, late), weights = scores(block[0]), block[1]
    if entry is None:
        return histogram(early, weights)
    return histogram(late, weights * ndtr(early - entry))
