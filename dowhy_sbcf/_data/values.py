"""Decide what a column holds, whatever its dtype, and read numbers and dates as float64."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dowhy_sbcf._data import text
from dowhy_sbcf._data.labels import factorize
from dowhy_sbcf._data.messages import listing, rows_where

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
    return _from_text(series, what) if isinstance(dtype, pd.StringDtype) else (LABELS, series)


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
        return NUMBERS, pd.Series(numbers, series.index, name=series.name)
    if inferred in ("timedelta", "timedelta64"):
        return DURATIONS, pd.to_timedelta(series)
    if inferred == "time":
        clocks = series.map(lambda time: time.strftime("%H:%M:%S.%f"), na_action="ignore")
        return DURATIONS, pd.to_timedelta(clocks)
    if inferred == "period":
        return standardise(series.infer_objects().dt.to_timestamp(), what)
    if inferred != "string":
        kinds = np.array([_kind_of_date(value) for value in series], object)
        found, counts = np.unique(kinds[present], return_counts=True)
        if len(found) > 1:
            odd = present & (kinds != found[counts.argmax()])
            raise ValueError(
                f"{what} mixes {' and '.join(found)}: it has {listing(series[odd], 3)} in "
                f"{rows_where(odd)}. Correct those cells, or set them to missing."
            )
        if found[0] == ZONED_DATES:
            return ZONED_DATES, pd.to_datetime(series, utc=True)
        if found[0] == DATES:  # NumPy's microseconds reach the year 9999, which databases like
            dates = series.to_numpy(na_value=None).astype("datetime64[us]")
            return DATES, pd.Series(dates, series.index, name=series.name)
    return _from_text(series, what)


def _from_text(series: pd.Series, what: str) -> tuple[str, pd.Series]:
    """Numbers or dates if that is what it says, and else labels with one spelling each."""
    codes, labels = factorize(series, what)
    parsed = text.parse(labels)
    values = pd.Series(labels, dtype=object) if parsed is None else parsed
    values = values.reindex(codes).set_axis(series.index).rename(series.name)
    return (LABELS, values) if parsed is None else standardise(values, what)


def _kind_of_date(value: Any) -> str:
    if not isinstance(value, datetime.date | np.datetime64):
        return "other values"
    return DATES if getattr(value, "tzinfo", None) is None else ZONED_DATES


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
        return to_floats(kind, series).copy()  # a fit keeps them, and the caller's may change
    if kind != LABELS:
        raise ValueError(f"{what} must hold numbers, but holds {kind}. Convert it to numbers.")
    codes, labels = factorize(series, what)
    text.check_are_labels(codes, labels, what)
    texts = [label for label in labels if not isinstance(label, Real)] or [""]
    raise ValueError(
        f"{what} must hold numbers, but has text or other labels such as {listing(texts, 3)}. "
        "Convert it to numbers."
    )


def is_missing(series: pd.Series) -> np.ndarray:
    """Blank text is missing too."""
    missing = series.isna().to_numpy(copy=True)
    if series.dtype.kind in "OSU":
        missing |= np.array([isinstance(cell, str) and not cell.strip() for cell in series], bool)
    return missing


def read_finite(series: pd.Series, what: str) -> np.ndarray:
    """Read a column that must hold a finite number in every row."""
    values = read_numbers(series, what)
    check_complete(np.isnan(values), what)
    if np.isinf(values).any():
        raise ValueError(
            f"{what} is infinite in {rows_where(np.isinf(values))}. Correct or drop those rows."
        )
    return values


def check_complete(missing: np.ndarray, what: str, way_out: str = "") -> None:
    """Refuse missing values where only covariates may have them."""
    if missing.any():
        raise ValueError(
            f"{what} is missing (NaN or blank) in {rows_where(missing)}. Drop or complete those "
            f"rows first.{way_out}"
        )


def check_magnitude(values: np.ndarray, what: str) -> None:
    """Refuse a varying outcome or dose whose variance would overflow or underflow."""
    if np.abs(values).max() > 1e100 or np.ptp(values) < 1e-100:
        raise ValueError(
            f"{what} runs from {values.min():.3g} to {values.max():.3g}, which is too large or "
            "too small to compute with. Change its unit."
        )
