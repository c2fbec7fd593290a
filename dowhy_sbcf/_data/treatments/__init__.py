"""The treatment as the user gave it: arms with the control first, or a dose."""

from typing import Any

import numpy as np

from dowhy_sbcf._data.messages import in_role
from dowhy_sbcf._data.tables import as_series
from dowhy_sbcf._data.treatments.arms import Arms
from dowhy_sbcf._data.treatments.base import DOWHY_NAMES, ECONML_NAMES, Treatment
from dowhy_sbcf._data.treatments.contrasts import (
    ONE_UNIT,
    LeftOut,
    UnitEnd,
    contrast_name,
    is_one_unit,
)
from dowhy_sbcf._data.treatments.dose import CurvedDose, Dose, read_doses, read_training_doses
from dowhy_sbcf._data.treatments.finding import find_arms, read_categories


def read_treatment(
    T: Any, discrete: Any, categories: Any, curved: bool = False
) -> tuple[Treatment, np.ndarray]:
    """Check the training treatment; return its description and each row's arm or dose."""
    if not isinstance(discrete, bool | np.bool_):
        raise ValueError(f"discrete_treatment must be True or False, not {discrete!r}.")
    series = as_series(T, "T")
    name = "T" if series.name is None else str(series.name)
    what, declared = in_role("treatment", "T", series), read_categories(categories)
    if not discrete:
        if declared is not None:
            raise ValueError("categories names arms, so it needs discrete_treatment=True.")
        column, doses = np.ndim(T) == 2, read_training_doses(series, what)
        return CurvedDose.of(name, column, doses) if curved else Dose(name, column=column), doses
    return _read_arms(series, name, what, declared)


def read_instrument(Z: Any) -> tuple[Treatment, np.ndarray]:
    """An instrument is assigned as a treatment is, and has arms too."""
    series = as_series(Z, "Z")
    name = "Z" if series.name is None else str(series.name)
    return _read_arms(series, name, in_role("instrument", "Z", series), None)


def _read_arms(series: Any, name: str, what: str, declared: Any) -> tuple[Treatment, np.ndarray]:
    ordered = declared is not None or bool(getattr(series.dtype, "ordered", False))
    treatment = Arms(name, find_arms(series, declared, what), ordered)
    return treatment, treatment.encode(series, what)
