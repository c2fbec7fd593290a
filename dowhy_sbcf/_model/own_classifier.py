"""Fit a user's scikit-learn model to the treatment, however it is wrapped."""

from __future__ import annotations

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

from .._data import Sample
from .._data.messages import listing
from .own_inputs import Inputs, forms_to_try, is_frozen, parts_of


@dataclass(frozen=True)
class Recipe:
    """One way to fit the user's model."""

    template: Any
    inputs: Inputs
    classes: list[Any]  # what the model calls each arm; empty for a dose
    one_against_rest: bool
    weight_arguments: tuple[str, ...]

    def fit(self, frame: pd.DataFrame, t: np.ndarray, weights: np.ndarray | None) -> list[Any]:
        if self.one_against_rest:
            targets = [(t == arm).astype(int) for arm in range(len(self.classes))]
        else:
            targets = [np.take(self.classes, t.astype(int)) if self.classes else t.copy()]
        models = [clone(self.template, safe=False) for _ in targets]
        for model, target in zip(models, targets, strict=True):
            model.fit(self.inputs(frame), target, **dict.fromkeys(self.weight_arguments, weights))
        return models

    def predict(self, models: list[Any], frame: pd.DataFrame) -> np.ndarray:
        """[row, arm other than the control], or one column of expected doses."""
        inputs = self.inputs(frame)
        if not self.classes:
            scores = np.asarray(models[0].predict(inputs), float).reshape(-1, 1)
        elif self.one_against_rest:
            scores = np.column_stack([_chances(model, inputs, [0, 1])[:, 1] for model in models])
        else:
            scores = _chances(models[0], inputs, self.classes)
        if not np.isfinite(scores).all():
            raise ValueError("model_propensity returned scores that are not finite: try another.")
        if len(self.classes) > 2:
            scores /= scores.sum(axis=1, keepdims=True)
        return scores[:, 1:] if self.classes else scores


def _chances(model: Any, inputs: Any, classes: list[Any]) -> np.ndarray:
    known = list(getattr(model, "classes_", classes))
    chances = np.asarray(model.predict_proba(inputs), float)
    return chances[:, [known.index(label) for label in classes]].clip(1e-6, 1 - 1e-6)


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
    template: Any, sample: Sample, frame: pd.DataFrame
) -> tuple[Recipe, list[Any], np.ndarray]:
    """A recipe that the model accepts, with its fitted models and their scores of these rows.

    Nothing in scikit-learn says which inputs a wrapped model takes, so this finds out by trying.
    """
    errors: list[Exception] = []
    for recipe in _recipes(template, sample, frame):
        with noting_failure(errors):
            models = recipe.fit(frame, sample.t, sample.weights)
            return recipe, models, recipe.predict(models, frame)
    reasons = "; ".join(dict.fromkeys(str(error).strip() for error in (errors[0], errors[-1])))
    raise ValueError(
        f"model_propensity failed on the columns {listing(list(frame.columns))} of X and W: "
        f"{reasons}\nMake it accept them, choose some with propensity_covariates, or leave "
        "model_propensity at 'auto'."
    ) from errors[0]


def _recipes(template: Any, sample: Sample, frame: pd.DataFrame) -> Iterator[Recipe]:
    classes = _classes(template, list(sample.treatment.levels))
    # Some classifiers, ours among them, know only two classes.
    schemes = [False, True] if len(classes) > 2 and not is_frozen(template) else [False]
    weightings: list[tuple[str, ...]] = [()]
    if sample.weights is not None and not is_frozen(template):
        # The plain name serves voting, stacking, and scikit-learn's metadata routing.
        weightings = list(dict.fromkeys([_weight_arguments(template), ("sample_weight",), ()]))
    named = any(encoder.named for encoder in (sample.x_encoder, sample.w_encoder) if encoder.names)
    for inputs in forms_to_try(template, frame, named):
        for scheme, weighting in product(schemes, weightings):
            yield Recipe(template, inputs, classes, scheme, weighting)


def _classes(template: Any, arms: list[Any]) -> list[Any]:
    """The arms' places, as in EconML, unless a frozen classifier already knows their labels."""
    places = list(range(len(arms)))
    for part in parts_of(template):
        known = list(getattr(part, "classes_", ())) if is_frozen(part) else []
        if known and set(known) == set(arms):
            return [known[known.index(arm)] for arm in arms]
        if known and known != places:
            raise ValueError(
                f"model_propensity was fitted to the classes {listing(known)}, but the arms are "
                f"{listing(arms)}. Fit it to the same labels as T."
            )
    return places


def _weight_arguments(model: Any) -> tuple[str, ...]:
    """The arguments of `fit` through which weights reach the last step of the model."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return tuple(f"{name}__{argument}" for argument in _weight_arguments(last))
    inner = getattr(model, "estimator", None)
    passed_on = _weight_arguments(inner) if hasattr(inner, "fit") else ("sample_weight",)
    own = ("sample_weight",) if has_fit_parameter(model, "sample_weight") else ()
    return tuple(dict.fromkeys(own + passed_on))
