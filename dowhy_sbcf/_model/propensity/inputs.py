"""The forms in which a user's own propensity model may be given the covariates.

In each, the user's columns keep their places, so a model that picks some gets those it meant.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import FunctionTransformer

from dowhy_sbcf._data import Encoder


@dataclass(frozen=True)
class AsGiven:
    """The user's columns as a frame, or as the bare array that EconML would pass."""

    names: list[Hashable]
    bare: bool
    categories: dict[Hashable, pd.CategoricalDtype]
    usual: dict[Hashable, Any]  # values of complete columns, for later rows that have gaps there

    @classmethod
    def learn(cls, frame: pd.DataFrame, bare: bool) -> AsGiven:
        columns = dict(frame.items())
        return cls(
            list(columns),
            bare,
            {name: column.dtype for name, column in columns.items() if _is_category(column)},
            {
                name: column.mode().iloc[0] if _is_category(column) else float(column.mean())
                for name, column in columns.items()
                if (_is_category(column) or is_numeric_dtype(column)) and not column.hasnans
            },
        )

    def __call__(self, frame: pd.DataFrame) -> Any:
        frame = frame.loc[:, self.names].copy(deep=False)
        for name, dtype in self.categories.items():
            if frame[name].dtype != dtype:
                values = frame[name].astype(object)
                frame[name] = values.where(values.isin(dtype.categories)).astype(dtype)
        for name, value in self.usual.items():
            if frame[name].hasnans and name in self.categories:
                frame[name] = frame[name].fillna(value)
            elif frame[name].hasnans:
                frame[name] = frame[name].astype("Float64").fillna(value).astype(float)
        return frame.to_numpy(copy=True) if self.bare else frame.copy()


@dataclass(frozen=True)
class AsNumbers:
    """For a model that takes neither labels nor gaps: levels one-hot, gaps filled and flagged.

    A column of labels leaves its first level's indicator in its place. What is added comes last.
    """

    encoder: Encoder
    means: np.ndarray

    @classmethod
    def learn(cls, frame: pd.DataFrame) -> AsNumbers:
        encoder = Encoder.learn(frame, "X")
        return cls(encoder, encoder.to_numeric(frame).mean().fillna(0).to_numpy())

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        numbers = self.encoder.to_numeric(frame.loc[:, self.encoder.names]).to_numpy(float)
        kept, added = [], []
        for values, mean, variable in zip(
            numbers.T, self.means, self.encoder.variables, strict=True
        ):
            gaps = np.isnan(values)
            kept.append(values == 0 if variable.n_levels else np.where(gaps, mean, values))
            added += [values == level for level in range(1, variable.n_levels)]
            added += [gaps] * variable.has_missing
        return np.column_stack(kept + added).astype(float)


Inputs = AsGiven | AsNumbers


def forms_to_try(model: Any, frame: pd.DataFrame, named: bool) -> Iterator[Inputs]:
    """The likeliest first. `named` says whether the user's columns came with names."""
    fitted_names = list(getattr(model, "feature_names_in_", ())) if is_frozen(model) else []
    if fitted_names and set(fitted_names) <= set(frame.columns):
        frame = frame.loc[:, fitted_names]
    bare_first = not fitted_names if is_frozen(model) else not named
    parts = list(parts_of(model))
    picks_columns = any(hasattr(part, "transformers") or is_frozen(part) for part in parts)
    # Most models would take a category that is coded 1, 2, 3 for a quantity, without complaint.
    misread = any(_is_numbered_category(column) for _, column in frame.items())
    recoded_first = misread and not picks_columns and not any(map(_reads_labels, parts))
    if recoded_first:
        yield AsNumbers.learn(frame)
    yield AsGiven.learn(frame, bare_first)
    yield AsGiven.learn(frame, not bare_first)
    if not (recoded_first or picks_columns):
        yield AsNumbers.learn(frame)


def parts_of(model: Any) -> Iterator[Any]:
    """The model, and every estimator that it wraps."""
    yield model
    if hasattr(model, "get_params"):
        yield from (value for value in model.get_params().values() if hasattr(value, "fit"))


def is_frozen(model: Any) -> bool:
    return isinstance(model, FrozenEstimator)


def is_ours(model: Any) -> bool:
    return type(model).__module__.startswith("dowhy_sbcf")


def _reads_labels(part: Any) -> bool:
    """Our own estimators, encoders, functions of the frame, and models told of categories."""
    return (
        is_ours(part)
        or isinstance(part, FunctionTransformer)
        or hasattr(part, "categories")
        or getattr(part, "categorical_features", None) is not None
    )


def _is_category(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _is_numbered_category(column: pd.Series) -> bool:
    if not _is_category(column) or column.cat.ordered or len(column.cat.categories) <= 2:
        return False
    return bool(pd.to_numeric(column.cat.categories.astype(str), errors="coerce").notna().all())
