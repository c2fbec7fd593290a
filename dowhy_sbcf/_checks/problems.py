"""Read a fit's record, and say what is wrong and the way out."""

from __future__ import annotations

from typing import Any

import numpy as np

from dowhy_sbcf._checks.convergence import chain_problems
from dowhy_sbcf._checks.plausibility import beyond_range, outside_interval
from dowhy_sbcf._checks.warning import FitWarning
from dowhy_sbcf._data.messages import warn

MAX_THIN_SHARE = 0.1
MAX_DOSE_EXPLAINED = 0.9
FEWEST_EVENTS = 5  # that an arm has or can expect: Cochran's rule for a chi-square test
LEAST_WITHIN_SHARE = 0.1
# Of the propensity's squared error to the one that its own probabilities imply.
MIN_ERROR_RATIO, MAX_ERROR_RATIO = 0.6, 1.5


def warn_if_unhealthy(checks: dict[str, Any], traces: dict[str, np.ndarray] | None = None) -> None:
    """Raise a `FitWarning` for each problem in the record."""
    for problem in find_problems(checks, traces):
        warn(problem, FitWarning)


def find_problems(checks: dict[str, Any], traces: dict[str, np.ndarray] | None = None) -> list[str]:
    """Nothing if the fit is healthy. The record of an older file lacks some entries."""
    return [
        *beyond_range(checks.get("largest_effect", 0), checks.get("outcome_range", 0)),
        *(problem for draws in checks["average"] for problem in outside_interval(draws)),
        *chain_problems(checks, traces or {}),
        *_overlap_problems(checks["overlap"] or {}),
        *_event_problems(checks),
        *_cluster_problems(checks.get("clusters")),
    ]


def _overlap_problems(overlap: dict[str, Any]) -> list[str]:
    problems = []
    ratio = overlap.get("error_ratio", 1)
    if not MIN_ERROR_RATIO < ratio < MAX_ERROR_RATIO:
        fault = (
            "They foretell the treatment too well, as a model does for rows that it was fitted to"
            if ratio < 1
            else "They are much surer of the treatment than they should be"
        )
        problems.append(
            f"The scores from model_propensity or propensity= do not fit these rows. {fault}, "
            "which widens the intervals and can bias the effect. Use calibrated scores of "
            "held-out rows, or leave out both arguments."
        )
    if overlap.get("thin_share", 0) > MAX_THIN_SHARE:
        problems.append(
            f"Overlap is poor: {overlap['thin_share']:.0%} of the rows had almost no chance of "
            "one of the arms, so their effects are extrapolated. Ask about rows that could have "
            "had either arm (often the treated: target_units='att' in DoWhy), and leave out "
            "covariates that only predict the treatment. See interpret.diagnostics(model)."
        )
    if overlap.get("dose_explained", 0) > MAX_DOSE_EXPLAINED:
        problems.append(
            f"Overlap is poor: the covariates explain {overlap['dose_explained']:.0%} of the "
            "dose's variance, which leaves little to learn its effect from. Leave out covariates "
            "that only predict the dose. See interpret.diagnostics(model)."
        )
    return problems


def _event_problems(checks: dict[str, Any]) -> list[str]:
    if not checks.get("events"):
        return []
    counts, rows = (np.array(checks["events"][key]) for key in ("counts", "rows"))
    expected = counts.sum() * rows / rows.sum()
    arm = int(np.argmin(np.maximum(counts, expected)))
    if max(counts[arm], expected[arm]) >= FEWEST_EVENTS:
        return []
    where = f"arm {checks['arms'][arm]}" if checks["arms"] else f"{['low', 'high'][arm]} doses"
    return [
        f"There are too few events: the outcome differs from its usual value in {counts.sum():,} "
        f"of {rows.sum():,} rows, and in {counts[arm]} of the {rows[arm]:,} with {where}. "
        "Comparisons with those rows are only approximate, and no setting changes that. Add rows, "
        "merge small arms, or study a commoner outcome."
    ]


def _cluster_problems(clusters: dict[str, Any] | None) -> list[str]:
    """With little variation within clusters, neither kind of comparison is safe in silence."""
    if not clusters:
        return []
    shares, within = np.array(clusters["within_shares"]), np.array(clusters["compared_within"])
    said = "Only {:.2%} of the treatment's variation lies within the clusters of groups"
    problems = []
    if (scant := shares[~within & (shares > 0)]).size:
        problems.append(
            f"{said.format(scant.max())}, too little to compare rows there, so clusters are "
            "compared with each other. That is right unless something that is not in X or W makes "
            "some clusters treat more often. If it was assigned by cluster, pass that arm as T."
        )
    if (scant := shares[within & (shares < LEAST_WITHIN_SHARE)]).size:
        problems.append(
            f"{said.format(scant.min())}, and the effect rests on that part alone. If the "
            "treatment was assigned by cluster, pass that arm as T. If most clusters are single "
            "rows and do not confound, leave out groups."
        )
    return problems
