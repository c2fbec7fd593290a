"""A table of covariates as the small integers that the trees read."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.columns import Column, Variable
from dowhy_sbcf._data.labels import plain
from dowhy_sbcf._data.limits import check_table_size
from dowhy_sbcf._data.messages import listing, warn
from dowhy_sbcf._data.tables import read_table
from dowhy_sbcf._data.values import NUMBERS


class Encoder:
    """The coding of a table's columns, learnt once and applied to any later rows.

    Code 0 is a missing value. An ordered column has positions from 1 to 65535 (see `knots`).
    A categorical one has its levels from 1, and one code more for a level not seen in training.
    """

    def __init__(
        self,
        argument: str,
        columns: list[Column],
        headers: list[Hashable],
        names: list[Hashable],
        named: bool,
    ) -> None:
        if not len(columns) == len(headers) == len(names):
            raise ValueError("The numbers of names and columns differ.")
        self.argument = argument
        self.columns = columns
        self.headers = headers  # as in the user's table
        self.names = names  # as reported; they differ only where X and W share a header
        self.named = named  # False if learnt from a bare array

    @classmethod
    def learn(cls, table: Any, argument: str) -> Encoder:
        """Learn from a table, or from None for no columns. Messages call it ``argument``."""
        frame, named = read_table(table, argument)
        headers = [plain(header) for header in frame.columns]
        columns = [Column.learn(series, describe(name, argument)) for name, series in frame.items()]
        return cls(argument, columns, headers, headers, named)

    def avoiding(self, taken: Collection[Hashable]) -> Encoder:
        """Return this encoder with a suffix on the names that another table uses."""
        used = {*taken, *self.headers}
        names = list(self.headers)
        for i, name in enumerate(names):
            if name in taken:
                while name in used:
                    name = f"{name} ({self.argument})"
                used.add(name)
                names[i] = name
        return Encoder(self.argument, self.columns, self.headers, names, self.named)

    def set_column(self, place: int, column: Column) -> None:
        self.columns[place], self.variables[place] = column, column.variable

    @cached_property
    def variables(self) -> list[Variable]:
        return [column.variable for column in self.columns]

    def frame(self, table: Any) -> pd.DataFrame:
        """Return the fitted columns in order: by name among any others, or by position if bare."""
        if isinstance(table, pd.Series) and (
            len(self.names) > 1 or table.index.equals(self._index)
        ):
            raise ValueError(
                f"{self.argument} is a Series, which is read as one column. Pass a table, and one "
                f"row as {self.argument}.iloc[[0]]."
            )
        if isinstance(table, pd.DataFrame) and table.shape[1] > len(self.names) > 0:
            is_fitted = table.columns.isin([*self.names, *self.headers])
            table = table.loc[:, is_fitted] if is_fitted.sum() >= len(self.names) else table
        frame, named = read_table(table, self.argument)
        found = list(frame.columns)
        if named and found == self.names:
            return frame
        expected = self.names if set(found) >= set(self.names) else self.headers
        if named and expected and set(found) >= set(expected):
            place = {header: i for i, header in enumerate(found)}
            frame = frame.iloc[:, [place[header] for header in expected]]
        elif named and self.named:
            raise ValueError(self._other_columns(found))
        elif len(found) != len(self.names):
            raise ValueError(self._other_width(table, len(found)))
        return frame.set_axis(self._index, axis=1)

    def encode(self, table: Any) -> np.ndarray:
        """Return the codes, as uint16 of shape (columns, rows)."""
        n_rows, floats = self._read(table)
        codes = np.empty((len(self.columns), n_rows), np.uint16)
        newly_missing = []
        for i, values in enumerate(floats):
            column = self.columns[i]
            column.encode(values, self._descriptions[i], codes[i])
            if not column.has_missing and not codes[i].all() and np.isnan(values).any():
                newly_missing.append(self.names[i])
        if newly_missing:
            warn(
                f"{self.argument} has missing values in {listing(newly_missing)}, which had none "
                "in training. In each draw, those rows get a random value of that column."
            )
        return codes

    def to_numeric(self, table: Any) -> pd.DataFrame:
        """Return the table as floats: levels as their indexes, dates as numbers."""
        frame = self.frame(table)
        matrix = np.empty(frame.shape)
        for i, values in enumerate(self._read(frame)[1]):
            matrix[:, i] = self.columns[i].with_gaps(values)
        return pd.DataFrame(matrix, index=frame.index, columns=self._index, copy=False)

    def from_numeric(self, matrix: Any) -> pd.DataFrame:
        """Invert `to_numeric`."""
        matrix = np.asarray(matrix, np.float64)
        if self._all_numbers:
            return pd.DataFrame(matrix, columns=self._index)
        pairs = enumerate(zip(self.columns, matrix.T, strict=True))
        frame = pd.DataFrame({i: column.from_floats(values) for i, (column, values) in pairs})
        return frame.set_axis(self._index, axis=1)

    def _read(self, table: Any) -> tuple[int, Iterator[np.ndarray]]:
        """Return the number of rows, and the columns as floats, one at a time to save memory."""
        if self._is_plain_matrix(table):
            check_table_size(len(table), len(self.columns), self.argument)
            return len(table), (np.asarray(values, np.float64) for values in table.T)
        frame = self.frame(table)
        parts = zip(self.columns, frame.items(), self._descriptions, strict=True)
        return len(frame), (column.to_floats(series, what) for column, (_, series), what in parts)

    def _is_plain_matrix(self, table: Any) -> bool:
        return (
            type(table) is np.ndarray
            and table.dtype.kind in "biuf"
            and table.shape[1:] == (len(self.columns),)
            and self._all_numbers
        )

    @cached_property
    def _all_numbers(self) -> bool:
        return all(column.kind == NUMBERS for column in self.columns)

    @cached_property
    def _descriptions(self) -> list[str]:
        return [describe(header, self.argument) for header in self.headers]

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.names, tupleize_cols=False)

    def _other_columns(self, found: list[Hashable]) -> str:
        missing = [header for header in self.headers if header not in set(found)]
        return (
            f"{self.argument} lacks columns of the fit (missing: {listing(missing)}). Its columns "
            f"are {listing(found, 12)}. Pass all the fitted ones, in any order."
        )

    def _other_width(self, table: Any, width: int) -> str:
        if not self.names:
            return f"The model was fitted without {self.argument}, so pass {self.argument}=None."
        found = "is None" if table is None else f"has {width} columns"
        return (
            f"{self.argument} {found}, but the model was fitted with {len(self.names)} columns: "
            f"{listing(self.headers)}. Pass a table with those columns, one row for each unit."
        )


def describe(name: Hashable, argument: str) -> str:
    """How a message refers to a column."""
    return f"Column {plain(name)!r} of {argument}"
