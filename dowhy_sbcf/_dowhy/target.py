"""The rows and the contrast that an estimate is about."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.values import LABELS, standardise
from dowhy_sbcf._estimators import ShrinkageBCF, effect_model_of


@dataclass(frozen=True, eq=False)
class Target:
    model: ShrinkageBCF
    units: pd.DataFrame
    # X, W, propensity, groups, sample_weight, T0 and T1, as `ShrinkageBCF.ate_draws` takes them.
    rows: dict[str, Any]
    mask: np.ndarray | None = None  # of the units among the fitted rows, if they are among them
    _draws: dict[bool, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def arguments(self) -> dict[str, Any]:
        """For `effect` and its kin. Only under a link does it depend on W and the propensity."""
        rows = {key: value for key, value in self.rows.items() if key != "sample_weight"}
        unused = [] if effect_model_of(self.model).family.link else ["W", "propensity"]
        return rows | dict.fromkeys(unused)

    @cached_property
    def effects(self) -> np.ndarray:
        """The posterior mean effect for each unit."""
        effects = np.ravel(self.model.effect(**self.arguments))
        # With no covariate at all, the model gives one effect for everybody.
        return np.broadcast_to(effects, len(self.units)).copy()

    def average_draws(self, population: bool) -> np.ndarray:
        if population not in self._draws:
            self._draws[population] = self.model.ate_draws(
                **self.arguments, sample_weight=self.rows["sample_weight"], population=population
            )
        return self._draws[population]

    @property
    def weights(self) -> np.ndarray:
        return weights_of(self.rows, len(self.units))

    @property
    def average(self) -> float:
        return float(np.average(self.effects, weights=self.weights))

    def average_by(self, names: list[Hashable], n_quantiles: int) -> pd.Series:
        """The average effect in each cell of some columns; missing values form a cell."""
        sums = pd.DataFrame({"effect": self.effects * self.weights, "weight": self.weights})
        keys = [_cells(self.units[name].reset_index(drop=True), n_quantiles) for name in names]
        sums = sums.groupby(keys, observed=True, dropna=False).sum()
        return (sums["effect"] / sums["weight"]).rename(None)


def weights_of(rows: dict[str, Any], size: int) -> np.ndarray:
    weights = rows["sample_weight"]
    return np.ones(size) if weights is None else np.ravel(weights).astype(float)


def _cells(column: pd.Series, n_quantiles: int) -> pd.Series:
    kind, standard = standardise(column, f"Column {column.name!r}")
    if kind == LABELS or standard.nunique() <= max(n_quantiles, 2):
        return column
    return pd.qcut(standard.rename(column.name), n_quantiles, duplicates="drop")
