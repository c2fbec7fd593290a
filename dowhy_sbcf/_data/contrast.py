"""Which two treatments to compare, when the user names only one of them or neither."""

from __future__ import annotations

from typing import Any

import pandas as pd

from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.limits import MAX_ARMS
from dowhy_sbcf._data.messages import listing, warn
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._data.treatment import Treatment

ECONML_NAMES = ("T0", "T1")
DOWHY_NAMES = ("control_value", "treatment_value")
_CONTROL_WORDS = {"0", "absent", "baseline", "before", "control", "ctrl", "false", "negative"}
_CONTROL_WORDS |= {"no", "none", "off", "placebo", "untreated", "usual care"}
_CONTROL_AND_TREATED = {("n", "y"), ("f", "t"), ("1", "2")}
_NEGATIONS = ("no", "non", "not", "un")


def complete_contrast(
    treatment: Treatment, T0: Any, T1: Any, names: tuple[str, str] = ECONML_NAMES
) -> tuple[Any, Any]:
    """Fill in a T0 or T1 that is None. Messages call the two by `names`.

    As in EconML and DoWhy they stand for 0 and 1, wherever those are treatments. Two arms with
    other labels have only one contrast: the other arm against the control.
    """
    arms = treatment.levels
    if not arms or {0, 1} <= set(arms):
        return 0 if T0 is None else T0, 1 if T1 is None else T1
    if T0 is None and T1 is None and len(arms) == 2:
        warn_if_control_is_a_guess(treatment, names)
        return arms
    if T0 is None and 0 in arms:
        T0 = 0
    if T1 is None and 1 in arms and T0 is not None and not _is(T0, 1):
        T1 = 1
    if len(arms) == 2 and T0 is None:
        T0 = arms[1] if _is(T1, arms[0]) else arms[0]
        if not _is_one(T1):
            warn_if_control_is_a_guess(treatment, names)
    if len(arms) == 2 and T1 is None:
        T1 = arms[0] if _is(T0, arms[1]) else arms[1]
    if T0 is None or T1 is None:
        raise ValueError(
            f"The treatment {treatment.name!r} has {len(arms)} arms: {listing(arms, MAX_ARMS)}. "
            f"Say which two to compare, as in {names[0]}={arms[0]!r}, {names[1]}={arms[1]!r}."
        )
    return T0, T1


def warn_if_control_is_a_guess(
    treatment: Treatment, names: tuple[str, str] | None = ECONML_NAMES
) -> None:
    """Warn if nothing but the alphabet made one of two arms the control."""
    arms = treatment.levels
    if len(arms) != 2 or treatment.declared or not treatment.is_sorted:
        return
    if not any(isinstance(arm, str | bytes) for arm in arms) or _say_which_is_control(*arms):
        return
    control, treated = arms
    here = f"pass {names[0]} and {names[1]}, or " if names else ""
    warn(
        f"{control!r} is taken for the control only because it comes first in the alphabet, so "
        f"this is the effect of {treated!r} against {control!r}. If {treated!r} is the control, "
        f"the sign is the other way. To choose, {here}fit with the control first, as in "
        f"categories={[treated, control]!r}."
    )


def _say_which_is_control(first: Any, second: Any) -> bool:
    first, second = spelling(first), spelling(second)
    if (first, second) in _CONTROL_AND_TREATED:
        return True
    negated = any(first.removeprefix(word).strip(" -_") == second for word in _NEGATIONS)
    return negated or (first in _CONTROL_WORDS and second not in _CONTROL_WORDS)


def _is_one(T: Any) -> bool:
    return is_scalar(T) or isinstance(T, tuple)


def _is(T: Any, arm: Any) -> bool:
    return _is_one(T) and T is not pd.NA and bool(arm == T)
