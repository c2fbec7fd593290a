"""EconML's methods for effects, their intervals and their inference objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from econml._cate_estimator import LinearCateEstimator

from dowhy_sbcf._checks import EffectGuard
from dowhy_sbcf._data.contrast import warn_if_control_is_a_guess
from dowhy_sbcf._data.messages import listing, muted
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._estimators.blocks import Cases
from dowhy_sbcf._estimators.dowhy_wrapper import CheckedWrapper
from dowhy_sbcf._estimators.explanations import Effect, shapley_values
from dowhy_sbcf._estimators.fitted import FittedMixin
from dowhy_sbcf._estimators.inference import Effects, PosteriorResults, PosteriorSummary
from dowhy_sbcf._estimators.lazy_draws import LazyDraws
from dowhy_sbcf._model import Query

Interval = tuple[Any, Any]


class CateMixin(FittedMixin, LinearCateEstimator):
    """EconML's interface. Its own methods would turn frames into arrays and lose the names."""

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
            The labels of two arms, or two doses. By default 0 and 1; with two arms that have
            other labels, the control and the other arm.
        W, propensity : optional
            As in ``fit``. They matter only for a binary outcome, whose risk difference depends
            on the baseline risk; if left out, it is averaged over them.
        groups : array of shape (n_rows,), optional
            Each row's cluster. A label not seen in training stands for a new cluster. By
            default, the average over clusters.

        Returns
        -------
        ndarray of shape (n_rows,), or (n_rows, 1) if ``Y`` was a column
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
        T0, T1 = self._treatments(T0, T1).values()
        effects = self._effects(X, T0, T1, W, propensity, groups)
        names = {**self._input_names, "treatment_names": [self._contrast_name(T0, T1)]}
        return PosteriorResults(effects, d_t=None, **names)

    def ate(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Any:
        """Return the posterior mean of the average of ``effect`` over the rows of ``X``."""
        return self._effects(X, T0, T1).mean().mean(axis=0)

    def ate_interval(
        self, X: Any = None, *, T0: Any = None, T1: Any = None, alpha: float = 0.05
    ) -> Interval:
        """Return a ``1 - alpha`` credible interval for ``ate``, from the draws of the average."""
        self._require_inference()
        return self._effects(X, T0, T1).average_interval(alpha)

    def ate_inference(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> PosteriorSummary:
        """Return EconML's ``PopulationSummaryResults`` for ``ate``."""
        return self.effect_inference(X, T0=T0, T1=T1).population_summary()

    def const_marginal_effect(self, X: Any = None) -> np.ndarray:
        """Return the posterior mean effect of each arm against control, or of one unit of dose.

        Parameters
        ----------
        X : table of shape (n_rows, n_features), optional
            The effect modifiers.

        Returns
        -------
        ndarray of shape (n_rows, n_arms - 1)
            With a middle axis of length 1 if ``Y`` was a column, and without the last axis if
            ``T`` was a vector of doses.
        """
        return self._marginal_effects(X).mean()

    def const_marginal_effect_interval(self, X: Any = None, *, alpha: float = 0.05) -> Interval:
        """Return ``1 - alpha`` credible intervals for ``const_marginal_effect``."""
        return self.marginal_effect_interval(None, X, alpha=alpha)

    def const_marginal_effect_inference(self, X: Any = None) -> PosteriorResults:
        """Return EconML's ``InferenceResults`` for ``const_marginal_effect``."""
        return self.marginal_effect_inference(None, X)

    def const_marginal_ate_interval(self, X: Any = None, *, alpha: float = 0.05) -> Interval:
        """Return ``1 - alpha`` credible intervals for ``const_marginal_ate``."""
        return self.marginal_ate_interval(None, X, alpha=alpha)

    def const_marginal_ate_inference(self, X: Any = None) -> PosteriorSummary:
        """Return EconML's ``PopulationSummaryResults`` for ``const_marginal_ate``."""
        return self.marginal_ate_inference(None, X)

    def marginal_effect(self, T: Any, X: Any = None) -> np.ndarray:
        """Return ``const_marginal_effect``, since the effect is linear in the treatment ``T``."""
        return self._marginal_effects(X, T).mean()

    def marginal_effect_interval(self, T: Any, X: Any = None, *, alpha: float = 0.05) -> Interval:
        """Return ``1 - alpha`` credible intervals for ``marginal_effect``."""
        self._require_inference()
        return self._marginal_effects(X, T).interval(alpha)

    def marginal_effect_inference(self, T: Any, X: Any = None) -> PosteriorResults:
        """Return EconML's ``InferenceResults`` for ``marginal_effect``."""
        self._require_inference()
        effects = self._marginal_effects(X, T)
        return PosteriorResults(effects, d_t=len(effects.contrasts), **self._input_names)

    def marginal_ate_interval(self, T: Any, X: Any = None, *, alpha: float = 0.05) -> Interval:
        """Return ``1 - alpha`` credible intervals for ``marginal_ate``."""
        self._require_inference()
        return self._marginal_effects(X, T).average_interval(alpha)

    def marginal_ate_inference(self, T: Any, X: Any = None) -> PosteriorSummary:
        """Return EconML's ``PopulationSummaryResults`` for ``marginal_ate``."""
        return self.marginal_effect_inference(T, X).population_summary()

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
        from shap import Explanation  # slow to import

        if not self._x_encoder.names:
            raise ValueError("The model was fitted without X, so there is nothing to explain.")
        if background_samples is not None and not (
            isinstance(background_samples, Integral) and background_samples > 0
        ):
            raise ValueError(
                f"background_samples must be None or at least 1, not {background_samples!r}."
            )
        features, arms, (output,) = (
            self._names_in_place_of(option, names)
            for option, names in [
                ("feature_names", feature_names),
                ("treatment_names", treatment_names),
                ("output_names", output_names),
            ]
        )
        warn_if_control_is_a_guess(self._treatment, names=None)
        rows, effect = self._rows_and_their_effect(X)
        with muted(UserWarning):  # whatever the rows call for has been said once
            values, base = shapley_values(effect, rows, background_samples)
            numbers = self._x_encoder.to_numeric(X).to_numpy()
        labels = self._x_encoder.frame(X).to_numpy()
        explanations = {
            arm: Explanation(
                values[:, :, index],
                base_values=np.full(len(rows), base[index]),
                data=numbers,
                display_data=labels,
                feature_names=features,
            )
            for index, arm in enumerate(arms)
        }
        return {output: explanations}

    def _names_in_place_of(self, option: str, names: Sequence[str] | None) -> list[str]:
        fitted = self._input_names[option]
        if names is not None and len(names) < len(fitted):
            raise ValueError(f"{option} needs a name for each of {listing(fitted)}.")
        return list(fitted if names is None else names)[: len(fitted)]

    def _rows_and_their_effect(self, X: Any) -> tuple[np.ndarray, Effect]:
        """The rows as a matrix whose cells can be mixed, and the effects of such a matrix."""
        encoder, query = self._x_encoder, self._cases(X, None, None, None, {}).query

        def of_codes(codes: np.ndarray) -> np.ndarray:
            mixed = replace(query, x=codes.T, w=None if query.w is None else codes.T[:0])
            return self._arm_effects(mixed).mean().reshape(len(codes), -1)

        def of_numbers(numbers: np.ndarray) -> np.ndarray:
            mixed = encoder.from_numeric(numbers)
            return self.const_marginal_effect(mixed).reshape(len(numbers), -1)

        if query.propensity is None:
            return query.x.T, of_codes
        return encoder.to_numeric(X).to_numpy(), of_numbers  # the user's own model needs values

    @property
    def dowhy(self) -> CheckedWrapper:
        """EconML's ``DoWhyWrapper`` around this estimator."""
        return CheckedWrapper(self)

    def cate_treatment_names(self, treatment_names: Sequence[str] | None = None) -> list[str]:
        """Return a name for each column of ``const_marginal_effect``."""
        name = self._fit.treatment_name if treatment_names is None else treatment_names[0]
        return [f"{name}_{arm}" for arm in self._treatment.levels[1:]] or [name]

    def _contrast_name(self, T0: Any, T1: Any) -> str:
        name = self._fit.treatment_name
        if not (is_scalar(T0) and is_scalar(T1)):
            return name
        return f"{name}: {T1} against {T0}"

    # EconML's own tools read the next four.

    @property
    def _d_y(self) -> tuple[int, ...]:
        return (1,) if self._outcome.column else ()

    @property
    def _d_t(self) -> tuple[int, ...]:
        if self._treatment.discrete:
            return (len(self._treatment.levels) - 1,)
        return (1,) if self._fit.dose_column else ()

    @property
    def _input_names(self) -> dict[str, Any]:
        return {
            "feature_names": [str(name) for name in self._x_encoder.names] or None,
            "output_names": [self._fit.output_name],
            "treatment_names": self.cate_treatment_names(),
        }

    def _gen_allowed_missing_vars(self) -> list[str]:
        # X may have missing values too, but `est.dowhy` refuses any estimator that says so.
        return ["W"]

    def _require_inference(self) -> None:
        if not self._fit.inference:
            raise AttributeError(
                "The model was fitted with inference=None, so it gives no intervals. Leave "
                "inference at 'auto', which costs nothing."
            )

    def _effects(
        self, X: Any, T0: Any, T1: Any, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> Effects:
        cases = self._cases(X, W, propensity, groups, self._treatments(T0, T1))
        return Effects([self._lazy_effect(cases)], self._d_y)

    def _marginal_effects(self, X: Any, T: Any = None) -> Effects:
        cases = self._cases(X, None, None, None, {} if T is None else {"T": T})
        warn_if_control_is_a_guess(self._treatment, names=None)
        return self._arm_effects(cases.query)

    def _arm_effects(self, query: Query) -> Effects:
        arms = range(1, max(2, len(self._treatment.levels)))
        contrasts = [self._lazy_effect(Cases(query, (0.0, float(arm)))) for arm in arms]
        return Effects(contrasts, self._d_y + self._d_t)

    def _lazy_effect(self, cases: Cases) -> LazyDraws:
        draws = self._lazy(self._posterior.effect_draws, self._posterior.effect_mean, cases)
        return replace(draws, guard=EffectGuard.of(self._checks, self._posterior))
