"""Recognise text that would pass for labels but is really numbers, dates or identifiers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.messages import listing

# "none" and "unknown" are absent on purpose: both are ordinary names for an arm or an answer.
_MISSING_MARK = re.compile(r"[-\u2013\u2014?.*_]+|#?n[/.]?a\.?|nan|null|<na>|\\n|#[a-z/0]+[!?]")
_NO_ANSWER = re.compile(r"none|unknown|missing|refused|nil|not (available|applicable)|[+-]?inf")

_SIGN = r"[-+\u2212\u2013]?"
_CURRENCY = r"(?:[$€£¥₹]|usd|eur|gbp|chf)?"
_DIGITS = r"(?:\d+(?:[.,'\u2019 _]\d+)*\.?|[.,]\d+)(?:e[-+]?\d+)?"
_AMOUNT = rf"{_SIGN} ?{_CURRENCY} ?{_SIGN}{_DIGITS} ?%? ?{_CURRENCY}-?"
_NUMBER = re.compile(rf"""=?['"]?(?:{_AMOUNT}|\({_AMOUNT}\))['"]?""")
_MEASURE = re.compile(rf"{_SIGN}{_DIGITS} ?(?P<unit>[^\d]{{1,10}}\d?)")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d:?\d\d))?"
_CALENDAR = "|".join(
    [
        r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
        r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)",
        r"(?:19|20)\d\d[-/](?:0[1-9]|1[0-2])",
        rf"(?:{_DAY}[- /]?)?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)",
        rf"{_MONTH} {_DAY},? \d{{4}}",
    ]
)
_DATE = re.compile(rf"(?:[a-z]{{3,9}},? )?(?:{_CALENDAR})(?:,?[t ]{_CLOCK})?|{_CLOCK}")

_MOST_EXAMINED = 2_000
_FEWEST_MEASURES = 12  # "36 months" and "60 months" are fine as levels
_FEWEST_IDENTIFIERS = 20


def check_not_numbers(labels: Sequence[Any], what: str) -> None:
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
    dates = [label for label, text in answers.items() if _DATE.fullmatch(text)]
    if _prevail(len(dates), len(answers)):
        raise ValueError(
            f"{what} holds dates or times as text, such as {listing(dates, 3)}. Convert it with "
            "pandas.to_datetime and its format, or use .astype('category') if these are labels."
        )
    numbers = [label for label, text in answers.items() if _NUMBER.fullmatch(text)]
    if _prevail(len(numbers), len(answers)) or _are_measures(list(answers.values())):
        culprits = sorted(labels, key=_parses)
        raise ValueError(
            f"{what} holds numbers as text, such as {listing(culprits, 3)}. Convert it with "
            "pandas.to_numeric, or read the file with the decimal=, thousands= or na_values= "
            "options of read_csv. Use .astype('category') if these are labels."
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
    return many and len(set(units)) <= 2  # singular and plural


def _parses(label: Any) -> bool:
    try:
        float(label)
    except (TypeError, ValueError):
        return False
    return True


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
