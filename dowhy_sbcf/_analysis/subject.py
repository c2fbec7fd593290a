"""What a user's model, or DoWhy estimate, brings to a question."""

from collections.abc import Callable, Mapping
from functools import singledispatch
from typing import Any, NamedTuple

import pandas as pd
from econml.dowhy import DoWhyWrapper

from dowhy_sbcf._effects import EffectModel, Observations, Selection
from dowhy_sbcf._estimators import ForestEstimator
from dowhy_sbcf._estimators.cate import CateEstimator, effect_model_of, settings_of, training_of
from dowhy_sbcf._model import Settings


class Source(NamedTuple):
    """The data behind an estimate."""

    # The arguments of a fit, Y and T too, from another frame or else from the fitted one.
    read: Callable[[pd.DataFrame | None], dict[str, Any]]
    selection: Selection  # the target units
    units: str  # in words, such as " among the treated"; empty for all rows
    population: bool  # whether its interval is for the population
    alpha: float


class Subject(NamedTuple):
    model: EffectModel
    settings: Settings
    rows: Mapping[str, Any]  # an estimate's own X, contrast and other keywords
    source: Source | None
    training: Observations | None  # unless the model was loaded


@singledispatch
def subject_of(given: Any) -> Subject:
    """Layers above this one register their own types."""
    if isinstance(given, Subject):
        return given
    if isinstance(given, DoWhyWrapper) and "estimate_" in vars(given):
        return subject_of(given.estimate_)
    if not isinstance(given, CateEstimator):
        raise TypeError(
            "model must be a fitted ShrinkageBCF, or a DoWhy estimate made by "
            f"ShrinkageBCFEstimator, not {type(given).__name__}."
        )
    return Subject(effect_model_of(given), settings_of(given), {}, None, training_of(given))


def subjects_of(given: Any) -> dict[str, Subject]:
    """By the name of each outcome."""
    if isinstance(given, ForestEstimator) and len(by_name := given.outcomes_) > 1:
        return {name: subject_of(each) for name, each in by_name.items()}
    subject = subject_of(given)
    return {subject.model.outcome.name: subject}
