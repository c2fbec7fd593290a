"""The rows and the contrast that an estimate is about."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._estimators import ShrinkageBCF


@dataclass(frozen=True, eq=False)
class Target:
    model: ShrinkageBCF
    units: pd.DataFrame
    # X, W, propensity, groups, sample_weight, T0 and T1, as `ShrinkageBCF.ate_draws` takes them.
    rows: dict[str, Any]

    def _needed(self) -> dict[str, Any]:
        """Only a risk difference depends on the baseline, and so on W and the propensity."""
        if self.model._outcome.binary:
            return self.rows
        return {**self.rows, "W": None, "propensity": None}

    @cached_property
    def effects(self) -> np.ndarray:
        """The posterior mean effect for each unit."""
        rows = {key: value for key, value in self._needed().items() if key != "sample_weight"}
        effects = np.ravel(self.model.effect(**rows))
        # With no covariate at all, the model gives one effect for everybody.
        return np.broadcast_to(effects, len(self.units)).copy()

    @cached_property
    def average_draws(self) -> np.ndarray:
        return self.model.ate_draws(**self._needed())

    @property
    def weights(self) -> np.ndarray:
        weights = self.rows["sample_weight"]
        return np.ones(len(self.units)) if weights is None else np.ravel(weights).astype(float)

    @property
    def average(self) -> float:
        return float(np.average(self.effects, weights=self.weights))

    def average_by(self, names: list[Hashable], n_quantiles: int) -> pd.Series:
        """The average effect in each cell of some columns; missing values form a cell."""
        sums = pd.DataFrame({"effect": self.effects * self.weights, "weight": self.weights})
        keys = [_cells(self.units[name].reset_index(drop=True), n_quantiles) for name in names]
        sums = sums.groupby(keys, observed=True, dropna=False).sum()
        return (sums["effect"] / sums["weight"]).rename(None)


def select_units(
    target_units: Any, data: pd.DataFrame, model: ShrinkageBCF, treatment: Hashable, contrast: tuple
) -> np.ndarray:
    """Return the mask of the data's rows that `target_units` stands for."""
    if callable(target_units):
        return _checked_mask(target_units(data), data)
    if not isinstance(target_units, str) or target_units not in ("ate", "att", "atc"):
        raise ValueError(
            "target_units must be 'ate', 'att', 'atc', a function that returns a boolean mask, "
            f"or a data frame, not {target_units!r}."
        )
    if target_units == "ate":
        return np.ones(len(data), dtype=bool)
    if not model._treatment.discrete:
        raise ValueError(
            f"target_units={target_units!r} needs arms, but the treatment is a dose. Select rows "
            "with a function."
        )
    arm = model._treatment.encode(contrast[target_units == "att"], "target_units")
    return model._treatment.encode(data[treatment], str(treatment)) == arm


def _checked_mask(mask: Any, data: pd.DataFrame) -> np.ndarray:
    if isinstance(mask, pd.Series) and not mask.index.equals(data.index):
        raise ValueError(
            "The mask from target_units must carry the index of the frame it is given."
        )
    values = np.asarray(mask)
    if values.shape != (len(data),) or pd.api.types.infer_dtype(values, skipna=False) != "boolean":
        raise ValueError("The function in target_units must return True or False for every row.")
    return values.astype(bool)


def _cells(column: pd.Series, n_quantiles: int) -> pd.Series:
    ordered = pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column)
    if ordered and column.nunique() > max(n_quantiles, 2):
        return pd.qcut(column, n_quantiles, duplicates="drop")
    return column
