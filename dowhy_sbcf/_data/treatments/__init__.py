"""The treatment as the user gave it: arms with the control first, or a dose."""

from typing import Any

import numpy as np

from dowhy_sbcf._data.tables import as_series
from dowhy_sbcf._data.treatments.arms import ArmOrderWarning, Arms
from dowhy_sbcf._data.treatments.base import DOWHY_NAMES, Treatment
from dowhy_sbcf._data.treatments.contrasts import (
    ONE_UNIT,
    LeftOut,
    UnitEnd,
    contrast_name,
    is_one_unit,
)
from dowhy_sbcf._data.treatments.dose import CurvedDose, Dose, read_dose
from dowhy_sbcf._data.treatments.finding import find_arms, read_categories


def read_treatment(
    T: Any, discrete: Any, categories: Any, curved: bool = False, weights: np.ndarray | None = None
) -> tuple[Treatment, np.ndarray]:
    """Check the training treatment; return its description and each row's arm or dose."""
    if not isinstance(discrete, bool | np.bool_):
        raise ValueError(f"discrete_treatment must be True or False, not {discrete!r}.")
    series = as_series(T, "T")
    name = "T" if series.name is None else str(series.name)
    what = "The treatment T" if name == "T" else f"The treatment T ({name!r})"
    declared = read_categories(categories)
    if not discrete:
        if declared is not None:
            raise ValueError("categories names arms, so it needs discrete_treatment=True.")
        column, doses = np.ndim(T) == 2, read_dose(series, what)
        counted = doses if weights is None else doses[weights > 0]
        return CurvedDose.of(name, column, counted) if curved else Dose(name, column=column), doses
    ordered = declared is not None or bool(getattr(series.dtype, "ordered", False))
    treatment = Arms(name, find_arms(series, declared, what), ordered)
    return treatment, treatment.encode(series, what)


def read_instrument(Z: Any) -> tuple[Treatment, np.ndarray]:
    """An instrument is assigned as a treatment is, and has arms too."""
    series = as_series(Z, "Z")
    name = "Z" if series.name is None else str(series.name)
    what = "The instrument Z" if name == "Z" else f"The instrument Z ({name!r})"
    ordered = bool(getattr(series.dtype, "ordered", False))
    instrument = Arms(name, find_arms(series, None, what), ordered)
    return instrument, instrument.encode(series, what)
