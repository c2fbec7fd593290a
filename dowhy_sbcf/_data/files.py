"""Recognise a table that `read_csv` misread, and name the option that reads it right."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.messages import rows_where, warn

_SEPARATORS = ";\t|,"
_TOP_ROWS = 20


def header_fault(data: pd.DataFrame, name: Hashable) -> str | None:
    """Why the header lacks `name`, if the file does seem to have it."""
    wanted = spelling(name)
    for header in data.columns:
        for separator in (*_SEPARATORS, " "):
            if separator == " " and data.shape[1] > 1:
                continue
            if wanted in _fields(header, separator) and separator in str(header):
                return separator_advice(header, separator)
    top = data.head(_TOP_ROWS)
    for number, (index, row) in enumerate(zip(top.index, top.to_numpy(object), strict=True)):
        # Under a title with fewer fields, the first columns become the index.
        cells = [*(index if isinstance(index, tuple) else [index]), *row]
        texts = [cell for cell in cells if isinstance(cell, str)]
        if any(wanted in _fields(text, sep) for text in texts for sep in _SEPARATORS):
            return (
                f"The names stand in the data's row {number}, so the file has a title above its "
                "header, or was read without one: use the skiprows= or header= of read_csv."
            )
    if any("\x00" in str(header) or str(header).startswith("ÿþ") for header in data.columns):
        return "The file seems to be UTF-16: read it with encoding='utf-16'."
    return None


def _fields(text: object, separator: str) -> list[str]:
    return [spelling(field).strip("\"'") for field in str(text).split(separator)]


def separator_advice(header: object, separator: str) -> str:
    said = f"The header {str(header)[:60]!r} was read as one column"
    if separator == ",":
        return f"{said}. Read the file with sep=',', and with quoting=3 if whole lines are quoted."
    option = r"r'\s+'" if separator == " " else repr(separator)
    return f"{said}, so the file has another separator: read it with sep={option}."


def check_separator(series: pd.Series, what: str) -> None:
    """Refuse a column of text that is several columns of a file."""
    top = [cell for cell in series.head(_TOP_ROWS) if isinstance(cell, str)]
    for separator in _SEPARATORS if isinstance(series.name, str) else "":
        count = str(series.name).count(separator)
        many = count > 1 or separator != ","  # as against "city, state"
        if count and many and top and all(cell.count(separator) == count for cell in top):
            advice = separator_advice(series.name, separator)
            raise ValueError(
                f"{what} holds several columns. {advice} If it is one, use .astype('category')."
            )


def check_no_header_row(series: pd.Series, what: str) -> None:
    """Refuse a column of text that holds a header: its own, or the one below a file's title."""
    if not isinstance(series.name, str) or isinstance(series.dtype, pd.CategoricalDtype):
        return
    _check_no_title(series, what)
    repeats = np.flatnonzero(series.isin([series.name]))
    if 0 < len(repeats) < min(5, len(series) / 50):
        raise ValueError(
            f"{what} has its own name in the row at position {repeats[0]}, so the file repeats its "
            "header there. Drop that row, and convert the columns of numbers with "
            "pandas.to_numeric. Use .astype('category') if it is a real label."
        )


def _check_no_title(series: pd.Series, what: str) -> None:
    """Below a title, all columns but the first have no name, and start with their real one."""
    top, unnamed = (
        series.head(_TOP_ROWS).dropna(),
        re.fullmatch(r"Unnamed: [1-9]\d*", str(series.name)),
    )
    if unnamed and len(top) and isinstance(top.iloc[0], str) and (series == top.iloc[0]).sum() == 1:
        raise ValueError(
            f"{what} has no name and starts with {top.iloc[0]!r}, so the file seems to have a "
            "title above its header. Read it with the skiprows= or header= of read_csv."
        )


def check_no_empty_rows(*tables: Any) -> None:
    """Refuse rows that are blank in every one of these tables, as spreadsheets leave at the end."""
    empty: Any = np.True_
    for table in tables:
        for _, column in pd.DataFrame(table).items():
            empty = empty & _is_blank(column)
            if not empty.any():
                return
    for _, column in pd.DataFrame(tables[0]).items():
        _check_no_title(column, f"Column {column.name!r}")
    raise ValueError(
        f"The data is empty (every value is missing) in {rows_where(empty)}. No row is dropped "
        "for you: use .dropna(how='all') first."
    )


def _is_blank(column: pd.Series) -> np.ndarray:
    missing = column.isna().to_numpy()
    return missing | column.isin([""]).to_numpy(bool) if column.dtype.kind in "OU" else missing


def warn_if_shifted(data: pd.DataFrame) -> None:
    """If each row ends in a separator and the header does not, every name moves one column on."""
    index, last = data.index, data.columns[-1]
    numbered = index.dtype.kind in "iu" and index.is_unique
    if not numbered and index.name is None and data.iloc[:, -1].isna().all():
        warn(
            f"The data's last column, {last!r}, is empty and its index holds values, so the "
            "columns seem to have shifted. Read the file with index_col=False."
        )
