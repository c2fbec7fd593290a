"""What a user's model, or DoWhy estimate, brings to a question."""

from collections.abc import Mapping
from functools import singledispatch
from typing import Any, NamedTuple

from econml.dowhy import DoWhyWrapper

from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf._estimators.cate import CateEstimator, effect_model_of


class Subject(NamedTuple):
    model: EffectModel
    rows: Mapping[str, Any]  # an estimate's own X, contrast and other keywords


@singledispatch
def subject_of(given: Any) -> Subject:
    """Layers above this one register their own types."""
    if isinstance(given, DoWhyWrapper) and "estimate_" in vars(given):
        return subject_of(given.estimate_)
    if not isinstance(given, CateEstimator):
        raise TypeError(
            "model must be a fitted ShrinkageBCF, or a DoWhy estimate made by "
            f"ShrinkageBCFEstimator, not {type(given).__name__}."
        )
    return Subject(effect_model_of(given), {})
