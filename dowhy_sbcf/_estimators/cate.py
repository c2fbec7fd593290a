"""EconML's methods for effects, their intervals and their inference objects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from econml._cate_estimator import LinearCateEstimator

from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data import Treatment
from dowhy_sbcf._data.labels import sort_key
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._data.rows import ROWS
from dowhy_sbcf._data.tables import take_rows
from dowhy_sbcf._data.treatments import contrast_name
from dowhy_sbcf._effects import EffectModel, Observations
from dowhy_sbcf._effects.tables import count_rows
from dowhy_sbcf._estimators.dowhy_wrapper import CheckedWrapper
from dowhy_sbcf._estimators.explanations import explain, read_names
from dowhy_sbcf._estimators.inference import (
    Effects,
    PosteriorResults,
    PosteriorSummary,
    average_inference,
)
from dowhy_sbcf._estimators.outcomes import Outcomes, by_outcome, of_any_outcome
from dowhy_sbcf._estimators.parameters import check_flag
from dowhy_sbcf._model import Settings

Interval = tuple[Any, Any]


def settings_of(estimator: CateEstimator) -> Settings:
    """Those of its fit, whatever has been set since."""
    settings = estimator._fit.settings
    assert settings is not None
    return settings


def training_of(estimator: CateEstimator) -> Observations | None:
    """The rows of its fit, unless it was loaded."""
    return estimator._fit.training


def effect_model_of(estimator: CateEstimator) -> EffectModel:
    """How the rest of the package reaches a fit. It is no method, as that would be public."""
    return estimator._model


class CateEstimator(Outcomes, LinearCateEstimator):
    """EconML's interface to an effect model. EconML's own methods would lose a frame's names."""

    n_jobs: int | None
    categories: Any

    @property
    def _model(self) -> EffectModel:
        return replace(self._fit.model, n_jobs=self.n_jobs)

    @property
    @of_any_outcome
    def _treatment(self) -> Treatment:
        return self._model.treatment

    def effect(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
    ) -> np.ndarray:
        """Return the posterior mean effect of moving each row from ``T0`` to ``T1``.

        Parameters
        ----------
        X : table of shape (n_rows, n_features), optional
            The effect modifiers. Columns are matched by name, or by position in an array.
        T0, T1 : scalar or array of shape (n_rows,), optional
            The labels of two arms, or two doses. With several treatments, each is a tuple with a
            level for each, a mapping from their names, or a table.
            By default the control and the other arm, or
            doses 0 and 1. If both are left out and 0 or 1 lies outside the observed doses, the
            effect is ``const_marginal_effect``.
        W, propensity : optional
            As in ``fit``. Without them the effect is the mean among rows with that ``X``. The
            propensity matters only outside the normal family.
        groups : array of shape (n_rows,), optional
            Each row's cluster. A label not seen in training stands for a new cluster. By
            default, the average over clusters.

        Returns
        -------
        ndarray of shape (n_rows,), or (n_rows, n_outcomes) if ``Y`` was a table
        """
        return self._effects(X, T0, T1, W, propensity, groups).mean()

    def effect_interval(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        alpha: float = 0.05,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
    ) -> Interval:
        """Return the lower and upper ends of ``1 - alpha`` credible intervals for ``effect``."""
        self._require_inference()
        return self._effects(X, T0, T1, W, propensity, groups).interval(alpha)

    def effect_inference(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
    ) -> PosteriorResults:
        """Return EconML's ``InferenceResults`` for ``effect``, answered from the posterior."""
        self._require_inference()
        T0, T1 = self._treatment.complete_contrast(T0, T1)
        effects = self._effects(X, T0, T1, W, propensity, groups)
        name, is_one = self._fits[0].treatment_name, self._treatment.is_one
        name += f": {contrast_name(T0, T1)}" if is_one(T0) and is_one(T1) else ""
        names = {**self._input_names, "treatment_names": [name]}
        return PosteriorResults(effects, None, self._notes, **names)

    def ate(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Any:
        """Return the posterior mean of the average of ``effect`` over the rows of ``X``."""
        return self._effects(*self._filled(X, T0, T1)).mean().mean(axis=0)

    def ate_interval(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        alpha: float = 0.05,
        population: bool = False,
    ) -> Interval:
        """Return a ``1 - alpha`` credible interval for ``ate``, from the draws of the average.

        It is for the rows of ``X``. With ``population=True`` it is for the population that they
        were drawn from. The training rows then count with their own weights and clusters.
        """
        self._require_inference()
        return self._averaged(self._effects, population, X, T0, T1).average_interval(
            alpha, population
        )

    def ate_inference(
        self, X: Any = None, *, T0: Any = None, T1: Any = None, population: bool = False
    ) -> PosteriorSummary:
        """Return EconML's ``PopulationSummaryResults`` for ``ate``; see ``ate_interval``."""
        averaged = self._averaged(self._effects, population, X, T0, T1)
        X, T0, T1 = self._filled(X, T0, T1)
        return average_inference(self.effect_inference(X, T0=T0, T1=T1), averaged, population)

    def const_marginal_effect(self, X: Any = None) -> np.ndarray:
        """Return the posterior mean effect of each arm against control, or of one unit of dose.

        For a dose with a curve, that is each row's slope, averaged over the observed doses.

        Parameters
        ----------
        X : table of shape (n_rows, n_features), optional
            The effect modifiers.

        Returns
        -------
        ndarray of shape (n_rows, n_arms - 1)
            With a middle axis for the outcomes if ``Y`` was a table, and without the last axis if
            ``T`` was a vector of doses.
        """
        return self._marginal_effects(X).mean()

    def const_marginal_effect_interval(self, X: Any = None, *, alpha: float = 0.05) -> Interval:
        """Return ``1 - alpha`` credible intervals for ``const_marginal_effect``."""
        return self.marginal_effect_interval(None, X, alpha=alpha)

    def const_marginal_effect_inference(self, X: Any = None) -> PosteriorResults:
        """Return EconML's ``InferenceResults`` for ``const_marginal_effect``."""
        return self.marginal_effect_inference(None, X)

    def const_marginal_ate(self, X: Any = None) -> Any:
        """Return the average of ``const_marginal_effect`` over the rows of ``X``."""
        return self.marginal_ate(None, X)

    def const_marginal_ate_interval(
        self, X: Any = None, *, alpha: float = 0.05, population: bool = False
    ) -> Interval:
        """Return ``1 - alpha`` credible intervals for ``const_marginal_ate``."""
        return self.marginal_ate_interval(None, X, alpha=alpha, population=population)

    def const_marginal_ate_inference(
        self, X: Any = None, *, population: bool = False
    ) -> PosteriorSummary:
        """Return EconML's ``PopulationSummaryResults`` for ``const_marginal_ate``."""
        return self.marginal_ate_inference(None, X, population=population)

    def marginal_effect(self, T: Any, X: Any = None) -> np.ndarray:
        """Return the slope of a dose's curve at ``T``, or else ``const_marginal_effect``."""
        return self._marginal_effects(X, T).mean()

    def marginal_effect_interval(self, T: Any, X: Any = None, *, alpha: float = 0.05) -> Interval:
        """Return ``1 - alpha`` credible intervals for ``marginal_effect``."""
        self._require_inference()
        return self._marginal_effects(X, T).interval(alpha)

    def marginal_effect_inference(self, T: Any, X: Any = None) -> PosteriorResults:
        """Return EconML's ``InferenceResults`` for ``marginal_effect``."""
        self._require_inference()
        effects = self._marginal_effects(X, T)
        n_effects = len(effects.contrasts) // len(self._fits)
        return PosteriorResults(effects, n_effects, self._notes, **self._input_names)

    def marginal_ate(self, T: Any, X: Any = None) -> Any:
        """Return the average of ``marginal_effect`` over the rows of ``X``."""
        return self._marginal_effects(*self._filled(X, T)).mean().mean(axis=0)

    def marginal_ate_interval(
        self, T: Any, X: Any = None, *, alpha: float = 0.05, population: bool = False
    ) -> Interval:
        """Return ``1 - alpha`` credible intervals for ``marginal_ate``."""
        self._require_inference()
        return self._averaged(self._marginal_effects, population, X, T).average_interval(
            alpha, population
        )

    def marginal_ate_inference(
        self, T: Any, X: Any = None, *, population: bool = False
    ) -> PosteriorSummary:
        """Return EconML's ``PopulationSummaryResults`` for ``marginal_ate``."""
        averaged = self._averaged(self._marginal_effects, population, X, T)
        X, T = self._filled(X, T)
        return average_inference(self.marginal_effect_inference(T, X), averaged, population)

    def shap_values(
        self,
        X: Any,
        *,
        feature_names: Sequence[str] | None = None,
        treatment_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        background_samples: int | None = 100,
    ) -> dict[str, dict[str, Any]]:
        """Explain ``const_marginal_effect`` with SHAP values, one for each column of ``X``.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The rows to explain. Columns may be of any type that ``fit`` accepts.
        feature_names, treatment_names, output_names : list of str, optional
            Names to use in place of those seen in training.
        background_samples : int or None, default 100
            How many rows of ``X`` make the baseline; None for all.

        Returns
        -------
        dict
            ``{outcome name: {treatment name: shap.Explanation}}``.
        """
        outputs = read_names("output_names", list(self.outcomes_), output_names)
        values: dict[str, dict[str, Any]] = {}
        for name, each in zip(outputs, self.outcomes_.values(), strict=True):
            model, names = each._model, (feature_names, treatment_names, [name])
            each._check_order_of_arms()
            contrasts = model.basis.unit_contrasts
            values |= explain(model, X, contrasts, each._input_names, names, background_samples)
        return values

    @property
    def dowhy(self) -> CheckedWrapper:
        """EconML's ``DoWhyWrapper`` around this estimator."""
        return CheckedWrapper(self)

    def cate_treatment_names(self, treatment_names: Sequence[str] | None = None) -> list[str]:
        """Return a name for each column of ``const_marginal_effect``."""
        (name,) = read_names("treatment_names", [self._fits[0].treatment_name], treatment_names)
        return self._treatment.effect_names(name)

    # EconML's own tools read the next four.

    @property
    def _d_y(self) -> tuple[int, ...]:
        fits = self._fits
        return (len(fits),) if len(fits) > 1 or fits[0].model.outcome.column else ()

    @property
    def _d_t(self) -> tuple[int, ...]:
        return self._treatment.effect_shape

    @property
    def _input_names(self) -> dict[str, Any]:
        return {
            "feature_names": [str(name) for name in self._fits[0].model.x_encoder.names] or None,
            "output_names": [fit.output_name for fit in self._fits],
            "treatment_names": self.cate_treatment_names(),
        }

    def _gen_allowed_missing_vars(self) -> list[str]:
        # X may have missing values too, but `est.dowhy` refuses any estimator that says so.
        return ["W"]

    @property
    def _notes(self) -> list[str]:
        """For EconML's printed summaries."""
        model = self._fits[0].model
        outcome, meaning = model.outcome, model.estimand.meaning
        return [outcome.scoring] * outcome.is_timed + [meaning] * bool(meaning)

    @of_any_outcome
    def _require_inference(self) -> None:
        if not self._fit.inference:
            raise AttributeError(
                "The model was fitted with inference=None, so it gives no intervals. Leave "
                "inference at 'auto', which costs nothing."
            )

    def _require_whole(self) -> None:
        if self._fitted is not None and self._fitted.model.is_part:
            raise ValueError(
                "This estimator is a part of a fit, such as direct_ or intention_to_treat_, and a "
                "new fit would estimate something else. Fit the whole model, and take its part."
            )

    def _check_order_of_arms(self) -> None:
        """For results that give each arm's effect by position, against the first."""
        treatment = self._model.treatment
        arms = list(treatment.arms)
        if len(arms) == 2:
            treatment.require_control("the sign of the effect")
        if len(treatment.parts) > 1:  # which those tools do not take
            treatment.require_control("the sign of each effect")
        elif isinstance(self.categories, str) and arms != sorted(arms, key=sort_key):
            warn(
                f"{arms[0]!r} is the control, but EconML's scorers and estimators would sort the "
                f"arms. Pass categories={arms!r} to each of those, and here to silence this."
            )

    @of_any_outcome
    def _filled(self, X: Any, *others: Any) -> list[Any]:
        """The arguments of an average, without any empty rows."""
        kept = self._model.filled_rows(X, *others)
        if kept is None:
            return [X, *others]
        is_one = self._model.treatment.is_one
        return [take_rows(X, kept), *(v if is_one(v) else take_rows(v, kept) for v in others)]

    @of_any_outcome
    def _as_read(self, X: Any, W: Any = None) -> list[Any]:
        training, tables = self._fit.training, {"X": X, "W": W}
        return list((training.as_read(self._model, tables) if training else tables).values())

    @of_any_outcome
    def _with_study(self, given: dict[str, Any], warns: bool = True) -> dict[str, Any]:
        """The arguments of an average over a population, with those of the fit if it is theirs."""
        model, training = self._model, self._fit.training
        passed = {name: values for name, values in given.items() if values is not None}
        if not (model.group_labels or model.record.is_weighted):
            return given
        if training and (seen := training.matching(model, passed)):
            return given | seen.completed(passed)
        is_as_many = not passed or count_rows(**passed) == model.record.n_rows
        if warns and not training and passed.keys() <= {"X"} and is_as_many:
            warn(
                "The model was fitted with weights or clusters, but a loaded model cannot tell "
                "whether these are its rows, so they count alike and one by one. For the study's "
                "own population, see summary().",
                FitWarning,
            )
        return given

    def _averaged(
        self, effects_of: Callable[..., Effects], population: bool, X: Any, *treatments: Any
    ) -> Effects:
        """With those that stand for the population behind the rows, if the study has a design."""
        own = effects_of(*self._filled(X, *treatments))
        given = self._with_study({"X": X}, check_flag(population, "population"))
        if len(given) == 1:
            return own
        *rows, weights = self._filled(given["X"], *treatments, *map(given.get, ROWS[1:]))
        return replace(own, population=replace(effects_of(*rows), weights=weights))

    @by_outcome(Effects.joined)
    def _effects(
        self, X: Any, T0: Any, T1: Any, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> Effects:
        X, W = self._as_read(X, W)
        cases = self._model.contrast_cases(X, T0, T1, W, propensity, groups)
        return Effects([self._model.effects(cases)], self._d_y)

    @by_outcome(Effects.joined)
    def _marginal_effects(self, X: Any, T: Any = None, *others: Any) -> Effects:
        model, X = self._model, self._as_read(X)[0]
        cases = model.cases(X, *others) if T is None else model.cases(X, *others, T=T)
        self._check_order_of_arms()
        return Effects(model.marginal_effects(cases), self._d_y + self._d_t)
