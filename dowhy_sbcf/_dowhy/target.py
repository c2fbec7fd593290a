"""The rows and the contrast that an estimate is about."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.values import LABELS, standardise
from dowhy_sbcf._effects import Cases
from dowhy_sbcf._estimators import ForestEstimator, effect_model_of
from dowhy_sbcf._estimators.predictions import row_shares


@dataclass(frozen=True, eq=False)
class Target:
    model: ForestEstimator
    units: pd.DataFrame
    # X, W, propensity, groups, sample_weight, T0 and T1, as `ShrinkageBCF.ate_draws` takes them.
    rows: dict[str, Any]
    mask: np.ndarray | None = None  # of the units among the fitted rows, if they are among them
    _draws: dict[bool, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def arguments(self) -> dict[str, Any]:
        """For `effect` and its kin. W and the propensity are left out where they play no part."""
        rows = {key: value for key, value in self.rows.items() if key != "sample_weight"}
        unused = [] if effect_model_of(self.model).uses_baseline else ["W", "propensity"]
        return rows | dict.fromkeys(unused)

    @cached_property
    def effects(self) -> np.ndarray:
        """The posterior mean effect for each unit."""
        effects = np.ravel(self.model.effect(**self.arguments))
        # With no covariate at all, the model gives one effect for everybody.
        return np.broadcast_to(effects, len(self.units)).copy()

    def average_draws(self, population: bool) -> np.ndarray:
        if population not in self._draws:
            model, cases = effect_model_of(self.model), self._cases
            shares = row_shares(self.rows["sample_weight"], len(cases))
            self._draws[population] = model.average_draws(cases, shares, population)
        return self._draws[population]

    @property
    def weights(self) -> np.ndarray:
        return weights_of(self.rows, len(self.units))

    @property
    def average(self) -> float:
        if self._relevance is not None:  # which is uncertain too
            return float(self.average_draws(False).mean())
        return float(np.average(self.effects, weights=self.weights))

    @property
    def _cases(self) -> Cases:
        given = self.arguments | {"sample_weight": self.rows["sample_weight"]}
        names = "X", "T0", "T1", "W", "propensity", "groups", "sample_weight"
        return effect_model_of(self.model).contrast_cases(*(given[name] for name in names))

    @cached_property
    def _relevance(self) -> np.ndarray | None:
        model = effect_model_of(self.model)
        return model.relevance(self._cases.query) if model.estimand.among else None

    def average_by(self, names: list[Hashable], n_quantiles: int) -> pd.Series:
        """The average effect in each cell of some columns; missing values form a cell."""
        weights = self.weights if self._relevance is None else self.weights * self._relevance
        sums = pd.DataFrame({"effect": self.effects * weights, "weight": weights})
        units = self.units.reset_index(drop=True)[weights > 0]
        keys = [_cells(units[name], n_quantiles) for name in names]
        sums = sums[weights > 0].groupby(keys, observed=True, dropna=False).sum()
        return (sums["effect"] / sums["weight"]).rename(None)


def weights_of(rows: dict[str, Any], size: int) -> np.ndarray:
    weights = rows["sample_weight"]
    return np.ones(size) if weights is None else np.ravel(weights).astype(float)


def _cells(column: pd.Series, n_quantiles: int) -> pd.Series:
    kind, standard = standardise(column, f"Column {column.name!r}")
    if kind == LABELS:
        return standard
    if standard.nunique() <= max(n_quantiles, 2):
        return column
    return pd.qcut(standard.rename(column.name), n_quantiles, duplicates="drop")
