"""Bring arrays, lists, pandas, Polars and Arrow objects to pandas, without copying if possible."""

from collections.abc import Hashable, Mapping
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dowhy_sbcf._data.limits import check_table_size
from dowhy_sbcf._data.messages import listing


def as_frame(table: Any, argument: str) -> pd.DataFrame:
    """Return the table as a frame. Columns without names get "X0", "X1", ... or "W0", ...."""
    return read_table(table, argument)[0]


def read_table(table: Any, argument: str) -> tuple[pd.DataFrame, bool]:
    """Return the table as a frame, and whether its columns came with names."""
    if table is None:
        return pd.DataFrame(), False
    table = _to_pandas_or_array(table, argument)
    if table.ndim not in (1, 2):
        raise ValueError(
            f"{argument} must be a table of rows and columns, but has {table.ndim} dimensions."
        )
    check_table_size(len(table), table.shape[1] if table.ndim == 2 else 1, argument)
    if isinstance(table, pd.DataFrame):
        return _with_distinct_names(table, argument), True
    if isinstance(table, pd.Series) and table.name not in (None, ""):
        return table.to_frame(), True
    frame = pd.DataFrame(table, copy=False)
    prefix = "W" if argument == "W" else "X"
    frame.columns = [f"{prefix}{i}" for i in range(frame.shape[1])]
    return frame, False


def as_series(values: Any, argument: str) -> pd.Series:
    """Return a scalar, a vector or a table of one column as a Series."""
    values = _to_pandas_or_array([values] if is_scalar(values) else values, argument)
    if values.ndim > 2 or (values.ndim == 2 and values.shape[1] != 1):
        raise ValueError(
            f"{argument} must be a single column, but has shape {values.shape}. "
            "Pass one value for each row."
        )
    if isinstance(values, pd.DataFrame):
        return values.iloc[:, 0]
    return values if isinstance(values, pd.Series) else pd.Series(values.reshape(-1), copy=False)


def columns_of(values: Any, argument: str) -> list[pd.Series]:
    """Return each column. If there are several without names, they get "Y0", "Y1" and so on."""
    table = _to_pandas_or_array([values] if is_scalar(values) else values, argument)
    if table.ndim != 2 or table.shape[1] < 2:
        return [as_series(table, argument)]
    frame, named = read_table(table, argument)
    if not named:
        frame = frame.infer_objects().set_axis(
            [f"{argument}{j}" for j in range(frame.shape[1])], axis=1
        )
    if len(set(map(str, frame.columns))) < frame.shape[1]:
        raise ValueError(f"{argument} has columns whose names read alike. Rename them.")
    return [column for _, column in frame.items()]


def is_scalar(value: Any) -> bool:
    """Whether this is one value that stands for every row."""
    has_no_axis = getattr(value, "shape", None) == ()
    return pd.api.types.is_scalar(value) or has_no_axis or isinstance(value, Enum)


def take_rows(values: Any, kept: np.ndarray) -> Any:
    """The rows in a mask, by position. One value for all rows stays as it is."""
    if kept.all() or is_scalar(values) or (isinstance(values, tuple) and len(values) != len(kept)):
        return values
    return at_positions(values, np.flatnonzero(kept))


def at_positions(values: Any, positions: np.ndarray) -> Any:
    if is_scalar(values):
        return values
    taken = _to_pandas_or_array(values, "The table").take(positions, axis=0)
    return taken if isinstance(taken, np.ndarray) else taken.reset_index(drop=True)


def snapshot(values: Any) -> Any:
    """A copy that nothing the caller does later can change."""
    return values if is_scalar(values) else _to_pandas_or_array(values, "The table").copy()


def without_arrow(table: Any) -> Any:
    """A Series or frame in pandas' own dtypes, which are all that the rest of the code knows."""
    if isinstance(table, pd.Series):
        if not isinstance(table.dtype, pd.ArrowDtype):
            return table
        converted = table.array.__arrow_array__().to_pandas()
        return pd.Series(converted.array, table.index, name=table.name)
    places = [j for j, dtype in enumerate(table.dtypes) if isinstance(dtype, pd.ArrowDtype)]
    table = table.copy(deep=False) if places else table
    for j in places:
        table.isetitem(j, without_arrow(table.iloc[:, j]).array)
    return table


def _to_pandas_or_array(table: Any, argument: str) -> Any:
    if isinstance(table, pd.DataFrame | pd.Series):
        return without_arrow(table)
    if isinstance(table, pd.Index | pd.api.extensions.ExtensionArray):
        return without_arrow(pd.Series(table))
    if sparse.issparse(table):
        raise TypeError(f"{argument} is a sparse matrix. Pass a dense one: {argument}.toarray().")
    if type(table).__module__.startswith("polars") and hasattr(table, "to_pandas"):
        return _from_polars(table)
    if hasattr(table, "to_pandas"):
        return without_arrow(table.to_pandas())
    if isinstance(table, Mapping):
        check_aligned(**{f"{argument}[{name!r}]": column for name, column in table.items()})
        return without_arrow(pd.DataFrame(table))
    if isinstance(table, list | tuple | range):
        return _from_sequence(table, argument)
    if not hasattr(table, "__array__") or is_scalar(table):
        raise TypeError(
            f"{argument} must be an array, a list or a data frame, not {type(table).__name__}."
        )
    return _from_array(table)


def _from_array(table: Any) -> Any:
    array = np.asarray(table)
    if array.dtype.names:
        return pd.DataFrame(array)
    if np.ma.is_masked(table):
        return np.where(
            table.mask, np.nan, array if array.dtype.kind in "biuf" else array.astype("O")
        )
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _from_sequence(rows: Any, argument: str) -> Any:
    if len(rows) and isinstance(rows[0], Mapping | pd.Series):
        return pd.DataFrame(list(rows))
    # As objects, or NumPy would turn the numbers of a mixed list into text.
    array = np.array(rows, dtype=object)
    if array.ndim == 1 and any(isinstance(row, list | np.ndarray) for row in array):
        raise ValueError(f"The rows of {argument} have different lengths.")
    return array


def _from_polars(table: Any) -> pd.DataFrame | pd.Series:
    # Column by column, because Polars' own to_pandas needs PyArrow.
    if hasattr(table, "get_columns"):
        return pd.DataFrame({c.name: _from_polars(c) for c in table.get_columns()}, copy=False)
    values = table.to_numpy()
    if values.ndim > 1:
        values = table.to_list()
    series = pd.Series(values, name=table.name or None, copy=False)
    kind = type(table.dtype).__name__
    if kind == "Enum":
        return series.astype(pd.CategoricalDtype(table.dtype.categories.to_list(), ordered=True))
    if kind == "Categorical":
        return series.astype("category")
    return series.dt.tz_localize("UTC") if getattr(table.dtype, "time_zone", None) else series


def _with_distinct_names(frame: pd.DataFrame, argument: str) -> pd.DataFrame:
    """Number the repeats of a column as read_csv does. Different columns must not share a name."""
    if frame.columns.is_unique:
        return frame
    names: list[Hashable] = list(frame.columns)
    for i in np.flatnonzero(frame.columns.duplicated()):
        name = names[i]
        if not frame.iloc[:, i].equals(frame.iloc[:, names.index(name)]):
            raise ValueError(f"{argument} has different columns named {name!r}. Rename them.")
        names[i] = next(f"{name}.{k}" for k in range(1, len(names)) if f"{name}.{k}" not in names)
    return frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1)


def check_aligned(**named: Any) -> None:
    """Refuse arguments whose lengths or pandas indexes differ. None and scalars are skipped."""
    given = {
        name: value if hasattr(value, "shape") else _to_pandas_or_array(value, name)
        for name, value in named.items()
        if value is not None and not is_scalar(value)
    }
    lengths = {name: value.shape[0] for name, value in given.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"The arguments must have the same number of rows (length), but {found}.")
    indexes = [(n, v.index) for n, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexes[1:]:
        first_name, first = indexes[0]
        if not index.equals(first):
            raise ValueError(
                f"{first_name} and {name} carry different indexes ({listing(first, 3)} against "
                f"{listing(index, 3)}), so their rows may not belong together. Pair them by label "
                f"with {name}.loc[{first_name}.index], or by position with .reset_index(drop=True)."
            )
