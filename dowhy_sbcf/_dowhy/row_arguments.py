"""Propensities, weights, clusters and the like: a value a row, which must follow resampled rows."""

import zlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.tables import without_arrow
from dowhy_sbcf._dowhy.columns import require_columns

ARGUMENTS = ("propensity", "sample_weight", "groups", "event", "unit", "time")


class RowArguments:
    """Each argument is a column's name, a list of names (propensities), or the values.

    A propensity may also be one number for all rows.
    """

    def __init__(self, given: Mapping[str, Any], data: pd.DataFrame, outcome: Hashable) -> None:
        data = without_arrow(data)
        self._names: dict[str, list[Hashable]] = {}
        self._values: dict[str, Any] = {}
        self._constants: dict[str, float] = {}
        for argument in ARGUMENTS:
            value = given.get(argument)
            if value is None:
                continue
            if argument == "propensity" and _is_constant(value, data):
                self._constants[argument] = float(value)
            elif names := _as_names(value, data, argument):
                self._names[argument] = names
            else:
                self._values[argument] = _as_values(value, data, argument)
        self._outcome = data[outcome].copy() if self._values else None
        self._digests = _digests(data) if self._values else {}

    def columns(self, argument: str | None = None) -> set[Hashable]:
        """The data's columns that one argument, or any, names."""
        chosen = ARGUMENTS if argument is None else [argument]
        return {name for each in chosen for name in self._names.get(each, [])}

    def of_new_rows(self, frame: pd.DataFrame) -> dict[str, Any]:
        """The arguments whose columns the frame holds; None for the rest."""
        found, frame = dict.fromkeys(ARGUMENTS), without_arrow(frame)
        found |= {name: np.full(len(frame), value) for name, value in self._constants.items()}
        for argument, names in self._names.items():
            if all(name in frame.columns for name in names):
                found[argument] = frame[names if len(names) > 1 else names[0]].to_numpy(copy=True)
        return found

    def of_data(self, data: pd.DataFrame) -> dict[str, Any]:
        """Every argument, for the fitted rows or a resample of them."""
        found = self.of_new_rows(data)
        for argument, names in self._names.items():
            require_columns(data, names, argument)
        if self._values:
            positions = self._positions(data)
            found.update({argument: values[positions] for argument, values in self._values.items()})
        return found

    def _positions(self, data: pd.DataFrame) -> np.ndarray:
        fitted = self._outcome
        assert fitted is not None
        if fitted.index.is_unique:
            positions = fitted.index.get_indexer(data.index)
        else:
            same = data.index.equals(fitted.index)
            positions = np.arange(len(data)) if same else np.full(len(data), -1)
        # A refuter may change the outcome or renumber rows, but none does both.
        if (positions >= 0).all() and (
            _are_equal(fitted.iloc[positions], data.get(fitted.name))
            or (data.index.equals(fitted.index) and self._keeps_its_columns(data))
        ):
            return positions
        raise ValueError(
            f"{' and '.join(self._values)} came as values, which cannot be matched to these "
            "rows. Put them in the data and pass the column's name."
        )

    def _keeps_its_columns(self, data: pd.DataFrame) -> bool:
        """Whether these are the fitted rows in their order. Refuters alter two columns at most."""
        now = _digests(data)
        same = [now[name] == digest for name, digest in self._digests.items() if name in now]
        return any(same) and same.count(False) <= 2


def _are_equal(fitted: pd.Series, now: pd.Series | None) -> bool:
    return (
        now is not None
        and np.array_equal(fitted.isna(), now.isna())
        and np.array_equal(fitted.dropna(), now.dropna())
    )


def _digests(data: pd.DataFrame) -> dict[Hashable, int]:
    """A number for each column that varies, which depends on the order of its values."""
    hashes = {name: pd.util.hash_array(column.to_numpy()) for name, column in data.items()}
    return {name: zlib.crc32(rows.data) for name, rows in hashes.items() if np.ptp(rows)}


def _is_constant(value: Any, data: pd.DataFrame) -> bool:
    return isinstance(value, float | np.floating) and value not in data.columns


def _as_names(value: Any, data: pd.DataFrame, argument: str) -> list[Hashable]:
    several = argument == "propensity" and isinstance(value, list) and len(value) != len(data)
    if several and any(isinstance(name, (float, list)) for name in value):
        return []
    if not several and pd.api.types.is_list_like(value):
        return []
    names = value if several else [value]
    require_columns(data, names, argument)
    return names


def _as_values(value: Any, data: pd.DataFrame, argument: str) -> np.ndarray:
    if len(value) != len(data):
        raise ValueError(f"{argument} has {len(value)} rows, but the data has {len(data)}.")
    if isinstance(value, (pd.Series, pd.DataFrame)) and not value.index.equals(data.index):
        raise ValueError(
            f"{argument} and the data carry different indexes. Pass a column's name, or "
            "an array to match rows by position."
        )
    return np.array(value)
