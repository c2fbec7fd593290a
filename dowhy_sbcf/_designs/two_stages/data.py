"""The further column of a study in two stages: an instrument, or a mediator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._data.leaks import is_copy
from dowhy_sbcf._data.sample import Sample
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._data.treatments import Treatment

Read = Callable[..., Sample]  # `prepare`, with the estimator's options


class Stages(NamedTuple):
    """Two samples of the same rows and covariates. Both have the assigned column as treatment."""

    first: Sample  # its outcome is the treatment received, or the mediator
    second: Sample  # its outcome is the user's
    treatment: Treatment  # the user's
    t: np.ndarray  # its codes
    index: Any = None  # of several instruments

    def take(self, rows: np.ndarray, propensities: np.ndarray | None) -> "Stages":
        """Some rows, which bring their propensities."""
        weights = self.second.weights
        weights = None if weights is None else weights / weights[rows].mean()
        first, second = (
            replace(each, propensity=propensities, weights=weights).take(rows) for each in self[:2]
        )
        return Stages(
            first, second, self.treatment, self.t[rows], self.index and self.index.take(rows)
        )


def check_given(values: Any, argument: str, role: str) -> None:
    if is_scalar(values):
        raise TypeError(f"{argument} must hold each row's {role}, but is {values!r}.")


def check_not_outcome(values: np.ndarray, sample: Sample, what: str) -> None:
    rescaled = values / values.std() * sample.y.std()
    if is_copy(rescaled, sample.y) or is_copy(-rescaled, sample.y):
        raise ValueError(
            f"{what} is a copy or recoding of the outcome Y. Check that it is the right column: "
            "it must be measured before the outcome."
        )
