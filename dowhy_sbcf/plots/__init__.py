"""Plots of a fitted model. Each draws on the axes `ax`, or on new ones, and returns them.

A DoWhy estimate can stand in for the model and its rows, and ``**options`` are those of
`dowhy_sbcf.interpret`.
"""

from dowhy_sbcf.plots._effects import (
    effect_curve,
    effect_densities,
    prognostic_vs_propensity,
    sorted_effects,
)
from dowhy_sbcf.plots._fit import overlap, split_probabilities, traces
from dowhy_sbcf.plots._results import gain_curve, importance, subgroup_tree

__all__ = [
    "effect_curve",
    "effect_densities",
    "gain_curve",
    "importance",
    "overlap",
    "prognostic_vs_propensity",
    "sorted_effects",
    "split_probabilities",
    "subgroup_tree",
    "traces",
]
