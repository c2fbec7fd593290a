"""A study with known effects, and how an estimate of them is scored."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# An average is absurd if it misses by this many outcome sds and this many widths of its interval.
GROSS_ERROR, GROSS_WIDTHS = 0.1, 2.5


class Study(NamedTuple):
    Y: np.ndarray
    T: np.ndarray  # a dose, or an arm with 0 for the control
    X: pd.DataFrame  # every covariate
    effects: np.ndarray  # [contrast, row]
    traits: dict  # what the tables group by; "outcome" is the outcome's kind
    weights: np.ndarray | None = None
    groups: np.ndarray | None = None
    doses: tuple[float, float] | None = None  # the two that are compared
    event: np.ndarray | None = None
    horizon: float | None = None
    adjusted_only: tuple[str, ...] = ()  # the columns that a fit is given as W
    planned_group: np.ndarray | None = None  # True for its rows
    projected_on: np.ndarray | None = None
    effects_given_x: np.ndarray | None = None  # averaged over W, if there is one and that is known

    @property
    def row_effects(self):
        """What `effect` is scored against."""
        return self.effects if self.effects_given_x is None else self.effects_given_x

    @property
    def knows_rows(self):
        """Whether `row_effects` are the mean effects given X."""
        return not self.adjusted_only or self.effects_given_x is not None

    @property
    def is_constant(self):
        """Whether the mean effect is known to be the same for every X, on the outcome's scale."""
        return bool(np.ptp(self.row_effects, axis=1).max() < 1e-9 * self.sd)

    @property
    def contrasts(self):
        pairs = [self.doses] if self.doses else [(0, 1 + i) for i in range(len(self.effects))]
        return [{"T0": before, "T1": after} for before, after in pairs]

    @property
    def covariates(self):
        """`X` and `W`, as a fit is given them."""
        names = list(self.adjusted_only)
        return {"X": self.X.drop(columns=names), "W": self.X[names] if names else None}

    @property
    def sd(self):
        """The unit of errors and widths. Times count up to the horizon, as their effects do."""
        return np.minimum(self.Y, self.horizon or np.inf).std()


class Estimate(NamedTuple):
    """Each field has an entry for each contrast."""

    averages: np.ndarray
    intervals: np.ndarray | None = None  # 95%, of the averages
    effects: np.ndarray | None = None
    row_intervals: np.ndarray | None = None  # [contrast, lower or upper, row]


def score(estimate, study):
    """Errors in sds of the outcome, averaged over the contrasts."""

    def mean(values):
        return np.average(values, axis=-1, weights=study.weights)

    sd, truth = study.sd, mean(study.effects)
    rows = study.row_effects
    errors = (estimate.averages - truth) / sd
    scores = {"average error": np.abs(errors).mean(), "bias": errors.mean()}
    sound = np.isfinite(errors).all()
    if estimate.intervals is not None:
        low, high = np.transpose(estimate.intervals)
        widths = (high - low) / sd
        scores |= {"coverage": np.mean((low <= truth) & (truth <= high)), "width": widths.mean()}
        sound &= np.all((low <= estimate.averages) & (estimate.averages <= high))
        sound &= np.all(np.abs(errors) < np.maximum(GROSS_ERROR, GROSS_WIDTHS * widths))
    if estimate.effects is not None:
        scores["root PEHE"] = np.sqrt(mean((estimate.effects - rows) ** 2)).mean() / sd
        sound &= np.abs(estimate.effects).max() <= max(np.ptp(study.Y), np.abs(study.effects).max())
    if estimate.row_intervals is not None and study.knows_rows:
        low, high = np.swapaxes(estimate.row_intervals, 0, 1)
        scores["row coverage"] = mean((low <= rows) & (rows <= high)).mean()
    return {**scores, "absurd": float(not sound)}


def standard(values):
    """Mean 0 and sd 1, or all 0 for a constant."""
    values = np.asarray(values, float)
    return (values - values.mean()) / (values.std() or 1)


def standard_ranks(column):
    """Any column as bounded numbers: labels in the order of their codes, and gaps in the middle."""
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype("category").cat.codes
    return standard(column.rank(pct=True).fillna(0.5))
