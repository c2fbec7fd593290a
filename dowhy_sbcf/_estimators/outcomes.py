"""Several outcomes: a fit for each, whose answers are joined in EconML's shapes."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from typing_extensions import Self

from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.tables import columns_of
from dowhy_sbcf._storage import Fit

Method = TypeVar("Method", bound=Callable[..., Any])


class Outcomes:
    _fitted: Fit | None = None

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    @property
    def outcomes_(self) -> dict[str, Self]:
        """By the name of each column of ``Y``: the fit as an estimator of that outcome alone."""
        if len(self._fits) == 1:
            return {self._fit.output_name: self}
        estimators = {}
        for fit in self._fits:
            estimator: Any = copy.copy(self)
            estimator._fitted = fit
            estimator.outcome_family = family_of(estimator.outcome_family, fit.model.outcome.name)
            estimators[fit.output_name] = estimator
        return estimators

    @property
    def _fits(self) -> list[Fit]:
        if self._fitted is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit first.")
        return self._fitted.by_outcome

    @property
    def _fit(self) -> Fit:
        """For whatever is about one outcome, so that nothing answers for the first in silence."""
        first, *others = self._fits
        if others:
            raise ValueError(
                f"This is about one outcome, but the model has {listing(self.outcomes_)}. Ask "
                f"model.outcomes_[{first.output_name!r}], or another."
            )
        return first


def family_of(outcome_family: Any, name: str) -> Any:
    if not isinstance(outcome_family, Mapping):
        return outcome_family
    return {str(key): family for key, family in outcome_family.items()}.get(name, "auto")


def own_columns(Y: Any, names: list[str]) -> list[Any]:
    """Later outcomes, in the order of the fitted ones."""
    if Y is None or len(names) == 1:
        return [Y] * len(names)
    columns = {str(each.name): each for each in columns_of(Y, "Y")}
    if set(names) <= columns.keys():
        return [columns[name] for name in names]
    if len(columns) != len(names) or columns.keys() & set(names):
        raise ValueError(f"Y must have a column for each outcome: {listing(names)}.")
    return [each if isinstance(Y, pd.DataFrame) else each.to_numpy() for each in columns.values()]


def by_outcome(join: Callable[[dict[str, Any]], Any]) -> Callable[[Method], Method]:
    """With several outcomes, the method answers for each, and `join` gets those answers by name."""

    def decorate(method: Method) -> Method:
        @wraps(method)
        def answer(self: Outcomes, *args: Any, **kwargs: Any) -> Any:
            if len(self._fits) == 1:
                return method(self, *args, **kwargs)
            estimators = self.outcomes_
            own = own_columns(kwargs.get("Y"), list(estimators))
            options = (kwargs | {"Y": Y} if "Y" in kwargs else kwargs for Y in own)
            pairs = zip(estimators.items(), options, strict=True)
            return join({name: method(each, *args, **given) for (name, each), given in pairs})

        return cast(Method, answer)

    return decorate


def of_any_outcome(method: Method) -> Method:
    """For a method whose answer is the same for all."""

    @wraps(method)
    def answer(self: Outcomes, *args: Any, **kwargs: Any) -> Any:
        return method(next(iter(self.outcomes_.values())), *args, **kwargs)

    return cast(Method, answer)


def stacked(answers: dict[str, Any]) -> Any:
    """On a last axis. The ends of an interval stay a pair."""
    values = list(answers.values())
    if isinstance(values[0], tuple):
        return tuple(np.stack(ends, axis=-1) for ends in zip(*values, strict=True))
    return np.stack(values, axis=-1)


def averaged(answers: dict[str, float]) -> float:
    return float(np.mean(list(answers.values())))


def one_table(answers: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(answers, names=["outcome"])
