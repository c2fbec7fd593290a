"""Plots of a fitted model. Each draws on the axes `ax`, or on new ones, and returns them.

A DoWhy estimate can stand in for the model and its rows, and ``**options`` are those of
`dowhy_sbcf.interpret`.
"""

from dowhy_sbcf.plots._doses import dose_response
from dowhy_sbcf.plots._effects import (
    effect_curve,
    effect_densities,
    prognostic_vs_propensity,
    sorted_effects,
)
from dowhy_sbcf.plots._evidence import (
    average_effects,
    calibration,
    policy_value,
    qini_curve,
    sensitivity_contours,
    toc_curve,
)
from dowhy_sbcf.plots._fit import overlap, split_probabilities, traces
from dowhy_sbcf.plots._panel import event_study
from dowhy_sbcf.plots._results import gain_curve, importance, subgroup_tree
from dowhy_sbcf.plots._survival import survival_curves

__all__ = [
    "average_effects",
    "calibration",
    "dose_response",
    "effect_curve",
    "effect_densities",
    "event_study",
    "gain_curve",
    "importance",
    "overlap",
    "policy_value",
    "prognostic_vs_propensity",
    "qini_curve",
    "sensitivity_contours",
    "sorted_effects",
    "split_probabilities",
    "subgroup_tree",
    "survival_curves",
    "toc_curve",
    "traces",
]
