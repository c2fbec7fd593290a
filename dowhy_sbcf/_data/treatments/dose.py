"""A treatment that is an amount."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from dowhy_sbcf._data.limits import MIN_ARM_ROWS
from dowhy_sbcf._data.treatments.base import ECONML_NAMES, Names, Treatment
from dowhy_sbcf._data.treatments.contrasts import ONE_UNIT, LeftOut, UnitEnd
from dowhy_sbcf._data.treatments.finding import one_arm
from dowhy_sbcf._data.values import check_magnitude, read_finite

_MARGIN = 0.1  # sds of the dose: this near to the observed ones counts as among them
_STRAYS = 0.001  # the share of the doses at each end that does not count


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
        return read_doses(series, argument)

    def comparisons(
        self, T0: Any, T1: Any, names: Names = ECONML_NAMES
    ) -> tuple[Any, tuple[Any, ...]]:
        if T0 is None and T1 is None:
            return ONE_UNIT[0], ONE_UNIT[1:]
        if T1 is None and T0 is not None and np.any(self.encode(T0, names[0])):
            raise ValueError(
                f"{names[0]} is a dose other than 0, so name {names[1]} too: the dose to compare "
                "with it."
            )
        return 0 if T0 is None else T0, (1 if T1 is None else T1,)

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

    def as_columns(self, t: np.ndarray) -> np.ndarray:
        ranks = rankdata(t) / len(t) - 0.5
        return np.array([t, ranks, ranks**2, ranks**3])

    def sides(self, t: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        names = [f"{side} values of {self.name}" for side in ("low", "high")]
        return (t > np.average(t, weights=weights)).astype(np.intp), names


@dataclass(frozen=True)
class CurvedDose(Dose):
    spans_unit: bool = False  # whether 0 and 1 lie among the observed doses
    is_curved = True

    @classmethod
    def of(cls, name: str, column: bool, doses: np.ndarray) -> "CurvedDose":
        margin = min(_MARGIN * doses.std(), 0.5)
        low, high = np.quantile(doses, [_STRAYS, 1 - _STRAYS], method="inverted_cdf")
        in_a_gap = doses.min() == 0 and not ((doses > 0) & (doses <= 1 + margin)).any()
        spans_unit = low - margin <= 0 and high + margin >= 1 and not in_a_gap
        return cls(name, column=column, spans_unit=bool(spans_unit))

    def encode(self, T: Any, argument: str) -> Any:
        return T if isinstance(T, UnitEnd) else super().encode(T, argument)

    def comparisons(
        self, T0: Any, T1: Any, names: Names = ECONML_NAMES
    ) -> tuple[Any, tuple[Any, ...]]:
        if T0 is None and T1 is None and self.spans_unit:
            T0, T1 = LeftOut(0), LeftOut(1)
        return super().comparisons(T0, T1, names)


def read_doses(series: pd.Series, what: str) -> np.ndarray:
    doses = read_finite(series, what)
    if str(series.dtype).lower() != "float32":
        return doses
    distinct, places = np.unique(doses.astype(np.float32), return_inverse=True)
    return distinct.astype(str).astype(float)[places]  # 0.2, not 0.200000002980232


def read_training_doses(series: pd.Series, what: str) -> np.ndarray:
    doses = read_doses(series, what)
    if doses.min() == doses.max():
        raise ValueError(one_arm(what, doses[0]))
    check_magnitude(doses, what)
    return doses
