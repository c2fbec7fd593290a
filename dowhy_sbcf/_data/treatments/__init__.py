"""The treatment as the user gave it: arms with the control first, or a dose."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dowhy_sbcf._data.messages import in_role, listing
from dowhy_sbcf._data.tables import as_series, columns_of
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
from dowhy_sbcf._data.treatments.factors import Factors
from dowhy_sbcf._data.treatments.finding import find_arms, read_categories


def read_treatment(
    T: Any, discrete: Any, categories: Any, curved: bool = False
) -> tuple[Treatment, np.ndarray]:
    """Check the training treatment; return its description and each row's arm or dose."""
    if not isinstance(discrete, bool | np.bool_):
        raise ValueError(f"discrete_treatment must be True or False, not {discrete!r}.")
    series, *others = columns_of(T, "T")
    if others:
        return _read_factors([series, *others], discrete, categories)
    name = "T" if series.name is None else str(series.name)
    categories = (
        _by_column(categories, [name])[0] if isinstance(categories, Mapping) else categories
    )
    what, declared = in_role("treatment", "T", series), read_categories(categories)
    if not discrete:
        if declared is not None:
            raise ValueError("categories names arms, so it needs discrete_treatment=True.")
        column, doses = np.ndim(T) == 2, read_training_doses(series, what)
        return CurvedDose.of(name, column, doses) if curved else Dose(name, column=column), doses
    return _read_arms(series, name, what, declared)


def _read_factors(columns: list[Any], discrete: Any, categories: Any) -> tuple[Factors, np.ndarray]:
    names, declared = [str(each.name) for each in columns], None
    if not discrete:
        raise ValueError(
            f"T has several columns ({listing(names)}), but the model takes one dose at a time. "
            "Fit each with the others in X, or cut them into arms."
        )
    if isinstance(categories, Mapping):
        levels = list(map(read_categories, _by_column(categories, names)))
    elif (declared := read_categories(categories)) is None:
        levels = [None] * len(names)
    elif all(isinstance(arm, tuple) and len(arm) == len(names) for arm in declared):
        levels = [tuple(dict.fromkeys(each)) for each in zip(*declared, strict=True)]
    else:
        raise ValueError(
            f"With several treatments, categories maps some of {listing(names)} to their levels, "
            "or lists the combinations as tuples. The control comes first."
        )
    found = [
        _read_arms(series, name, in_role("treatment", "T", series), own)
        for series, name, own in zip(columns, names, levels, strict=True)
    ]
    factors, codes = zip(*found, strict=True)
    treatment = Factors.of(list(factors), np.array(codes), declared)
    return treatment, treatment.encode(dict(zip(names, columns, strict=True)), "T")


def _by_column(categories: Mapping[Any, Any], names: list[str]) -> list[Any]:
    named = {str(name): levels for name, levels in categories.items()}
    if unknown := named.keys() - names:
        raise ValueError(f"categories names {listing(unknown)}, but T has {listing(names)}.")
    return [named.get(name, "auto") for name in names]


def _read_arms(series: Any, name: str, what: str, declared: Any) -> tuple[Arms, np.ndarray]:
    ordered = declared is not None or bool(getattr(series.dtype, "ordered", False))
    treatment = Arms(name, find_arms(series, declared, what), ordered)
    return treatment, treatment.encode(series, what)
