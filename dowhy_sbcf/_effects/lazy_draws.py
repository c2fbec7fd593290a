"""Summaries of a draws-by-rows matrix that is never held whole."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dowhy_sbcf import _blocks as blocks
from dowhy_sbcf._blocks import Cases
from dowhy_sbcf._checks import EffectGuard
from dowhy_sbcf._data import limits
from dowhy_sbcf._scores import Averaging, model_averages

Evaluate = Callable[..., np.ndarray]  # called with a query, then the cases' arguments
Reduce = Callable[[np.ndarray], Any]  # from [draws, rows] to [..., rows]

SORT_TILE_CELLS = 2**16  # transposed and sorted while they are still in the cache


@dataclass(frozen=True)
class LazyDraws:
    """The posterior draws of one quantity for each case, computed a block at a time."""

    draws_of: Evaluate
    mean_of: Evaluate | None  # a faster way to the mean, if there is one
    cases: Cases
    size: int
    n_jobs: int | None
    guard: EffectGuard | None = None  # if the quantity is an effect

    def __len__(self) -> int:
        return len(self.cases)

    def take(self, rows: np.ndarray) -> LazyDraws:
        """Return the draws of some of the rows."""
        return replace(self, cases=self.cases.take(rows))

    def matrix(self) -> np.ndarray:
        """Return all of the draws, as [draws, rows]."""
        limits.check_draws_size(self.size, len(self))
        draws = self._by_row(partial(_evaluate, self.draws_of), self.cases, (self.size,))
        self._checked(draws.mean(axis=0))
        return draws

    def mean(self) -> np.ndarray:
        """Return each row's posterior mean."""
        if self.mean_of is None:
            return self._checked(self._reduce(partial(np.mean, axis=0)))
        return self._checked(self._by_row(partial(_evaluate, self.mean_of), self.cases))

    def std(self) -> np.ndarray:
        """Return each row's posterior standard deviation."""
        return self._reduce(partial(np.std, axis=0))

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        """Return posterior quantiles, as [probabilities, rows]."""
        quantiles = self._reduce(
            partial(column_quantiles, probabilities=probabilities), (len(probabilities),)
        )
        self._checked(np.clip(0, quantiles.min(axis=0), quantiles.max(axis=0)))  # the end nearer 0
        return quantiles

    def p_values(self, values: np.ndarray) -> np.ndarray:
        """Return each row's two-sided tail probability of its own value."""
        return self._by_row(partial(_p_values, self.draws_of), self.cases.plus(values))

    def weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        """Return the draws of a weighted sum over the rows."""
        cases, places = self.cases.distinct()
        parts = blocks.map_blocks(
            partial(_weighted_sum, self.draws_of),
            cases.plus(weights if places is None else np.bincount(places, weights)),
            self.size,
            self.n_jobs,
        )
        draws = sum((part for _, part in parts), np.zeros(self.size))
        if self.guard:
            self.guard.check_sum(draws, weights, *self.cases.arguments)
        return draws

    def average(self, shares: np.ndarray, population: bool) -> np.ndarray:
        """Return the draws of a weighted mean, over the rows or the population behind them."""
        if not population:
            return self.weighted_sum(shares)
        averaging = Averaging(shares, self.cases.query.groups)
        draws_of = partial(_one, self.draws_of)
        found = model_averages(draws_of, self.cases, averaging, self.size, self.n_jobs)[0, 0]
        if self.guard:
            self.guard.check_sum(found.rows, shares, *self.cases.arguments)
        return found.population

    def _checked(self, values: np.ndarray) -> np.ndarray:
        if self.guard:
            self.guard.check_rows(values, *self.cases.arguments)
        return values

    def _reduce(self, reduce: Reduce, shape: tuple[int, ...] = ()) -> np.ndarray:
        return self._by_row(partial(_reduce, self.draws_of, reduce), self.cases, shape)

    def _by_row(
        self, function: Callable[[Cases], np.ndarray], cases: Cases, shape: tuple[int, ...] = ()
    ) -> np.ndarray:
        """Join the results for blocks of distinct cases into [*shape, rows]."""
        cases, places = cases.distinct()
        joined = np.empty((*shape, len(cases)))
        for span, part in blocks.map_blocks(function, cases, self.size, self.n_jobs):
            joined[..., span] = part
        return joined if places is None else joined.take(places, axis=-1)


def column_quantiles(draws: np.ndarray, probabilities: Sequence[float]) -> np.ndarray:
    """Return ``np.quantile(draws, probabilities, axis=0)``, several times as fast."""
    size, n_rows = draws.shape
    width, found = max(8, SORT_TILE_CELLS // size), np.empty((len(probabilities), n_rows))
    for start in range(0, n_rows, width):
        tile = draws[:, start : start + width].T.copy()
        tile.sort()
        found[:, start : start + width] = blocks.sorted_quantiles(tile, probabilities)
    return found


def two_sided_p_value(draws: np.ndarray, value: np.ndarray | float) -> np.ndarray:
    """Return twice the smaller tail at ``value``, which counts as a draw so that it is never 0."""
    tail = np.minimum((draws <= value).sum(axis=0), (draws >= value).sum(axis=0))
    return np.minimum(1.0, 2 * (tail + 1) / (len(draws) + 1))


# These run on the workers, so they live at module level, where pickle can find them.


def _evaluate(function: Evaluate, block: Cases) -> np.ndarray:
    return function(block.query, *block.arguments)


def _one(draws_of: Evaluate, *arguments: Any) -> np.ndarray:
    return draws_of(*arguments)[None]


def _reduce(draws_of: Evaluate, reduce: Reduce, block: Cases) -> np.ndarray:
    return reduce(draws_of(block.query, *block.arguments))


def _p_values(draws_of: Evaluate, block: Cases) -> np.ndarray:
    *arguments, values = block.arguments
    return two_sided_p_value(draws_of(block.query, *arguments), values)


def _weighted_sum(draws_of: Evaluate, block: Cases) -> np.ndarray:
    *arguments, weights = block.arguments
    # Not a matrix product: BLAS would start threads of its own inside each worker.
    return np.einsum("dr,r->d", draws_of(block.query, *arguments), weights)
