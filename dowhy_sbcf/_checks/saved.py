"""Check a fit's record that was read from a file, so that nothing trips over it later."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dowhy_sbcf._checks.convergence import chain_remarks
from dowhy_sbcf._checks.overlap import OVERLAP_BINS
from dowhy_sbcf._checks.predictive import STATISTICS
from dowhy_sbcf._checks.problems import find_problems
from dowhy_sbcf._checks.record import sampler_traces

if TYPE_CHECKING:
    from dowhy_sbcf._model import CausalPosterior


def check_record(checks: dict[str, Any], posterior: CausalPosterior) -> None:
    width, n_arms = posterior.coding.size, posterior.n_arms
    predictive, overlap = checks["predictive"], checks["overlap"]
    arms, observed = predictive["arms"], predictive["observed"]
    by_chain = (width, posterior.n_chains, posterior.n_draws)
    shapes = [
        (checks["average"], by_chain),
        (checks.get("effect_sd", checks["average"]), by_chain),
        (checks["balance"], (len(posterior.x_names) + len(posterior.w_names), 2)),
        (predictive["replicated"], (*observed.shape, predictive["replicated"].shape[-1])),
    ]
    if overlap is not None:
        shapes.append((overlap["edges"], (OVERLAP_BINS + 1,)))
        shapes.append((overlap["counts"], (width, max(n_arms, 2), OVERLAP_BINS)))
    sound = (
        all(array.shape == shape for array, shape in shapes)
        and observed.shape in [(len(arms), 1), (len(arms), len(STATISTICS))]
        and predictive["replicated"].size > 0
        and arms.ndim == 1
        and arms.dtype.kind == "i"
        and np.isin(arms, np.arange(max(n_arms, 1))).all()
        and len(checks["arms"]) == n_arms
        and checks["n_rows"] > 0
        and np.isfinite(checks["average"]).all()
    )
    if not sound:
        raise ValueError("Its record of the fit is damaged.")
    traces = sampler_traces(checks, posterior)
    # These two read every other entry.
    find_problems(checks, traces)
    chain_remarks(checks, traces)
