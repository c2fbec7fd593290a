"""A panel's averages over time: before and after adoption, and in each cohort and period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._scores import Estimates


@dataclass(frozen=True, eq=False)
class Breakdown:
    """The adopters' average in each of some cells, for the population."""

    keys: np.ndarray  # rising: exposures, or the places of periods
    n_rows: np.ndarray
    weights: np.ndarray
    estimates: Estimates

    def table(self, alpha: float) -> pd.DataFrame:
        lower, upper = self.estimates.interval(alpha)
        ends = {"effect": self.estimates.values, "lower": lower, "upper": upper}
        return pd.DataFrame(ends | {"n_rows": self.n_rows}, self.keys)

    def is_whole(self) -> bool:
        arrays = self.keys, self.n_rows, self.weights, *vars(self.estimates).values()
        is_rising = len(self.keys) and (np.diff(self.keys) > 0).all()
        is_positive = (self.estimates.sds >= 0).all() and (self.estimates.freedom > 0).all()
        return bool(len({each.shape for each in arrays}) == 1 and is_rising and is_positive)


@dataclass(frozen=True, eq=False)
class EventStudy:
    """No prior has shrunk these, so a break before adoption shows in full."""

    overall: Estimates  # of the one average over all treated rows
    exposures: Breakdown
    correlations: np.ndarray  # of those
    steps: np.ndarray  # for each of those: the mean number of periods over which it is a change
    cohorts: Breakdown
    periods: Breakdown
    period_labels: tuple[Any, ...]
    anticipation: int

    @property
    def reference(self) -> int:
        """The exposure from which changes are measured, unless a unit misses it."""
        return -1 - self.anticipation

    @property
    def placebos(self) -> np.ndarray:
        """The places of the exposures at which parallel trends leave no effect."""
        return np.flatnonzero(self.exposures.keys < self.reference)

    @property
    def p_value(self) -> float:
        if not len(placebos := self.placebos):
            return np.nan
        correlations = self.correlations[np.ix_(placebos, placebos)]
        return self.exposures.estimates.take(placebos).p_value(correlations)

    def table(self, alpha: float) -> pd.DataFrame:
        table = self.exposures.table(alpha)
        band = self.exposures.estimates.band(self.correlations, alpha)
        table.insert(3, "band_lower", band[0])
        table.insert(4, "band_upper", band[1])
        exposures = np.union1d(self.exposures.keys, [self.reference])
        return table.reindex(pd.Index(exposures, name="exposure"), fill_value=0)

    def by_date(self, name: str, alpha: float) -> pd.DataFrame:
        """By "cohort" or by "period"."""
        table = (self.cohorts if name == "cohort" else self.periods).table(alpha)
        return table.set_axis(pd.Index([self.period_labels[k] for k in table.index], name=name))

    def check(self) -> None:
        dated, size = np.append(self.cohorts.keys, self.periods.keys), len(self.exposures.keys)
        if not (
            all(each.is_whole() for each in (self.exposures, self.cohorts, self.periods))
            and {each.shape for each in vars(self.overall).values()} == {(1,)}
            and self.correlations.shape == (size, size)
            and self.steps.shape == (size,)
            and self.exposures.keys[-1] >= 0
            and np.isin(dated, np.arange(len(self.period_labels))).all()
        ):
            raise ValueError("Its event study is damaged.")
