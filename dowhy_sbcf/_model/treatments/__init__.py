"""Treatment bases: the ways in which a treatment can enter the model."""

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.treatments.arms import ArmIndicators, inverse_propensities
from dowhy_sbcf._model.treatments.base import (
    Basis,
    EffectTerm,
    Misfit,
    Overlap,
    Treatments,
)
from dowhy_sbcf._model.treatments.dose_curve import DoseCurve
from dowhy_sbcf._model.treatments.factorial import Factorial
from dowhy_sbcf._model.treatments.linear_dose import LinearDose

BASES: list[type[Basis]] = [Factorial, ArmIndicators, DoseCurve, LinearDose]


def choose_basis(sample: Sample) -> Basis:
    return next(basis for basis in BASES if basis.accepts(sample.treatment)).of(sample)
