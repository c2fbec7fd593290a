"""A panel's score: each adopter's change since before adoption, less that of like units.

The trends' surfaces adjust the changes, and the comparison units are weighted by their odds of
having adopted instead, so one of the two need be right (Sant'Anna and Zhao). Without covariates
this is Callaway and Sant'Anna's estimator.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dowhy_sbcf._designs.panel.panel import Panel, Wave

_MOST_VALUES = 200_000_000


class Question(NamedTuple):
    """Which averages are asked for. All but the last are [unit, period]."""

    weights: np.ndarray  # 0 outside the rows in question
    cells: np.ndarray  # numbered from 0
    averaged: np.ndarray  # the mask of the adopters' rows that count; others may be comparisons
    places: np.ndarray | None = None  # of the rows in `basis`
    basis: sparse.csr_array | None = None  # [row, regressor], as in an `Averaging`

    def regressors(self, units: np.ndarray, periods: np.ndarray) -> np.ndarray:
        if self.basis is None or self.places is None:
            return np.ones((len(units), 1))
        return self.basis[self.places[units, periods]].toarray()


class Changes(NamedTuple):
    """Those of one side of a wave. A *block* is a period and a cell."""

    units: np.ndarray
    periods: np.ndarray
    cells: np.ndarray
    blocks: np.ndarray
    weights: np.ndarray  # in each block, both sides have the same sum
    regressors: np.ndarray  # [change, regressor]
    residuals: np.ndarray  # beyond the trends, and the mean of the block's comparisons
    steps: np.ndarray  # [surface, change]: of the trends' profiles


@dataclass(frozen=True, eq=False)
class Comparisons:
    panel: Panel
    cohorts: np.ndarray  # rising, and last one for all who do not adopt
    chances: np.ndarray  # [unit, cohort]
    profiles: np.ndarray  # [surface, period]
    surfaces: np.ndarray  # [surface, unit]: their posterior means
    doubts: np.ndarray  # [surface, unit, draw]: a few draws about those
    effects: np.ndarray  # [unit, period]: the posterior means, where a row is treated

    def of_wave(self, wave: Wave, question: Question) -> tuple[Changes, Changes] | None:
        """The adopters' changes that the question is about, and their comparisons."""
        units, periods = np.nonzero(wave.adopters & question.averaged & (question.weights > 0))
        if not len(units):
            return None
        keys, blocks = np.unique(self._keys(question, units, periods), return_inverse=True)
        weights, regressors = question.weights[units, periods], question.regressors(units, periods)
        own = self._changes(wave, keys, units, blocks, weights, regressors)

        units, blocks, weights = self._peers(wave, question, keys)
        periods = keys[blocks] % self.panel.n_periods
        if len(units) * regressors.shape[1] > _MOST_VALUES:
            raise ValueError("That makes too many comparisons in this panel: name fewer terms.")
        weights = weights * self._odds(wave, units, periods, blocks, weights)
        weights *= (np.bincount(own.blocks, own.weights) / np.bincount(blocks, weights))[blocks]
        peers = self._changes(
            wave, keys, units, blocks, weights, question.regressors(units, periods)
        )
        # A regressor that only adopters have, such as the exposure, passes to their comparisons.
        targets = _means(own, own.regressors)
        spreads = _means(own, np.abs(own.regressors - targets[own.blocks]))
        is_varied = spreads > 1e-9 * np.abs(targets)
        gaps = (peers.regressors - _means(peers, peers.regressors)[blocks]) * is_varied[blocks]
        common = _means(peers, peers.residuals[:, None])[:, 0]
        return own._replace(residuals=own.residuals - common[own.blocks]), peers._replace(
            residuals=peers.residuals - common[blocks], regressors=targets[blocks] + gaps
        )

    def _keys(self, question: Question, units: np.ndarray, periods: np.ndarray) -> np.ndarray:
        return question.cells[units, periods].astype(np.int64) * self.panel.n_periods + periods

    def _peers(
        self, wave: Wave, question: Question, keys: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Units, blocks and weights. A block takes those of its own cell if it has enough.

        A cohort's cell has none. It takes all that the question is about, or else any.
        """
        panel, found, lacking = self.panel, [], np.ones(len(keys), bool)
        asked = wave.comparisons & ~question.averaged & (question.weights > 0)
        units, periods = np.nonzero(asked)
        blocks = pd.Index(keys).get_indexer(self._keys(question, units, periods))
        units, blocks = units[blocks >= 0], blocks[blocks >= 0]
        pools = (
            (None, question.weights),
            (asked, question.weights),
            (wave.comparisons, panel.weights),
        )
        for pool, weights in pools:
            if pool is not None:
                if lacking.sum() * len(pool) > _MOST_VALUES:
                    raise ValueError("That makes too many comparisons: ask for fewer groups.")
                units, blocks = np.nonzero(pool[:, keys[lacking] % panel.n_periods])
                blocks = np.flatnonzero(lacking)[blocks]
            clusters, some = panel.clusters[units], np.full(len(keys), -1)
            some[blocks] = clusters
            has_two = np.bincount(blocks, clusters != some[blocks], len(keys)) > 0
            units, blocks, lacking = (
                units[has_two[blocks]],
                blocks[has_two[blocks]],
                lacking & ~has_two,
            )
            found.append((units, blocks, weights[units, keys[blocks] % panel.n_periods]))
        units, blocks, weights = map(np.concatenate, zip(*found, strict=True))
        return units, blocks, weights

    def _odds(
        self,
        wave: Wave,
        units: np.ndarray,
        periods: np.ndarray,
        blocks: np.ndarray,
        weights: np.ndarray,
    ) -> np.ndarray:
        """Of the wave's cohort, against all that are still to come. None may swamp the others."""
        last, cohorts = len(self.cohorts) - 1, self.cohorts
        since = np.maximum(periods + self.panel.anticipation, wave.cohort)
        own = self.chances[units, min(int(cohorts.searchsorted(wave.cohort)), last)]
        odds = own / self._later[units, cohorts.searchsorted(since, side="right").clip(0, last)]
        usual = np.bincount(blocks, weights * odds) / np.bincount(blocks, weights)
        return np.minimum(odds, (usual * np.sqrt(np.bincount(blocks)))[blocks])

    @cached_property
    def _later(self) -> np.ndarray:
        return self.chances[:, ::-1].cumsum(axis=1)[:, ::-1]

    def _changes(
        self,
        wave: Wave,
        keys: np.ndarray,
        units: np.ndarray,
        blocks: np.ndarray,
        weights: np.ndarray,
        regressors: np.ndarray,
    ) -> Changes:
        outcomes, (cells, periods) = (
            self.panel.outcomes,
            np.divmod(keys[blocks], self.panel.n_periods),
        )
        steps = self.profiles[:, periods] - self.profiles[:, [wave.base]]
        changes = outcomes[units, periods] - outcomes[units, wave.base]
        residuals = changes - np.sum(steps * self.surfaces[:, units], axis=0)
        return Changes(units, periods, cells, blocks, weights, regressors, residuals, steps)


def _means(changes: Changes, values: np.ndarray) -> np.ndarray:
    """[block, column], of `values` [change, column]."""
    shares = changes.weights / np.bincount(changes.blocks, changes.weights)[changes.blocks]
    return sparse.csr_array((shares, (changes.blocks, np.arange(len(shares))))) @ values
