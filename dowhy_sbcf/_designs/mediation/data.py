"""Check and code a study with a mediator."""

from dataclasses import replace
from typing import Any

import numpy as np

from dowhy_sbcf._data.outcome import Outcome, read_outcome
from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._data.sample import Sample, prepare
from dowhy_sbcf._designs.two_stages.data import (
    Stages,
    check_given,
    check_not_outcome,
    check_two_values,
)


def prepare_mediator(columns: Columns, M: Any, discrete_outcome: Any, categories: Any) -> Stages:
    check_given(M, "M", "mediator", "one of them, or a score that combines them", columns)
    check_two_values(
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
    check_not_outcome(m, second, "The mediator M")
    return Stages(replace(second, y=m, outcome=mediator), second, second.treatment)


def _check_mediator_varies(mediator: Outcome, m: np.ndarray, sample: Sample) -> None:
    if not any(np.ptp(m[sample.t == arm]) for arm in (0, 1)):
        raise ValueError(
            f"The mediator {mediator.name!r} never varies within an arm of the treatment, so its "
            "effect cannot be told from the treatment's. Estimate the total effect instead."
        )
