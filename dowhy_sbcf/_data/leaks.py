"""Find covariates that should not be there: copies of the treatment or outcome, and row numbers.

A few rows of every column are screened at once, and only the suspects are read in full.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from dowhy_sbcf._data.encoder import Encoder, describe
from dowhy_sbcf._data.knots import TOP
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._data.values import NUMBERS

_SCREENED_ROWS = 64
# With few rows and many columns one may match by luck. We refuse only if luck is rarer than this.
_LOG_CHANCE = math.log(1e-3)
_FEWEST_ROUNDED = 20  # distinct values
_FEWEST_IDENTIFIERS = 30
_IDENTIFIER_NAME = re.compile(r"(?i:(^|[\W_])(id|key|index|row)$|^id[\W_]|^unnamed: )|[a-z]I[dD]$")


class NotCovariate(NamedTuple):
    """The treatment, the outcome, or another column that no covariate may repeat."""

    values: np.ndarray
    discrete: bool
    may_merge: bool = False  # a covariate may merge its labels, as a court does its judges


def check_no_copy(
    encoder: Encoder, frame: pd.DataFrame, codes: np.ndarray, column: NotCovariate, role: str
) -> None:
    target, discrete, may_merge = column
    if not encoder.columns:
        return
    if discrete:
        copies = _functions_of_classes(encoder, codes, target.astype(np.intp))
    else:
        copies = _monotone_copies(encoder, frame, codes, target)
    for i, how in copies:
        if discrete and may_merge and len(np.unique(codes[i])) <= target.max():
            continue
        raise ValueError(
            f"{describe(encoder.headers[i], encoder.argument)} is a copy or recoding of {role}"
            f"{how}. Drop it: covariates must be measured before the treatment, and must not "
            "determine it."
        )


def _spread(rows: np.ndarray) -> np.ndarray:
    return rows[:: max(1, len(rows) // _SCREENED_ROWS)]


def _functions_of_classes(
    encoder: Encoder, codes: np.ndarray, classes: np.ndarray
) -> Iterator[tuple[int, str]]:
    """Columns whose value, or whose being missing, is fixed by the class."""
    one_value = np.ones(len(codes), bool)
    one_state = np.array([column.has_missing for column in encoder.columns])
    for label in range(classes.max() + 1):
        screened = codes[:, _spread(np.flatnonzero(classes == label))]
        present = screened > 0
        one_value &= screened.max(axis=1) <= np.where(present, screened, TOP).min(axis=1)
        one_state &= present.all(axis=1) | ~present.any(axis=1)
    for i in np.flatnonzero(one_value | one_state).tolist():
        present = codes[i] > 0
        if one_value[i] and _is_function(codes[i][present], classes[present], len(codes)):
            yield i, ""
        if one_state[i] and _is_function(present, classes, len(codes)):
            yield i, ", through the rows in which it is missing"


def _is_function(values: np.ndarray, classes: np.ndarray, n_columns: int) -> bool:
    """Whether the values are constant within each class, beyond luck."""
    if not len(values):
        return False
    by_class = np.zeros(classes.max() + 1, values.dtype)
    by_class[classes] = values
    if (by_class[classes] != values).any():
        return False
    counts = np.unique(values, return_counts=True)[1]
    return _beyond_luck(counts, math.lgamma(len(counts) + 1) + math.log(n_columns))


def _beyond_luck(counts: np.ndarray, log_tries: float) -> bool:
    """Whether shuffling values with these counts would hardly ever give a chosen arrangement."""
    log_chance = gammaln(counts + 1).sum() - gammaln(counts.sum() + 1)
    return log_chance + log_tries < _LOG_CHANCE


def _monotone_copies(
    encoder: Encoder, frame: pd.DataFrame, codes: np.ndarray, target: np.ndarray
) -> Iterator[tuple[int, str]]:
    """Columns with the same ranks as the target, or the reverse."""
    rows = _spread(np.arange(len(target)))
    screened = codes[:, rows[np.argsort(target[rows])]]
    for sign in (1, -1):
        ordered = screened[:, ::sign]
        rising = ((ordered == np.maximum.accumulate(ordered, axis=1)) | (ordered == 0)).all(axis=1)
        for i in np.flatnonzero(rising).tolist():
            column = encoder.columns[i]
            if len(column.knots) > 2 or column.n_levels or len(np.unique(target[rows])) <= 2:
                values = column.to_floats(frame.iloc[:, i], "")
                present = ~np.isnan(values)
                if is_copy(sign * values[present], target[present], len(codes)):
                    yield i, ""


def is_copy(values: np.ndarray, target: np.ndarray, n_columns: int = 1) -> bool:
    """Whether the two have the same ranks beyond luck, or would if one were not rounded."""
    ranks = [np.unique(each, return_inverse=True)[1] for each in (values, target)]
    coarser = min(ranks, key=lambda each: each.max(initial=0))
    # Rounding keeps the units. A coarser covariate in others may truly fix the outcome.
    is_near = coarser.max(initial=0) >= _FEWEST_ROUNDED and np.ptp(values - target) < target.std()
    if not (is_near or np.array_equal(ranks[0], ranks[1])):
        return False
    in_step = (np.diff(ranks[1][np.lexsort(ranks[::-1])]) >= 0).all()
    return bool(in_step) and _beyond_luck(np.bincount(coarser), math.log(2 * n_columns))


def warn_of_identifiers(encoder: Encoder, frame: pd.DataFrame) -> None:
    """Warn of whole numbers that never repeat, and are nearly consecutive or named like a key."""
    if len(frame) < _FEWEST_IDENTIFIERS:
        return
    for i, column in enumerate(encoder.columns):
        knots = column.knots
        if column.kind != NUMBERS or len(knots) < _FEWEST_IDENTIFIERS:
            continue
        dense = 0.9 * len(frame) <= knots[-1] - knots[0] < 2 * len(frame)
        if not dense and not _IDENTIFIER_NAME.search(str(encoder.headers[i])):
            continue
        values = column.to_floats(frame.iloc[:, i], "")
        if not (values % 1).any() and np.diff(np.sort(values)).all():
            warn(
                f"{describe(encoder.headers[i], encoder.argument)} has a different whole number "
                "in every row, so it looks like an identifier or a row number. Drop it unless it "
                "is a real covariate: in a sorted file it gives away the treatment or the outcome."
            )
