"""Sort out the options, which DoWhy delivers differently on each route."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import pandas as pd
from dowhy.causal_estimator import CausalEstimator

from dowhy_sbcf._dowhy import design
from dowhy_sbcf._estimators import ShrinkageBCF

METHOD = "dowhy_sbcf.ShrinkageBCFEstimator"
MODEL = tuple(inspect.signature(ShrinkageBCF).parameters)
HOST = tuple(inspect.signature(CausalEstimator).parameters)[1:-1]  # not the estimand, nor **_
FIT = (*design.ARGUMENTS, "inference")


def flatten(options: Mapping[str, Any], through_econml: bool) -> dict[str, Any]:
    """Merge `init_params` and `fit_params` into the flat options, and check every name."""
    flat = dict(options)
    # Once this package is imported, DoWhy sends it every "dowhy_sbcf.*" name, typos included.
    method = flat.pop("dowhy_sbcf_estimator", METHOD)
    if method != METHOD and not through_econml:
        raise ImportError(f"{method} is not an existing causal estimator. Use 'backdoor.{METHOD}'.")
    nested = [flat.pop(key, None) or {} for key in ("init_params", "fit_params")]
    check_names(nested[1], FIT)
    for name, value in [pair for group in nested for pair in group.items()]:
        # On the short route DoWhy has already unpacked the very same objects.
        if flat.setdefault(name, value) is not value:
            raise TypeError(f"The option {name!r} is given twice in method_params.")
    check_names(flat, (*MODEL, *HOST, *FIT, "graph", "effect_modifiers"))
    return flat


def check_names(options: Mapping[str, Any], known: Collection[str]) -> None:
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"The options are {sorted(known)}."
            raise TypeError(f"Unknown option {name!r}. {hint}")


def pick(options: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in names}


def as_names(names: Any) -> list[Hashable] | None:
    if names is None:
        return None
    return list(dict.fromkeys(names)) if pd.api.types.is_list_like(names) else [names]


def as_level(value: Any, argument: str) -> Any:
    """DoWhy allows a list with one value for each treatment column."""
    if isinstance(value, tuple) or not pd.api.types.is_list_like(value):
        return value
    if len(value) != 1:
        raise ValueError(
            f"{argument} takes one value, not {value!r}. Estimate each contrast apart."
        )
    return next(iter(value))
