"""Recognise text that would pass for labels but is really numbers, dates or identifiers."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from dowhy_sbcf._data.dates import is_date, is_period, may_be_date
from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.messages import listing, warn

# "none" and "unknown" are absent on purpose: both are ordinary names for an arm or an answer.
_MISSING_MARK = re.compile(
    r"[-\u2013\u2014?.*_]+|#?n[/.]?a\.?|\.[a-z]|nan|nat|null|<na>|\\n|#[a-z/0]+[!?]"
)
_NO_ANSWER = re.compile(r"none|unknown|missing|refused|nil|not (available|applicable)|[+-]?inf")

_SIGN = r"[-+\u2212\u2013]?"
_CURRENCY = r"(?:[a-z]{0,2}\$|[€£¥₹₩₽₺]|usd|eur|gbp|chf|kr\.? |zł)?"
_DIGITS = r"(?:\d+(?:[.,'\u2019 _]\d+)*\.?|[.,]\d+)(?:e[-+]?\d+)?"
_AMOUNT = rf"{_SIGN} ?{_CURRENCY} ?{_SIGN}{_DIGITS} ?%? ?{_CURRENCY}-?"
_NUMBER = re.compile(rf"""=?['"]?(?:{_AMOUNT}|\({_AMOUNT}\))['"]?""")
_MEASURE = re.compile(rf"{_SIGN}{_DIGITS} ?(?P<unit>[^\d]{{1,10}}\d?)")

_MOST_EXAMINED = 2_000
_FEWEST_MEASURES = 12  # "36 months" and "60 months" are fine as levels
_FEWEST_IDENTIFIERS = 20
_FEWEST_VAGUE_DATES = 13  # so are a few quarters


def check_not_numbers(series: pd.Series, labels: Sequence[Any], what: str) -> None:
    """Refuse distinct labels that are numbers or dates written as text."""
    if not any(isinstance(label, str | bytes) for label in labels):
        return
    examined = labels[:: len(labels) // _MOST_EXAMINED + 1]
    texts = {label: _text(label) for label in examined}
    answers = {
        label: text
        for label, text in texts.items()
        if not (_MISSING_MARK.fullmatch(text) or _NO_ANSWER.fullmatch(text))
    }
    _check_not_dates(answers, what)
    numbers = [label for label, text in answers.items() if _NUMBER.fullmatch(text)]
    strays = answers.keys() - set(numbers)
    one_stray = len(numbers) > 1 and len(strays) == 1 and series.isin(strays).sum() == 1
    if one_stray or _prevail(len(numbers), len(answers)) or _are_measures(list(answers.values())):
        culprits = sorted(labels, key=_plausibility)
        stata = [label for label, text in texts.items() if re.fullmatch(r"\.[a-z]?", text)]
        if stata:
            raise ValueError(
                f"{what} holds numbers as text, because of {listing(stata, 3)}, as Stata and SAS "
                "write missing values. Read the file with those in the na_values= of read_csv."
            )
        raise ValueError(
            f"{what} holds numbers as text, such as {listing(culprits, 3)}. Convert it with "
            "pandas.to_numeric, or read the file with the decimal=, thousands= or na_values= "
            "options of read_csv. Use .astype('category') if these are labels."
        )


def _check_not_dates(texts: dict[Any, str], what: str) -> None:
    dates = [label for label, text in texts.items() if is_date(text)]
    if len(texts) >= _FEWEST_VAGUE_DATES and not _prevail(len(dates), len(texts)):
        dates = [label for label, text in texts.items() if is_date(text) or may_be_date(text)]
    # A spreadsheet turns some dates into their serial numbers.
    n_serials = sum(bool(re.fullmatch(r"\d{5}(?:\.\d+)?", text)) for text in texts.values())
    if dates and (_prevail(len(dates) + n_serials, len(texts)) or len(dates) == len(texts) - 1 > 2):
        recognised = set(dates)
        strays = [label for label in texts if label not in recognised]
        besides = f", and also {listing(strays, 3)}" if strays else ""
        raise ValueError(
            f"{what} holds dates or times as text, such as {listing(dates, 3)}{besides}. Convert "
            "it with pandas.to_datetime and its format, or use .astype('category') if these are "
            "labels."
        )
    if len(texts) > 2 and all(map(is_period, texts.values())):
        warn(
            f"{what} holds dates as text, such as {listing(texts, 3)}, which are fitted as labels "
            "without an order. Convert it to dates, or use .astype('category') to keep them so."
        )


def _text(label: Any) -> str:
    return spelling(label.decode("latin-1") if isinstance(label, bytes) else label)


def _prevail(count: int, total: int) -> bool:
    """Whether all labels are of a kind, or so many that the rest must be stray entries."""
    return count == total > 0 or count >= max(5, 0.8 * total)


def _are_measures(texts: Sequence[str]) -> bool:
    """Whether these are many numbers with one unit, such as "12 kg"."""
    units = [found["unit"] for found in map(_MEASURE.fullmatch, texts) if found]
    many = len(units) >= _FEWEST_MEASURES and _prevail(len(units), len(texts))
    # Singular and plural, or thousands, millions and billions.
    return many and (len(set(units)) <= 2 or set(units) <= {"k", "m", "b", "bn"})


def _plausibility(label: Any) -> int:
    """0 for what is no number at all, 1 for one that Python cannot read, and 2 for the rest."""
    try:
        float(label)
    except (TypeError, ValueError):
        return int(any(map(str.isdigit, str(label))) and bool(_NUMBER.fullmatch(_text(label))))
    return 2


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
