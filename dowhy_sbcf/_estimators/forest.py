"""What the causal estimators share: their parameters, the keeping of a fit, and saving."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from typing_extensions import Self

from dowhy_sbcf._checks import warn_if_unhealthy
from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._data.labels import has_string_names
from dowhy_sbcf._data.rows import Columns, filled, with_weight
from dowhy_sbcf._data.tables import snapshot
from dowhy_sbcf._effects import Fitted, Memory, Observations
from dowhy_sbcf._effects.tables import side_by_side
from dowhy_sbcf._estimators.parameters import causal_settings
from dowhy_sbcf._estimators.predictions import PosteriorEstimator
from dowhy_sbcf._estimators.saving import load_model, save_model
from dowhy_sbcf._model import Settings, check_budget
from dowhy_sbcf._storage import Fit


def assume_tails(estimator: ForestEstimator, are_heavy: bool | None) -> None:
    """Spare its fits the pilot that judges the tails of the noise."""
    estimator._heavy_tails = are_heavy


@dataclass(kw_only=True, eq=False, repr=False)
class ForestEstimator(PosteriorEstimator, BaseEstimator):
    """`ShrinkageBCF` describes the parameters."""

    _kind: ClassVar[str]  # the public class, which a user's subclass keeps
    _heavy_tails = cast(bool | None, None)  # not annotated, which would make it a parameter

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
    outcome_family: str = "auto"
    horizon: float | None = None
    missing_outcome: str = "refuse"
    discrete_outcome: bool | str = "auto"
    discrete_treatment: bool = True
    dose_curve: bool = True
    categories: Sequence[Hashable] | str = "auto"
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
        save_model(path, self.get_params(deep=False), self._fit)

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
        return replace(settings, heavy_tails=self._heavy_tails)

    def _refuse(self, ways_out: dict[str, str]) -> None:
        """Options that a design does not take, each named as it is listed here."""
        is_set = {
            "discrete_treatment=False": not self.discrete_treatment,
            "outcome_family": self.outcome_family not in ("auto", "normal"),
            "missing_outcome='at_random'": self.missing_outcome == "at_random",
            "doubly_robust=False": not self.doubly_robust,
            "horizon": self.horizon is not None,
        }
        ways_out = ways_out | {"horizon": "Only ShrinkageBCF fits a time to an event."}
        for option, way_out in ways_out.items():
            if is_set[option]:
                option += f"={self.outcome_family!r}" * (option == "outcome_family")
                raise ValueError(f"{self._kind} does not take {option}. {way_out}")

    def _fit_with(
        self,
        fit: Callable[[pd.DataFrame | None], Fitted],
        given: dict[str, Any],
        columns: Columns,
        sample: Sample,
        treatment: Treatment,
        settings: Settings,
        inference: Any,
        narrowed: Callable[[Observations], Observations] | None = None,
    ) -> Self:
        """`fit` takes X beside W, if the user's own propensity model needs them.

        `given` are the arguments of the fit, and `columns` their rows that count. If the design
        leaves out further rows, `narrowed` does so too.
        """
        table = None
        if columns.propensity is None and hasattr(self.model_propensity, "fit"):
            table = side_by_side(sample.x_encoder, columns.X, sample.w_encoder, columns.W)
        model, rows, is_targeted = fit(table)
        given = {name: snapshot(values) for name, values in given.items() if values is not None}
        masks = with_weight(given.get("sample_weight"), is_filled := filled(given)), is_filled
        seen = Observations(given, *masks, rows, settings.doubly_robust, is_targeted)
        self._fitted = Fit(
            model,
            output_name=sample.outcome.name if _is_named(columns.Y) else "Y0",
            treatment_name=treatment.name if _is_named(columns.T) or treatment.parts[1:] else "T0",
            named_features=has_string_names(columns.X),
            inference=inference is not None,
            training_means=Memory(
                replace(model, n_jobs=self.n_jobs), narrowed(seen) if narrowed else seen
            ),
            settings=replace(settings, model_propensity=None),
        )
        warn_if_unhealthy(model.problems())
        return self


def _check_inference(inference: Any) -> None:
    if inference is not None and not (isinstance(inference, str) and inference == "auto"):
        raise ValueError(
            f"inference must be 'auto' or None, not {inference!r}: intervals come from the "
            "posterior, with no bootstrap."
        )


def _is_named(column: Any) -> bool:
    return hasattr(column, "columns") or getattr(column, "name", None) not in (None, "")
