"""The contrast and the target units that DoWhy asks about, checked against the treatment."""

from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Treatment
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._data.treatments import DOWHY_NAMES
from dowhy_sbcf._dowhy.options import one_value


def read_contrast(treatment: Treatment, control: Any, treated: Any) -> tuple[Any, Any]:
    """DoWhy passes 0 and 1 for values that were left out, so those two count as left out."""
    values = []
    for value, name, default in zip((control, treated), DOWHY_NAMES, (0, 1), strict=True):
        value = one_value(value, name)
        values.append(None if type(value) is int and value == default else value)
    control, treated = treatment.complete_contrast(values[0], values[1], DOWHY_NAMES)
    if all(value is None for value in values) and treated == 0:
        warn(
            f"This is the effect of 0 against {control!r}. DoWhy passes control_value=0 when none "
            f"is given, so for the reverse pass treatment_value={control!r} too."
        )
    for value, name in zip((control, treated), DOWHY_NAMES, strict=True):
        treatment.encode(value, name)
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
