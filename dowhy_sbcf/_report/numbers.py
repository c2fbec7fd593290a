"""A report's numbers and conclusions as dicts, lists, text and floats."""

import math
from collections.abc import Mapping
from enum import Enum
from typing import Any

import pandas as pd

from dowhy_sbcf._data.labels import plain
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._report.brief import ALPHA
from dowhy_sbcf._report.front import answers_of, cards_of, title_of
from dowhy_sbcf._report.inquiry import Report
from dowhy_sbcf._report.verdict import Recommendation, Verdict

_SENSITIVITY = "robustness_value", "interval_robustness_value", "benchmarks", "largest_break"
_VALIDATION = "autoc", "autoc_interval", "p_value", "calibration", "n_rows"
_POLICY = "share_treated", "spent", "gain", "curve", "guardrails", "rules"


def numbers_of(report: Report) -> dict[str, Any]:
    found = {
        "title": title_of(report),
        "answer": answers_of(report),
        "cards": {card.heading: f"{card.lead} {card.text}" for card in cards_of(report)},
        "outcomes": {name: _outcome(verdict) for name, verdict in report.verdicts.items()},
        "decision": report.recommendation and _decision(report.recommendation),
    }
    return _plain(found)


def _outcome(verdict: Verdict) -> dict[str, Any]:
    found, events = verdict.found, verdict.found.model.event_study
    results: Any = found.sensitivities
    results = results if isinstance(results, list) else [results] * (not isinstance(results, str))
    effects = [
        {
            "treatment": arm.target.arm,
            "control": arm.target.control,
            **arm.effect._asdict(),
            "evidence_of_variation": arm.variation.evidence,
            "importance": arm.importance[["importance", "verdict"]],
            "subgroups": arm.groups if arm in verdict.varying_arms else [],
        }
        for arm in found.arms
    ]
    return {
        "n_rows": found.means.n_rows,
        "certainty": verdict.certainty,
        "differences": verdict.differences,
        "modifiers": verdict.modifiers,
        "effects": effects,
        "summary": found.summary.table,
        "dose_response": found.curve and found.curve.table,
        "elasticity": _fields(found.elasticity, ("total", "total_interval")),
        "event_study": events and events.table(ALPHA),
        "sensitivity": [_fields(each, _SENSITIVITY) for each in results],
        "validation": _fields(verdict.validation, _VALIDATION),
        "problems": found.health.problems,
    }


def _decision(plan: Recommendation) -> dict[str, Any]:
    tested = _fields(plan.validation, ("policy_value", "guardrails"))
    return {"stance": plan.stance, **(_fields(plan.policy, _POLICY) or {}), "validation": tested}


def _fields(result: Any, names: tuple[str, ...]) -> dict[str, Any] | None:
    if result is None or isinstance(result, str):
        return None
    return {name: getattr(result, name) for name in names if hasattr(result, name)}


def _plain(value: Any) -> Any:
    """What JSON can hold. A number that is missing or endless becomes None."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index().to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.value if isinstance(value, Enum) else plain(value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, int) and not isinstance(value, bool):
        return int(value)
    return value if value is None or isinstance(value, bool) else label(value)
