"""SHAP values through EconML, for columns of any type and scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Encoder


def explain(
    effect: Callable[[pd.DataFrame], np.ndarray], encoder: Encoder, X: Any, **options: Any
) -> dict[str, dict[str, Any]]:
    """SHAP is given ranks: it takes values that are merely close, such as dates, to be equal."""
    from econml._shap import _shap_explain_cme

    numbers = encoder.to_numeric(X)
    distinct, ranks = zip(
        *(np.unique(column, return_inverse=True) for column in numbers.to_numpy().T), strict=True
    )

    def effect_of_ranks(matrix: Any) -> np.ndarray:
        pairs = zip(distinct, np.asarray(matrix).astype(np.intp).T, strict=True)
        return effect(encoder.from_numeric(np.column_stack([values[at] for values, at in pairs])))

    ranked = pd.DataFrame(np.column_stack(ranks).astype(float), columns=numbers.columns)
    explanations = _shap_explain_cme(effect_of_ranks, ranked, **options)
    labels = encoder.frame(X).to_numpy()
    for by_treatment in explanations.values():
        for explanation in by_treatment.values():
            explanation.data, explanation.display_data = numbers.to_numpy(), labels
    return explanations
