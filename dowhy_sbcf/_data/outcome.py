"""The outcome: continuous, or binary with a failure and a success."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import labels, text
from dowhy_sbcf._data.messages import listing, warn
from dowhy_sbcf._data.tables import as_series
from dowhy_sbcf._data.values import (
    LABELS,
    check_complete,
    check_magnitude,
    check_text,
    read_finite,
    standardise,
)

_FAILURE_AND_SUCCESS = {
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("failure", "success"),
    ("negative", "positive"),
}


@dataclass(frozen=True)
class Outcome:
    """The labels of failure and success; none if the outcome is continuous."""

    levels: tuple[Any, ...]
    name: str
    column: bool  # Y came with shape (n, 1)

    @property
    def binary(self) -> bool:
        return bool(self.levels)

    def to_state(self) -> dict[str, Any]:
        levels = list(map(labels.label_to_state, self.levels))
        return {"levels": levels, "name": self.name, "column": self.column}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Outcome:
        with labels.reading_state("outcome"):
            levels = labels.labels_from_state(state["levels"])
            if len(levels) not in (0, 2):
                raise ValueError(f"it has {len(levels)} levels")
            return cls(levels, str(state["name"]), bool(state["column"]))


def read_outcome(Y: Any, discrete: Any) -> tuple[Outcome, np.ndarray]:
    """Check the training outcome; return its description and its values, 0 or 1 if binary."""
    automatic = isinstance(discrete, str) and discrete == "auto"
    if not automatic and not isinstance(discrete, bool | np.bool_):
        raise ValueError(f"discrete_outcome must be 'auto', True or False, not {discrete!r}.")
    series = as_series(Y, "Y")
    name = "Y" if series.name is None else str(series.name)
    what = "The outcome Y" if name == "Y" else f"The outcome Y ({name!r})"
    column = len(Y.shape if hasattr(Y, "shape") else np.shape(Y)) == 2
    kind, series = standardise(series, what)
    if kind == LABELS and discrete:
        codes, found = labels.factorize(series, what)
        if not all(isinstance(label, Real) for label in found):
            levels = _failure_and_success(series, codes, found, what)
            return Outcome(levels, name, column), (codes == found.index(levels[1])).astype(float)
    y = read_finite(series, what)
    low, high = float(y.min()), float(y.max())
    if low == high:
        raise ValueError(constant_outcome(what, low))
    check_magnitude(y, what)
    if discrete and ((y == low) | (y == high)).all():
        return Outcome((low, high), name, column), (y == high).astype(float)
    if discrete and not automatic:
        raise ValueError(
            f"{what} has {len(np.unique(y)):,} distinct values, but discrete_outcome=True is for "
            "two. Pass discrete_outcome=False, or recode it as 0 and 1."
        )
    return Outcome((), name, column), y


def _failure_and_success(
    series: pd.Series, codes: np.ndarray, found: list[Any], what: str
) -> tuple[Any, ...]:
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    if not categorical:
        check_text(series, found, what)
        text.check_no_missing_marks(found, what)
        labels.check_spellings(found, what)
    check_complete(codes < 0, what)
    if len(found) == 1:
        raise ValueError(constant_outcome(what, found[0]))
    if len(found) > 2:
        raise ValueError(
            f"{what} has {len(found):,} labels ({listing(found)}), but must be numeric or binary. "
            f"Convert it to numbers, or pick one event, as in Y == {found[-1]!r}."
        )
    if categorical and series.dtype.ordered:
        return tuple(found)
    alphabetical = tuple(sorted(found, key=labels.spelling))
    if tuple(map(labels.spelling, alphabetical)) in _FAILURE_AND_SUCCESS:
        return alphabetical
    levels = tuple(found) if categorical else alphabetical
    warn(
        f"{what} is binary, and effects are on the probability of {levels[1]!r}, the later of its "
        f"two labels. To choose, pass Y == {levels[0]!r} or Y == {levels[1]!r}."
    )
    return levels


def constant_outcome(what: str, value: Any) -> str:
    """The message for an outcome that never varies."""
    return (
        f"{what} is constant: it is {value!r} in every row, so no effect can be estimated. "
        "Check that it is the right column."
    )
