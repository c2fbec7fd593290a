"""Coded rows, and work on them a block at a time, and on repeated rows only once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._parallel import check_n_jobs, map_tasks

BLOCK_CELLS = 2**19  # 4 MB of draws for each worker


@dataclass(frozen=True)
class Query:
    """Every field has the rows on its last axis, except `propensity`."""

    x: np.ndarray  # codes [column, row]
    w: np.ndarray | None = None
    propensity: np.ndarray | None = None  # [row, propensity]
    groups: np.ndarray | None = None  # negative for a cluster that was not in the training rows

    def __len__(self) -> int:
        return self.x.shape[1]

    def take(self, rows: slice | np.ndarray) -> Query:
        taken: dict[str, Any] = {
            name: values[rows] if name == "propensity" else values[..., rows]
            for name, values in vars(self).items()
            if values is not None
        }
        return replace(self, **taken)

    def columns(self) -> Iterator[np.ndarray]:
        """Everything that can tell two rows apart."""
        for name, values in vars(self).items():
            if values is not None:
                yield from np.atleast_2d(values.T if name == "propensity" else values)


@dataclass(frozen=True)
class Cases:
    """Coded rows, with the arguments that go with them: each a scalar, or one value a row."""

    query: Query
    arguments: tuple[Any, ...] = ()

    def __len__(self) -> int:
        return len(self.query)

    def take(self, rows: slice | np.ndarray) -> Cases:
        """Return some of the rows."""
        arguments = tuple(value[rows] if np.ndim(value) else value for value in self.arguments)
        return Cases(self.query.take(rows), arguments)

    def plus(self, argument: Any) -> Cases:
        """Return the same rows with one more argument."""
        return Cases(self.query, (*self.arguments, argument))

    def distinct(self) -> tuple[Cases, np.ndarray | None]:
        """Return the distinct cases and each row's place among them, or None if few repeat."""
        n_rows = len(self)
        key, n_keys = np.zeros(n_rows, np.int64), 1
        for codes in self._coded_columns():
            n_codes = int(codes.max()) + 1
            if n_keys * n_codes >= 2**63:
                key, n_keys = _renumber(key)
                if n_keys > n_rows // 2:
                    return self, None
            key *= n_codes
            key += codes
            n_keys *= n_codes
        key, n_keys = _renumber(key)
        if n_keys > n_rows // 2:
            return self, None
        examples = np.empty(n_keys, np.intp)
        examples[key] = np.arange(n_rows)
        return self.take(examples), key

    def _coded_columns(self) -> Iterator[np.ndarray]:
        """Yield everything that can tell two cases apart, as non-negative integers."""
        for values in (*self.query.columns(), *filter(np.ndim, self.arguments)):
            yield values if values.dtype == np.uint16 else _renumber(values)[0]


def map_blocks(
    function: Callable[[Any], Any], rows: Query | Cases, n_draws: int, n_jobs: int | None
) -> Iterator[tuple[slice, Any]]:
    """Yield ``(span, function(rows.take(span)))`` for consecutive spans, in order.

    The spans do not depend on ``n_jobs``, so neither does the rounding of a sum over them.
    """
    _keep_freed_memory()
    n_blocks = -(-len(rows) // max(1, BLOCK_CELLS // n_draws))
    n_blocks += n_blocks % 2 * (n_blocks > 1)  # so that no core idles
    ends = np.linspace(0, len(rows), min(n_blocks, len(rows)) + 1).astype(int).tolist()
    spans = list(map(slice, ends, ends[1:]))
    results = map_tasks(function, map(rows.take, spans), check_n_jobs(n_jobs))
    return zip(spans, results, strict=True)


@cache
def _keep_freed_memory() -> None:
    """Until it has freed a larger array, glibc gives each block's memory back to the system.

    Fetching it again for the next block then takes as long as the arithmetic.
    """
    np.empty(4 * BLOCK_CELLS)


def sorted_quantiles(ascending: np.ndarray, probabilities: Sequence[float]) -> np.ndarray:
    """[probability, line], as ``np.quantile`` has them, of lines that are already sorted."""
    positions = np.asarray(probabilities) * (ascending.shape[1] - 1)
    below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)
    lower, upper = ascending[:, below], ascending[:, above]
    return (lower + (upper - lower) * (positions - below)).T


def _renumber(values: Any) -> tuple[np.ndarray, int]:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return codes.astype(np.int64, copy=False), len(distinct)
