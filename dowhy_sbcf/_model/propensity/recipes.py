"""Fit a user's scikit-learn model to the treatment, however it is wrapped."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._model.propensity.inputs import Inputs, forms_to_try, is_frozen
from dowhy_sbcf._model.propensity.tasks import Task
from dowhy_sbcf._parallel import SKLEARN_LOCK


@dataclass(frozen=True)
class Recipe:
    """One way to fit the user's model."""

    template: Any
    inputs: Inputs
    task: Task
    weight_arguments: tuple[str, ...]

    def fit(self, frame: pd.DataFrame, t: np.ndarray, weights: np.ndarray | None) -> list[Any]:
        targets = self.task.responses(t)
        models = [clone(self.template, safe=False) for _ in targets]
        for model, target in zip(models, targets, strict=True):
            with SKLEARN_LOCK:
                model.fit(
                    self.inputs(frame), target, **dict.fromkeys(self.weight_arguments, weights)
                )
        return models

    def predict(self, models: list[Any], frame: pd.DataFrame) -> np.ndarray:
        """[row, arm other than the control], or one column of expected doses."""
        with SKLEARN_LOCK:
            scores = self.task.scores(models, self.inputs(frame))
        if not np.isfinite(scores).all():
            raise ValueError("model_propensity returned scores that are not finite: try another.")
        return scores


@contextmanager
def noting_failure(errors: list[Exception]) -> Iterator[None]:
    """Each library has its own exceptions for input that it cannot take."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        errors.append(error)


def first_that_fits(
    template: Any, tasks: list[Task], sample: Sample, frame: pd.DataFrame
) -> tuple[Recipe, list[Any], np.ndarray]:
    """A recipe that the model accepts, with its fitted models and their scores of these rows.

    Nothing in scikit-learn says which inputs a wrapped model takes, so this finds out by trying.
    """
    errors: list[Exception] = []
    for recipe in _recipes(template, tasks, sample, frame):
        with noting_failure(errors):
            models = recipe.fit(frame, sample.t, sample.weights)
            return recipe, models, recipe.predict(models, frame)
    reasons = "; ".join(dict.fromkeys(str(error).strip() for error in (errors[0], errors[-1])))
    raise ValueError(
        f"model_propensity failed on the columns {listing(list(frame.columns))} of X and W: "
        f"{reasons}\nMake it accept them, choose some with propensity_covariates, or leave "
        "model_propensity at 'auto'."
    ) from errors[0]


def _recipes(
    template: Any, tasks: list[Task], sample: Sample, frame: pd.DataFrame
) -> Iterator[Recipe]:
    weightings: list[tuple[str, ...]] = [()]
    if sample.weights is not None and not is_frozen(template):
        # The plain name serves voting, stacking, and scikit-learn's metadata routing.
        weightings = list(dict.fromkeys([_weight_arguments(template), ("sample_weight",), ()]))
    named = any(encoder.named for encoder in (sample.x_encoder, sample.w_encoder) if encoder.names)
    for inputs in forms_to_try(template, frame, named):
        for task, weighting in product(tasks, weightings):
            yield Recipe(template, inputs, task, weighting)


def _weight_arguments(model: Any) -> tuple[str, ...]:
    """The arguments of `fit` through which weights reach the last step of the model."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return tuple(f"{name}__{argument}" for argument in _weight_arguments(last))
    inner = getattr(model, "estimator", None)
    passed_on = _weight_arguments(inner) if hasattr(inner, "fit") else ("sample_weight",)
    own = ("sample_weight",) if has_fit_parameter(model, "sample_weight") else ()
    return tuple(dict.fromkeys(own + passed_on))
