"""The rows and the contrast that an estimate is about."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.groups import effects_by
from dowhy_sbcf._data.rows import ROWS
from dowhy_sbcf._data.values import LABELS, standardise
from dowhy_sbcf._effects import ArmMeans, Observations, Selection
from dowhy_sbcf._estimators import ForestEstimator, effect_model_of


@dataclass(frozen=True, eq=False)
class Target:
    model: ForestEstimator
    units: pd.DataFrame
    # X, W, propensity, groups, sample_weight, T0 and T1, as `ShrinkageBCF.ate_draws` takes them.
    rows: dict[str, Any]
    training: Observations | None  # kept here too, since a pickle of the model forgets them
    data: pd.DataFrame | None = None  # the fitted rows, if the units are among them
    mask: np.ndarray | None = None  # of the units among those
    alike: np.ndarray | None = None  # of the rows that would be units if they had the units' arm

    @property
    def arguments(self) -> dict[str, Any]:
        """For `effect` and its kin, which then give the effect given the modifiers alone."""
        model, names = effect_model_of(self.model), ["X", "T0", "T1"]
        names += ["W", "propensity"] * (model.uses_baseline and not model.w_encoder.names)
        return {name: self.rows[name] for name in names + ["groups"] * bool(model.group_labels)}

    @cached_property
    def effects(self) -> np.ndarray:
        """The posterior mean effect for each unit."""
        effects = np.ravel(self.model.effect(**self.arguments))
        # With no covariate at all, the model gives one effect for everybody.
        return np.broadcast_to(effects, len(self.units)).copy()

    @cached_property
    def selection(self) -> Selection:
        model, rows = effect_model_of(self.model), self.rows
        if self.training and self.mask is not None:
            return Selection.of(model, self.training, None, self.mask, self.alike)
        query = model.cases(*map(rows.get, ROWS), for_outcomes=True).query
        query = query.take(np.arange(len(self.units)) % len(query))  # without covariates, just one
        return Selection(model, query, self.weights).take(self.weights > 0)

    @cached_property
    def means(self) -> ArmMeans:
        return ArmMeans.of(self.selection, self.rows["T0"], (self.rows["T1"],), with_control=False)

    @property
    def contrast(self) -> tuple[Any, Any]:
        return self.selection.model.encode_contrast(self.rows["T0"], self.rows["T1"])

    def average_draws(self, population: bool) -> np.ndarray:
        model, labels = self.selection.model, (self.rows["T0"], self.rows["T1"])
        model.guard.check_sum(self.means.effect(model, *labels, False), np.ones(1), *self.contrast)
        return self.means.effect(model, *labels, population)

    @property
    def weights(self) -> np.ndarray:
        return weights_of(self.rows, len(self.units))

    @property
    def average(self) -> float:
        """Refuters ask for no more, so it does without draws where it can."""
        selection = self.selection
        is_corrected = selection.needs_correction(self.contrast) and selection.correction
        if is_corrected or selection.model.estimand.among:  # who is among those is uncertain too
            return float(self.average_draws(False).mean())
        if self.rows["W"] is not None:  # only averages use the units' own
            return selection.own_mean(self.contrast)
        return float(np.average(self.effects, weights=self.weights))

    def average_by(self, names: list[Hashable], n_quantiles: int) -> pd.Series:
        """The average effect in each cell of some columns; missing values form a cell."""
        selection, units = self.selection, self.units[self.weights > 0]
        rows = selection.of_given_rows(self.data) if selection.seen else units
        keys = pd.concat([_cells(rows[name], units[name], n_quantiles) for name in names], axis=1)
        table = effects_by(selection, keys.reset_index(drop=True), self.contrast, 0.05)
        return table["effect"].rename(None)


def weights_of(rows: dict[str, Any], size: int) -> np.ndarray:
    weights = rows["sample_weight"]
    return np.ones(size) if weights is None else np.ravel(weights).astype(float)


def _cells(column: pd.Series, units: pd.Series, n_quantiles: int) -> pd.Series:
    """The quantiles are those of the target `units`. Rows beyond them join the nearest cell."""
    (kind, standard), (_, own) = (
        standardise(c, f"Column {column.name!r}") for c in (column, units)
    )
    if kind == LABELS:
        return standard.rename(column.name)
    if own.nunique() <= max(n_quantiles, 2):
        return column
    edges = pd.qcut(own, n_quantiles, duplicates="drop", retbins=True)[1]
    within = standard.clip(own.min(), own.max()).rename(column.name)
    return pd.cut(within, edges, include_lowest=True)
