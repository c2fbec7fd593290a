"""Read a panel's periods, however they are spelt."""

from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import labels
from dowhy_sbcf._data.messages import label, listing
from dowhy_sbcf._data.values import LABELS, check_complete, standardise, to_floats

_STRAY_SHARE = 0.1  # of the rows in the periods on each side
_UNEVEN = 1.5  # a ratio of two steps, which months do not reach


def period_values(series: pd.Series, argument: str) -> pd.Series:
    """One spelling for each period, in a type that sorts as time runs."""
    if isinstance(series.dtype, pd.CategoricalDtype) and not series.dtype.ordered:
        series = series.astype(object)
    series = series.infer_objects()
    if isinstance(series.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return series
    kind, series = standardise(series, argument)
    if kind == LABELS and series.astype(str).str.fullmatch(r"\d{4}-?[Qq][1-4]").all():
        return series.str.upper().astype("period[Q]")
    if kind == LABELS:
        raise ValueError(
            f"{argument} holds text whose order in time is in doubt, such as "
            f"{listing(series.dropna().unique(), 3)}. Convert it, as with pandas.to_datetime and "
            "a format, pandas.PeriodIndex, or an ordered category."
        )
    is_whole = series.dtype.kind == "f" and (to_floats(kind, series) % 1 == 0).all()
    return series.astype(np.int64) if is_whole else series


def read_periods(time: pd.Series) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Each row's period, numbered from 0, and their labels."""
    codes, found = pd.factorize(period_values(time, "time"), sort=True)
    check_complete(codes < 0, "time")
    periods = tuple(map(labels.plain, found))
    if not isinstance(found, pd.CategoricalIndex):
        _check_no_strays(periods, np.bincount(codes))
    return codes, periods


def are_uneven(periods: tuple[Any, ...]) -> bool:
    steps = np.diff(_times(periods))
    return bool(steps.max() > _UNEVEN * steps.min() > 0)


def _times(periods: tuple[Any, ...]) -> np.ndarray:
    if any(isinstance(each, str) for each in periods):
        return np.arange(len(periods))
    kind, series = standardise(pd.Series(periods), "time")
    return np.arange(len(periods)) if kind == LABELS else to_floats(kind, series)


def _check_no_strays(periods: tuple[Any, ...], sizes: np.ndarray) -> None:
    """A rare period between two that are a usual step apart would lengthen all exposures."""
    around = np.minimum(np.maximum.accumulate(sizes), np.maximum.accumulate(sizes[::-1])[::-1])
    is_rare = sizes <= _STRAY_SHARE * around
    if not is_rare.any():
        return
    steps = np.diff(_times(periods)[~is_rare])
    is_squeezed = steps[np.cumsum(~is_rare)[is_rare] - 1] < _UNEVEN * np.median(steps)
    if len(strays := np.flatnonzero(is_rare)[is_squeezed]):
        raise ValueError(
            f"time is {label(periods[strays[0]])} in only {sizes[strays[0]]:,} of the rows, yet "
            "it would count as a period in every unit's exposure. Give those rows a date that the "
            "other units share, or drop them. If it is a period, pass time as an ordered category."
        )
