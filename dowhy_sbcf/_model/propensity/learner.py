"""Fit a user's scikit-learn model to the treatment, however it is wrapped."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.messages import listing, warn
from dowhy_sbcf._model.propensity.inputs import AsGiven, Inputs, inputs_for, is_ours, parts_of


@dataclass(frozen=True)
class Learner:
    template: Any
    inputs: Inputs
    classes: list[Any]  # what the model calls each arm; empty for a dose
    weight_arguments: tuple[str, ...]

    @classmethod
    def of(cls, model: Any, sample: Sample, frame: pd.DataFrame, seed: int) -> Learner:
        named = any(each.named for each in (sample.x_encoder, sample.w_encoder) if each.names)
        inputs, classes = inputs_for(model, frame, named), _classes(model, sample.treatment.arms)
        is_weighted = sample.weights is not None and not isinstance(model, FrozenEstimator)
        arguments = _weight_arguments(model) if is_weighted else ()
        if is_weighted and not arguments:
            warn(
                "model_propensity takes no sample_weight, so it was fitted without the weights. "
                "Choose a model that takes them, or pass your own as propensity=."
            )
        if len(classes) > 2 and any(map(is_ours, parts_of(model))):  # they know only two classes
            model = OneVsRestClassifier(model)
        return cls(_seeded(model, seed), inputs, classes, arguments)

    def fit(self, frame: pd.DataFrame, t: np.ndarray, weights: np.ndarray | None) -> Any:
        model, features = clone(self.template, safe=False), self.inputs(frame)
        response = np.take(self.classes, t.astype(int)) if self.classes else t.copy()
        with self._naming_the_model():
            model.fit(features, response, **dict.fromkeys(self.weight_arguments, weights))
        return model

    def predict(self, model: Any, frame: pd.DataFrame) -> np.ndarray:
        """[row, arm other than the control], or one column of expected doses."""
        features = self.inputs(frame)
        with self._naming_the_model():
            found = model.predict_proba(features) if self.classes else model.predict(features)
        propensities = np.asarray(found, float).reshape(len(frame), -1)
        if not np.isfinite(propensities).all():
            raise ValueError("model_propensity returned values that are not finite: try another.")
        if not self.classes:
            return propensities
        known = list(getattr(model, "classes_", self.classes))
        chances = propensities[:, [known.index(label) for label in self.classes]].clip(
            1e-6, 1 - 1e-6
        )
        return chances[:, 1:] / (chances.sum(axis=1, keepdims=True) if len(known) > 2 else 1)

    @contextmanager
    def _naming_the_model(self) -> Iterator[None]:
        try:
            yield
        except (MemoryError, Warning):
            raise
        except Exception as error:  # each library has its own
            form = "as you gave them" if isinstance(self.inputs, AsGiven) else "as numbers"
            raise ValueError(
                f"model_propensity failed on the columns of X and W, which it got {form}. "
                f"{type(error).__name__}: {error}"
            ) from error


def _classes(model: Any, arms: tuple[Any, ...]) -> list[Any]:
    """The arms' places, as in EconML, unless a frozen classifier already knows their labels."""
    places = list(range(len(arms)))
    for part in parts_of(model):
        known = list(getattr(part, "classes_", ())) if isinstance(part, FrozenEstimator) else []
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
    plain = ("sample_weight",)
    if get_config()["enable_metadata_routing"]:
        return plain
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return tuple(f"{name}__{argument}" for argument in _weight_arguments(last))
    if members := getattr(model, "estimators", None):  # voting and stacking pass on only that name
        return plain * all(_weight_arguments(member) == plain for _, member in members)
    inner = getattr(model, "estimator", None)
    passed_on = _weight_arguments(inner) if hasattr(inner, "fit") else ()
    return tuple(dict.fromkeys(plain * has_fit_parameter(model, "sample_weight") + passed_on))


def _seeded(template: Any, seed: int) -> Any:
    """An unseeded model would use, and change, the global random state."""
    model = clone(template, safe=False)
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    for name, value in parameters.items():
        if name.split("__")[-1] == "random_state" and value is None:
            model.set_params(**{name: seed})
        elif name.split("__")[-1] == "cv" and getattr(value, "random_state", 0) is None:
            value.random_state = seed  # a splitter, which `clone` has copied
    return model
