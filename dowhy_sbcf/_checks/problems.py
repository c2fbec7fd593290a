"""Read a fit's record, and say what is wrong and the way out."""

from typing import Any

import numpy as np

from dowhy_sbcf._checks.convergence import chain_problems
from dowhy_sbcf._checks.plausibility import beyond_range, outside_interval
from dowhy_sbcf._checks.record import ClusterSummary, Events, FitRecord, FollowUp, MissingOutcomes
from dowhy_sbcf._checks.warning import FitWarning
from dowhy_sbcf._data.messages import warn

FEWEST_EVENTS = 5  # that an arm has or can expect: Cochran's rule for a chi-square test
LEAST_WITHIN_SHARE = 0.1
MOST_UNLIKELY_SHARE, MOST_UNFOLLOWED_SHARE = 0.05, 0.1


def warn_if_unhealthy(problems: list[str]) -> None:
    for problem in problems:
        warn(problem, FitWarning)


def find_problems(
    record: FitRecord, reach: Any = 1.0, assigned: tuple[str, str] = ("treatment", "T")
) -> list[str]:
    """Nothing if the fit is healthy.

    `reach` is the basis's, and `assigned` has the role and the argument of the record's arms.
    """
    return [
        *beyond_range(record.largest_effect, reach * record.outcome_range),
        *(problem for draws in record.average for problem in outside_interval(draws)),
        *chain_problems(record),
        *(record.overlap.problems() if record.overlap else []),
        *(_event_problems(record.events) if record.events else []),
        *(_cluster_problems(record.clusters, *assigned) if record.clusters else []),
        *(_missing_problems(record.missing) if record.missing else []),
        *(_follow_up_problems(record.follow_up) if record.follow_up else []),
    ]


def _follow_up_problems(follow_up: FollowUp) -> list[str]:
    if follow_up.unfollowed_share <= MOST_UNFOLLOWED_SHARE:
        return []
    return [
        f"For {follow_up.unfollowed_share:.0%} of the rows, rows like them are almost always "
        f"censored before the horizon, {follow_up.times[-1]:g}, so their curves end in an "
        "extrapolation. Pass an earlier horizon."
    ]


def _missing_problems(missing: MissingOutcomes) -> list[str]:
    if missing.unlikely_share <= MOST_UNLIKELY_SHARE:
        return []
    return [
        f"For {missing.unlikely_share:.0%} of the rows, the outcome is almost always missing in "
        "rows like them, so their part of the average is an extrapolation. Ask about the rows "
        "that could have had an outcome."
    ]


def _event_problems(events: Events) -> list[str]:
    counts, rows = np.array(events.counts), np.array(events.rows)
    expected = counts.sum() * rows / rows.sum()
    arm = int(np.argmin(np.maximum(counts, expected)))
    if max(counts[arm], expected[arm]) >= FEWEST_EVENTS:
        return []
    where = events.sides[arm]
    return [
        f"There are too few events: the outcome differs from its usual value in {counts.sum():,} "
        f"of {rows.sum():,} rows, and in {counts[arm]} of the {rows[arm]:,} with {where}. "
        "Comparisons with those rows are only approximate, and no setting changes that. Add rows, "
        "merge small arms, or study a commoner outcome."
    ]


def _cluster_problems(clusters: ClusterSummary, role: str, argument: str) -> list[str]:
    """With little variation within clusters, neither kind of comparison is safe in silence."""
    shares, within = np.array(clusters.within_shares), np.array(clusters.compared_within)
    said = f"Only {{:.2%}} of the {role}'s variation lies within the clusters of groups"
    problems = []
    if clusters.rollout_column:
        problems.append(
            "This looks like a panel: within groups, the treatment switches on for good along "
            f"{clusters.rollout_column!r}. This fit cannot tell an effect that builds up from a "
            "trend, so its average may be far off. For difference-in-differences, fit "
            "ShrinkageBCFDiD with unit= and time=; in DoWhy, put those two in method_params."
        )
    if (scant := shares[~within & (shares > 0)]).size:
        problems.append(
            f"{said.format(scant.max())}, too little to compare rows there, so clusters are "
            "compared with each other. That is right unless something that is not in X or W makes "
            "some clusters treat more often. If it was assigned by cluster, pass that arm as "
            f"{argument}."
        )
    if (scant := shares[within & (shares < LEAST_WITHIN_SHARE)]).size:
        problems.append(
            f"{said.format(scant.min())}, and the effect rests on that part alone. If the "
            f"{role} was assigned by cluster, pass that arm as {argument}."
        )
    return problems
