"""From a fit to a decision: does the effect vary, with what, and whom should we treat?

Each function takes a fitted `ShrinkageBCF`, or a DoWhy estimate. It is about the training rows,
with their weights, unless `X` holds other rows. A loaded model needs `X`. Of several outcomes,
pass one, as `model.outcomes_[name]`; only `policy`, `report` and `findings` take them all.
Those that take rows also accept these keywords:

- ``T0``, ``T1``: the treatments to compare. By default the control and the only other arm, or
  doses as in `ShrinkageBCF.effect`.
- ``W``, ``propensity``, ``groups``: as in `ShrinkageBCF.effect_draws`.
- ``sample_weight``: each row's weight in averages and shares.

Results are the same on every call.
"""

from dowhy_sbcf._analysis.averages import (
    effect_curve,
    effect_table,
    linear_projection,
)
from dowhy_sbcf._analysis.diagnostics import Diagnostics, diagnostics
from dowhy_sbcf._analysis.doses import dose_response
from dowhy_sbcf._analysis.elasticity import Elasticity, elasticity
from dowhy_sbcf._analysis.groups import group_effects
from dowhy_sbcf._analysis.heterogeneity import Heterogeneity, heterogeneity
from dowhy_sbcf._analysis.importance import importance
from dowhy_sbcf._analysis.policies.policy import policy
from dowhy_sbcf._analysis.policies.result import Policy
from dowhy_sbcf._analysis.subgroups import Subgroups, subgroups
from dowhy_sbcf._estimators.summary import Summary
from dowhy_sbcf._evidence.sensitivity import Sensitivity, sensitivity
from dowhy_sbcf._evidence.trends import TrendSensitivity
from dowhy_sbcf._evidence.validation import validate
from dowhy_sbcf._evidence.verdict import Validation
from dowhy_sbcf._report.page import findings, report

__all__ = [
    "Diagnostics",
    "Elasticity",
    "Heterogeneity",
    "Policy",
    "Sensitivity",
    "Subgroups",
    "Summary",
    "TrendSensitivity",
    "Validation",
    "diagnostics",
    "dose_response",
    "effect_curve",
    "effect_table",
    "elasticity",
    "findings",
    "group_effects",
    "heterogeneity",
    "importance",
    "linear_projection",
    "policy",
    "report",
    "sensitivity",
    "subgroups",
    "validate",
]
