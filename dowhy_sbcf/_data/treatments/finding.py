"""Find the arms in a training treatment, and whether their labels say which is the control."""

from numbers import Real
from typing import Any

import pandas as pd

from dowhy_sbcf._data import labels, text
from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.limits import MAX_ARMS
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.values import check_complete, check_text, read_finite

# More distinct numbers than this are taken for a dose, unless the user declares them as arms.
_MOST_NUMBERED_ARMS = 10
DOSE_HINT = "If it is a dose or another continuous treatment, pass discrete_treatment=False."


_CONTROL_WORDS = {"0", "absent", "baseline", "before", "control", "ctrl", "false", "negative"}
_CONTROL_WORDS |= {"no", "none", "off", "placebo", "untreated", "usual care"}
_CONTROL_AND_TREATED = {("n", "y"), ("f", "t"), ("1", "2")}
_NEGATIONS = ("no", "non", "not", "un")


def say_which_is_control(first: Any, second: Any) -> bool:
    first, second = spelling(first), spelling(second)
    if (first, second) in _CONTROL_AND_TREATED:
        return True
    negated = any(first.removeprefix(word).strip(" -_") == second for word in _NEGATIONS)
    return negated or (first in _CONTROL_WORDS and second not in _CONTROL_WORDS)


def read_categories(categories: Any) -> tuple[Any, ...] | None:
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


def find_arms(series: pd.Series, declared: tuple[Any, ...] | None, what: str) -> tuple[Any, ...]:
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
        raise ValueError(one_arm(what, found[0]))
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
            f"{what} has {n_values:,} distinct values. {DOSE_HINT} If they are arms (the limit "
            f"is {MAX_ARMS}), {way_out}."
        )


def one_arm(what: str, label: Any) -> str:
    return (
        f"{what} has only one arm: it is {listing([label])} in every row, so there is nothing to "
        "compare. Include both treated and control rows."
    )
