"""Sort out the options, which DoWhy delivers differently on each route."""

import copy
import difflib
import inspect
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import pandas as pd
from dowhy.causal_estimator import CausalEstimator

from dowhy_sbcf._data import Treatment
from dowhy_sbcf._dowhy import row_arguments
from dowhy_sbcf._estimators.parameters import check_flag
from dowhy_sbcf._public import ShrinkageBCFDiD

METHOD = "dowhy_sbcf.ShrinkageBCFEstimator"
MODEL = tuple(inspect.signature(ShrinkageBCFDiD).parameters)  # it has those of all the others
HOST = tuple(inspect.signature(CausalEstimator).parameters)[1:-1]  # not the estimand, nor **_
FIT = (*row_arguments.ARGUMENTS, "inference")
_OWN = ("graph", "effect_modifiers", "population", "iv_instrument_name", "mediator")
_OF_ESTIMATE_EFFECT = ("control_value", "treatment_value", "target_units", "fit_estimator")
# Options of other estimators, for which a similar name of ours would be a wrong guess.
_FOREIGN = {
    name: hint
    for names, hint in {
        ("model_y", "model_regression", "model_final", "models", "featurizer", "cv"): (
            "The forests model the outcome and the effect themselves, so leave it out."
        ),
        ("model_t", "propensity_model", "propensity_score_model"): (
            "A model of the treatment is passed as 'model_propensity'."
        ),
        ("propensity_score_column",): "A column of known propensities is named in 'propensity'.",
        ("n_estimators", "n_trees"): "The sizes are 'prognostic_trees' and 'effect_trees'.",
        ("freq_weight", "sample_var"): (
            "Rows that summarise several units are not supported: pass one row for each unit."
        ),
        ("first_stage_model", "second_stage_model"): "Forests fit both stages, so leave it out.",
        ("cache_values",): "It has no use here, so leave it out.",
    }.items()
    for name in names
}


def flatten(options: Mapping[str, Any]) -> dict[str, Any]:
    """Merge `init_params` and `fit_params` into the flat options, and check every name."""
    flat = {name: value for name, value in options.items() if not _is_dowhys_note(name, value)}
    nested = [flat.pop(key, None) or {} for key in ("init_params", "fit_params")]
    check_names(nested[1], FIT)
    for name, value in [pair for group in nested for pair in group.items()]:
        # On the short route DoWhy has already unpacked the very same objects.
        if flat.setdefault(name, value) is not value:
            raise TypeError(f"The option {name!r} is given twice in method_params.")
    template = flat.get("_template")  # from `estimator.dowhy`, whose class may be a subclass
    if template is not None:
        flat = {**pick(template.get_params(deep=False), MODEL), **flat}
    public = [name for name in flat if name != "_template"]
    check_names(public, (*MODEL, *HOST, *FIT, *_OWN))
    check_flag(flat.get("population", True), "population")
    return flat


def _is_dowhys_note(name: str, value: Any) -> bool:
    """DoWhy writes the class's path into the user's own dict, under its package's name."""
    package = name.removesuffix("_estimator")
    return package != name and isinstance(value, str) and value.startswith(f"{package}.")


def check_method_name(method_name: str) -> None:
    """Once this package is imported, DoWhy sends it every "dowhy_sbcf.*" name, typos included."""
    route, _, method = method_name.partition(".")
    if method.startswith("dowhy_sbcf.") and method != METHOD:
        raise ImportError(f"{method} is not an existing causal estimator. Use '{route}.{METHOD}'.")


def new_model(options: Mapping[str, Any], kind: type) -> Any:
    model = copy.copy(options.get("_template") or kind())
    for name, value in pick(options, inspect.signature(kind).parameters).items():
        setattr(model, name, value)
    return model


def check_names(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise TypeError(f"Unknown option {name!r}. {_hint(name, known)}")


def _hint(name: str, known: Collection[str]) -> str:
    if name in _FOREIGN:
        return _FOREIGN[name]
    if name in (*MODEL, *HOST, *_OWN):
        return "It belongs in method_params itself or under init_params, not under fit_params."
    if name in _OF_ESTIMATE_EFFECT:
        return "Pass it to estimate_effect itself, not in method_params."
    close = difflib.get_close_matches(str(name), known, n=1, cutoff=0.8)
    return f"Did you mean {close[0]!r}?" if close else f"The options are {sorted(known)}."


def pick(options: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in names}


def as_names(names: Any) -> list[Hashable] | None:
    if names is None:
        return None
    return list(dict.fromkeys(names)) if pd.api.types.is_list_like(names) else [names]


def one_value(treatment: Treatment, value: Any, argument: str) -> Any:
    """DoWhy allows a list with one value for each treatment column."""
    if treatment.is_one(value) or len(treatment.parts) > 1 or not pd.api.types.is_list_like(value):
        return value
    if len(value) != 1:
        raise ValueError(
            f"{argument} takes one value, not {value!r}. Estimate each contrast apart."
        )
    return next(iter(value))
