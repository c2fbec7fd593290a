"""Turn a fitted ``ShrinkageBCF`` into a state for the archive, and back."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._checks import check_record
from dowhy_sbcf._data import Encoder, Outcome, Treatment, label_from_state, label_to_state
from dowhy_sbcf._data.labels import labels_from_state
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._estimators.archive import read_archive, reporting_damage, write_archive
from dowhy_sbcf._estimators.bart import BARTClassifier, BARTRegressor
from dowhy_sbcf._estimators.fitted import Fit
from dowhy_sbcf._estimators.parameters import SEQUENCES, causal_settings
from dowhy_sbcf._model import ClusterDraws, posterior_from_state, posterior_to_state

OUR_MODELS = {model.__name__: model for model in (BARTClassifier, BARTRegressor)}
PLAIN_FIELDS = {
    "output_name": str,
    "treatment_name": str,
    "dose_column": bool,
    "named_features": bool,
    "own_propensity": bool,
    "inference": bool,
}


def save_model(path: str | os.PathLike[str], params: dict[str, Any], fit: Fit) -> None:
    """Write an estimator's constructor arguments and its fit."""
    causal_settings(params)  # they may have changed since the fit, and loading checks them
    model = params["model_propensity"]
    foreign = hasattr(model, "fit") and type(model) not in OUR_MODELS.values()
    if fit.own_propensity or foreign:
        warn(_left_out(fit, foreign))
    if foreign:
        params = {**params, "model_propensity": "auto"}
    write_archive(path, {"params": _params_to_state(params), "fit": _fit_to_state(fit)})


def load_model(
    path: str | os.PathLike[str], defaults: dict[str, Any]
) -> tuple[dict[str, Any], Fit]:
    """Return the constructor arguments and the fit that a file holds, checked."""
    version, state = read_archive(path)
    with reporting_damage(path):
        if version == 1:
            _upgrade_format_1(state)
        params = {**defaults, **_params_from_state(state["params"])}
        if unknown := params.keys() - defaults.keys():
            raise ValueError(f"it has the unknown parameters {sorted(unknown)}")
        causal_settings(params)
        return params, _fit_from_state(state["fit"])


def _upgrade_format_1(state: dict[str, Any]) -> None:
    fit, categories = state["fit"], _value_from_state(state["params"]["categories"])
    fit["treatment"]["declared"] = not isinstance(categories, str)
    effects = fit["posterior"]["cluster_effects"]
    fit["posterior"]["cluster_effects"] = vars(ClusterDraws.exact(effects))


def _left_out(fit: Fit, foreign: bool) -> str:
    message = "Your own model_propensity is not saved, since the file holds no pickle."
    if fit.own_propensity:
        needy = "effects and risks" if fit.posterior.binary else "outcomes (but not effects)"
        message += f" After loading, pass its scores as propensity= to predict {needy}."
    if foreign:
        message += " The loaded estimator has model_propensity='auto', which a refit would use."
    return message


def _fit_to_state(fit: Fit) -> dict[str, Any]:
    return {
        "posterior": posterior_to_state(fit.posterior),
        "x_encoder": fit.x_encoder.to_state(),
        "w_encoder": fit.w_encoder.to_state(),
        "treatment": fit.treatment.to_state(),
        "outcome": fit.outcome.to_state(),
        "group_labels": [label_to_state(label) for label in fit.group_labels],
        "checks": fit.checks,
        **{name: getattr(fit, name) for name in PLAIN_FIELDS},
    }


def _fit_from_state(state: dict[str, Any]) -> Fit:
    x_encoder, w_encoder = (Encoder.from_state(state[key]) for key in ("x_encoder", "w_encoder"))
    fit = Fit(
        posterior=posterior_from_state(state["posterior"], x_encoder, w_encoder),
        x_encoder=x_encoder,
        w_encoder=w_encoder,
        treatment=Treatment.from_state(state["treatment"]),
        outcome=Outcome.from_state(state["outcome"]),
        group_labels=labels_from_state(state["group_labels"]),
        checks=dict(state["checks"]),
        **{name: state[name] for name in PLAIN_FIELDS},
    )
    if fit.posterior.n_arms != len(fit.treatment.levels):
        raise ValueError("its trees and its labels disagree on the number of arms")
    if fit.posterior.n_groups != len(fit.group_labels):
        raise ValueError("its effects and its labels disagree on the number of clusters")
    if fit.posterior.binary != (fit.outcome.binary and fit.treatment.discrete):
        raise ValueError("its trees and its labels disagree on whether the outcome is binary")
    if not all(isinstance(state[name], kind) for name, kind in PLAIN_FIELDS.items()):
        raise ValueError("a name or a flag has the wrong type")
    check_record(fit.checks, fit.posterior)
    return fit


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
