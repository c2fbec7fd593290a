"""The outcome: a number, an ordered category, or binary with a failure and a success."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from dowhy_sbcf._data import labels, text
from dowhy_sbcf._data.direction import reference_of
from dowhy_sbcf._data.messages import in_role, label, listing
from dowhy_sbcf._data.tables import as_series
from dowhy_sbcf._data.values import (
    LABELS,
    check_complete,
    check_magnitude,
    is_missing,
    read_finite,
    standardise,
)


@dataclass(frozen=True)
class Outcome:
    """An outcome that is any number."""

    name: str
    column: bool  # Y came with shape (n, 1)
    binary: ClassVar[bool] = False
    is_ordered: ClassVar[bool] = False  # whether it came as ordered labels
    is_timed: ClassVar[bool] = False  # whether it is the time to an event
    horizon = cast(float | None, None)  # of such a time; an annotation would make it a field

    @property
    def units(self) -> tuple[float, float]:
        """The origin and the step that turn a sample's `y` into the units of the results."""
        return 0.0, 1.0

    @property
    def mean_name(self) -> str:
        """What the effects are differences in."""
        return self.name

    @property
    def expected_name(self) -> str:
        return f"the expected {self.name}"

    def in_words(self, name: str | None, value: Callable[[Any], str]) -> str:
        """The `mean_name` under any plain name, where `value` writes one of its values."""
        return replace(self, name=name or self.name).mean_name

    @property
    def is_chance(self) -> bool:
        return self.as_risks(np.zeros(1)) is not None and self.units == (0, 1)

    @property
    def scoring(self) -> str:
        """A sentence on how labels became numbers, if a reader needs one."""
        return ""

    def encode(self, Y: Any) -> np.ndarray:
        """Check later outcomes, and code them as a sample's `y`."""
        return read_finite(as_series(Y, "Y"), "The outcome Y")

    def as_risks(self, means: np.ndarray) -> np.ndarray | None:
        """The chances of success behind these means, if there are any."""
        return None


@dataclass(frozen=True)
class BinaryOutcome(Outcome):
    """Two numbers keep their own units. Two other labels count as 0 and 1."""

    labels: tuple[Any, ...]  # of failure and success
    binary = True

    def __post_init__(self) -> None:
        if len(self.labels) != 2:
            raise ValueError(f"A binary outcome has two labels, not {len(self.labels)}.")

    @property
    def _is_numeric(self) -> bool:
        return all(isinstance(label, float) for label in self.labels)

    @property
    def units(self) -> tuple[float, float]:
        low, high = self.labels if self._is_numeric else (0.0, 1.0)
        return low, high - low

    @property
    def mean_name(self) -> str:
        if self.units != (0, 1):
            return self.name
        return f"the chance that {self.name} is {label(self.labels[1])}"

    def in_words(self, name: str | None, value: Callable[[Any], str]) -> str:
        if not self.is_chance or (name and labels.spelling(self.labels[1]) in ("1", "true", "yes")):
            return name or self.name
        return f"the chance that {name or self.name} is {value(self.labels[1])}"

    def encode(self, Y: Any) -> np.ndarray:
        return _positions(super().encode(Y) if self._is_numeric else Y, self.labels)

    def as_risks(self, means: np.ndarray) -> np.ndarray:
        origin, step = self.units
        return (means - origin) / step


@dataclass(frozen=True)
class OrderedOutcome(Outcome):
    """Ordered labels, scored 0, 1, 2 and so on. One that no row has keeps its place."""

    labels: tuple[Any, ...]
    is_ordered = True

    @property
    def mean_name(self) -> str:
        return f"the score of {self.name}"

    @property
    def scoring(self) -> str:
        numbered = [f"{label(each)} = {number}" for number, each in enumerate(self.labels)]
        shown = numbered if len(numbered) <= 12 else [*numbered[:3], "...", numbered[-1]]
        return f"Its ordered labels are scored {', '.join(shown)}."

    def encode(self, Y: Any) -> np.ndarray:
        return _positions(Y, self.labels)


def _positions(Y: Any, known: tuple[Any, ...]) -> np.ndarray:
    indexes, unknown = labels.match(as_series(Y, "Y"), known, "Y")
    if unknown:
        raise ValueError(
            f"The outcome Y has the value {listing(unknown)}, but the model was fitted to the "
            f"values {listing(known)}. Code it as in the fit."
        )
    return indexes.astype(float)


def fill_missing(Y: Any, allowed: bool) -> tuple[Any, np.ndarray | None]:
    """`Y` with an observed value in place of each missing one, and the mask of those observed."""
    series = as_series(Y, "Y")
    missing = is_missing(series)
    if not missing.any():
        return Y, None
    if missing.all() or not allowed:
        way_out = " Or keep them: fit with missing_outcome='at_random'."
        check_complete(missing, in_role("outcome", "Y", series), way_out)
    filled = series.iloc[np.where(missing, missing.argmin(), np.arange(len(series)))]
    filled = filled.set_axis(series.index).infer_objects()
    return filled.to_frame(series.name) if _is_column(Y) else filled, ~missing


def _is_column(Y: Any) -> bool:
    return len(Y.shape if hasattr(Y, "shape") else np.shape(Y)) == 2


def read_outcome(
    Y: Any, discrete: Any, role: str = "outcome", argument: str = "Y"
) -> tuple[Outcome, np.ndarray]:
    """Check the training outcome; return its description and its values, 0 or 1 if binary."""
    automatic = isinstance(discrete, str) and discrete == "auto"
    if not automatic and not isinstance(discrete, bool | np.bool_):
        raise ValueError(f"discrete_outcome must be 'auto', True or False, not {discrete!r}.")
    series = as_series(Y, argument)
    name = argument if series.name is None else str(series.name)
    what, column = in_role(role, argument, series), _is_column(Y)
    kind, series = standardise(series, what)
    if _has_ordered_labels(series) and (automatic or not discrete):
        declared = tuple(map(labels.plain, series.cat.categories))
        return OrderedOutcome(name, column, declared), series.cat.codes.to_numpy(float)
    if kind == LABELS and discrete:
        codes, found = labels.factorize(series, what)
        if not all(isinstance(label, Real) for label in found):
            _check_two_labels(series, codes, found, what, argument)
            # The effects through a mediator are the same whichever of its labels comes first.
            pair = _failure_and_success(series, found, what) if argument == "Y" else tuple(found)
            return BinaryOutcome(name, column, pair), (codes == found.index(pair[1])).astype(float)
    y = read_finite(series, what)
    if (
        getattr(series.dtype, "ordered", False)
        and (np.diff(y[np.argsort(series.cat.codes)]) < 0).any()
    ):
        raise ValueError(
            f"{what} has ordered categories that do not rise with their numbers, so the direction "
            f"is in doubt. Pass {argument}.cat.codes for the order, or {argument}.astype(float)."
        )
    low, high = float(y.min()), float(y.max())
    if low == high:
        raise ValueError(constant_outcome(what, low))
    check_magnitude(y, what)
    if discrete and ((y == low) | (y == high)).all():
        return BinaryOutcome(name, column, (low, high)), (y == high).astype(float)
    if discrete and not automatic:
        raise ValueError(
            f"{what} has {len(np.unique(y)):,} distinct values, but discrete_outcome=True is for "
            "two. Pass discrete_outcome=False, or recode it as 0 and 1."
        )
    return Outcome(name, column), y


def _has_ordered_labels(series: pd.Series) -> bool:
    """Two labels are a binary outcome, and labels that are numbers keep their own values."""
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered):
        return False
    found = series.dropna().unique()
    return len(found) > 2 and not all(isinstance(each, Real) for each in found)


def _check_two_labels(
    series: pd.Series, codes: np.ndarray, found: list[Any], what: str, argument: str
) -> None:
    if not isinstance(series.dtype, pd.CategoricalDtype):
        text.check_are_labels(codes, found, what)
        text.check_no_missing_marks(found, what)
    check_complete(codes < 0, what)
    if len(found) == 1:
        raise ValueError(constant_outcome(what, found[0]))
    if len(found) > 2:
        raise ValueError(
            f"{what} has {len(found):,} labels ({listing(found)}), but must be numeric or binary. "
            f"Convert it to numbers, or pick one event, as in {argument} == {found[-1]!r}. If the "
            f"labels have an order, pass pd.Categorical({argument}, [lowest, ..., highest], "
            "ordered=True)."
        )


def _failure_and_success(series: pd.Series, found: list[Any], what: str) -> tuple[Any, ...]:
    failure = found[0] if getattr(series.dtype, "ordered", False) else reference_of(found)
    if failure is None:
        raise ValueError(
            f"{what} is {found[0]!r} or {found[1]!r}, and nothing says which is the event whose "
            f"chance the treatment changes. Pass Y == {found[0]!r} or Y == {found[1]!r}, or an "
            "ordered category with the event last."
        )
    return tuple(found if failure == found[0] else found[::-1])


def constant_outcome(what: str, value: Any) -> str:
    """The message for an outcome that never varies."""
    return (
        f"{what} is constant: it is {value!r} in every row, so no effect can be estimated. "
        "Check that it is the right column."
    )
