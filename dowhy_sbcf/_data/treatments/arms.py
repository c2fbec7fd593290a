"""A treatment that is one of a few arms."""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import labels
from dowhy_sbcf._data.direction import reference_of
from dowhy_sbcf._data.limits import MAX_ARMS, MIN_ARM_ROWS
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._data.treatments.base import ECONML_NAMES, Names, Treatment
from dowhy_sbcf._data.treatments.finding import DOSE_HINT
from dowhy_sbcf._data.treatments.probabilities import read_probabilities
from dowhy_sbcf._data.values import check_complete, read_numbers


@dataclass(frozen=True)
class Arms(Treatment):
    discrete = True

    @property
    def control(self) -> Any:
        return self.arms[0]

    @property
    def effect_shape(self) -> tuple[int, ...]:
        return (len(self.arms) - 1,)

    def effect_names(self, name: str) -> list[str]:
        return [f"{name}_{arm}" for arm in self.arms[1:]]

    def encode_series(self, series: pd.Series, argument: str) -> np.ndarray:
        indexes, unknown = labels.match(series, self.arms, argument)
        if unknown and all(isinstance(arm, Real) for arm in self.arms):
            with suppress(ValueError):  # they may be those numbers as text, such as "1.0"
                numbers = pd.Series(read_numbers(series, argument))
                indexes, unknown = labels.match(numbers, self.arms, argument)
                unknown = [int(each) if each.is_integer() else each for each in unknown]
        check_complete(indexes < 0, argument)
        if unknown:
            raise ValueError(
                f"{argument} has the value {listing(unknown)}, which is not an arm of the "
                f"treatment. Use the labels of the arms: {listing(self.arms, MAX_ARMS)}."
            )
        return indexes.astype(np.float64)

    def admits(self, values: pd.Series) -> bool:
        try:
            self.encode_series(values.dropna(), self.name)
        except ValueError:
            return False
        return True

    @property
    def has_control(self) -> bool:
        return self.declared or _is(reference_of(self.arms), self.control)

    def require_control(self, why: str, names: Names | None = None) -> None:
        if not self.has_control:
            here = f"Name it as {names[0]}, or fit" if names else "Fit"
            raise ValueError(
                f"Nothing says which arm of {self.name!r} is the control "
                f"({listing(self.arms, MAX_ARMS)}), and {why} depends on it. {here} with "
                "categories=, which lists the arms with the control first."
            )

    def comparisons(
        self, T0: Any, T1: Any, names: Names = ECONML_NAMES
    ) -> tuple[Any, tuple[Any, ...]]:
        T0, T1 = self._as_spelt_in_arms(T0, names[0]), self._as_spelt_in_arms(T1, names[1])
        if T0 is None:
            T0 = self._left_out_control(T1, names)
        if T1 is not None:
            return T0, (T1,)
        return T0, tuple(arm for arm in self.arms if arm != (T0 if _is_one(T0) else self.control))

    def complete_contrast(self, T0: Any, T1: Any, names: Names = ECONML_NAMES) -> tuple[Any, Any]:
        """Of several arms, only 1 goes without saying, and only as it does in EconML."""
        control, arms = self.comparisons(T0, T1, names)
        if len(arms) == 1:
            return control, arms[0]
        if 1 in arms and (T0 is not None or _is(control, 0)):
            return control, 1
        raise ValueError(
            f"The treatment {self.name!r} has {len(self.arms)} arms: "
            f"{listing(self.arms, MAX_ARMS)}. Say which two to compare, as in "
            f"{names[0]}={self.arms[0]!r}, {names[1]}={self.arms[1]!r}."
        )

    def _left_out_control(self, T1: Any, names: Names) -> Any:
        arms = self.arms
        if T1 is None and len(arms) > 2:  # a result for every arm names what it compares them with
            return self.control
        if len(arms) == 2 and not self.has_control and T1 is not None and _is_one(T1):
            return arms[1] if _is(T1, arms[0]) else arms[0]
        self.require_control("the sign of the effect", names)
        if _is(T1, self.control):
            raise ValueError(
                f"{names[1]} is {T1!r}, which is the control, so there is nothing to compare. "
                f"Name {names[0]} too."
            )
        return self.control

    def _as_spelt_in_arms(self, T: Any, argument: str) -> Any:
        if T is None or not self.is_one(T) or any(_is(T, arm) for arm in self.arms):
            return T
        return self.arms[int(self.encode(T, argument))]

    def rows_given(self, given: pd.Series, T: Any, asked: str) -> np.ndarray:
        return self.encode(given, str(given.name)) == self.encode(T, asked)

    def check_sizes(self, t: np.ndarray, rows: str) -> None:
        counts = np.bincount(self.strata(t), minlength=len(self.arms))
        if counts.min() < MIN_ARM_ROWS:
            smallest, n_small = counts.argmin(), (counts < MIN_ARM_ROWS).sum()
            # One odd value is a stray. Several suggest a dose.
            hint = f" {DOSE_HINT}" if n_small > 1 and isinstance(self.control, Real) else ""
            raise ValueError(
                f"Arm {self.arms[smallest]!r} of the treatment T has too few {rows}: "
                f"{counts.min()}, where at least {MIN_ARM_ROWS} are needed. Check that it is no "
                f"stray value; else add rows, or merge or drop the arm.{hint}"
            )

    def read_propensity(self, frame: pd.DataFrame, named: bool) -> np.ndarray:
        propensities = read_probabilities(frame, named, self.arms)
        names_the_arms = named and set(frame.columns) == set(self.arms[-frame.shape[1] :])
        if len(self.arms) == 2 and not names_the_arms and (propensities != 0.5).any():
            self.require_control("the meaning of propensity")
        return propensities

    def describe_propensity(self, T: Any, width: int) -> str:
        return f"the propensity for {self.describe(T, width)}"

    def strata(self, t: np.ndarray) -> np.ndarray:
        return t.astype(np.intp)

    def as_columns(self, t: np.ndarray) -> np.ndarray:
        return 1.0 * (t == np.unique(t)[1:, None])

    def sides(self, t: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        return self.strata(t), [f"arm {arm}" for arm in self.arms]


def _is_one(T: Any) -> bool:
    return is_scalar(T) or isinstance(T, tuple)


def _is(T: Any, arm: Any) -> bool:
    return _is_one(T) and T is not pd.NA and bool(arm == T)
