"""The further column of a study in two stages: an instrument, or a mediator."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._data.auxiliary import check_propensity
from dowhy_sbcf._data.limits import MIN_ARM_ROWS
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.outcome import BinaryOutcome, Outcome, is_missing, read_outcome
from dowhy_sbcf._data.sample import Sample, prepare
from dowhy_sbcf._data.tables import as_series, check_aligned, is_scalar
from dowhy_sbcf._data.treatments import Treatment, read_instrument
from dowhy_sbcf._data.values import check_complete

OTHER_INSTRUMENTS = "EconML's ForestDRIV, or for several instruments its DMLIV"


class Columns(NamedTuple):
    """The arguments of a fit that every design has."""

    Y: Any
    T: Any
    X: Any
    W: Any
    propensity: Any
    sample_weight: Any
    groups: Any


class Stages(NamedTuple):
    """Two samples of the same rows and covariates. Both have the assigned column as treatment."""

    first: Sample  # its outcome is the treatment received, or the mediator
    second: Sample  # its outcome is the user's
    treatment: Treatment  # the user's


def prepare_instrument(columns: Columns, Z: Any, discrete_outcome: Any, categories: Any) -> Stages:
    """The propensity is that of the instrument."""
    _check_given(Z, "Z", "instrument", OTHER_INSTRUMENTS, columns)
    for values, what in ((Z, "The instrument Z"), (columns.T, "The treatment T")):
        _check_two_values(values, what, f"Cut it in two, or use {OTHER_INSTRUMENTS}.")
    instrument, z = read_instrument(Z)
    rows = columns._replace(propensity=None)
    others = {"the instrument Z": (z, True)}
    sample = prepare(*rows, discrete_outcome, True, categories, not_covariates=others)
    counts = np.bincount(z.astype(np.intp), sample.row_weights > 0)
    if counts.min() < MIN_ARM_ROWS:
        raise ValueError(
            f"The instrument Z is {instrument.arms[counts.argmin()]!r} in only {counts.min():.0f} "
            f"rows that count, where at least {MIN_ARM_ROWS} are needed. Add rows."
        )
    known = columns.propensity
    scores = None if known is None else check_propensity(known, instrument, len(z))
    second = replace(sample, t=z, treatment=instrument, propensity=scores)
    received = BinaryOutcome(sample.treatment.name, False, (0.0, 1.0))
    return Stages(replace(second, y=sample.t, outcome=received), second, sample.treatment)


def prepare_mediator(columns: Columns, M: Any, discrete_outcome: Any, categories: Any) -> Stages:
    _check_given(M, "M", "mediator", "one of them, or a score that combines them", columns)
    _check_two_values(
        columns.T,
        "The treatment T",
        "Keep the rows of two arms, or cut a dose in two. For a straight line in a dose, use "
        "DoWhy's two_stage_regression.",
    )
    mediator, m = read_outcome(M, "auto", "mediator", "M")
    others = {"the mediator M": (m, mediator.binary)}
    second = prepare(*columns, discrete_outcome, True, categories, not_covariates=others)
    _check_mediator_varies(mediator, m, second)
    return Stages(replace(second, y=m, outcome=mediator), second, second.treatment)


def _check_given(values: Any, argument: str, role: str, instead: str, columns: Columns) -> None:
    if is_scalar(values):
        raise TypeError(f"{argument} must hold each row's {role}, but is {values!r}.")
    shape = values.shape if hasattr(values, "shape") else np.shape(values)
    if len(shape) == 2 and shape[1] > 1:
        raise ValueError(
            f"{argument} has {shape[1]} columns, but the model takes one {role}. Use {instead}."
        )
    check_aligned(Y=columns.Y, T=columns.T, X=columns.X, W=columns.W, **{argument: values})
    check_complete(is_missing(as_series(columns.Y, "Y")), "The outcome Y")


def _check_two_values(values: Any, what: str, way_out: str) -> None:
    series = as_series(values, what[-1]).dropna()
    if len(found := series.unique()) > 2:
        name = f" ({str(series.name)!r})" * (series.name not in (None, what[-1]))
        raise ValueError(
            f"{what}{name} has {len(found):,} distinct values ({listing(found, 4)}), but this "
            f"design needs two. {way_out}"
        )


def _check_mediator_varies(mediator: Outcome, m: np.ndarray, sample: Sample) -> None:
    counted = sample.row_weights > 0
    if not any(np.ptp(m[counted & (sample.t == arm)]) for arm in (0, 1)):
        raise ValueError(
            f"The mediator {mediator.name!r} never varies within an arm of the treatment, so its "
            "effect cannot be told from the treatment's. Estimate the total effect instead."
        )
