"""Check the known probabilities of a treatment's arms."""

from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.messages import listing, rows_where
from dowhy_sbcf._data.values import read_finite

_SUM_TOLERANCE = 0.02  # propensities are often saved with two decimals


def read_probabilities(frame: pd.DataFrame, named: bool, arms: tuple[Any, ...]) -> np.ndarray:
    """Return [row, arm other than the control]."""
    if frame.shape[1] not in (len(arms) - 1, len(arms)):
        raise ValueError(
            f"propensity has {frame.shape[1]} columns, but needs a column for each arm "
            f"({listing(arms)}), with or without the control's."
        )
    if named:
        frame = _in_order_of_arms(frame, arms[-frame.shape[1] :])
    propensities = np.column_stack(
        [read_finite(column, "propensity") for _, column in frame.items()]
    )
    return _check_probabilities(propensities, len(arms))


def _in_order_of_arms(frame: pd.DataFrame, arms: tuple[Any, ...]) -> pd.DataFrame:
    headers = list(frame.columns)
    if set(headers) != set(arms):
        return frame
    return frame.iloc[:, [headers.index(arm) for arm in arms]]


def _check_probabilities(propensities: np.ndarray, n_arms: int) -> np.ndarray:
    outside = (propensities.min(axis=1) <= 0) | (propensities.max(axis=1) >= 1)
    if outside.any():
        raise ValueError(
            f"propensity must lie strictly between 0 and 1, but is outside (0, 1) in "
            f"{rows_where(outside)}. Pass probabilities, and drop the units that could only "
            "have had one arm."
        )
    total = propensities.sum(axis=1)
    if propensities.shape[1] == n_arms:
        wrong, rule = np.abs(total - 1) > _SUM_TOLERANCE, "all arms must sum to 1"
        propensities = propensities[:, 1:] / np.maximum(total, 1)[:, None]
    else:
        wrong, rule = total >= 1, "the arms other than the control must sum to less than 1"
    if wrong.any():
        raise ValueError(f"The propensity of {rule}, but does not in {rows_where(wrong)}.")
    return propensities
