"""Read covariates that change at one date, before anybody is affected.

Were each adopter read at its own adoption, a covariate that drifts would give its cohort away.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.encoder import describe
from dowhy_sbcf._data.tables import as_frame, at_positions
from dowhy_sbcf._data.values import NUMBERS, read_numbers, standardise, to_floats
from dowhy_sbcf._designs.panel.panel import Panel, earlier_periods
from dowhy_sbcf._designs.panel.profiles import common_trend


@dataclass(frozen=True, eq=False)
class Reading:
    """A unit without a row at that date is read at another, less what all units drifted since."""

    unit_rows: np.ndarray  # each unit's row
    shifts: dict[str, dict[int, np.ndarray]]  # by argument and column: what each unit's value gains

    @classmethod
    def of(cls, rows: np.ndarray, panel: Panel, tables: dict[str, Any]) -> Reading:
        """`rows` are [unit, period] places in the `tables`."""
        start = panel.cohorts[panel.adopts].min() - panel.anticipation
        periods = np.maximum(earlier_periods(rows >= 0)[:, start], (rows >= 0).argmax(axis=1))
        shifts = {
            # In single precision, so that whole years stay whole.
            name: {j: np.float32(drift[start - 1] - drift[periods]) for j, drift in drifts}
            for name, table in tables.items()
            if (periods != start - 1).any() and (drifts := list(_drifts(table, name, rows, panel)))
        }
        return cls(rows[np.arange(len(rows)), periods], shifts)  # type: ignore[arg-type]

    def of_units(self, table: Any, argument: str) -> Any:
        return self.at(table, argument, self.unit_rows, np.arange(len(self.unit_rows)))

    def at(self, table: Any, argument: str, positions: np.ndarray, units: np.ndarray) -> Any:
        """The rows at these `positions`, which are of these `units`, or of none if that is -1."""
        table = at_positions(table, positions)
        if argument not in self.shifts:
            return table
        frame = pd.DataFrame(table, copy=True)
        for j, shifts in self.shifts[argument].items():
            values = read_numbers(frame.iloc[:, j], argument)
            frame.isetitem(j, values + np.append(shifts, 0)[units])
        if isinstance(table, pd.Series):
            return frame.iloc[:, 0].rename(table.name)
        return frame.to_numpy() if isinstance(table, np.ndarray) else frame


def _drifts(
    table: Any, argument: str, rows: np.ndarray, panel: Panel
) -> Iterator[tuple[int, np.ndarray]]:
    """The columns that move alike in all units, as age does, with their levels in each period."""
    for j, (name, column) in enumerate(as_frame(table, argument).items()):
        kind, column = standardise(column, describe(name, argument))
        if kind != NUMBERS or np.isinf(values := to_floats(kind, column)).any():
            continue
        own = replace(panel, outcomes=np.append(values, np.nan)[rows])
        known = own.unaffected[:, 1:] & own.unaffected[:, :-1]
        if (changes := np.diff(own.outcomes)[known]).any():
            levels = common_trend(own)
            if np.sum(np.diff(own.outcomes - levels)[known] ** 2) < np.sum(changes**2) / 2:
                yield j, levels


def changing_columns(frame: pd.DataFrame, rows: np.ndarray) -> list[str]:
    """The names of those that differ between a unit's `rows`."""
    last = rows.max(axis=1, keepdims=True)
    codes = ((str(name), pd.factorize(column)[0]) for name, column in frame.items())
    return [name for name, each in codes if ((each[rows] != each[last]) & (rows >= 0)).any()]
