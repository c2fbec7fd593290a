"""The treatment: arms with the control first, or a dose."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import labels, text
from dowhy_sbcf._data.limits import MAX_ARMS, MIN_ARM_ROWS
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.tables import as_series, is_scalar
from dowhy_sbcf._data.values import check_complete, check_magnitude, check_text, read_finite

# More distinct numbers than this are taken for a dose, unless the user declares them as arms.
_MOST_NUMBERED_ARMS = 10
_DOSE_HINT = "If it is a dose or another continuous treatment, pass discrete_treatment=False."


class ArmOrderWarning(UserWarning):
    """The arms are not in EconML's order. Through DoWhy, which names them, that is harmless."""


@dataclass(frozen=True)
class Treatment:
    """The labels of the arms, control first; none for a dose."""

    levels: tuple[Any, ...]
    name: str
    declared: bool = False  # the user put the arms in this order

    @property
    def discrete(self) -> bool:
        return bool(self.levels)

    @property
    def is_sorted(self) -> bool:
        return list(self.levels) == sorted(self.levels, key=labels.sort_key)

    def encode(self, T: Any, argument: str) -> np.ndarray:
        """Return arm indexes or doses as float64: a vector, or of shape () for a scalar."""
        if isinstance(T, tuple) and T in self.levels:
            return np.array(float(self.levels.index(T)))
        series = as_series(T[()] if isinstance(T, np.ndarray) else T, argument)
        values = self._arms(series, argument) if self.discrete else read_finite(series, argument)
        return values.reshape(()) if is_scalar(T) else values

    def _arms(self, series: pd.Series, argument: str) -> np.ndarray:
        codes, found = labels.factorize(series, argument)
        check_complete(codes < 0, argument)
        unknown = [label for label in found if label not in self.levels]
        if unknown:
            respelt = [arm for arm in self.levels if isinstance(arm, str)]
            labels.match([label for label in unknown if isinstance(label, str)], respelt, argument)
            raise ValueError(
                f"{argument} has the value {listing(unknown)}, which is not an arm of the "
                f"treatment. Use the labels of the arms: {listing(self.levels, MAX_ARMS)}."
            )
        return np.array([self.levels.index(label) for label in found], np.float64)[codes]

    def to_state(self) -> dict[str, Any]:
        levels = list(map(labels.label_to_state, self.levels))
        return {"levels": levels, "name": self.name, "declared": self.declared}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Treatment:
        with labels.reading_state("treatment"):
            levels = labels.labels_from_state(state["levels"])
            if len(levels) == 1 or len(levels) > MAX_ARMS:
                raise ValueError(f"it has {len(levels)} arms")
            return cls(levels, str(state["name"]), bool(state["declared"]))


def read_treatment(T: Any, discrete: Any, categories: Any) -> tuple[Treatment, np.ndarray]:
    """Check the training treatment; return its description and each row's arm or dose."""
    if not isinstance(discrete, bool | np.bool_):
        raise ValueError(f"discrete_treatment must be True or False, not {discrete!r}.")
    series = as_series(T, "T")
    name = "T" if series.name is None else str(series.name)
    what = "The treatment T" if name == "T" else f"The treatment T ({name!r})"
    declared = _read_categories(categories)
    if not discrete:
        if declared is not None:
            raise ValueError("categories names arms, so it needs discrete_treatment=True.")
        return Treatment((), name), _read_dose(series, what)
    ordered = declared is not None or bool(getattr(series.dtype, "ordered", False))
    treatment = Treatment(_find_arms(series, declared, what), name, ordered)
    return treatment, treatment.encode(series, what)


def _read_categories(categories: Any) -> tuple[Any, ...] | None:
    if isinstance(categories, str) and categories == "auto":
        return None
    if pd.api.types.is_list_like(categories, allow_sets=False):
        declared = tuple(map(labels.plain, categories))
        if all(map(pd.api.types.is_hashable, declared)) and len(set(declared)) == len(declared):
            return declared
    raise ValueError(
        "categories must be 'auto' or a list of the arms' labels, each once and the control "
        f"first, not {categories!r}."
    )


def _read_dose(series: pd.Series, what: str) -> np.ndarray:
    dose = read_finite(series, what)
    if dose.min() == dose.max():
        raise ValueError(_one_arm(what, dose[0]))
    check_magnitude(dose, what)
    return dose


def _find_arms(series: pd.Series, declared: tuple[Any, ...] | None, what: str) -> tuple[Any, ...]:
    if series.dtype.kind == "f":
        read_finite(series, what)
    deliberate = declared is not None or isinstance(series.dtype, pd.CategoricalDtype)
    if series.dtype.kind in "iuf":  # before listing what may be millions of doses as labels
        _check_not_dose(series.nunique(), deliberate, what)
    codes, found = labels.factorize(series, what)
    check_complete(codes < 0, what)
    if all(isinstance(label, Real) for label in found):
        read_finite(pd.Series(found, dtype=object), what)
        _check_not_dose(len(found), deliberate, what)
    if not deliberate:
        check_text(series, found, what)
        text.check_no_missing_marks(found, what)
        labels.check_spellings(found, what)
    if len(found) == 1:
        raise ValueError(_one_arm(what, found[0]))
    if len(found) > MAX_ARMS:
        raise ValueError(f"{what} has {len(found):,} arms; the limit is {MAX_ARMS}. Merge some.")
    if declared is not None and set(declared) != set(found):
        raise ValueError(
            f"categories lists {listing(declared, MAX_ARMS)}, but the arms in T are "
            f"{listing(found, MAX_ARMS)}. List exactly those, with the control first."
        )
    return declared or tuple(found)


def _check_not_dose(n_values: int, deliberate: bool, what: str) -> None:
    if n_values > (MAX_ARMS if deliberate else _MOST_NUMBERED_ARMS):
        way_out = "merge some" if n_values > MAX_ARMS else "list them in categories="
        raise ValueError(
            f"{what} has {n_values:,} distinct values. {_DOSE_HINT} If they are arms (the limit "
            f"is {MAX_ARMS}), {way_out}."
        )


def _one_arm(what: str, label: Any) -> str:
    return (
        f"{what} has only one arm: it is {listing([label])} in every row, so there is nothing to "
        "compare. Include both treated and control rows."
    )


def check_arm_sizes(treatment: Treatment, t: np.ndarray, weights: np.ndarray | None) -> None:
    """Refuse an arm with too few rows, or a dose that hardly ever varies."""
    rows = "rows" if weights is None else "rows with a positive sample_weight"
    t = t if weights is None else t[weights > 0]
    if not treatment.discrete:
        varying = int((t != np.median(t)).sum())
        if varying < MIN_ARM_ROWS:
            raise ValueError(
                f"The treatment T differs from {np.median(t):g} in too few {rows}: {varying}, "
                f"where at least {MIN_ARM_ROWS} are needed. Add rows with other doses."
            )
        return
    counts = np.bincount(t.astype(np.intp), minlength=len(treatment.levels))
    if counts.min() < MIN_ARM_ROWS:
        hint = " " + _DOSE_HINT if len(counts) > 2 and isinstance(treatment.levels[0], Real) else ""
        raise ValueError(
            f"Arm {treatment.levels[counts.argmin()]!r} of the treatment T has too few {rows}: "
            f"{counts.min()}, where at least {MIN_ARM_ROWS} are needed. Add rows, or merge or "
            f"drop the arm.{hint}"
        )
