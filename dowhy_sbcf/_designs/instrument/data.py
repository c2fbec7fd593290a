"""Check and code a study with one instrument or several."""

from dataclasses import replace
from typing import Any

from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.auxiliary import check_propensity
from dowhy_sbcf._data.instruments import Instruments, read_instruments
from dowhy_sbcf._data.outcome import BinaryOutcome
from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._designs.instrument.index import Index
from dowhy_sbcf._designs.two_stages.data import Read, Stages, check_given, check_not_outcome
from dowhy_sbcf._model.treatments import choose_basis


def prepare_instrument(columns: Columns, Z: Any, read: Read) -> Stages:
    """The propensity is that of the instrument."""
    check_given(Z, "Z", "instrument")
    instruments = read_instruments(Z)
    rows = columns._replace(propensity=None)
    sample = read(*rows, dose_curve=False, not_covariates=instruments.not_covariates)
    if len(arms := sample.treatment.arms) > 2 or len(sample.treatment.parts) > 1:
        raise ValueError(
            f"The treatment T has {len(arms)} arms, but an instrument identifies one contrast: it "
            "cannot say from which arm it moves a row to which. Make two arms of them or, if they "
            "are amounts, pass discrete_treatment=False."
        )
    return stages_with(sample, instruments, columns.propensity)


def stages_with(sample: Sample, instruments: Instruments, known: Any) -> Stages:
    """`known` are any propensities that the user has passed."""
    for what, (values, *_) in instruments.not_covariates.items():
        check_not_outcome(values, sample, what[0].upper() + what[1:])
    basis = choose_basis(sample)
    t = basis.steps(basis.reference, sample.t)[0]
    if known is not None and len(instruments.lines) > 1:
        raise ValueError(
            "propensity is that of one instrument, with two values or with numbers. With several "
            "instruments, or several labels, leave it out."
        )
    index = Index.of(sample, t, instruments, may_bend=known is None)
    instrument, z = instruments.combined(None if index is None else index.values)
    propensities = None if known is None else check_propensity(known, instrument, len(z))
    second = replace(
        sample, t=z, treatment=instrument, propensity=propensities, t_is_estimated=bool(index)
    )
    first = second.with_numbers(t)
    if sample.treatment.arms:
        first = replace(first, outcome=BinaryOutcome(sample.treatment.name, False, (0.0, 1.0)))
    return Stages(first, second, sample.treatment, sample.t, index)
