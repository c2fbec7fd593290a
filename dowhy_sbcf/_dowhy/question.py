"""The contrast and the target units that DoWhy asks about, checked against the treatment."""

from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Treatment
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._data.treatments import DOWHY_NAMES
from dowhy_sbcf._dowhy.options import one_value


def read_contrast(treatment: Treatment, control: Any, treated: Any) -> tuple[Any, Any]:
    """DoWhy passes the integers 0 and 1 for values that were left out, so those may mean either."""
    control, treated = map(one_value, [treatment] * 2, (control, treated), DOWHY_NAMES)
    may_lack = type(control) is int and control == 0, type(treated) is int and treated == 1
    if len(treatment.parts) > 1:
        control, treated = (None if may_lack[0] else control), (None if all(may_lack) else treated)
    elif treatment.arms:
        control, treated = _named_arms(treatment, control, treated, may_lack)
    elif all(may_lack):
        control = treated = None
    elif may_lack[1] and control is not None and treatment.encode(control, "control_value") >= 1:
        raise ValueError(
            "DoWhy passes treatment_value=1 when none is named. Name the dose to compare with "
            f"control_value={control}, as 1.0 if you mean 1."
        )
    control, treated = treatment.complete_contrast(control, treated, DOWHY_NAMES)
    for value, name in zip((control, treated), DOWHY_NAMES, strict=True):
        treatment.encode(value, name)
    return control, treated


def _named_arms(
    treatment: Treatment, control: Any, treated: Any, may_lack: tuple[bool, bool]
) -> tuple[Any, Any]:
    """A default counts as named if it makes sense so, and no other reading does."""
    arms = treatment.arms
    control = None if may_lack[0] and (0 not in arms or treated == 0) else control
    treated = None if may_lack[1] and (1 not in arms or control == 1) else treated
    if len(arms) == 2 and all(may_lack):
        if treatment.declared and set(arms) == {0, 1}:
            return None, None
        if control == arms[1] or treated == arms[0]:
            raise ValueError(
                f"The arms of {treatment.name!r} are {listing(arms)}, and DoWhy passes 0 and 1 "
                "when nothing is named. Name both arms, as in "
                f"control_value={arms[0]!r}, treatment_value={arms[1]!r}."
            )
    elif len(arms) > 2 and may_lack[0] and treatment.declared and 0 in arms[1:]:
        raise ValueError(
            f"The control of {treatment.name!r} is {arms[0]!r}, but DoWhy passes 0 when none is "
            f"named. Pass control_value={arms[0]!r}, or 0.0 to compare with arm 0."
        )
    return control, treated


def select_units(
    target_units: Any, data: pd.DataFrame, treatment: Treatment, given: pd.Series, contrast: tuple
) -> np.ndarray:
    """Return the mask of the data's rows that `target_units` stands for."""
    if callable(target_units):
        return _checked_mask(target_units(data), data)
    _check_named_units(target_units)
    if target_units == "ate":
        return np.ones(len(data), dtype=bool)
    arm = contrast[target_units == "att"]
    return treatment.rows_given(given, arm, f"target_units={target_units!r}")


def _check_named_units(target_units: Any) -> None:
    if not isinstance(target_units, str) or target_units not in ("ate", "att", "atc"):
        shown = repr(target_units) if is_scalar(target_units) else type(target_units).__name__
        raise ValueError(
            "target_units must be 'ate', 'att', 'atc', a function that returns a boolean mask, "
            f"or a data frame, not {shown}."
        )


def _checked_mask(mask: Any, data: pd.DataFrame) -> np.ndarray:
    if isinstance(mask, pd.Series) and not mask.index.equals(data.index):
        raise ValueError(
            "The mask from target_units must carry the index of the frame it is given."
        )
    values = np.asarray(mask)
    if values.shape != (len(data),) or pd.api.types.infer_dtype(values, skipna=False) != "boolean":
        raise ValueError("The function in target_units must return True or False for every row.")
    return values.astype(bool)
