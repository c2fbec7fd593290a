"""Check and code a study with a mediator."""

from dataclasses import replace
from typing import Any

import numpy as np

from dowhy_sbcf._data.leaks import NotCovariate
from dowhy_sbcf._data.limits import MAX_MEDIATED_ARMS
from dowhy_sbcf._data.outcome import Outcome, read_outcome
from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._data.sample import Sample
from dowhy_sbcf._data.tables import columns_of
from dowhy_sbcf._designs.two_stages.data import Read, Stages, check_given, check_not_outcome


def prepare_mediator(columns: Columns, M: Any, read: Read) -> Stages:
    mediator, m = read_mediator(M)
    sample = read(*columns, not_covariates={"the mediator M": NotCovariate(m, mediator.binary)})
    if len(arms := sample.treatment.arms) > MAX_MEDIATED_ARMS:
        raise ValueError(
            f"The treatment T has {len(arms)} arms; with a mediator the limit is "
            f"{MAX_MEDIATED_ARMS}. Merge some, or fit them a few at a time."
        )
    return stages_with(sample, mediator, m)


def read_mediator(M: Any) -> tuple[Outcome, np.ndarray]:
    check_given(M, "M", "mediator")
    if (n_columns := len(columns_of(M, "M"))) > 1:
        raise ValueError(
            f"M has {n_columns} columns, but the model takes one mediator. Use one of them, or a "
            "score that combines them."
        )
    return read_outcome(M, "auto", "mediator", "M")


def stages_with(sample: Sample, mediator: Outcome, m: np.ndarray) -> Stages:
    _, firsts, alike = np.unique(sample.t, return_index=True, return_inverse=True)
    is_fixed = len(firsts) < len(m) / 2 and (m == m[firsts[alike]]).all()
    if is_fixed or abs(np.corrcoef(m, sample.t)[0, 1]) > 1 - 1e-9:
        raise ValueError(
            f"The mediator {mediator.name!r} never varies within an arm or a dose of the "
            "treatment, so its effect cannot be told from the treatment's. Estimate the total "
            "effect instead."
        )
    check_not_outcome(m, sample, "The mediator M")
    first = replace(sample.with_numbers(m), outcome=mediator)
    return Stages(first, sample, sample.treatment, sample.t)
