"""What a fitted ``ShrinkageBCF`` holds, and how it codes the rows that it is asked about."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from dowhy_sbcf._data import (
    Encoder,
    Outcome,
    Treatment,
    as_frame,
    check_aligned,
    check_propensity,
    encode_groups,
)
from dowhy_sbcf._data.contrast import complete_contrast
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._estimators.blocks import Cases, map_blocks, rows_per_block
from dowhy_sbcf._estimators.lazy_draws import Evaluate, LazyDraws
from dowhy_sbcf._model import CausalPosterior, Query


@dataclass(frozen=True)
class Fit:
    """All that a fit leaves behind. It is set in one step, so two fits can never be mixed."""

    posterior: CausalPosterior
    x_encoder: Encoder
    w_encoder: Encoder
    treatment: Treatment
    outcome: Outcome
    group_labels: tuple
    checks: dict[str, Any]
    output_name: str  # as EconML would name Y and T
    treatment_name: str
    dose_column: bool  # T is a dose that came with shape (n, 1)
    named_features: bool  # X came with string column names
    own_propensity: bool  # fitted with the user's own model, which a saved file leaves out
    inference: bool


class FittedMixin:
    """Access to the fit, for the estimator's other parts and for ``interpret``."""

    n_jobs: int | None
    _fitted: Fit | None = None

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    @property
    def _fit(self) -> Fit:
        if self._fitted is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit first.")
        return self._fitted

    @property
    def _posterior(self) -> CausalPosterior:
        return self._fit.posterior

    @property
    def _x_encoder(self) -> Encoder:
        return self._fit.x_encoder

    @property
    def _w_encoder(self) -> Encoder:
        return self._fit.w_encoder

    @property
    def _treatment(self) -> Treatment:
        return self._fit.treatment

    @property
    def _outcome(self) -> Outcome:
        return self._fit.outcome

    @property
    def _group_labels(self) -> tuple:
        return self._fit.group_labels

    @property
    def _checks(self) -> dict[str, Any]:
        return self._fit.checks

    def _treatments(self, T0: Any, T1: Any) -> dict[str, Any]:
        """The two treatments to compare, with defaults for those that are None."""
        T0, T1 = complete_contrast(self._treatment, T0, T1)
        return {"T0": T0, "T1": T1}

    def _contrast(self, T0: Any, T1: Any) -> tuple[Any, Any]:
        return self._treatment.encode(T0, "T0"), self._treatment.encode(T1, "T1")

    def _query(self, X: Any, W: Any = None, propensity: Any = None, groups: Any = None) -> Query:
        """Check and code rows, for effects or for outcomes."""
        return self._cases(X, W, propensity, groups, {}, for_outcome=True).query

    def _map_blocks(
        self, function: Callable[[Query, slice], Any], query: Query
    ) -> Iterator[tuple[slice, Any]]:
        """Yield ``(span, function(query.take(span), span))`` for blocks whose draws are small."""
        return map_blocks(function, query, rows_per_block(self._posterior.size), self.n_jobs)

    def _lazy(self, draws_of: Evaluate, mean_of: Evaluate | None, cases: Cases) -> LazyDraws:
        return LazyDraws(draws_of, mean_of, cases, self._posterior.size, self.n_jobs)

    def _cases(
        self,
        X: Any,
        W: Any,
        propensity: Any,
        groups: Any,
        treatments: dict[str, Any],
        *,
        for_outcome: bool = False,
        sample_weight: Any = None,
    ) -> Cases:
        """Check and code rows, with the treatments that are named in ``treatments``."""
        coded = {name: self._treatment.encode(value, name) for name, value in treatments.items()}
        vectors = {name: treatments[name] for name in coded if np.ndim(coded[name])}
        n_rows = _count_rows(
            X=X, W=W, propensity=propensity, groups=groups, sample_weight=sample_weight, **vectors
        )
        query = self._encode(X, W, propensity, groups, n_rows)
        # A risk difference depends on the baseline risk; an additive effect does not.
        if propensity is None and (for_outcome or self._posterior.binary):
            query = self._with_own_propensity(query, X, W)
        # Copies, since inference results read them later, when the caller's may have changed.
        return Cases(query, tuple(values.copy() for values in coded.values()))

    def _encode(self, X: Any, W: Any, propensity: Any, groups: Any, n_rows: int) -> Query:
        if X is None and self._x_encoder.names:
            raise ValueError("The model was fitted with X, so pass X: the rows to predict for.")
        if groups is not None:
            groups = encode_groups(groups, self._group_labels)
            groups = groups if len(groups) == n_rows else groups.repeat(n_rows)  # one for all
        if propensity is not None:
            propensity = check_propensity(propensity, self._treatment, n_rows)
        lacks_w = W is None and bool(self._w_encoder.names)
        return Query(
            x=_codes(self._x_encoder, X, "X", n_rows),
            w=None if lacks_w else _codes(self._w_encoder, W, "W", n_rows),
            propensity=propensity,
            groups=groups,
        )

    def _with_own_propensity(self, query: Query, X: Any, W: Any) -> Query:
        """Add the scores of the user's own propensity model, if there is one and it can run."""
        if not self._fit.own_propensity or query.w is None:
            return query
        if self._posterior.propensity_model is None and not self._posterior.binary:
            return query  # its effects need no scores, and its outcomes are refused
        self._require_own_propensity_model()
        frame = side_by_side(self._x_encoder, X, self._w_encoder, W)
        return replace(query, propensity=self._posterior.own_propensity(frame, query))

    def _require_own_propensity_model(self) -> None:
        if self._fit.own_propensity and self._posterior.propensity_model is None:
            raise ValueError(
                "This prediction needs the propensity, but the model was loaded from a file, "
                "which does not hold your own model_propensity. Pass its scores as propensity= "
                "(to effect, effect_interval, predict_outcome and the like), or keep the whole "
                "model with pickle."
            )


def side_by_side(x_encoder: Encoder, X: Any, w_encoder: Encoder, W: Any) -> pd.DataFrame:
    """Return the columns of X and then of W, as the user's own propensity model sees them."""
    frames = [
        encoder.frame(table).reset_index(drop=True)
        for encoder, table in ((x_encoder, X), (w_encoder, W))
        if encoder.names
    ]
    return pd.concat(frames, axis=1) if frames else pd.DataFrame()


def has_string_names(table: Any) -> bool:
    """Tell whether scikit-learn would record ``feature_names_in_`` for this table."""
    names = list(getattr(table, "columns", []))
    return bool(names) and all(isinstance(name, str) for name in names)


def _count_rows(**named: Any) -> int:
    """Return the common length of the arguments, or 1 if all are None or scalars."""
    given = {name: value for name, value in named.items() if not is_scalar(value)}
    check_aligned(**given)
    if not given:
        return 1
    name, value = next(iter(given.items()))
    n_rows = (value if hasattr(value, "shape") else as_frame(value, name)).shape[0]
    if n_rows == 0:
        raise ValueError(f"{name} has no rows.")
    return n_rows


def _codes(encoder: Encoder, table: Any, argument: str, n_rows: int) -> np.ndarray:
    if encoder.names:
        return encoder.encode(table)
    if table is not None and as_frame(table, argument).shape[1]:
        raise ValueError(f"{argument} was passed, but the model was fitted without {argument}.")
    return np.empty((0, n_rows), np.uint16)
