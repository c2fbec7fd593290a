"""The further column of a study in two stages: an instrument, or a mediator."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._data.auxiliary import check_propensity
from dowhy_sbcf._data.labels import factorize
from dowhy_sbcf._data.leaks import is_copy
from dowhy_sbcf._data.limits import MIN_ARM_ROWS
from dowhy_sbcf._data.messages import in_role, listing
from dowhy_sbcf._data.outcome import BinaryOutcome, Outcome, read_outcome
from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._data.sample import Sample, prepare
from dowhy_sbcf._data.tables import as_series, is_scalar
from dowhy_sbcf._data.treatments import Treatment, read_instrument
from dowhy_sbcf._data.values import check_complete, is_missing

OTHER_INSTRUMENTS = "EconML's ForestDRIV, or for several instruments its DMLIV"


class Stages(NamedTuple):
    """Two samples of the same rows and covariates. Both have the assigned column as treatment."""

    first: Sample  # its outcome is the treatment received, or the mediator
    second: Sample  # its outcome is the user's
    treatment: Treatment  # the user's


def prepare_instrument(columns: Columns, Z: Any, discrete_outcome: Any, categories: Any) -> Stages:
    """The propensity is that of the instrument."""
    _check_given(Z, "Z", "instrument", OTHER_INSTRUMENTS, columns)
    for values, role, argument in (Z, "instrument", "Z"), (columns.T, "treatment", "T"):
        _check_two_values(values, role, argument, f"Cut it in two, or use {OTHER_INSTRUMENTS}.")
    instrument, z = read_instrument(Z)
    rows = columns._replace(propensity=None)
    others = {"the instrument Z": (z, True)}
    sample = prepare(*rows, discrete_outcome, True, categories, not_covariates=others)
    _check_not_outcome(z, sample, "The instrument Z")
    counts = np.bincount(z.astype(np.intp))
    if counts.min() < MIN_ARM_ROWS:
        raise ValueError(
            f"The instrument Z is {instrument.arms[counts.argmin()]!r} in only {counts.min()} "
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
        "treatment",
        "T",
        "Keep the rows of two arms, or cut a dose in two. For a straight line in a dose, use "
        "DoWhy's two_stage_regression.",
    )
    mediator, m = read_outcome(M, "auto", "mediator", "M")
    others = {"the mediator M": (m, mediator.binary)}
    second = prepare(*columns, discrete_outcome, True, categories, not_covariates=others)
    _check_mediator_varies(mediator, m, second)
    _check_not_outcome(m, second, "The mediator M")
    return Stages(replace(second, y=m, outcome=mediator), second, second.treatment)


def _check_given(values: Any, argument: str, role: str, instead: str, columns: Columns) -> None:
    if is_scalar(values):
        raise TypeError(f"{argument} must hold each row's {role}, but is {values!r}.")
    shape = values.shape if hasattr(values, "shape") else np.shape(values)
    if len(shape) == 2 and shape[1] > 1:
        raise ValueError(
            f"{argument} has {shape[1]} columns, but the model takes one {role}. Use {instead}."
        )
    check_complete(is_missing(as_series(columns.Y, "Y")), "The outcome Y")


def _check_two_values(values: Any, role: str, argument: str, way_out: str) -> None:
    series = as_series(values, argument)
    if len(found := factorize(series, argument)[1]) > 2:
        raise ValueError(
            f"{in_role(role, argument, series)} has {len(found):,} distinct values "
            f"({listing(found, 4)}), but this design needs two. {way_out}"
        )


def _check_mediator_varies(mediator: Outcome, m: np.ndarray, sample: Sample) -> None:
    if not any(np.ptp(m[sample.t == arm]) for arm in (0, 1)):
        raise ValueError(
            f"The mediator {mediator.name!r} never varies within an arm of the treatment, so its "
            "effect cannot be told from the treatment's. Estimate the total effect instead."
        )


def _check_not_outcome(values: np.ndarray, sample: Sample, what: str) -> None:
    rescaled = values / values.std() * sample.y.std()
    if is_copy(rescaled, sample.y) or is_copy(-rescaled, sample.y):
        raise ValueError(
            f"{what} is a copy or recoding of the outcome Y. Check that it is the right column: "
            "it must be measured before the outcome."
        )
