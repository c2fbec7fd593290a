"""Check constructor arguments, and turn them into the model's settings and seed."""

import math
from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._model import ForestSettings, Settings
from dowhy_sbcf._model.families.candidates import NAMES
from dowhy_sbcf._parallel import check_n_jobs

SEQUENCES = (list, tuple, np.ndarray, pd.Index)
_MISSING = ("refuse", "at_random")


def causal_settings(params: dict[str, Any]) -> Settings:
    """Return the settings that the parameters of a ``ShrinkageBCF`` stand for."""
    _flag(params, "discrete_treatment")
    if not _is_auto(params["discrete_outcome"]):
        _flag(params, "discrete_outcome", "'auto', True or False")
    if not (
        _is_auto(params["categories"]) or isinstance(params["categories"], (*SEQUENCES, Mapping))
    ):
        raise _refusal(params, "categories", "'auto' or a list of the arms, control first")
    return Settings(
        prognostic=_forest(params, "prognostic_", "prognostic_trees"),
        effect=_forest(params, "effect_", "effect_trees"),
        outcome_family=_family(params),
        allows_missing_outcomes=_choice(params, "missing_outcome", _MISSING) == "at_random",
        horizon=_horizon(params),
        dose_curve=_flag(params, "dose_curve"),
        linear=_flag(params, "linear"),
        heteroskedastic=_flag(params, "heteroskedastic"),
        doubly_robust=_flag(params, "doubly_robust"),
        model_propensity=_propensity_model(params),
        propensity_covariates=_names(params, "propensity_covariates"),
        **_sampling(params),
    )


def regression_settings(params: dict[str, Any]) -> Settings:
    """Return the settings that the parameters of a BART estimator stand for."""
    return Settings(_forest({**params, "covariates": None}, "", "n_trees"), **_sampling(params))


def seed_sequence(random_state: Any) -> np.random.SeedSequence:
    """Return a fit's seed. A generator is advanced; NumPy's global one is never used."""
    if random_state is None:
        return np.random.SeedSequence()
    if _is_integer(random_state) and random_state >= 0:
        return np.random.SeedSequence(int(random_state))
    if isinstance(random_state, (np.random.RandomState, np.random.Generator)):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    raise ValueError(
        "random_state must be None, an integer of at least 0, a numpy.random.RandomState or a "
        f"numpy.random.Generator, not {random_state!r}."
    )


def interval_ends(alpha: Any) -> tuple[float, float]:
    """Return the quantiles that bound the equal-tailed interval of probability ``1 - alpha``."""
    if not (_is_number(alpha) and 0 <= alpha <= 1):
        raise ValueError(
            f"alpha must be a number from 0 to 1, such as 0.05 for a 95% interval, not {alpha!r}."
        )
    return alpha / 2, 1 - alpha / 2


def check_flag(value: Any, name: str) -> bool:
    return _flag({name: value}, name)


def check_integer(value: Any, name: str, lowest: int) -> int:
    return _integer({name: value}, name, lowest)


def _sampling(params: dict[str, Any]) -> dict[str, Any]:
    return {
        "n_chains": _integer(params, "n_chains", 1),
        "n_burnin": None if params["n_burnin"] is None else _integer(params, "n_burnin", 0),
        "n_draws": None if params["n_draws"] is None else _integer(params, "n_draws", 1),
        "thin": None if params["thin"] is None else _integer(params, "thin", 1),
        "sparse": _flag(params, "sparse"),
        "soft": _flag(params, "soft"),
        "min_samples_leaf": _integer(params, "min_samples_leaf", 0),
        "progress": _flag(params, "progress"),
        "n_jobs": check_n_jobs(params["n_jobs"]),
    }


def _forest(params: dict[str, Any], prefix: str, trees: str) -> ForestSettings:
    return ForestSettings(
        n_trees=_integer(params, trees, 1),
        depth_prior=_depth_prior(params, f"{prefix}depth_prior"),
        sparsity_prior=_sparsity_prior(params, f"{prefix}sparsity_prior"),
        split_weights=_split_weights(params, f"{prefix}split_weights"),
        covariates=_names(params, f"{prefix}covariates"),
    )


def _depth_prior(params: dict[str, Any], name: str) -> tuple[float, float]:
    if _has_length(params[name], 2):
        base, power = params[name]
        if _is_positive(base) and base < 1 and _is_number(power) and power >= 0:
            return float(base), float(power)
    raise _refusal(params, name, "(base, power) with 0 < base < 1 and power >= 0")


def _sparsity_prior(params: dict[str, Any], name: str) -> tuple[float, float, float | None]:
    if _has_length(params[name], 3):
        a, b, rho = params[name]
        if _is_positive(a) and _is_positive(b) and (rho is None or _is_positive(rho)):
            return float(a), float(b), None if rho is None else float(rho)
    raise _refusal(params, name, "(a, b, rho), three positive numbers of which rho may be None")


def _split_weights(params: dict[str, Any], name: str) -> dict[Hashable, float]:
    weights = params[name]
    if weights is None:
        return {}
    if not isinstance(weights, (Mapping, pd.Series)):
        raise _refusal(params, name, "None or a mapping from column name to weight")
    for column, weight in weights.items():
        if not _is_positive(weight):
            raise ValueError(
                f"{name} gives {column!r} the weight {weight!r}; weights must be positive numbers."
            )
    return {column: float(weight) for column, weight in weights.items()}


def _names(params: dict[str, Any], name: str) -> list[Hashable] | None:
    names = params[name]
    if names is None:
        return None
    if not (isinstance(names, SEQUENCES) and all(isinstance(item, Hashable) for item in names)):
        raise _refusal(params, name, "None or a list of column names")
    return list(names)


def _propensity_model(params: dict[str, Any]) -> Any:
    model = params["model_propensity"]
    if model is None or _is_auto(model) or (hasattr(model, "fit") and not isinstance(model, type)):
        return model
    raise _refusal(params, "model_propensity", "'auto', None or a scikit-learn estimator")


def _family(params: dict[str, Any]) -> str:
    """A mapping has one for each outcome, which the fit puts in place of "auto"."""
    if not isinstance(params["outcome_family"], Mapping):
        return _choice(params, "outcome_family", NAMES)
    for family in params["outcome_family"].values():
        _choice({"outcome_family": family}, "outcome_family", NAMES)
    return "auto"


def _horizon(params: dict[str, Any]) -> float | None:
    if params["horizon"] is not None and not _is_positive(params["horizon"]):
        raise _refusal(params, "horizon", "None or a positive number, in the units of Y")
    return None if params["horizon"] is None else float(params["horizon"])


def _integer(params: dict[str, Any], name: str, lowest: int) -> int:
    if not (_is_integer(params[name]) and params[name] >= lowest):
        raise _refusal(params, name, f"an integer of at least {lowest}")
    return int(params[name])


def _choice(params: dict[str, Any], name: str, choices: tuple[str, ...]) -> str:
    if not (isinstance(params[name], str) and params[name] in choices):
        raise _refusal(params, name, f"one of {', '.join(map(repr, choices))}")
    return params[name]


def _flag(params: dict[str, Any], name: str, wanted: str = "True or False") -> bool:
    if not isinstance(params[name], (bool, np.bool_)):
        raise _refusal(params, name, wanted)
    return bool(params[name])


def _refusal(params: dict[str, Any], name: str, wanted: str) -> ValueError:
    return ValueError(f"{name} must be {wanted}, not {params[name]!r}.")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_positive(value: Any) -> bool:
    return _is_number(value) and value > 0


def _has_length(value: Any, length: int) -> bool:
    return isinstance(value, SEQUENCES) and len(value) == length
