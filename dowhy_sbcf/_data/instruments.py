"""Instruments as the user gave them: each with two values, with labels, or with numbers."""

from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._data.labels import factorize
from dowhy_sbcf._data.leaks import NotCovariate
from dowhy_sbcf._data.limits import MAX_INSTRUMENTS, MIN_ARM_ROWS
from dowhy_sbcf._data.messages import in_role
from dowhy_sbcf._data.tables import columns_of
from dowhy_sbcf._data.treatments import Dose, Treatment, read_treatment
from dowhy_sbcf._data.values import LABELS, check_complete, is_missing, standardise, to_floats

_FEW_VALUES = 10  # of a whole number, each of which may then act in its own way


class Instruments(NamedTuple):
    name: str
    lines: np.ndarray  # [column, row]: each number, and an indicator for each label but the first
    bends: np.ndarray  # the same, for what a number may do beyond a straight line
    two_valued: Treatment | None  # if there is one instrument, and it has two values
    not_covariates: dict[str, NotCovariate]

    def combined(self, index: np.ndarray | None) -> tuple[Treatment, np.ndarray]:
        """As one column that is assigned, as a treatment is. A lone line needs no `index`."""
        return self.two_valued or Dose(self.name), self.lines[0] if index is None else index


def read_instruments(Z: Any) -> Instruments:
    columns, lines, bends, values = columns_of(Z, "Z"), list[np.ndarray](), [], {}
    names = ["Z" if each.name is None else str(each.name) for each in columns]
    two_valued = None
    for name, series in zip(names, columns, strict=True):
        what = in_role("instrument", "Z", series)
        check_complete(is_missing(series), what)
        kind, standard = standardise(series, what)
        codes, found = factorize(standard, what)
        _check_varies(codes, found, what)
        if len(found) == 2:
            two_valued, codes = read_treatment(series.rename(name), True, "auto")
        if is_labelled := len(found) == 2 or kind == LABELS:
            _check_size(len(lines) + len(found) - 1)
            lines += [1.0 * (codes == level) for level in range(1, len(found))]
        else:
            lines.append(to_floats(kind, standard))
            bends += _bends(lines[-1], codes, len(found))
        own = 1.0 * codes if is_labelled else lines[-1]
        values[what[0].lower() + what[1:]] = NotCovariate(own, is_labelled, may_merge=True)
    _check_size(len(lines))
    lined, bent = (np.reshape(each, (-1, len(columns[0]))) for each in (lines, bends))
    return Instruments(
        ", ".join(names), lined, bent, two_valued if len(lines) == 1 else None, values
    )


def _bends(values: np.ndarray, codes: np.ndarray, n_values: int) -> list[np.ndarray]:
    """Smooth in the value, unless that is one of a few whole numbers.

    A judge's rate in the other cases differs slightly with a row's own treatment. Ranks, or an
    indicator for each value, would magnify that difference, and so read the treatment back.
    """
    if n_values <= _FEW_VALUES and not np.mod(values, 1).any():
        return [1.0 * (codes == level) for level in range(2, n_values)]
    bounded = np.tanh((values - np.median(values)) / values.std())
    return [bounded, bounded**2, bounded**3]


def _check_varies(codes: np.ndarray, found: list[Any], what: str) -> None:
    counts = np.bincount(codes)
    if (n_others := len(codes) - counts.max()) < MIN_ARM_ROWS:
        raise ValueError(
            f"{what} is {found[counts.argmax()]!r} in all but {n_others} of the rows that count, "
            f"where at least {MIN_ARM_ROWS} others are needed. Add rows."
        )


def _check_size(n_lines: int) -> None:
    if n_lines > MAX_INSTRUMENTS:
        raise ValueError(
            f"Z has {n_lines:,} columns and labels; the limit is {MAX_INSTRUMENTS}. Merge labels, "
            "or pass each row's mean treatment among the other rows with its label."
        )
