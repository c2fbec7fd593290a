"""The contrast and the target units that DoWhy asks about, checked against the treatment."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Treatment
from dowhy_sbcf._data.contrast import DOWHY_NAMES, complete_contrast
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._dowhy.options import as_level


def read_contrast(treatment: Treatment, control: Any, treated: Any) -> tuple[Any, Any]:
    """DoWhy passes 0 and 1 for values that were left out, so those two count as left out."""
    levels = []
    for value, name, default in zip((control, treated), DOWHY_NAMES, (0, 1), strict=True):
        value = as_level(value, name)
        levels.append(None if type(value) is int and value == default else value)
    control, treated = complete_contrast(treatment, levels[0], levels[1], DOWHY_NAMES)
    for value, name in zip((control, treated), DOWHY_NAMES, strict=True):
        treatment.encode(value, name)
    return control, treated


def select_units(
    target_units: Any, data: pd.DataFrame, treatment: Treatment, given: pd.Series, contrast: tuple
) -> np.ndarray:
    """Return the mask of the data's rows that `target_units` stands for."""
    if callable(target_units):
        return _checked_mask(target_units(data), data)
    _check_named_units(target_units, treatment)
    if target_units == "ate":
        return np.ones(len(data), dtype=bool)
    arm = treatment.encode(contrast[target_units == "att"], "target_units")
    return treatment.encode(given, str(given.name)) == arm


def _check_named_units(target_units: Any, treatment: Treatment) -> None:
    if not isinstance(target_units, str) or target_units not in ("ate", "att", "atc"):
        shown = repr(target_units) if is_scalar(target_units) else type(target_units).__name__
        raise ValueError(
            "target_units must be 'ate', 'att', 'atc', a function that returns a boolean mask, "
            f"or a data frame, not {shown}."
        )
    if target_units != "ate" and not treatment.discrete:
        raise ValueError(
            f"target_units={target_units!r} needs arms, but the treatment is a dose. Select rows "
            "with a function."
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
