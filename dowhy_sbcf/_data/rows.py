"""Which rows of the user's tables count: not empty ones, those of weight 0, or a row of totals."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._data.auxiliary import check_weights
from dowhy_sbcf._data.limits import check_table_size
from dowhy_sbcf._data.messages import positions_before_dropping
from dowhy_sbcf._data.tables import as_frame, check_aligned, columns_of, is_scalar, take_rows
from dowhy_sbcf._data.values import is_missing

_FEWEST_SUMMED = 10  # rows
_ROUNDING = 1e-3  # of a total
ROWS = "X", "W", "propensity", "groups", "sample_weight"  # what a question may say of its rows


class Columns(NamedTuple):
    """The arguments of a fit that every design has."""

    Y: Any
    T: Any
    X: Any
    W: Any
    propensity: Any
    sample_weight: Any
    groups: Any


@contextmanager
def counted_rows(
    columns: Columns, **further: Any
) -> Iterator[tuple[Columns, Unpack[tuple[Any, ...]]]]:
    """Yield the columns, and then each further one, with only the rows that a fit learns from."""
    groups = () if columns.groups is None else columns.groups
    for argument, values in {"Y": columns.Y, "T": columns.T, "groups": groups}.items():
        if is_scalar(values):
            raise TypeError(f"{argument} must have a value for each row, but is {values!r}.")
    given = columns._asdict() | further
    check_aligned(**given)
    n_rows = len(columns_of(columns.Y, "Y")[0])
    check_table_size(n_rows, 1, "Y")
    kept = counted(given)
    check_no_totals(given, kept)
    with positions_before_dropping(kept):
        taken = {name: take_rows(values, kept) for name, values in given.items()}
        yield Columns(*map(taken.pop, Columns._fields)), *taken.values()


def counted(given: dict[str, Any]) -> np.ndarray:
    """The mask of the rows that are not empty, and whose `sample_weight` is not 0."""
    kept = filled(given)
    if not kept.any():
        raise ValueError("The data is empty: there are no rows with a value.")
    return with_weight(given.get("sample_weight"), kept)


def with_weight(sample_weight: Any, kept: np.ndarray) -> np.ndarray:
    """The mask of those `kept` rows whose weight is not 0."""
    kept = kept.copy()
    with positions_before_dropping(kept):
        weights = check_weights(take_rows(sample_weight, kept), int(kept.sum()))
    kept[kept] = True if weights is None else weights > 0
    return kept


def filled(given: dict[str, Any]) -> np.ndarray:
    """The mask of the rows that have a value in any of these tables."""
    found: Any = False
    for name, table in given.items():
        if is_scalar(table):
            continue
        frame = as_frame(table, name)
        found = found | np.zeros(len(frame), bool)
        for _, column in frame.items():
            found |= ~is_missing(column)
            if found.all():
                return found
    return found


def check_no_totals(given: dict[str, Any], kept: np.ndarray) -> None:
    """Refuse a row that holds the sum of the others in Y or T, and in a second column."""
    rows, frames = np.flatnonzero(kept), _frames(given)
    if len(rows) <= _FEWEST_SUMMED:
        return
    suspects = [_totals(frames[name].iloc[:, 0], rows) for name in "YT" if frames[name].size]
    if not any(map(len, suspects)):
        return
    found = [_totals(column, rows) for frame in frames.values() for _, column in frame.items()]
    n_columns = np.bincount(np.concatenate(found))
    for row in np.concatenate(suspects):
        if n_columns[row] > 1:
            raise ValueError(
                f"The row at position {row} holds the sum of the other rows in {n_columns[row]} "
                "columns, so it is a row of totals. Drop it."
            )


def _totals(column: pd.Series, rows: np.ndarray) -> np.ndarray:
    """Those of `rows` at which the column has the sum of the rest, and a value of its own."""
    if column.dtype.kind not in "iufO":
        return rows[:0]
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)[rows]
    with np.errstate(invalid="ignore", over="ignore"):
        is_sum = np.abs(2 * values - np.nansum(values)) < _ROUNDING * np.abs(values)
    return rows[is_sum] if is_sum.sum() == 1 else rows[:0]


def _frames(given: dict[str, Any]) -> dict[str, pd.DataFrame]:
    return {name: as_frame(table, name) for name, table in given.items() if not is_scalar(table)}
