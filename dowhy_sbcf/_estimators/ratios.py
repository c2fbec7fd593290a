"""Ratios of two means, of which either may be near zero."""

from typing import Any

import numpy as np

from dowhy_sbcf._data import Outcome

RISK_RATIO, RATIO_OF_MEANS = "risk ratio", "ratio of means"
_POSITIVE_DRAWS = 0.995  # a ratio of means is meaningless if either mean may be 0 or less
_TINY = 1e-12


def for_a_ratio(outcome: Outcome, both: np.ndarray) -> tuple[str, np.ndarray, Any]:
    """Its name, the positive draws to divide, and for each column whether that means anything.

    The draws of the means are [before and after, column, draw].
    """
    if (risks := outcome.as_risks(both)) is not None:
        return RISK_RATIO, risks.clip(_TINY, 1 - _TINY), np.ones(both.shape[1], bool)
    is_positive = np.mean((both > 0).all(axis=0), axis=-1) >= _POSITIVE_DRAWS
    return RATIO_OF_MEANS, both.clip(_TINY * np.abs(both).max() + 1e-300), is_positive
