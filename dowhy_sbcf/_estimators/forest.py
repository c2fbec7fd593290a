"""What the causal estimators share: their parameters, the keeping of a fit, and saving."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from typing_extensions import Self

from dowhy_sbcf._checks import warn_if_unhealthy
from dowhy_sbcf._data import prepare
from dowhy_sbcf._data.labels import has_string_names
from dowhy_sbcf._data.rows import Columns, counted_rows, filled, with_weight
from dowhy_sbcf._data.tables import snapshot
from dowhy_sbcf._effects import Memory, Observations
from dowhy_sbcf._estimators.parameters import causal_settings, seed_sequence
from dowhy_sbcf._estimators.plans import Plan, fit_all, outcomes_in, plans_for, settings_by_outcome
from dowhy_sbcf._estimators.predictions import PosteriorEstimator
from dowhy_sbcf._estimators.saving import load_model, save_model
from dowhy_sbcf._model import Settings, check_budget
from dowhy_sbcf._storage import Fit


def prepare_refit(estimator: ForestEstimator, **settings: Any) -> None:
    """Change some of its `Settings`, to spare a refit what is known or will not be asked."""
    estimator._refit_settings = settings


@dataclass(kw_only=True, eq=False, repr=False)
class ForestEstimator(PosteriorEstimator, BaseEstimator):
    """`ShrinkageBCF` describes the parameters."""

    _kind: ClassVar[str]  # the public class, which a user's subclass keeps
    _refit_settings = cast(Any, ())  # not annotated, which would make it a parameter

    n_chains: int = 4
    n_burnin: int | None = None
    n_draws: int | None = None
    thin: int | None = None
    sparse: bool = True
    soft: bool = True
    linear: bool = True
    heteroskedastic: bool = True
    doubly_robust: bool = True
    min_samples_leaf: int = 0
    prognostic_trees: int = 50
    effect_trees: int = 30
    prognostic_depth_prior: tuple[float, float] = (0.95, 2.0)
    effect_depth_prior: tuple[float, float] = (0.95, 2.0)
    prognostic_sparsity_prior: tuple[float, float, float | None] = (0.5, 1.0, None)
    effect_sparsity_prior: tuple[float, float, float | None] = (4.0, 2.0, 2.0)
    prognostic_split_weights: Mapping[Any, float] | None = None
    effect_split_weights: Mapping[Any, float] | None = None
    prognostic_covariates: Sequence[Hashable] | None = None
    effect_covariates: Sequence[Hashable] | None = None
    propensity_covariates: Sequence[Hashable] | None = None
    model_propensity: Any = "auto"
    outcome_family: str | Mapping[Any, str] = "auto"
    horizon: float | None = None
    missing_outcome: str = "refuse"
    discrete_outcome: bool | str = "auto"
    discrete_treatment: bool = True
    dose_curve: bool = True
    categories: Sequence[Hashable] | Mapping[Any, Any] | str = "auto"
    progress: bool = True
    n_jobs: int | None = -1
    random_state: int | np.random.RandomState | np.random.Generator | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file, atomically, with no pickle and no training rows.

        Your own ``model_propensity`` is left out, with a warning.

        Parameters
        ----------
        path : str or path
            The file to write or replace, by custom with the suffix ``.sbcf``.
        """
        save_model(path, self.get_params(deep=False), Fit.of_all(self._fits))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Return the fitted model that ``save`` wrote to ``path``.

        Raises
        ------
        ValueError
            If the file is damaged, is not a saved model of this class, or has a newer format.
        """
        params, fit = load_model(path, cls().get_params(deep=False), cls._kind)
        model = cls(**params)
        model._fitted = fit
        return model

    def __sklearn_clone__(self) -> Self:
        self._require_whole()
        return super().__sklearn_clone__()

    def _settings(self, inference: Any) -> Settings:
        self._require_whole()
        settings = causal_settings(self.get_params(deep=False))
        check_budget(settings)
        _check_inference(inference)
        return replace(settings, **dict(self._refit_settings))

    def _fit_with(
        self,
        plan_of: Callable[..., Plan],
        given: Columns,
        further: dict[str, Any],
        settings: Settings,
        inference: Any,
    ) -> Self:
        """`plan_of` takes an outcome's columns, a reader, and the design's `further` ones."""
        seed = seed_sequence(self.random_state)
        self._check_timing(settings, further.get("event"), len(outcomes_in(given.Y)))
        with counted_rows(given, **further) as (columns, *rest):
            counted = dict(zip(further, rest, strict=True))
            read = partial(prepare, **self._reading(settings), event=counted.pop("event", None))
            plans = plans_for(columns, partial(plan_of, **counted), read)
        by_outcome = settings_by_outcome(plans, settings, self.outcome_family)
        found, fits = fit_all(plans, by_outcome, seed), []
        arguments = {
            name: snapshot(v) for name, v in (given._asdict() | further).items() if v is not None
        }
        masks = (
            with_weight(arguments.get("sample_weight"), is_filled := filled(arguments)),
            is_filled,
        )
        for plan, own, (model, rows, is_targeted), Y in zip(
            plans, by_outcome, found, outcomes_in(arguments["Y"]), strict=True
        ):
            Y = (
                Y.to_numpy()
                if len(plans) > 1 and not isinstance(arguments["Y"], pd.DataFrame)
                else Y
            )
            seen = Observations(arguments | {"Y": Y}, *masks, rows, own.doubly_robust, is_targeted)
            is_named = _is_named(columns.T) or len(plan.treatment.parts) > 1
            fit = Fit(
                model,
                output_name=plan.sample.outcome.name if _is_named(plan.columns.Y) else "Y0",
                treatment_name=plan.treatment.name if is_named else "T0",
                named_features=has_string_names(plan.columns.X),
                inference=inference is not None,
                training_means=Memory(
                    replace(model, n_jobs=self.n_jobs),
                    plan.narrowed(seen) if plan.narrowed else seen,
                ),
                settings=replace(own, model_propensity=None),
            )
            fits.append(fit)
        self._fitted = Fit.of_all(fits)
        warn_if_unhealthy(_problems(fits))
        return self

    def _reading(self, settings: Settings) -> dict[str, Any]:
        """The options with which `prepare` reads the columns."""
        return {
            "discrete_outcome": self.discrete_outcome,
            "discrete_treatment": self.discrete_treatment,
            "categories": self.categories,
            "allow_missing": settings.allows_missing_outcomes,
            "dose_curve": settings.dose_curve,
            "horizon": settings.horizon,
        }

    def _check_timing(self, settings: Settings, event: Any, n_outcomes: int) -> None:
        if event is None and settings.horizon is not None:
            raise ValueError(
                "horizon is for a time to an event: pass event= too, with 1 in every row if none "
                "was censored."
            )
        if event is not None and n_outcomes > 1:
            raise ValueError(
                f"event goes with one time, but Y has {n_outcomes} outcomes. Fit the time apart."
            )
        is_binary = not isinstance(self.discrete_outcome, str) and self.discrete_outcome
        if event is not None and (is_binary or self.outcome_family not in ("auto", "normal")):
            raise ValueError(
                "With event, Y is a time and has a family of its own. Leave outcome_family and "
                "discrete_outcome at 'auto'."
            )


def _problems(fits: list[Fit]) -> list[str]:
    """Those that not all outcomes have begin with the outcome's name."""
    found = {fit.output_name: fit.model.problems() for fit in fits}
    return list(
        dict.fromkeys(
            problem if all(problem in each for each in found.values()) else f"{name}: {problem}"
            for name, problems in found.items()
            for problem in problems
        )
    )


def _check_inference(inference: Any) -> None:
    if inference is not None and not (isinstance(inference, str) and inference == "auto"):
        raise ValueError(
            f"inference must be 'auto' or None, not {inference!r}: intervals come from the "
            "posterior, with no bootstrap."
        )


def _is_named(column: Any) -> bool:
    return hasattr(column, "columns") or getattr(column, "name", None) not in (None, "")
