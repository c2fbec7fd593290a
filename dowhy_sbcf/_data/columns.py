"""What is learnt of one covariate, and how its values become codes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import labels, text
from dowhy_sbcf._data.knots import MAX_KNOTS, learn_knots, place
from dowhy_sbcf._data.limits import MAX_LEVELS
from dowhy_sbcf._data.messages import listing, rows_where, warn
from dowhy_sbcf._data.privacy import SHARED, block_centres, blurred, find_blocks
from dowhy_sbcf._data.values import (
    DATES,
    DURATIONS,
    LABELS,
    NUMBERS,
    ZONED_DATES,
    from_floats,
    read_numbers,
    standardise,
    to_floats,
)

_LARGEST = 1e300  # differences of larger values overflow
# Rows of nines, and the first missing value of Stata's int, long and float.
_NINES = [sign * (10.0**digits - 1) for digits in range(1, 10) for sign in (-1, 1)]
_MISSING_CODES = {*_NINES, -99.9, -999.9, 999.9, 32741.0, 2147483621.0, 2.0**127}


@dataclass(frozen=True)
class Variable:
    """What the sampler knows of a column."""

    cuts: np.ndarray  # float32, between the positions of adjacent knots; empty if categorical
    n_levels: int  # 0 if ordered, which includes every column of two values
    has_missing: bool
    smooth: bool  # ordered, with more than two distinct values
    marks: tuple[int, ...] = ()  # of a rough ordered column: the codes that get an indicator each


@dataclass(frozen=True)
class Column:
    """A covariate's coding: from the user's values to floats, and from floats to codes.

    The float of a label is its index in ``levels``, or ``len(levels)`` if it is not there.
    Numbers have ``levels`` only if they were found to be `rough`, and are their own floats.
    """

    kind: str
    levels: tuple[Any, ...]
    knots: np.ndarray  # empty if the levels have no order
    positions: np.ndarray
    has_missing: bool
    missing_code: float | None = None  # a number such as -999, which counts as missing

    @classmethod
    def learn(cls, series: pd.Series, what: str) -> Column:
        kind, series = standardise(series, what)
        if kind != LABELS:
            return cls._ordered(kind, (), to_floats(kind, series), what)
        codes, levels = labels.factorize(series, what)
        if not isinstance(series.dtype, pd.CategoricalDtype | pd.IntervalDtype):
            text.check_are_labels(codes, levels, what)
            text.check_not_identifier(len(levels), int((codes >= 0).sum()), what)
        elif getattr(series.dtype, "ordered", False):
            # Unused categories stay, since their place in the order is known.
            declared = tuple(map(labels.plain, series.cat.categories))
            indexes = labels.match(series, declared, what)[0]
            return cls._ordered(kind, declared, np.where(codes < 0, np.nan, indexes), what)
        levels.sort(key=labels.spelled_order)
        if len(levels) > MAX_LEVELS:
            raise ValueError(
                f"{what} has {len(levels):,} levels; the limit is {MAX_LEVELS:,}. Merge the rare "
                "ones, or pass it as groups= if the levels are clusters."
            )
        knots, positions = learn_knots(
            np.arange(len(levels) if len(levels) <= 2 else 0, dtype=float)
        )
        return cls(kind, tuple(levels), knots, positions, bool((codes < 0).any()))

    @classmethod
    def _ordered(cls, kind: str, levels: tuple[Any, ...], values: np.ndarray, what: str) -> Column:
        ascending = np.sort(values)
        present = ascending[: ascending.searchsorted(np.nan)]
        if len(present) and max(-present[0], present[-1]) > _LARGEST:
            _refuse_infinite(values, what)
        knots = learn_knots(present if kind == LABELS else blurred(present))
        return cls(kind, levels, *knots, len(present) < len(values))

    def without_code(self, series: pd.Series) -> Column:
        """With a code for "missing" set apart, since it would squeeze the real values together.

        No information is lost: it takes the place of missing values only if there are none.
        """
        knots = self.knots
        if self.kind != NUMBERS or self.has_missing or len(knots) < 4 or not _has_far_end(knots):
            return self
        values = self.to_floats(series, "")
        for code in _MISSING_CODES & {values.min(), values.max()}:
            is_code = values == code
            rest = values[~is_code]
            if is_code.sum() >= SHARED and np.abs(rest - code).min() > 2 * np.ptp(rest):
                column = self._ordered(NUMBERS, (), np.where(is_code, np.nan, values), "")
                return replace(column, missing_code=float(code))
        return self

    def with_gaps(self, values: np.ndarray) -> np.ndarray:
        code = self.missing_code
        return values if code is None else np.where(values == code, np.nan, values)

    def rough(self, values: np.ndarray, ordered: bool) -> Column:
        """With these whole numbers as levels: beside their order, or in place of it."""
        present = ~np.isnan(self.with_gaps(values))
        distinct, counts = np.unique(values[present], return_counts=True)
        centres = block_centres(distinct)
        if ordered or len(centres) > MAX_LEVELS:
            return replace(self, levels=tuple(centres[counts >= SHARED].tolist()))
        knots, positions = learn_knots(np.zeros(0))
        return replace(self, levels=tuple(centres.tolist()), knots=knots, positions=positions)

    @property
    def variable(self) -> Variable:
        positions = self.positions.astype(np.float32)
        cuts = (positions[1:] + positions[:-1]) / 2
        marks = np.empty(len(self.levels) * (self.kind == NUMBERS and not self.n_levels), np.uint16)
        if len(marks):
            place(np.array(self.levels), self.knots, self.positions, marks)
        distinct = tuple(dict.fromkeys(marks.tolist()))
        return Variable(cuts, self.n_levels, self.has_missing, len(self.knots) > 2, distinct)

    @property
    def n_levels(self) -> int:
        """The number of levels if the trees split on sets of them, else 0."""
        return len(self.levels) if len(self.levels) > 2 and not len(self.knots) else 0

    @property
    def empty(self) -> bool:
        """Whether it was missing in every training row."""
        return not len(self.knots) and not self.n_levels

    def to_floats(self, series: pd.Series, what: str) -> np.ndarray:
        """Read new values, which must be of the kind seen in training."""
        if self.kind == NUMBERS and isinstance(series.dtype, np.dtype) and series.dtype.kind == "f":
            return np.asarray(series.values, np.float64)
        if self.empty:  # its kind is unknown, and no tree reads it
            return np.where(series.isna(), np.nan, 0.0)
        if self.kind == LABELS:
            return self._level_indexes(series, what)
        if self.kind == NUMBERS:
            return read_numbers(series, what)
        if series.isna().all():
            return np.full(len(series), np.nan)
        kind, series = standardise(series, what)
        if kind != self.kind:
            raise ValueError(
                f"{what} holds {kind}, but held {self.kind} in training. Convert it the same way."
            )
        return to_floats(kind, series)

    def _level_indexes(self, series: pd.Series, what: str) -> np.ndarray:
        indexes, unseen = labels.match(series, self.levels, what)
        if unseen:
            rule = "get a random seen level in each draw" if self.n_levels else "count as missing"
            warn(
                f"{what} has levels not seen in training (unseen: {listing(unseen)}; seen: "
                f"{listing(self.levels)}). Those rows {rule}."
            )
        return np.where(indexes < 0, np.nan, np.minimum(indexes, len(self.levels)))

    def respelt(self, series: pd.Series, what: str) -> pd.Series:
        """Labels as they were spelt in training."""
        indexes, unseen = labels.match(series, self.levels, what)
        return pd.Series([*self.levels, *unseen], dtype=object).reindex(indexes).infer_objects()

    def from_floats(self, values: np.ndarray) -> Any:
        """Invert `to_floats`. An unseen level comes back as missing."""
        if self.kind != LABELS:
            return from_floats(self.kind, values)
        indexes = np.rint(values)
        known = (indexes >= 0) & (indexes < len(self.levels))
        levels = pd.Index(list(self.levels), dtype=object, tupleize_cols=False)
        codes = np.where(known, indexes, -1).astype(np.intp)
        return pd.Categorical.from_codes(codes, levels, ordered=len(self.knots) > 2)

    def encode(self, values: np.ndarray, what: str, out: np.ndarray) -> None:
        """Write the codes of floats from `to_floats` to ``out``."""
        if self.kind != LABELS and np.isinf(values).any():
            _refuse_infinite(values, what)
        values = self.with_gaps(values)
        if self.kind == NUMBERS and self.levels:
            values = self._as_levels(values, what)
        if self.n_levels:
            out[:] = np.nan_to_num(values, nan=-1) + 1
        elif self.kind == LABELS:
            place(
                np.where(values < len(self.levels), values, np.nan), self.knots, self.positions, out
            )
        else:
            place(np.ascontiguousarray(values), self.knots, self.positions, out)

    def _as_levels(self, values: np.ndarray, what: str) -> np.ndarray:
        """Rough numbers as their levels' indexes, or, if they are ordered, as their levels."""
        centres = np.array(self.levels)
        found = find_blocks(values, centres)
        if not self.n_levels:
            return np.where(found < 0, values, centres[found])
        unseen = (found < 0) & ~np.isnan(values)
        if unseen.any():
            codes = [int(each) if each % 1 == 0 else each for each in np.unique(values[unseen])]
            warn(
                f"{what} has values not seen in training ({listing(codes)}), where its numbers "
                "were found to be codes without an order. Those rows get a random seen level in "
                "each draw."
            )
        return np.where(unseen, len(centres), np.where(found < 0, np.nan, found))

    @classmethod
    def checked(cls, **fields: Any) -> Column:
        """Refuse a column from a file if no fit could have learnt it."""
        column = cls(**fields)
        kind, levels, knots, positions = column.kind, column.levels, column.knots, column.positions
        valid = (
            kind in (NUMBERS, DATES, ZONED_DATES, DURATIONS, LABELS)
            and (kind == LABELS or not levels or (kind == NUMBERS and _are_centres(levels)))
            and knots.shape == positions.shape == (min(knots.size, MAX_KNOTS),)
            and (knots.size or len(levels) <= MAX_LEVELS)
            and (np.abs(knots) <= _LARGEST).all()
            and (np.diff(knots) > 0).all()
            and (np.diff(positions.astype(int), prepend=-1) >= 2).all()
        )
        if not valid:
            raise ValueError("A column's kind, levels or knots are out of range.")
        return column


def _has_far_end(knots: np.ndarray) -> bool:
    """A quick screen. Blurring may have spread the gap over a few knots."""
    near = min(SHARED, len(knots) // 2)
    return max(knots[near] - knots[0], knots[-1] - knots[-1 - near]) > (knots[-1] - knots[0]) / 2


def _are_centres(levels: tuple[Any, ...]) -> bool:
    plain = all(isinstance(each, float) and abs(each) < 2**52 for each in levels)
    return plain and bool((np.diff(levels) > 0).all())


def _refuse_infinite(values: np.ndarray, what: str) -> None:
    raise ValueError(
        f"{what} is infinite, or nearly so, in {rows_where(np.abs(values) > _LARGEST)}. "
        "Replace those values with NaN if they are unknown, or with finite numbers."
    )
