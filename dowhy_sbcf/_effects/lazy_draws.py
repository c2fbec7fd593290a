"""Summaries of a draws-by-rows matrix that is never held whole."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from dowhy_sbcf import _blocks as blocks
from dowhy_sbcf._blocks import Cases, Query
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
    # If several are cheaper at once: the draws of all that have this function, in their order.
    together: Callable[[Query], Iterable[np.ndarray]] | None = None

    def __len__(self) -> int:
        return len(self.cases)

    @property
    def _alone(self) -> list[LazyDraws]:
        """A group of one, which spares the work for the others."""
        return [replace(self, together=None)]

    def take(self, rows: np.ndarray) -> LazyDraws:
        """Return the draws of some of the rows."""
        return replace(self, cases=self.cases.take(rows))

    def matrix(self) -> np.ndarray:
        """Return all of the draws, as [draws, rows]."""
        limits.check_draws_size(self.size, len(self))
        draws = _by_row([self], partial(_evaluate, self.draws_of), self.cases, (self.size,))
        self.checked(draws.mean(axis=0))
        return draws

    def mean(self) -> np.ndarray:
        """Return each row's posterior mean."""
        return next(means(self._alone))

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        """Return posterior quantiles, as [probabilities, rows]."""
        return next(quantiles(self._alone, probabilities))

    def p_values(self, values: np.ndarray) -> np.ndarray:
        """Return each row's two-sided tail probability of its own value."""
        return _by_row([self], partial(_p_values, self.draws_of), self.cases.plus(values))

    def weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        """Return the draws of a weighted sum over the rows."""
        return next(weighted_sums(self._alone, weights))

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

    def checked(self, values: np.ndarray) -> np.ndarray:
        """Return these, one for each row, after any warning that they are impossible."""
        if self.guard:
            self.guard.check_rows(values, *self.cases.arguments)
        return values


def means(quantities: Sequence[LazyDraws]) -> Iterator[np.ndarray]:
    """Yield each quantity's `mean`."""
    for group in _groups(quantities):
        if (first := group[0]).mean_of and not first.together:
            found = [_by_row(group, partial(_evaluate, first.mean_of), first.cases)]
        else:
            found = list(_reduced(group, partial(np.mean, axis=0)))
        yield from map(LazyDraws.checked, group, found)


def sds(quantities: Sequence[LazyDraws]) -> Iterator[np.ndarray]:
    """Yield each quantity's posterior standard deviation for each row."""
    for group in _groups(quantities):
        yield from _reduced(group, partial(np.std, axis=0))


def quantiles(
    quantities: Sequence[LazyDraws], probabilities: Sequence[float]
) -> Iterator[np.ndarray]:
    """Yield each quantity's `quantiles`."""
    reduce = partial(column_quantiles, probabilities=probabilities)
    for group in _groups(quantities):
        for each, found in zip(group, _reduced(group, reduce, (len(probabilities),)), strict=True):
            each.checked(np.clip(0, found.min(axis=0), found.max(axis=0)))  # the end nearer 0
            yield found


def weighted_sums(quantities: Sequence[LazyDraws], weights: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each quantity's `weighted_sum`."""
    for group in _groups(quantities):
        (cases, places), draws_of = group[0].cases.distinct(), _draws_of(group)
        cases = cases.plus(weights if places is None else np.bincount(places, weights))
        parts = _map_blocks(group, partial(_weighted_sums, draws_of), cases)
        sums = sum((part for _, part in parts), np.zeros((len(group), group[0].size)))
        for each, draws in zip(group, sums, strict=True):
            if each.guard:
                each.guard.check_sum(draws, weights, *each.cases.arguments)
            yield draws


def _groups(quantities: Sequence[LazyDraws]) -> Iterator[list[LazyDraws]]:
    for together, group in groupby(quantities, lambda each: each.together):
        members = list(group)
        yield from [members] if together else ([each] for each in members)


def _draws_of(group: list[LazyDraws]) -> Callable[..., Iterable[np.ndarray]]:
    together = group[0].together
    return partial(_of_query, together) if together else partial(_one, group[0].draws_of)


def _map_blocks(group: list[LazyDraws], function: Any, cases: Cases) -> Iterator[tuple[slice, Any]]:
    """With many quantities, the blocks are smaller."""
    return blocks.map_blocks(function, cases, group[0].size * -(-len(group) // 3), group[0].n_jobs)


def _reduced(group: list[LazyDraws], reduce: Reduce, shape: tuple[int, ...] = ()) -> np.ndarray:
    function = partial(_reduce, _draws_of(group), reduce)
    return _by_row(group, function, group[0].cases, (len(group), *shape))


def _by_row(
    group: list[LazyDraws], function: Any, cases: Cases, shape: tuple[int, ...] = ()
) -> np.ndarray:
    """Join the results for blocks of distinct cases into [*shape, rows]."""
    cases, places = cases.distinct()
    joined = np.empty((*shape, len(cases)))
    for span, part in _map_blocks(group, function, cases):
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


def _of_query(function: Callable[[Query], Any], query: Query, *_: Any) -> Any:
    return function(query)


def _reduce(draws_of: Callable[..., Any], reduce: Reduce, block: Cases) -> np.ndarray:
    return np.array([reduce(draws) for draws in draws_of(block.query, *block.arguments)])


def _p_values(draws_of: Evaluate, block: Cases) -> np.ndarray:
    *arguments, values = block.arguments
    return two_sided_p_value(draws_of(block.query, *arguments), values)


def _weighted_sums(draws_of: Callable[..., Any], block: Cases) -> np.ndarray:
    *arguments, weights = block.arguments
    # Not a matrix product: BLAS would start threads of its own inside each worker.
    each = draws_of(block.query, *arguments)
    return np.array([np.einsum("dr,r->d", draws, weights) for draws in each])
