"""A treatment that is an amount."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.limits import MIN_ARM_ROWS
from dowhy_sbcf._data.treatments.base import Treatment
from dowhy_sbcf._data.treatments.finding import one_arm
from dowhy_sbcf._data.values import check_magnitude, read_finite


@dataclass(frozen=True)
class Dose(Treatment):
    column: bool = False  # T came with shape (n, 1)
    discrete = False

    @property
    def control(self) -> float:
        return 0.0

    @property
    def effect_shape(self) -> tuple[int, ...]:
        return (1,) if self.column else ()

    def encode_series(self, series: pd.Series, argument: str) -> np.ndarray:
        return read_finite(series, argument)

    def comparisons(self, T0: Any, T1: Any) -> tuple[Any, tuple[Any, ...]]:
        T0 = 0 if T0 is None else T0
        return T0, (T0 + 1 if T1 is None else T1,)

    def rows_given(self, given: pd.Series, T: Any, asked: str) -> np.ndarray:
        raise ValueError(
            f"{asked} needs arms, but the treatment is a dose. Select rows with a function."
        )

    def check_sizes(self, t: np.ndarray, rows: str) -> None:
        varying = int((t != np.median(t)).sum())
        if varying < MIN_ARM_ROWS:
            raise ValueError(
                f"The treatment T differs from {np.median(t):g} in too few {rows}: {varying}, "
                f"where at least {MIN_ARM_ROWS} are needed. Add rows with other doses."
            )

    def read_propensity(self, frame: pd.DataFrame, named: bool) -> np.ndarray:
        if frame.shape[1] != 1:
            raise ValueError(
                f"propensity has {frame.shape[1]} columns, but needs one column, the expected dose."
            )
        return read_finite(frame.iloc[:, 0], "propensity")[:, None].copy()

    def describe_propensity(self, T: Any, width: int) -> str:
        return "the expected dose"

    def strata(self, t: np.ndarray) -> np.ndarray:
        return np.zeros(len(t), np.intp)

    def sides(self, t: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        return (t > np.average(t, weights=weights)).astype(np.intp), ["low doses", "high doses"]


def read_dose(series: pd.Series, what: str) -> np.ndarray:
    dose = read_finite(series, what)
    if dose.min() == dose.max():
        raise ValueError(one_arm(what, dose[0]))
    check_magnitude(dose, what)
    return dose
