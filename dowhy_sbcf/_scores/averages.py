"""The model's own averages: over the rows at hand, and over the population behind them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from dowhy_sbcf._blocks import Cases, map_blocks
from dowhy_sbcf._scores.averaging import Averaging
from dowhy_sbcf._scores.sampling import SamplingError

_MOST_KEPT, _KEPT_CELLS = 32, 2**17
_FEW_COLUMNS = 2
_QUANTITIES_A_BLOCK = 8  # with more, blocks have fewer rows


@dataclass(frozen=True, eq=False)
class Averages:
    """Each is [..., draw]."""

    rows: np.ndarray
    population: np.ndarray

    def of(self, population: bool) -> np.ndarray:
        return self.population if population else self.rows

    def __getitem__(self, index: Any) -> "Averages":
        return Averages(self.rows[index], self.population[index])

    def __add__(self, shifts: np.ndarray) -> "Averages":
        return Averages(self.rows + shifts, self.population + shifts)


def model_averages(
    draws_of: Callable[..., np.ndarray],
    cases: Cases,
    averaging: Averaging,
    n_draws: int,
    n_jobs: int | None,
    n_quantities: int = 1,
) -> Averages:
    """[quantity, column, draw], where `draws_of` gives [quantity, draw, row].

    The population's add the luck of having drawn these rows, or these clusters.
    """
    weights, design, kept = averaging.weights, averaging.design, kept_draws(n_draws, len(cases))
    loadings = design.multiply(weights[:, None]).tocsr()
    size = n_draws * -(-n_quantities // _QUANTITIES_A_BLOCK)
    blocks = map_blocks(partial(_sums, draws_of, kept), cases.plus(loadings), size, n_jobs)
    (sums,), few = added_up(blocks)
    inverse = averaging.inverse(averaging.products(loadings, design))
    inverse = np.kron(np.eye(len(sums))[None], inverse)
    means = averaging.times(inverse, sums)
    fitted = np.array([(design @ each[:, kept]).T for each in means])
    terms = (few - fitted).swapaxes(0, 1) * weights / np.sqrt(len(kept))
    luck = SamplingError.of(terms, averaging, inverse, averaging.clusters)
    return Averages(means, means + luck.draws(n_draws, np.random.default_rng(1)))


def kept_draws(n_draws: int, n_rows: int) -> np.ndarray:
    """Enough for a variance that is summed over so many rows."""
    size = min(np.clip(_KEPT_CELLS // n_rows, 2, _MOST_KEPT), n_draws)
    return np.linspace(0, n_draws - 1, size).astype(np.intp)


def column_sums(draws: np.ndarray, design: sparse.csr_array, weights: Any = 1.0) -> np.ndarray:
    """[column, draw]: `draws` [draw, row] summed with each column of the design, times weights."""
    if design.shape[1] <= _FEW_COLUMNS:  # a sparse product would first transpose the draws
        loadings = design.toarray().T * weights
        size = np.abs(loadings).max() or 1.0
        scaled = (loadings / size).astype(np.result_type(draws, np.float32), order="C")
        sums = np.einsum("dr,cr->cd", draws, scaled)
        return np.multiply(sums, size, dtype=float, order="C")
    return design.T.multiply(weights).tocsr() @ draws.T


def added_up(blocks: Iterator[tuple[slice, Any]]) -> tuple[list[np.ndarray], np.ndarray]:
    """Each block gives some sums, which are added, and an array of its rows, which are joined."""
    totals: list[np.ndarray] = []
    by_row = []
    for _, (sums, rows) in blocks:
        totals = list(map(np.add, totals, sums)) if totals else sums
        by_row.append(rows)
    return totals, np.concatenate(by_row, axis=-1)


def _sums(
    draws_of: Callable[..., np.ndarray], kept: np.ndarray, block: Cases
) -> tuple[list[np.ndarray], np.ndarray]:
    *arguments, loadings = block.arguments
    draws = draws_of(block.query, *arguments)
    return [np.array([column_sums(each, loadings) for each in draws])], draws[:, kept]
