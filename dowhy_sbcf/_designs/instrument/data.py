"""Check and code a study with an instrument."""

from dataclasses import replace
from typing import Any

import numpy as np

from dowhy_sbcf._data.auxiliary import check_propensity
from dowhy_sbcf._data.limits import MIN_ARM_ROWS
from dowhy_sbcf._data.outcome import BinaryOutcome
from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._data.sample import prepare
from dowhy_sbcf._data.treatments import read_instrument
from dowhy_sbcf._designs.two_stages.data import (
    Stages,
    check_given,
    check_not_outcome,
    check_two_values,
)

OTHER_INSTRUMENTS = "EconML's ForestDRIV, or for several instruments its DMLIV"


def prepare_instrument(columns: Columns, Z: Any, discrete_outcome: Any, categories: Any) -> Stages:
    """The propensity is that of the instrument."""
    check_given(Z, "Z", "instrument", OTHER_INSTRUMENTS, columns)
    for values, role, argument in (Z, "instrument", "Z"), (columns.T, "treatment", "T"):
        check_two_values(values, role, argument, f"Cut it in two, or use {OTHER_INSTRUMENTS}.")
    instrument, z = read_instrument(Z)
    rows = columns._replace(propensity=None)
    others = {"the instrument Z": (z, True)}
    sample = prepare(*rows, discrete_outcome, True, categories, not_covariates=others)
    check_not_outcome(z, sample, "The instrument Z")
    counts = np.bincount(z.astype(np.intp))
    if counts.min() < MIN_ARM_ROWS:
        raise ValueError(
            f"The instrument Z is {instrument.arms[counts.argmin()]!r} in only {counts.min()} "
            f"rows that count, where at least {MIN_ARM_ROWS} are needed. Add rows."
        )
    known = columns.propensity
    propensities = None if known is None else check_propensity(known, instrument, len(z))
    second = replace(sample, t=z, treatment=instrument, propensity=propensities)
    received = BinaryOutcome(sample.treatment.name, False, (0.0, 1.0))
    return Stages(replace(second, y=sample.t, outcome=received), second, sample.treatment)
