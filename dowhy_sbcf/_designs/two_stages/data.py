"""The further column of a study in two stages: an instrument, or a mediator."""

from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._data.labels import factorize
from dowhy_sbcf._data.leaks import is_copy
from dowhy_sbcf._data.messages import in_role, listing
from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._data.sample import Sample
from dowhy_sbcf._data.tables import as_series, is_scalar
from dowhy_sbcf._data.treatments import Treatment
from dowhy_sbcf._data.values import check_complete, is_missing


class Stages(NamedTuple):
    """Two samples of the same rows and covariates. Both have the assigned column as treatment."""

    first: Sample  # its outcome is the treatment received, or the mediator
    second: Sample  # its outcome is the user's
    treatment: Treatment  # the user's


def check_given(values: Any, argument: str, role: str, instead: str, columns: Columns) -> None:
    if is_scalar(values):
        raise TypeError(f"{argument} must hold each row's {role}, but is {values!r}.")
    shape = values.shape if hasattr(values, "shape") else np.shape(values)
    if len(shape) == 2 and shape[1] > 1:
        raise ValueError(
            f"{argument} has {shape[1]} columns, but the model takes one {role}. Use {instead}."
        )
    check_complete(is_missing(as_series(columns.Y, "Y")), "The outcome Y")


def check_two_values(values: Any, role: str, argument: str, way_out: str) -> None:
    series = as_series(values, argument)
    if len(found := factorize(series, argument)[1]) > 2:
        raise ValueError(
            f"{in_role(role, argument, series)} has {len(found):,} distinct values "
            f"({listing(found, 4)}), but this design needs two. {way_out}"
        )


def check_not_outcome(values: np.ndarray, sample: Sample, what: str) -> None:
    rescaled = values / values.std() * sample.y.std()
    if is_copy(rescaled, sample.y) or is_copy(-rescaled, sample.y):
        raise ValueError(
            f"{what} is a copy or recoding of the outcome Y. Check that it is the right column: "
            "it must be measured before the outcome."
        )
