"""Decide what a column holds, whatever its dtype, and read numbers and dates as float64."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dowhy_sbcf._data.cells import check_no_stata_numbers, check_one_kind
from dowhy_sbcf._data.files import check_no_header_row, check_separator
from dowhy_sbcf._data.labels import factorize
from dowhy_sbcf._data.messages import listing, rows_where
from dowhy_sbcf._data.text import check_not_numbers

NUMBERS = "numbers"
DATES = "dates"
ZONED_DATES = "dates with a time zone"
DURATIONS = "durations"
LABELS = "labels"

_EPOCH = pd.Timestamp(0).as_unit("us")
_MICROSECOND = np.timedelta64(1, "us")
_INFERRED_NUMBERS = {"boolean", "decimal", "empty", "floating", "integer", "mixed-integer-float"}


def standardise(series: pd.Series, what: str) -> tuple[str, pd.Series]:
    """Return the column's kind, and the column in a dtype that suits it."""
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return standardise(series.sparse.to_dense(), what)
    if isinstance(dtype, pd.ArrowDtype):
        converted = series.array.__arrow_array__().to_pandas()
        return standardise(converted.rename(series.name), what)
    if isinstance(dtype, pd.PeriodDtype):
        return DATES, series.dt.to_timestamp()
    if dtype.kind in "biuf":
        return NUMBERS, series
    if dtype.kind == "M":
        return (DATES if series.dt.tz is None else ZONED_DATES), series
    if dtype.kind == "m":
        return DURATIONS, series
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} holds complex numbers.")
    if isinstance(dtype, np.dtype):
        return _standardise_objects(series.astype(object), what)
    return LABELS, series


def _standardise_objects(series: pd.Series, what: str) -> tuple[str, pd.Series]:
    present = series.notna().to_numpy()
    objects = series.to_numpy()[present]
    inferred = infer_dtype(objects)
    if inferred in _INFERRED_NUMBERS or all(
        isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)
        for value in objects
    ):
        numbers = np.full(len(series), np.nan)
        numbers[present] = objects
        return NUMBERS, pd.Series(numbers)
    if inferred in ("date", "datetime", "datetime64"):
        return _from_date_objects(objects, present, what)
    if inferred in ("timedelta", "timedelta64"):
        return DURATIONS, pd.to_timedelta(series)
    if inferred == "time":
        return DURATIONS, pd.to_timedelta(series.map(_since_midnight, na_action="ignore"))
    if inferred == "period":
        return DATES, pd.to_datetime(series.map(pd.Period.to_timestamp, na_action="ignore"))
    if inferred != "string":
        check_one_kind(series, what)
        if isinstance(objects[0], datetime.date | np.datetime64 | pd.Period):
            return _from_date_objects(objects, present, what)
    return LABELS, series


def _from_date_objects(
    objects: np.ndarray, present: np.ndarray, what: str
) -> tuple[str, pd.Series]:
    """Through NumPy, whose microseconds reach the years 1 and 9999 that databases like."""
    zoned = np.zeros(len(present), bool)
    zoned[present] = [getattr(date, "tzinfo", None) is not None for date in objects]
    if zoned.any() and not zoned[present].all():
        odd = min(zoned, present & ~zoned, key=np.sum)
        raise ValueError(
            f"{what} mixes dates with and without a time zone: the odd ones are in "
            f"{rows_where(odd)}. Convert it with pandas.to_datetime(..., utc=True)."
        )
    dates = np.full(len(present), np.datetime64("NaT", "us"))
    dates[present] = [_in_utc(date) for date in objects]
    series = pd.Series(dates)
    return (ZONED_DATES, series.dt.tz_localize("UTC")) if zoned.any() else (DATES, series)


def _in_utc(date: Any) -> Any:
    if isinstance(date, pd.Period):
        return date.to_timestamp()
    if getattr(date, "tzinfo", None) is None:
        return date
    return date.replace(tzinfo=None) - date.utcoffset()


def _since_midnight(time: datetime.time) -> datetime.timedelta:
    day = datetime.datetime.min
    return datetime.datetime.combine(day, time, tzinfo=None) - day


def to_floats(kind: str, series: pd.Series) -> np.ndarray:
    """Read a standardised column that is not of labels. Times become microseconds."""
    if kind == NUMBERS:
        if isinstance(series.dtype, np.dtype):
            return np.asarray(series.values, np.float64)
        return series.to_numpy(np.float64, na_value=np.nan)
    if kind == ZONED_DATES:
        series = series.dt.tz_convert(None)
    times = series.dt.as_unit("us")
    return (times if kind == DURATIONS else times - _EPOCH).to_numpy() / _MICROSECOND


def from_floats(kind: str, values: np.ndarray) -> np.ndarray | pd.Index:
    """Invert `to_floats`."""
    if kind == NUMBERS:
        return values
    durations = pd.TimedeltaIndex(np.rint(values) * _MICROSECOND)
    if kind == DURATIONS:
        return durations
    return (_EPOCH + durations).tz_localize("UTC" if kind == ZONED_DATES else None)


def read_numbers(series: pd.Series, what: str) -> np.ndarray:
    """Read a column that must hold numbers; NaN where one is missing."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    kind, series = standardise(series, what)
    if kind == NUMBERS:
        return to_floats(kind, series)
    if kind != LABELS:
        raise ValueError(f"{what} must hold numbers, but holds {kind}. Convert it to numbers.")
    labels = factorize(series, what)[1]
    if not labels:
        return np.full(len(series), np.nan)
    check_text(series, labels, what)
    texts = [label for label in labels if not isinstance(label, Real)] or [""]
    raise ValueError(
        f"{what} must hold numbers, but has text or other labels such as {listing(texts, 3)}. "
        "Convert it to numbers."
    )


def check_text(series: pd.Series, labels: list[Any], what: str) -> None:
    """Refuse text that is a misread file, or really numbers or dates."""
    check_separator(series, what)
    check_no_header_row(series, what)
    check_not_numbers(series, labels, what)


def read_finite(series: pd.Series, what: str) -> np.ndarray:
    """Read a column that must hold a finite number in every row."""
    values = read_numbers(series, what)
    check_complete(np.isnan(values), what)
    check_no_stata_numbers(values, what)
    if np.isinf(values).any():
        raise ValueError(
            f"{what} is infinite in {rows_where(np.isinf(values))}. Correct or drop those rows."
        )
    return values


def check_complete(missing: np.ndarray, what: str, way_out: str = "") -> None:
    """Refuse missing values where only covariates may have them."""
    if missing.all() and len(missing) > 1:
        raise ValueError(
            f"{what} is missing (NaN or blank) in every row. If it was read from a file, the "
            "columns may have shifted. If its rows end in a separator, pass index_col=False."
        )
    if missing.any():
        raise ValueError(
            f"{what} is missing (NaN or blank) in {rows_where(missing)}. No row is dropped for "
            f"you: drop or complete those rows first.{way_out}"
        )


def check_magnitude(values: np.ndarray, what: str) -> None:
    """Refuse a varying outcome or dose whose variance would overflow or underflow."""
    if np.abs(values).max() > 1e100 or np.ptp(values) < 1e-100:
        raise ValueError(
            f"{what} runs from {values.min():.3g} to {values.max():.3g}, which is too large or "
            "too small to compute with. Change its unit."
        )
