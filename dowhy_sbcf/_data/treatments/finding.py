"""Find the arms in a training treatment, and put the control first."""

from numbers import Real
from typing import Any

import pandas as pd

from dowhy_sbcf._data import labels, text
from dowhy_sbcf._data.direction import reference_of
from dowhy_sbcf._data.limits import MAX_ARMS
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.values import NUMBERS, check_complete, read_finite, standardise

# More distinct numbers than this are taken for a dose, unless the user declares them as arms.
_MOST_NUMBERED_ARMS = 10
DOSE_HINT = "If it is a dose or another continuous treatment, pass discrete_treatment=False."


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
    is_category = isinstance(series.dtype, pd.CategoricalDtype)
    if declared is None and _is_text(series) and (read := standardise(series, what))[0] == NUMBERS:
        series = pd.to_numeric(read[1], downcast="integer")
    deliberate = declared is not None or is_category
    if series.dtype.kind in "iuf":  # before listing what may be millions of doses as labels
        _check_not_dose(series.nunique(), deliberate, what)
    codes, found = labels.factorize(series, what)
    check_complete(codes < 0, what)
    are_numbers = all(isinstance(label, Real) for label in found)
    if are_numbers:
        read_finite(pd.Series(found, dtype=object), what)
        _check_not_dose(len(found), deliberate, what)
    elif not deliberate and _is_text(series):
        text.check_are_labels(codes, found, what)
        text.check_no_missing_marks(found, what)
    if len(found) > MAX_ARMS:
        raise ValueError(f"{what} has {len(found):,} arms; the limit is {MAX_ARMS}. Merge some.")
    if len(found) == 1 and len(declared or ()) < 2:
        raise ValueError(one_arm(what, found[0]))
    if declared is not None:
        indexes, unknown = labels.match(series, declared, what)
        if unknown or len(set(indexes.tolist())) < len(declared):
            raise ValueError(
                f"categories lists {listing(declared, MAX_ARMS)}, but the arms in T are "
                f"{listing(found, MAX_ARMS)}. List exactly those, with the control first."
            )
        return declared
    if is_category and series.dtype.ordered:
        return tuple(found)
    if are_numbers or not is_category:
        found.sort(key=labels.sort_key)
    control = reference_of(found)
    return tuple(sorted(found, key=lambda arm: control is None or arm != control))


def _is_text(series: pd.Series) -> bool:
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind not in "OSU":
        return False
    return any(isinstance(cell, str) for cell in series)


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
        "compare. Include both treated and control rows, with a positive weight."
    )
