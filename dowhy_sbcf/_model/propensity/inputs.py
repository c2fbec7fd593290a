"""The features that a user's own propensity model gets."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import FunctionTransformer

from dowhy_sbcf._data import Encoder


@dataclass(frozen=True)
class AsGiven:
    """The user's columns as a frame, or as an array if they are known by position."""

    names: list[Hashable]
    bare: bool

    def __call__(self, frame: pd.DataFrame) -> Any:
        frame = frame.loc[:, self.names]
        return frame.to_numpy(copy=True) if self.bare else frame.copy()


@dataclass(frozen=True)
class AsNumbers:
    """Levels one-hot, and gaps filled and flagged.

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


def inputs_for(model: Any, frame: pd.DataFrame, named: bool) -> Inputs:
    """A model with a step that picks or encodes columns gets them as given. Others get numbers."""
    if isinstance(model, FrozenEstimator):  # as it had them when it was fitted
        names = list(getattr(model, "feature_names_in_", ()))
        is_among = bool(names) and set(names) <= set(frame.columns)
        return AsGiven(names if is_among else list(frame.columns), not is_among)
    if any(map(_reads_columns, parts_of(model))):
        return AsGiven(list(frame.columns), not named)
    return AsNumbers.learn(frame)


def parts_of(model: Any) -> Iterator[Any]:
    """The model, and every estimator that it wraps."""
    yield model
    if hasattr(model, "get_params"):
        yield from (value for value in model.get_params().values() if hasattr(value, "fit"))


def is_ours(model: Any) -> bool:
    return type(model).__module__.startswith("dowhy_sbcf")


def _reads_columns(part: Any) -> bool:
    told = getattr(part, "categorical_features", None)
    return (
        is_ours(part)
        or isinstance(part, FunctionTransformer | FrozenEstimator)
        or hasattr(part, "transformers")  # a ColumnTransformer
        or hasattr(part, "categories")  # an encoder
        or not (told is None or isinstance(told, str))
    )
