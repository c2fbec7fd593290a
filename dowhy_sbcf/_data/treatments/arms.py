"""A treatment that is one of a few arms."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import labels
from dowhy_sbcf._data.limits import MAX_ARMS, MIN_ARM_ROWS
from dowhy_sbcf._data.messages import listing, warn
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._data.treatments.base import ECONML_NAMES, Names, Treatment
from dowhy_sbcf._data.treatments.finding import DOSE_HINT, say_which_is_control
from dowhy_sbcf._data.treatments.probabilities import read_probabilities
from dowhy_sbcf._data.values import check_complete


class ArmOrderWarning(UserWarning):
    """The arms are not in EconML's order. Through DoWhy, which names them, that is harmless."""


@dataclass(frozen=True)
class Arms(Treatment):
    declared: bool = False  # the user put the arms in this order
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
        codes, found = labels.factorize(series, argument)
        check_complete(codes < 0, argument)
        unknown = [label for label in found if label not in self.arms]
        if unknown:
            respelt = [arm for arm in self.arms if isinstance(arm, str)]
            labels.match([label for label in unknown if isinstance(label, str)], respelt, argument)
            raise ValueError(
                f"{argument} has the value {listing(unknown)}, which is not an arm of the "
                f"treatment. Use the labels of the arms: {listing(self.arms, MAX_ARMS)}."
            )
        return np.array([self.arms.index(label) for label in found], np.float64)[codes]

    def admits(self, values: pd.Series) -> bool:
        return set(values.unique()) <= set(self.arms)

    def complete_contrast(self, T0: Any, T1: Any, names: Names = ECONML_NAMES) -> tuple[Any, Any]:
        """Two arms other than 0 and 1 have only one contrast: the other arm against the control."""
        arms = self.arms
        if {0, 1} <= set(arms):
            self._warn_of_surprising_defaults(T0, T1, names)
            return super().complete_contrast(T0, T1)
        if T0 is None and T1 is None and len(arms) == 2:
            self.warn_if_control_is_a_guess(names)
            return arms
        if T0 is None and 0 in arms:
            T0 = 0
        if T1 is None and 1 in arms and T0 is not None and not _is(T0, 1):
            T1 = 1
        if len(arms) == 2 and T0 is None:
            T0 = arms[1] if _is(T1, arms[0]) else arms[0]
            if not _is_one(T1):
                self.warn_if_control_is_a_guess(names)
        if len(arms) == 2 and T1 is None:
            T1 = arms[0] if _is(T0, arms[1]) else arms[1]
        if T0 is None or T1 is None:
            raise ValueError(
                f"The treatment {self.name!r} has {len(arms)} arms: {listing(arms, MAX_ARMS)}. "
                f"Say which two to compare, as in {names[0]}={arms[0]!r}, {names[1]}={arms[1]!r}."
            )
        return T0, T1

    def comparisons(self, T0: Any, T1: Any) -> tuple[Any, tuple[Any, ...]]:
        arms = self.arms
        if T0 is None and T1 is None:
            self.warn_if_control_is_a_guess()
        if T0 is None:
            T0 = arms[1] if len(arms) == 2 and set(arms) != {0, 1} and _is(T1, arms[0]) else arms[0]
        return T0, tuple(arm for arm in arms if arm != T0) if T1 is None else (T1,)

    def _warn_of_surprising_defaults(self, T0: Any, T1: Any, names: Names) -> None:
        """Where 0 and 1 are arms they stay the defaults, as they are in both hosts."""
        if (T1 is None and _is(T0, 1)) or (T0 is None and _is(T1, 0)):
            warn(
                f"{names[0]} is 0 and {names[1]} is 1 unless you name them, so this compares an "
                "arm with itself, and every effect is 0. Name both."
            )
        elif T0 is None and not _is(self.control, 0) and names == ECONML_NAMES:
            warn(
                f"T0 is 0 unless you name it, as in EconML, although the control is "
                f"{self.control!r}. Marginal effects and interpret compare with the control. "
                "Name T0."
            )

    def warn_if_control_is_a_guess(self, names: Names | None = ECONML_NAMES, so: str = "") -> None:
        """Warn if neither the user nor the labels made one of two arms the control."""
        if len(self.arms) != 2 or self.declared or say_which_is_control(*self.arms):
            return
        (control, treated), texts = self.arms, [a for a in self.arms if isinstance(a, str | bytes)]
        if self._is_sorted() and not texts:
            return
        order = "the alphabet" if self._is_sorted() else "T's unordered categories"
        if self._is_sorted() and labels.spelling(control) > labels.spelling(treated):
            order += ", with capitals first"
        so = (
            so
            or f"this is the effect of {treated!r} against {control!r}, and its sign may be wrong"
        )
        here = f"pass {names[0]} and {names[1]}, or " if names else ""
        warn(
            f"{control!r} is taken for the control only because it comes first in {order}, so "
            f"{so}. To choose, {here}fit with the control first, as in "
            f"categories={[treated, control]!r}."
        )

    def warn_if_unsorted(self) -> None:
        """EconML sorts the arms whatever their dtype, and its tools match effects by position."""
        if not self._is_sorted():
            warn(
                f"The arms follow T's category dtype, so {self.control!r} is the control, but "
                "EconML's scorers and estimators would sort them. Pass "
                f"categories={list(self.arms)!r} to each of those, and here to silence this "
                "warning.",
                ArmOrderWarning,
            )

    def _is_sorted(self) -> bool:
        return list(self.arms) == sorted(self.arms, key=labels.sort_key)

    def rows_given(self, given: pd.Series, T: Any, asked: str) -> np.ndarray:
        return self.encode(given, str(given.name)) == self.encode(T, asked)

    def check_sizes(self, t: np.ndarray, rows: str) -> None:
        counts = np.bincount(self.strata(t), minlength=len(self.arms))
        if counts.min() < MIN_ARM_ROWS:
            smallest, n_small = counts.argmin(), (counts < MIN_ARM_ROWS).sum()
            # One odd value is a stray, such as a row of totals. Several suggest a dose.
            hint = f" {DOSE_HINT}" if n_small > 1 and isinstance(self.control, Real) else ""
            raise ValueError(
                f"Arm {self.arms[smallest]!r} of the treatment T has too few {rows}: "
                f"{counts.min()}, where at least {MIN_ARM_ROWS} are needed. Check that it is no "
                f"stray value or row of totals; else add rows, or merge or drop the arm.{hint}"
            )

    def read_propensity(self, frame: pd.DataFrame, named: bool) -> np.ndarray:
        if not (named and set(frame.columns) <= set(self.arms)):
            self.warn_if_control_is_a_guess(None, f"propensity is the chance of {self.arms[1]!r}")
        return read_probabilities(frame, named, self.arms)

    def describe_propensity(self, T: Any, width: int) -> str:
        return f"the propensity for {self.describe(T, width)}"

    def strata(self, t: np.ndarray) -> np.ndarray:
        return t.astype(np.intp)

    def sides(self, t: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        return self.strata(t), [f"arm {arm}" for arm in self.arms]


def _is_one(T: Any) -> bool:
    return is_scalar(T) or isinstance(T, tuple)


def _is(T: Any, arm: Any) -> bool:
    return _is_one(T) and T is not pd.NA and bool(arm == T)
