"""Check and code a long table: a row for each unit and period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Sample, Treatment, check_weights, labels, text
from dowhy_sbcf._data.auxiliary import read_groups
from dowhy_sbcf._data.labels import factorize
from dowhy_sbcf._data.leaks import NotCovariate
from dowhy_sbcf._data.messages import label, listing
from dowhy_sbcf._data.outcome import Outcome, fill_missing, read_outcome
from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._data.sample import with_covariates
from dowhy_sbcf._data.tables import as_frame, as_series, columns_of, is_scalar
from dowhy_sbcf._data.treatments import read_treatment
from dowhy_sbcf._data.values import check_complete
from dowhy_sbcf._designs.panel.covariates import Reading, changing_columns
from dowhy_sbcf._designs.panel.panel import NEVER, Panel
from dowhy_sbcf._designs.panel.periods import read_periods

_MOST_CELLS, _MOST_CELLS_A_ROW = 10**7, 30  # of the table of units by periods


@dataclass(frozen=True)
class Census:
    """What went into a fit, and what did not."""

    n_units: int
    n_adopters: int
    n_adopting_groups: int  # 0 without groups
    n_always_treated: int  # units without a period before adoption
    n_uncompared: int  # treated rows without comparison units
    n_missing: int  # rows without an outcome
    n_undated: int  # adopters that miss the period before their first treated one
    changing: list[str]  # the covariates that do


@dataclass(frozen=True, eq=False)
class PanelData:
    panel: Panel
    units: Sample  # its treatment is whether a unit adopts, and its outcome the unit's mean change
    rows: np.ndarray  # [unit, period]: the places of the panel's rows among those that were read
    reading: Reading
    by_unit: Columns  # the user's own, with a row for each unit
    outcome: Outcome
    periods: tuple[Any, ...]
    census: Census


def prepare_panel(
    columns: Columns,
    unit: Any,
    time: Any,
    anticipation: int,
    allows_missing: bool,
    discrete_outcome: Any,
    categories: Any,
) -> PanelData:
    filled, known = fill_missing(columns.Y, allows_missing)
    outcome, y = read_outcome(filled, discrete_outcome)
    treatment, t = _read_adoption(columns.T, categories)
    units, names = _read_units(unit)
    periods, period_labels = read_periods(_column(time, "time"))
    rows = _arranged(units, periods, names, period_labels)
    cohorts = _cohorts(rows, t, names, period_labels, treatment)
    clusters = _clusters(columns.groups, units, rows, names)
    weights, (origin, step) = check_weights(columns.sample_weight, len(y)), outcome.units
    outcomes = np.append(origin + step * np.where(known is None or known, y, np.nan), np.nan)
    weights = np.append(np.ones(len(y)) if weights is None else weights, 0)
    whole = Panel(outcomes[rows], weights[rows], cohorts, clusters, anticipation)
    panel, used = _comparable(whole, columns.groups is not None)

    rows, adopts, tables = rows[used], panel.adopts, {"X": columns.X, "W": columns.W}
    reading = Reading.of(rows, panel, tables)
    by_unit = Columns(*map(reading.of_units, columns, Columns._fields))
    sample = _unit_sample(panel, treatment, outcome.name, by_unit)
    frames = (as_frame(table, name) for name, table in tables.items())
    was_seen = rows[np.arange(len(rows)), panel.cohorts.clip(0, panel.n_periods - 1) - 1] >= 0
    census = Census(
        n_units=len(adopts),
        n_adopters=int(adopts.sum()),
        n_adopting_groups=len(set(panel.clusters[adopts])) * (columns.groups is not None),
        n_always_treated=int(np.sum((cohorts < NEVER) & (whole.bases < 0))),
        n_uncompared=int(whole.treated[whole.bases >= 0].sum() - panel.treated.sum()),
        n_missing=0 if known is None else int(np.sum(~known)),
        n_undated=int(np.sum(adopts & ~was_seen)),
        changing=[name for frame in frames for name in changing_columns(frame, rows)],
    )
    return PanelData(panel, sample, rows, reading, by_unit, outcome, period_labels, census)


def _read_adoption(T: Any, categories: Any) -> tuple[Treatment, np.ndarray]:
    series, *others = columns_of(T, "T")
    if others or len(found := factorize(series, "T")[1]) > 2:
        has = (
            "several columns" if others else f"{len(found):,} distinct values ({listing(found, 4)})"
        )
        raise ValueError(
            f"The treatment T has {has}, but a panel needs one with two values. Pass 1 from a "
            "unit's adoption on, and 0 before it."
        )
    treatment, t = read_treatment(T, True, categories)
    treatment.require_control("who has adopted")
    return treatment, t


def _column(values: Any, argument: str) -> pd.Series:
    if is_scalar(values):
        raise TypeError(f"{argument} must have a value for each row, but is {values!r}.")
    return as_series(values, argument)


def _read_units(unit: Any) -> tuple[np.ndarray, list[Any]]:
    series = _column(unit, "unit")
    codes, names = labels.factorize(series, "unit")
    check_complete(codes < 0, "unit")
    if not isinstance(series.dtype, pd.CategoricalDtype):
        text.check_no_missing_marks(names, "unit")
    return codes, names


def _arranged(
    units: np.ndarray, periods: np.ndarray, names: list[Any], period_labels: tuple[Any, ...]
) -> np.ndarray:
    """[unit, period]: the place of each row, or -1."""
    shape = len(names), len(period_labels)
    if shape[0] * shape[1] > max(_MOST_CELLS, _MOST_CELLS_A_ROW * len(units)):
        raise ValueError(
            f"time has {shape[1]:,} periods, but few of the {shape[0]:,} units share each. Round "
            "it to common periods, such as months, with one row for each unit and period."
        )
    rows = np.full(shape, -1)
    rows[units, periods] = np.arange(len(units))
    if len(repeats := np.flatnonzero(rows[units, periods] != np.arange(len(units)))):
        raise ValueError(
            f"The unit {listing([names[units[repeats[0]]]])} has several rows in period "
            f"{label(period_labels[periods[repeats[0]]])} ({len(repeats):,} repeated in all). "
            "Keep one row for each unit and period. If the rows are members of a group, pass the "
            "member as unit and the group as groups, or average each group's rows in each period."
        )
    return rows


def _cohorts(
    rows: np.ndarray, t: np.ndarray, names: list[Any], periods: tuple[Any, ...], arms: Treatment
) -> np.ndarray:
    treated = (rows >= 0) & (t[rows] == 1)
    cohorts = np.where(treated.any(axis=1), treated.argmax(axis=1), NEVER)
    switches_off = (rows >= 0) & ~treated & (np.arange(len(periods)) > cohorts[:, None])
    if len(culprits := np.flatnonzero(switches_off.any(axis=1))):
        raise ValueError(
            f"The treatment {arms.name!r} switches off in {len(culprits):,} of the units "
            f"({listing([names[each] for each in culprits[:5]], 4)}), the first of them in period "
            f"{label(periods[switches_off[culprits[0]].argmax()])}. It must stay on from "
            "adoption. Drop a unit's rows from the period in which it switches off, or keep T on, "
            "for the effect of having once adopted."
        )
    return cohorts


def _clusters(groups: Any, units: np.ndarray, rows: np.ndarray, names: list[Any]) -> np.ndarray:
    if (codes := read_groups(groups)[0]) is None:
        return np.arange(len(names))
    clusters = codes[rows.max(axis=1)]
    if len(movers := np.unique(units[clusters[units] != codes])):
        raise ValueError(
            f"groups changes over time for the unit {listing([names[each] for each in movers])}. "
            "Give each unit one group, such as its first. If units are numbered anew in each "
            "group, give them names of their own."
        )
    return clusters


def _comparable(whole: Panel, has_groups: bool) -> tuple[Panel, np.ndarray]:
    """Without the rows that no comparison can use, and the mask of the units that are left."""
    kept = whole.unaffected.copy()
    for wave in whole.waves():
        kept |= wave.adopters
    used = kept.sum(axis=1) > 1
    if not (kept & whole.treated).any():
        raise ValueError(_no_comparisons(whole, has_groups))
    outcomes = np.where(kept, whole.outcomes, np.nan)[used]
    clusters = np.unique(whole.clusters[used], return_inverse=True)[1]
    panel = Panel(outcomes, whole.weights[used], whole.cohorts[used], clusters, whole.anticipation)
    return panel, used


def _no_comparisons(panel: Panel, has_groups: bool) -> str:
    if not (panel.adopts & (panel.bases >= 0)).any():
        earlier = f", and before its anticipation={panel.anticipation}" * bool(panel.anticipation)
        return (
            f"No unit is seen both after its adoption and before it{earlier}: the treated ones are "
            "treated from the start. T must be off until a unit adopts. If it means 'ever "
            "treated', multiply it by whether the period is at or after the adoption."
        )
    return (
        f"The panel has no comparison units: each treated row needs two {'groups' * has_groups}"
        f"{'units' * (not has_groups)} that are not yet treated, in its own period and in the one "
        "before adoption. Add some that adopt later or never."
        + " Without groups, the intervals would assume that a group's units share no shocks."
        * has_groups
    )


def _unit_sample(panel: Panel, treatment: Treatment, name: str, columns: Columns) -> Sample:
    units, observed = np.arange(len(panel.cohorts)), panel.observed
    first, last = observed.argmax(axis=1), panel.n_periods - 1 - observed[:, ::-1].argmax(axis=1)
    changes = (panel.outcomes[units, last] - panel.outcomes[units, first]) / (last - first)
    if not np.nanmax(np.abs(panel.outcomes - panel.outcomes[units, first, None])):
        raise ValueError(
            "The outcome Y never changes within a unit. Pass its value in each period."
        )
    weights = check_weights(np.mean(panel.weights, axis=1, where=observed), len(units))
    adopts, n_groups = 1.0 * panel.adopts, int(panel.clusters.max()) + 1
    groups = (panel.clusters, tuple(range(n_groups))) if n_groups < len(units) else (None, ())
    sample = Sample.bare(changes, adopts, treatment, Outcome(name, False), None, weights, *groups)
    return with_covariates(
        sample, columns.X, columns.W, {"whether a unit ever adopts": NotCovariate(adopts, True)}
    )
