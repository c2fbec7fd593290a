"""What all code may ask about the user's treatment, whichever kind it is."""

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dowhy_sbcf._data.messages import label, shorten
from dowhy_sbcf._data.tables import as_series, is_scalar

# What each host calls the two treatments of a contrast, for messages.
ECONML_NAMES = ("T0", "T1")
DOWHY_NAMES = ("control_value", "treatment_value")
Names = tuple[str, str]


@dataclass(frozen=True)
class Treatment(ABC):
    """`T` stands for the user's values, and `t` for their codes: an arm's index, or the dose."""

    name: str
    arms: tuple[Any, ...] = ()  # the labels, control first
    declared: bool = False  # the user put the arms in this order
    discrete: ClassVar[bool]
    is_curved: ClassVar[bool] = False  # a dose whose effect need not be a straight line

    @property
    @abstractmethod
    def control(self) -> Any:
        """The treatment under which an outcome is the prognostic score."""

    @property
    @abstractmethod
    def effect_shape(self) -> tuple[int, ...]:
        """The treatment's axes in EconML's marginal effects."""

    def effect_names(self, name: str) -> list[str]:
        """EconML's name for each marginal effect."""
        return [name]

    @property
    def effect_labels(self) -> list[str]:
        """A suffix for each marginal effect, which is empty if there is only one."""
        return [f": {arm}" for arm in self.arms[1:]] if len(self.arms) > 2 else [""]

    @property
    def parts(self) -> tuple["Treatment", ...]:
        """One for each of the user's columns."""
        return (self,)

    def by_name(self, T: Any, argument: str = "T") -> dict[str, pd.Series]:
        """The user's values for each of the `parts`."""
        return {self.name: as_series(T, argument)}

    def named_contrasts(self) -> list[tuple[str, str, np.ndarray]]:
        """Further lines of a summary: a measure, its name, and weights on the marginal effects."""
        return []

    def is_one(self, T: Any) -> bool:
        """Whether this is one treatment for all rows."""
        return is_scalar(T) or isinstance(T, tuple)

    def encode(self, T: Any, argument: str) -> np.ndarray:
        """Return the codes as float64: a vector, or of shape () for a scalar."""
        if isinstance(T, tuple) and T in self.arms:
            return np.array(float(self.arms.index(T)))
        series = as_series(T[()] if isinstance(T, np.ndarray) else T, argument)
        codes = self.encode_series(series, argument)
        return codes.reshape(()) if is_scalar(T) else codes

    @abstractmethod
    def encode_series(self, series: pd.Series, argument: str) -> np.ndarray: ...

    def admits(self, values: pd.Series) -> bool:
        return True

    def renamed(self, name: str, arms: tuple[str, ...]) -> "Treatment":
        return replace(self, name=name, arms=arms)

    def describe(self, T: Any, width: int = sys.maxsize) -> str:
        return " = ".join(shorten(part, width) for part in (self.name, label(T)))

    @abstractmethod
    def comparisons(
        self, T0: Any, T1: Any, names: Names = ECONML_NAMES
    ) -> tuple[Any, tuple[Any, ...]]:
        """T0, and the treatments to compare with it. Here alone is a None filled in."""

    def complete_contrast(self, T0: Any, T1: Any, names: Names = ECONML_NAMES) -> tuple[Any, Any]:
        """The `comparisons`, for a result that covers only one."""
        T0, (T1,) = self.comparisons(T0, T1, names)
        return T0, T1

    @property
    def has_control(self) -> bool:
        """Whether `control` is more than the arm that happens to come first."""
        return True

    def require_control(self, why: str, names: Names | None = None) -> None:
        """Refuse what depends on the control, if none is known. `names` could name one instead."""
        return

    @abstractmethod
    def rows_given(self, given: pd.Series, T: Any, asked: str) -> np.ndarray:
        """The mask of the rows that got `T`. An error quotes `asked`."""

    @abstractmethod
    def check_sizes(self, t: np.ndarray, rows: str) -> None:
        """Refuse a treatment that varies in too few rows. An error calls them `rows`."""

    @abstractmethod
    def read_propensity(self, frame: pd.DataFrame, named: bool) -> np.ndarray:
        """Check known propensities, and return them as [row, propensity]."""

    @abstractmethod
    def describe_propensity(self, T: Any, width: int) -> str: ...

    @abstractmethod
    def strata(self, t: np.ndarray) -> np.ndarray:
        """Each row's index into `stratum_labels`: the sets within which outcomes are described."""

    @property
    def stratum_labels(self) -> tuple[Any, ...]:
        return self.arms or ("all",)

    @abstractmethod
    def as_columns(self, t: np.ndarray) -> np.ndarray:
        """[column, row], for a quick regression."""

    @abstractmethod
    def sides(self, t: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        """Each row's index among the sets of rows that are compared, and those sets in words."""
