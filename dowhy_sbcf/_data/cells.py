"""Name the cells that keep a column from being numbers or dates."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from dowhy_sbcf._data.messages import listing, rows_where

_KINDS: dict[str, Any] = {
    "dates": (datetime.date, np.datetime64, pd.Period),
    "times": (datetime.time,),
    "durations": (datetime.timedelta, np.timedelta64),
    "numbers": (Real, Decimal, np.bool_),
    "Stata's missing codes": (StataMissingValue,),
}
# Stata writes "." and ".a" to ".z" as a float's largest power of two, and 26 steps above it.
_STATA_CODES = np.outer([2.0**127, 2.0**1023], 1 + np.arange(27) / 4096)


def check_one_kind(series: pd.Series, what: str) -> None:
    """Refuse objects that mix dates or times with anything else, or hold Stata's codes."""
    values, present = series.to_numpy(), series.notna().to_numpy()
    kind_of = {cls: _kind(cls) for cls in set(map(type, values[present]))}
    found = set(kind_of.values())
    if found <= {"numbers", "text"}:
        return
    kinds = np.array([kind_of.get(type(value), "") for value in values])
    kinds[~present] = ""
    if (stata := kinds == "Stata's missing codes").any():
        raise ValueError(
            f"{what} has Stata's missing codes, such as {str(values[stata][0])!r}, in "
            f"{rows_where(stata)}. Read the file with convert_missing=False."
        )
    if len(found) > 1:
        usual = max(sorted(found), key=lambda kind: (kinds == kind).sum())
        strays = present & (kinds != usual)
        raise ValueError(
            f"{what} mostly holds {usual}, but has {listing(values[strays], 3)} in "
            f"{rows_where(strays)}. Correct those cells or set them to missing. Use "
            ".astype('category') if all are labels."
        )


def _kind(cls: type) -> str:
    return next((kind for kind, types in _KINDS.items() if issubclass(cls, types)), "text")


def check_no_stata_numbers(values: np.ndarray, what: str) -> None:
    """Refuse the huge numbers that stand for missing values in Stata's files."""
    if len(values) and np.fmax.reduce(values) >= 2.0**127:
        codes = np.isin(values, _STATA_CODES)
        if codes.any():
            raise ValueError(
                f"{what} is {values[codes][0]:.4g} in {rows_where(codes)}, which is one of Stata's "
                "missing codes. Replace those values with NaN."
            )
