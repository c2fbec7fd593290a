"""Units by periods, and which of them can be compared."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

NEVER = 2**30  # the cohort of a unit that is not seen to adopt
_FEWEST_UNITS = 200


class Wave(NamedTuple):
    """Units that adopt together, and whose changes are measured from the same `base` period."""

    cohort: int
    base: int
    adopters: np.ndarray  # these two are masks [unit, period] of the changes that are compared
    comparisons: np.ndarray


@dataclass(frozen=True, eq=False)
class Panel:
    """Periods are numbered from 0, whatever the gaps between them."""

    outcomes: np.ndarray  # [unit, period], in the user's units; NaN where there is none
    weights: np.ndarray  # [unit, period]
    cohorts: np.ndarray  # of each unit: its first treated period
    clusters: np.ndarray  # of each unit, numbered from 0
    anticipation: int

    @cached_property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.outcomes)

    @property
    def n_periods(self) -> int:
        return self.outcomes.shape[1]

    @cached_property
    def exposures(self) -> np.ndarray:
        """[unit, period]: 0 in the first treated period, and negative before it."""
        return np.arange(self.n_periods, dtype=np.int32) - self.cohorts[:, None].astype(np.int32)

    @cached_property
    def treated(self) -> np.ndarray:
        return self.observed & (self.exposures >= 0)

    @cached_property
    def unaffected(self) -> np.ndarray:
        """Neither treated, nor anticipating it."""
        return self.observed & (self.exposures < -self.anticipation)

    @cached_property
    def adopts(self) -> np.ndarray:
        return np.asarray(self.treated.any(axis=1))

    @property
    def fitted(self) -> np.ndarray:
        """A row that anticipates the treatment follows neither law, so the model leaves it out."""
        return self.unaffected | self.treated

    @cached_property
    def bases(self) -> np.ndarray:
        """Each unit's last unaffected period, or -1."""
        return np.where(self.unaffected, np.arange(self.n_periods), -1).max(axis=1)

    def take(self, units: np.ndarray) -> Panel:
        arrays = ("outcomes", "weights", "cohorts", "clusters")
        return replace(self, **{name: getattr(self, name)[units] for name in arrays})

    def some_units(self, n_rows: int) -> np.ndarray:
        """With about so many rows. Up to half are adopters, so that a few are never lost."""
        adopts, size = self.adopts, max(n_rows // self.n_periods, _FEWEST_UNITS)
        rare, common = sorted((np.flatnonzero(adopts), np.flatnonzero(~adopts)), key=len)
        rng = np.random.default_rng(0)
        rare = rng.permutation(rare)[: size // 2]
        return np.sort(np.append(rare, rng.permutation(common)[: size - len(rare)]))

    def waves(self) -> Iterator[Wave]:
        """As in Callaway and Sant'Anna, adopters are compared with units that are not yet treated.

        One cluster of those could not show its own noise, so it takes two.
        """
        adopts = (self.cohorts < NEVER) & (self.bases >= 0)
        for cohort, base in np.unique(np.array([self.cohorts, self.bases])[:, adopts], axis=1).T:
            is_later = (self.cohorts > cohort) & self.observed[:, base]
            comparisons, clusters = self.unaffected & is_later[:, None], self.clusters[:, None]
            lowest = np.where(comparisons, clusters, NEVER).min(axis=0)
            periods = np.where(comparisons, clusters, -1).max(axis=0) > lowest
            periods[base] = False
            adopters = self.observed & ((self.cohorts == cohort) & (self.bases == base))[:, None]
            yield Wave(int(cohort), int(base), adopters & periods, comparisons & periods)


def earlier_periods(observed: np.ndarray) -> np.ndarray:
    """[unit, period]: the unit's last earlier period in this mask, or -1."""
    own = np.where(observed, np.arange(observed.shape[1]), -1)
    return np.pad(np.maximum.accumulate(own, axis=1)[:, :-1], [(0, 0), (1, 0)], constant_values=-1)
