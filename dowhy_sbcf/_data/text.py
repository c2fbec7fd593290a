"""Text that stands for numbers or dates: read it where pandas has no doubt, and else refuse it."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.stride import every_kth

# "none" and "unknown" are absent on purpose: both are ordinary names for an arm or an answer.
_MISSING_MARK = re.compile(r"[-\u2013\u2014?.*_]+|#?n[/.]?a\.?|nan|nat|null|<na>|#[a-z/0]+[!?]")
_NO_VALUE = {"na", "n/a", "nan", "nat", "null", "<na>"}  # which read_csv takes for missing too
_BAND = re.compile(r"(?!\d\d?-\d{4})[\d.,]+ ?[-\u2013] ?[\d.,]+|.* - .*|[<>≤≥].*|.*\+")
_YEAR = r"(?<!\d)(?:19|20)\d\d(?!\d)"
# A shape that a number or a date may have, and how many labels of that shape can still be levels.
# The first that matches counts.
_SHAPES = [
    (_BAND, 40),  # "18-24", "65+"
    (re.compile(r"[\W\d_]+"), 0),  # no letter: "1,5", "12 %", "03/04/2020"
    (re.compile(rf"(?=.*{_YEAR})(?=.*\b\d\d?\b).*"), 0),  # a day and a year: "5. März 2020"
    # A number with a unit, or a period: "12 kg", "Q1 2020"
    (re.compile(rf"(?:\w{{1,2}}\$)?\W*\d.*|.*(?:{_YEAR}|\b\d+[.,:]\d).*"), 12),
    (re.compile(r"(?:\D+\d+){2}\D+\d\d.*"), 12),  # several numbers: "P12DT09H30M"
]
_FEW_LABELS, _MOST = 12, 0.8
_EXAMINED, _GUESSED = 500, 20  # labels
_FEWEST_IDENTIFIERS = 20


def parse(labels: Sequence[Any]) -> pd.Series | None:
    """The numbers or dates that these labels all are, if there is only one way to read them."""
    cells = pd.Series(labels, dtype=object)
    cells = cells.mask(cells.astype(str).str.lower().isin(_NO_VALUE))
    with suppress(TypeError, ValueError):
        pd.to_numeric(cells)
        return cells.astype(float)  # which, unlike pandas, is right to the last bit
    forms = _date_formats(labels) if all(isinstance(each, str) for each in labels) else set()
    if len(zones := {"%z" in form.lower() for form in forms}) != 1:
        return None
    readings = []
    for form in {"ISO8601" if form.startswith("%Y-%m-%d") else form for form in forms}:
        with suppress(ValueError):
            readings.append(pd.to_datetime(cells, format=form, utc=True in zones))
    agree = readings and all(reading.equals(readings[0]) for reading in readings)
    return readings[0] if agree else None


def _date_formats(labels: Sequence[str]) -> set[str]:
    """With the day first and with the month first. A year of two digits is always in doubt."""
    some = labels[every_kth(len(labels), _GUESSED)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Parsing dates in|.*time ?zone")
        found = {guess_datetime_format(cell, first) for cell in some for first in (False, True)}
    return {form for form in found if form and re.search("%Y.?%m|%[mbB].*%Y", form)}


def check_are_labels(codes: np.ndarray, labels: Sequence[Any], what: str) -> None:
    """Refuse text that `parse` could not read, if most of it looks like numbers or dates."""
    some = every_kth(len(labels), _EXAMINED)
    texts = pd.Series([spelling(label) for label in labels[some]], dtype=object)
    rows = np.bincount(codes[codes >= 0], minlength=len(labels))[some]
    alike = np.array([len(labels) > _most_levels(text) for text in texts], bool)
    if len(labels) > _FEW_LABELS:
        alike |= _pandas_sees_dates(texts)
    elif texts.map(_BAND.fullmatch).any():  # such as 0, 1, 2 and "3+"
        return
    counted = texts.map(_MISSING_MARK.fullmatch).isna().to_numpy()
    if alike.any() and max(alike[counted].mean(), rows[alike].sum() / rows[counted].sum()) >= _MOST:
        is_plain = np.array(
            [bool(re.fullmatch(r"[\W0-9]*[0-9]", text)) for text in map(str, labels)]
        )
        odd_first = [labels[i] for i in np.argsort(is_plain, kind="stable")]
        raise ValueError(
            f"{what} holds numbers or dates as text that cannot be read without doubt, such as "
            f"{listing(odd_first, 3)}. Convert it, as with pandas.to_numeric, pandas.to_datetime "
            "and a format, or read_csv's decimal=. Use .astype('category') if these are labels."
        )


def _most_levels(text: str) -> float:
    limits = (most for shape, most in _SHAPES if shape.fullmatch(text))
    return next(limits, np.inf) if re.search(r"\d", text) else np.inf


def _pandas_sees_dates(texts: pd.Series) -> np.ndarray:
    """Such as "Jan-20", which has the shape of a name with a number."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*time ?zone")
        # The year spares pandas 2 a date before 1677, and "_" is what it never reads.
        dated = texts.where(texts.str.contains(r"\d"), "_") + " 2000"
        return pd.to_datetime(dated, format="mixed", errors="coerce", utc=True).notna().to_numpy()


def check_not_identifier(n_labels: int, n_rows: int, what: str) -> None:
    """Refuse text in which nearly every row has a label of its own."""
    if n_labels >= max(_FEWEST_IDENTIFIERS, 0.9 * n_rows):
        raise ValueError(
            f"{what} has {n_labels:,} different labels in {n_rows:,} rows, so it looks like an "
            "identifier or free text. Drop it, or use .astype('category') if these are levels."
        )


def check_no_missing_marks(labels: Sequence[Any], what: str) -> None:
    """Refuse labels such as "n/a" where they would pass for an arm, an outcome or a cluster."""
    marks = [
        label
        for label in labels
        if isinstance(label, str) and _MISSING_MARK.fullmatch(spelling(label))
    ]
    if marks:
        raise ValueError(
            f"{what} has the label {listing(marks)}, which looks like a missing value. Drop or "
            "complete those rows, or use .astype('category') if it is a real label."
        )
