"""Save an estimator's constructor arguments beside its fit, and load both."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._designs import FrontDoor, Instrumented, Mediation, Rollout
from dowhy_sbcf._designs.instrument.words import COMPLIERS
from dowhy_sbcf._effects import ArmMeans, EffectModel, Memory
from dowhy_sbcf._estimators.bart import BARTClassifier, BARTRegressor
from dowhy_sbcf._estimators.outcomes import family_of
from dowhy_sbcf._estimators.parameters import SEQUENCES, causal_settings
from dowhy_sbcf._storage import Fit, read_fit, reporting_damage, write_fit
from dowhy_sbcf._storage.labels import label_from_state, label_to_state

OUR_MODELS = {model.__name__: model for model in (BARTClassifier, BARTRegressor)}


def save_model(path: str | os.PathLike[str], params: dict[str, Any], fit: Fit) -> None:
    """Write an estimator's constructor arguments and its fit."""
    _check_path(path)
    causal_settings(params)  # they may have changed since the fit, and loading checks them
    model = params["model_propensity"]
    foreign = hasattr(model, "fit") and type(model) not in OUR_MODELS.values()
    if not fit.model.propensity_model.savable or foreign:
        warn(_left_out(fit.model, foreign))
    if foreign:
        params = {**params, "model_propensity": "auto"}
    fits = [
        replace(each, training_means=each.training_means.means)
        if isinstance(each.training_means, Memory)
        else each
        for each in fit.by_outcome
    ]
    write_fit(path, _params_to_state(params), Fit.of_all(fits))


def load_model(
    path: str | os.PathLike[str], defaults: dict[str, Any], kind: str
) -> tuple[dict[str, Any], Fit]:
    """Return the constructor arguments and the fit that a file holds, checked."""
    _check_path(path)
    state, fit = read_fit(path)
    if (saved := kind_of(fit.model)) != kind:
        raise ValueError(
            f"{os.fspath(path)!r} holds a {saved}, not a {kind}: open it with {saved}.load."
        )
    with reporting_damage(path):
        params = {**defaults, **_params_from_state(state)}
        if unknown := params.keys() - defaults.keys():
            raise ValueError(f"it has the unknown parameters {sorted(unknown)}")
        settings = replace(causal_settings(params), model_propensity=None)
        fits = []
        for each in fit.by_outcome:
            if isinstance(each.training_means, ArmMeans):
                each.training_means.check(each.model)
            family = family_of(params["outcome_family"], each.model.outcome.name)
            fits.append(replace(each, settings=replace(settings, outcome_family=family)))
        return params, Fit.of_all(fits)


def kind_of(model: EffectModel) -> str:
    """The name of the public class that holds such a fit."""
    if isinstance(model, Rollout):
        return "ShrinkageBCFDiD"
    if isinstance(model, Mediation):
        return "ShrinkageBCFFrontDoor" if isinstance(model, FrontDoor) else "ShrinkageBCFMediation"
    is_iv = isinstance(model, Instrumented) and model.view == COMPLIERS
    return "ShrinkageBCFIV" if is_iv else "ShrinkageBCF"


def _check_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file, not be {type(path).__name__}.")


def _left_out(model: EffectModel, foreign: bool) -> str:
    message = "Your own model_propensity is not saved, since the file holds no pickle."
    if not model.propensity_model.savable and model.does_without_propensity:
        message += " After loading, predictions rest on X alone unless you pass propensity=."
    elif not model.propensity_model.savable:
        needy = "effects and risks" if model.family.link else "outcomes (but not effects)"
        message += f" After loading, pass its predictions as propensity= to predict {needy}."
    if foreign:
        message += " The loaded estimator has model_propensity='auto', which a refit would use."
    return message


def _params_to_state(params: dict[str, Any]) -> dict[str, Any]:
    return {name: _value_to_state(value) for name, value in params.items()}


def _params_from_state(state: dict[str, Any]) -> dict[str, Any]:
    return {name: _value_from_state(value) for name, value in state.items()}


def _value_to_state(value: Any) -> Any:
    """Tag a parameter with its kind, since JSON has no tuples and only strings as keys."""
    # A generator has moved on since it seeded the fit, so it could not repeat it anyway.
    if value is None or isinstance(value, (np.random.RandomState, np.random.Generator)):
        return None
    if type(value) in OUR_MODELS.values():
        return [type(value).__name__, _params_to_state(value.get_params())]
    if isinstance(value, (Mapping, pd.Series)):
        return ["dict", [_value_to_state(pair) for pair in value.items()]]
    if isinstance(value, SEQUENCES):
        kind = "tuple" if isinstance(value, tuple) else "list"
        return [kind, [_value_to_state(item) for item in value]]
    return ["label", label_to_state(value)]


def _value_from_state(state: Any) -> Any:
    if state is None:
        return None
    kind, content = state
    if kind == "label":
        return label_from_state(content)
    if kind in OUR_MODELS:
        return OUR_MODELS[kind](**_params_from_state(content))
    container = {"dict": dict, "list": list, "tuple": tuple}[kind]
    return container(_value_from_state(item) for item in content)
