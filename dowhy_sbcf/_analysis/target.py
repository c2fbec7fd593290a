"""What a question is about: a fitted model, some rows and a contrast."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_object_dtype
from scipy import sparse

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._blocks import map_blocks
from dowhy_sbcf._data import Encoder, as_frame, check_aligned, check_draws_size
from dowhy_sbcf._data.captions import Caption
from dowhy_sbcf._data.tables import take_rows
from dowhy_sbcf._data.treatments import contrast_name
from dowhy_sbcf._data.values import LABELS
from dowhy_sbcf._effects import EffectModel, Selection
from dowhy_sbcf._model import Query

# The most draws-by-rows cells held at once.
MAX_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Target:
    """Rows, with weights that sum to 1, and the treatments to compare with `control`."""

    model: EffectModel
    frame: pd.DataFrame
    query: Query
    weights: np.ndarray
    control: Any
    arms: tuple[Any, ...]
    selection: Selection  # the same rows for an average, with their outcomes if those are known
    controls: Any = None  # their W, as the user gave it
    rows: np.ndarray | None = None  # in a sample: its positions among the rows it came from
    kept: np.ndarray | None = None  # the mask of these among the user's rows, if any were left out
    given: Any = None  # the user's X if it has an index, else any array as long
    chooses_dose: bool = False  # the arms are many doses, and a cost is for each unit
    best_dose: int | None = None  # its place among them, once a policy has found it
    control_is_best: bool = False  # it beats that dose too
    table: Any = None  # the user's X, with any other columns
    n_people: float = 1.0  # the sum of the user's weights
    given_w: bool = False  # whether rows' effects are given their W too, as the user then asked

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def arm(self) -> Any:
        return only_arm(self.arms)

    @property
    def contrast(self) -> tuple[Any, Any]:
        return self.model.encode_contrast(self.control, self.arm)

    @property
    def title(self) -> str:
        """The effect in words, such as "effect of T (1 against 0) on Y"."""
        model, arms = self.model, contrast_name(self.control, self.arm)
        on = model.outcome.mean_name + model.estimand.among
        return f"{model.estimand.name} of {model.treatment.name} ({arms}) on {on}"

    @property
    def caption(self) -> Caption:
        return self.model.caption._replace(contrast=(self.control, self.arm))

    @property
    def leading(self) -> list[int]:
        """The places of the arms on which results are shown."""
        return list(range(len(self.arms))) if self.best_dose is None else [self.best_dose]

    @property
    def rivals(self) -> list[int]:
        """The places of the arms that a policy is compared with, beside the control."""
        return [] if self.control_is_best else self.leading

    def check_aligned(self, **arguments: Any) -> None:
        check_aligned(X=self.given, **arguments)

    def of_kept_rows(self, values: Any) -> Any:
        """Of an argument with a value for each row that the user gave."""
        return values if self.kept is None else take_rows(values, self.kept)

    def columns(self, names: list[Any], argument: str) -> pd.DataFrame:
        """Of X, W or the treatment, for the rows of the `selection`."""
        model, selection, tables = self.model, self.selection, [self.frame, self.controls]
        known: dict[Hashable, pd.Series] = {}
        if selection.seen:
            tables = [selection.given("X"), selection.given("W")]
            known.update(model.treatment.by_name(selection.given("T")).items())
        for encoder, table in zip((model.x_encoder, model.w_encoder), tables, strict=True):
            if encoder.names and table is not None:
                columns = (column for _, column in as_fitted(encoder, table).items())
                known |= dict(zip(encoder.names, columns, strict=True))
        for name in names:
            _check_column(name, list(known), argument, "X or W")
        table = pd.DataFrame(
            {j: known[name].reset_index(drop=True) for j, name in enumerate(names)}
        )
        return table.set_axis(pd.Index(names, tupleize_cols=False), axis=1)

    def given_columns(self, names: list[Any], argument: str) -> pd.DataFrame:
        """Of the user's X, fitted or not, for all of its rows."""
        frame = as_frame(self.table, "X")
        for name in names:
            _check_column(name, list(frame.columns), argument, "X")
        return frame[names]

    def beside(self, values: Any, argument: str) -> tuple[Selection, pd.DataFrame]:
        """The user's own columns, and the rows of the `selection` that they describe."""
        selection = self.selection
        is_whole = selection.seen is not None and len(values) == len(selection.seen.kept)
        if not is_whole or len(values) == len(self.given):  # an estimate's data may have more rows
            self.check_aligned(**{argument: values})
        if is_whole:
            values = selection.of_given_rows(values)
        else:
            selection, values = selection.take(selection.shares > 0), self.of_kept_rows(values)
        return selection, as_frame(values, argument).reset_index(drop=True)

    def each_arm(self) -> list[Target]:
        return [replace(self, arms=(arm,), best_dose=None) for arm in self.arms]

    def position(self, covariate: Hashable, argument: str = "covariate") -> int:
        names = self.model.x_encoder.names
        _check_column(covariate, names, argument, "X")
        return names.index(covariate)

    def sample(self, size: int) -> Target:
        """All rows of positive weight if they are few; else a seeded sample drawn by weight."""
        rows = np.flatnonzero(self.weights)
        weights = self.weights[rows]
        if len(rows) > size:
            rows = np.random.default_rng(0).permutation(rows)
            marks = (np.arange(size) + 0.5) / size
            rows = np.sort(rows[np.searchsorted(np.cumsum(self.weights[rows]), marks)])
            weights = np.full(size, 1 / size)
        return self.take(rows, weights)

    def take(self, rows: np.ndarray, weights: np.ndarray) -> Target:
        frame, query = self.frame.iloc[rows], self.query.take(rows)
        return replace(self, frame=frame, query=query, weights=weights, rows=rows)

    def sample_for_draws(self, size: int) -> Target:
        """Like `sample`, but small enough that all its draws fit in memory."""
        return self.sample(min(size, max(MAX_CELLS // self.model.size, 100)))

    @property
    def draws_of(self) -> Callable[[Query], np.ndarray]:
        return self._for_contrast(self.model.effect_draws)

    def draws(self, query: Query | None = None) -> np.ndarray:
        """Effect draws of these rows, or of `query`, as [draws, rows]."""
        return self.by_block(self.draws_of, query)

    def draws_on_each_scale(self, query: Query | None = None) -> list[np.ndarray]:
        """In the user's units and then, if the family has a link, on its other scales too."""
        model = self.model
        scales = [model.effect_draws, *model.link_effects()]
        return [self.by_block(self._for_contrast(draws_of), query) for draws_of in scales]

    def means(self) -> np.ndarray:
        return self.by_block(self._for_contrast(self.model.effect_mean))

    def means_by_arm(self) -> np.ndarray:
        """[arm, row]."""
        if not self.model.family.link:
            return np.array([arm.means() for arm in self.each_arm()])
        return np.hstack([means for _, means in self._map_arms(_each_mean)])

    def by_block(self, function: Any, query: Query | None = None) -> np.ndarray:
        """Apply `function` to blocks of rows, and join the results along their last axis."""
        parts = self.model.map_blocks(function, self.query if query is None else query)
        return np.concatenate([part for _, part in parts], axis=-1)

    def blocks_of_draws(self) -> Iterator[tuple[slice, np.ndarray]]:
        return self.model.map_blocks(self.draws_of, self.query)

    def blocks_of_arms(self) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """Each block's draws for every arm. With many arms, the blocks are smaller."""
        return self._map_arms(_each_effect)

    def _map_arms(self, function: Any) -> Iterator[tuple[slice, Any]]:
        model, (t0, _) = self.model, self.each_arm()[0].contrast
        function = partial(function, model, t0, [arm.contrast[1] for arm in self.each_arm()])
        function = self._as_asked(function)
        return map_blocks(function, self.query, model.size * -(-len(self.arms) // 3), model.n_jobs)

    def _for_contrast(self, function: Any) -> Any:
        t0, t1 = self.contrast
        return self._as_asked(partial(function, t0=t0, t1=t1))

    @property
    def _is_whole(self) -> bool:
        return self.given_w or not self.model.w_encoder.names

    def as_asked(self, query: Query) -> Query:
        return query if self._is_whole else _x_alone(query)

    def _as_asked(self, function: Any) -> Any:
        return function if self._is_whole else partial(_given_x, function)

    def totals(self, loadings: sparse.csr_array) -> np.ndarray:
        """Draws of `effects @ loadings` over every row, as [draws, columns]."""
        check_draws_size(self.model.size, loadings.shape[1])
        total = np.zeros((self.model.size, loadings.shape[1]))
        for rows, draws in self.blocks_of_draws():
            total += draws @ loadings[rows]
        return total

    def membership(self, group: np.ndarray, n_groups: int) -> sparse.csr_array:
        """Each row's weight in the column of its group."""
        cells = (np.arange(len(self)), group)
        return sparse.csr_array((self.weights, cells), shape=(len(self), n_groups))


def _check_column(name: Any, names: list[Hashable], argument: str, table: str) -> None:
    if not isinstance(name, Hashable):
        raise TypeError(f"{argument} takes a column's name, not a {type(name).__name__}.")
    if name not in names:
        raise ValueError(
            f"{argument} names {name!r}, which is not a column of {table}. Its columns are "
            f"{wording.listing(names, 20)}."
        )


def _given_x(function: Any, query: Query) -> Any:
    return function(_x_alone(query))


def _x_alone(query: Query) -> Query:
    return Query(query.x, groups=query.groups)


def _each_effect(model: EffectModel, t0: Any, treatments: list[Any], query: Query) -> list[Any]:
    return list(model.each_effect_draws(query, t0, treatments))


def _each_mean(model: EffectModel, t0: Any, treatments: list[Any], query: Query) -> np.ndarray:
    return np.array([each.mean(axis=0) for each in model.each_effect_draws(query, t0, treatments)])


def as_fitted(encoder: Encoder, X: Any) -> pd.DataFrame:
    """`X` with types that say how the model reads each column: as numbers, times or levels."""
    frame = encoder.frame(X).copy(deep=False)
    for j, (column, dtype) in enumerate(zip(encoder.columns, frame.dtypes, strict=True)):
        holds_numbers, what = dtype.kind in "iuf", f"Column {frame.columns[j]!r} of X"
        if column.kind == LABELS and holds_numbers:
            frame.isetitem(j, frame.iloc[:, j].astype("category"))
        elif column.kind == LABELS and (
            is_object_dtype(dtype) or isinstance(dtype, pd.StringDtype)
        ):
            frame.isetitem(j, column.respelt(frame.iloc[:, j], what).array)
        elif column.kind != LABELS and not holds_numbers and dtype.kind != "b":
            floats = column.to_floats(frame.iloc[:, j], what)
            frame.isetitem(j, pd.Series(column.from_floats(floats)).array)
    return frame


def only_arm(arms: tuple[Any, ...]) -> Any:
    if len(arms) > 1:
        raise ValueError(f"The treatment has several arms: pass T1, one of {list(arms)}.")
    return arms[0]


def check_fraction(value: float, name: str) -> None:
    if not (pd.api.types.is_number(value) and 0 < value < 1):
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}.")


def check_count(value: int, name: str, most: int) -> None:
    if not (pd.api.types.is_integer(value) and 1 <= value <= most):
        raise ValueError(f"{name} must be a whole number from 1 to {most}, not {value!r}.")


def bounds(draws: np.ndarray, alpha: float) -> Any:
    """The equal-tailed interval over the first axis, as (lower, upper)."""
    check_fraction(alpha, "alpha")
    ends = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    return tuple(ends.tolist() if draws.ndim == 1 else ends)


def summarise(draws: np.ndarray, alpha: float, name: str = "effect") -> pd.DataFrame:
    """A row for each column of `draws`: mean, interval and probability of being positive."""
    lower, upper = bounds(draws, alpha)
    columns = {"lower": lower, "upper": upper, "probability_positive": (draws > 0).mean(axis=0)}
    return pd.DataFrame({name: draws.mean(axis=0), **columns})
