"""Shapley values of a model's effects, in the form that EconML returns them."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.messages import listing, muted
from dowhy_sbcf._effects import Cases, EffectModel
from dowhy_sbcf._estimators.parameters import SEQUENCES
from dowhy_sbcf._estimators.shapley import shapley_values

_OPTIONS = "feature_names", "treatment_names", "output_names"


def explain(
    model: EffectModel,
    X: Any,
    contrasts: Sequence[tuple[Any, Any]],
    fitted_names: dict[str, Any],
    given_names: Sequence[Sequence[str] | None],
    background_samples: int | None,
) -> dict[str, dict[str, Any]]:
    """`contrasts` are coded. The user's `given_names`, in the order of `_OPTIONS`, come first."""
    from shap import Explanation  # slow to import

    if not model.x_encoder.names:
        raise ValueError("The model was fitted without X, so there is nothing to explain.")
    if background_samples is not None and not (
        isinstance(background_samples, Integral) and background_samples > 0
    ):
        raise ValueError(
            f"background_samples must be None or at least 1, not {background_samples!r}."
        )
    features, arms, (output,) = (
        read_names(option, fitted_names[option], given)
        for option, given in zip(_OPTIONS, given_names, strict=True)
    )
    encoder, query = model.x_encoder, model.cases(X).query
    by_codes = query.propensity is None  # the user's own propensity model needs the values

    def effect(rows: np.ndarray) -> np.ndarray:
        if by_codes:
            mixed = replace(query, x=rows.T, w=None if query.w is None else rows.T[:0])
        else:
            mixed = model.cases(encoder.from_numeric(rows)).query
        return np.column_stack([model.effects(Cases(mixed, pair)).mean() for pair in contrasts])

    with muted(UserWarning):  # whatever the rows call for has been said once
        numbers = encoder.to_numeric(X).to_numpy()
        values, base = shapley_values(
            effect, query.x.T if by_codes else numbers, background_samples
        )
    labels = encoder.frame(X).to_numpy()
    explanations = {
        arm: Explanation(
            values[:, :, index],
            base_values=np.full(len(numbers), base[index]),
            data=numbers,
            display_data=labels,
            feature_names=features,
        )
        for index, arm in enumerate(arms)
    }
    return {output: explanations}


def read_names(option: str, fitted: list[str], given: Sequence[str] | None) -> list[str]:
    if given is not None and not (
        isinstance(given, (*SEQUENCES, pd.Series)) and len(given) >= len(fitted)
    ):
        raise ValueError(f"{option} must be a list with a name for each of {listing(fitted)}.")
    return list(fitted if given is None else given)[: len(fitted)]
