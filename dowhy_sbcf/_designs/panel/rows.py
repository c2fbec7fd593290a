"""A panel's own rows, as the questions about them need them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder, Sample
from dowhy_sbcf._data.tables import at_positions, take_rows
from dowhy_sbcf._designs.panel.comparisons import Comparisons, Question
from dowhy_sbcf._designs.panel.data import PanelData
from dowhy_sbcf._designs.panel.score import PanelAverages, average
from dowhy_sbcf._effects import EffectModel, Observations, Selection
from dowhy_sbcf._effects.selection import Contrast
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._scores import Averages

ONLY_ADOPTERS = "Parallel trends show the effect on treated rows only"
_LABELLED = pd.Series, pd.DataFrame
_COINCIDENCE = 1e-4


@dataclass(frozen=True, eq=False)
class PanelRows(ObservedRows):
    """In the order in which they came. Each has its unit's covariates."""

    comparisons: Comparisons
    units: np.ndarray
    periods: np.ndarray

    def arranged(self, values: np.ndarray, places: Any = slice(None)) -> np.ndarray:
        """[unit, period], with the `values` of the rows at these `places`, and 0 elsewhere."""
        table = np.zeros(self.comparisons.effects.shape, values.dtype)
        table[self.units[places], self.periods[places]] = values
        return table


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelObservations(Observations):
    """`given` has the covariates as they were read, before adoption."""

    as_typed: dict[str, np.ndarray]  # digests of X and W, as each row of the fit's tables had them
    fitted: np.ndarray  # the mask of the kept ones among those
    changes: bool  # whether any of those differs from what was read

    @classmethod
    def narrowed(cls, data: PanelData, seen: Observations) -> PanelObservations:
        """`data` was read from the rows that `seen` has kept."""
        positions, kept = np.flatnonzero(seen.kept), np.zeros(len(seen.kept), bool)
        kept[positions[data.rows[data.panel.observed]]] = True
        units, given, typed = np.full(len(kept), -1), dict(seen.given), {}
        units[positions[data.rows[data.rows >= 0]]] = np.nonzero(data.rows >= 0)[0]
        read = np.where(units < 0, np.arange(len(kept)), positions[data.reading.unit_rows][units])
        for name, encoder in _encoders(data.units).items():
            typed[name] = _digest(given[name], encoder)
            given[name] = _on_index(data.reading.at(given[name], name, read, units), given[name])
        usual, changes = (given, kept, seen.filled, seen.rows, True), bool(data.census.changing)
        return cls(*usual, as_typed=typed, fitted=kept, changes=changes)

    @property
    def described(self) -> np.ndarray:
        treated = self.kept.copy()
        treated[self.kept] = self.rows.sample.t == 1
        return treated

    def has(self, model: EffectModel, argument: str, values: Any) -> bool:
        if argument in self.as_typed:
            typed = _digest(take_rows(values, self.kept), _encoders(model)[argument])
            return np.array_equal(typed, self.as_typed[argument][self.fitted])
        return argument in ("groups", "sample_weight") or super().has(model, argument, values)

    def completed(self, given: dict[str, Any]) -> dict[str, Any]:
        whole = super().completed(given)
        return whole | {name: _on_index(self.given[name], whole[name]) for name in self.as_typed}

    def as_read(self, model: EffectModel, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        for name, encoder in _encoders(model).items() if self.changes else ():
            if (table := given.get(name)) is not None:
                positions = self._positions(name, table, _digest(table, encoder))
                if positions is not None:
                    given[name] = _on_index(at_positions(self.given[name], positions), table)
        return given

    def _positions(self, name: str, table: Any, digests: np.ndarray) -> np.ndarray | None:
        """Of the table's rows among these, if their labels and values match beyond chance."""
        own, typed, positions = self.given[name], self.as_typed[name], np.arange(len(digests))
        if np.array_equal(digests, typed):
            return positions
        if not (isinstance(table, _LABELLED) and isinstance(own, _LABELLED)):
            return None
        if not own.index.is_unique or own.index.nlevels != table.index.nlevels:
            return None
        positions = own.index.get_indexer(table.index)
        if (positions < 0).any() or (typed[positions] != digests).any():
            return None
        chances = pd.Series(typed).value_counts(normalize=True)[digests]
        return positions if np.log(chances).sum() < np.log(_COINCIDENCE) else None


@dataclass(frozen=True, eq=False)
class PanelSelection(Selection):
    """Its averages are the scores' own, and not corrections to each of the model's draws."""

    @classmethod
    def among_treated(cls, selection: Selection) -> PanelSelection:
        if selection.treated_as == 0 or not selection.t.any():
            raise ValueError(f"{ONLY_ADOPTERS}, and none of those is among the rows asked for.")
        return cls(**vars(replace(selection, treated_as=1.0)))

    @cached_property
    def averages(self) -> PanelAverages:
        assert self.seen is not None
        rows, size = self.seen.rows, len(self.weights)
        assert isinstance(rows, PanelRows)
        by_row = (
            self.weights,
            np.zeros(size, int) if self.cells is None else self.cells,
            np.arange(size),
        )
        weights, cells, places = (rows.arranged(each, self.places) for each in by_row)
        panel = rows.comparisons.panel
        question = Question(weights, cells, panel.treated, places, self.basis)
        return average(rows.comparisons, question)

    def own_averages(self, draws_of: Any, shares: np.ndarray) -> Averages:
        """Only treated rows are evaluated, and one more so that no cell goes missing."""
        needed = shares > 0
        needed[0 if self.cells is None else self.cells.argmax()] = True
        cells, basis = (None if each is None else each[needed] for each in (self.cells, self.basis))
        some = Selection(
            self.model, self.query.take(needed), shares[needed], cells=cells, basis=basis
        )
        return some.own_averages(draws_of, some.weights)

    def effects(self, contrast: Contrast) -> tuple[np.ndarray, np.ndarray]:
        t0, t1 = contrast

        def draws_of(query: Query) -> np.ndarray:
            return self.model.effect_draws(query, t0, t1)[None]

        own = self.own_averages(draws_of, self.shares).rows[0]
        return (t1 - t0) * self.averages.rows.draws(self.model.size), own

    def corrected(
        self, parts: Averages, level: Averages | None, contrasts: list[Contrast]
    ) -> tuple[Averages, Averages | None]:
        found, size = self.averages, self.model.size
        return Averages(found.rows.draws(size), found.population.draws(size)), None

    def needs_correction(self, contrast: Contrast) -> bool:
        return True

    def is_robust(self, contrast: Contrast) -> np.ndarray:
        return np.ones(len(self.averages.rows.values), bool)

    def carriers(self, contrast: Contrast) -> list[str]:
        return [""] * len(self.averages.rows.values)


def _encoders(owner: EffectModel | Sample) -> dict[str, Encoder]:
    both = {"X": owner.x_encoder, "W": owner.w_encoder}
    return {name: encoder for name, encoder in both.items() if encoder.names}


def _digest(table: Any, encoder: Encoder) -> np.ndarray:
    """A number for each row. Coding would warn of values that only later periods have."""
    return pd.util.hash_pandas_object(encoder.frame(table), index=False).to_numpy()


def _on_index(values: Any, like: Any) -> Any:
    are_labelled = isinstance(values, _LABELLED) and isinstance(like, _LABELLED)
    return values.set_axis(like.index) if are_labelled else values
