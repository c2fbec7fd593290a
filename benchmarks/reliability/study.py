"""A study with known effects, and how an estimate of them is scored."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# An average is absurd if it misses by this many outcome sds and this many widths of its interval.
GROSS_ERROR, GROSS_WIDTHS = 0.1, 2.5


class Study(NamedTuple):
    Y: np.ndarray
    T: np.ndarray  # 0 for the control
    X: pd.DataFrame
    effects: np.ndarray  # [arm other than the control, row]
    traits: dict  # what the tables group by; "outcome" is the outcome's kind
    weights: np.ndarray | None = None
    groups: np.ndarray | None = None


class Estimate(NamedTuple):
    """Each field has an entry for each arm other than the control."""

    averages: np.ndarray
    intervals: np.ndarray | None = None  # 95%, of the averages
    effects: np.ndarray | None = None
    row_intervals: np.ndarray | None = None  # [arm, lower or upper, row]


def score(estimate, study):
    """Errors in sds of the outcome, averaged over the arms."""

    def mean(values):
        return np.average(values, axis=-1, weights=study.weights)

    sd, truth = study.Y.std(), mean(study.effects)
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
        scores["root PEHE"] = np.sqrt(mean((estimate.effects - study.effects) ** 2)).mean() / sd
        sound &= np.abs(estimate.effects).max() <= max(np.ptp(study.Y), np.abs(study.effects).max())
    if estimate.row_intervals is not None:
        low, high = np.swapaxes(estimate.row_intervals, 0, 1)
        scores["row coverage"] = mean((low <= study.effects) & (study.effects <= high)).mean()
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
