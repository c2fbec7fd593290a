"""What the posterior offers beyond EconML's interface: draws, outcomes, risk ratios."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from dowhy_sbcf._data import check_weights
from dowhy_sbcf._estimators.cate import CateMixin
from dowhy_sbcf._estimators.lazy_draws import LazyDraws
from dowhy_sbcf._estimators.parameters import interval_levels
from dowhy_sbcf._model import CausalPosterior, Query


class PredictionsMixin(CateMixin):
    """Methods whose results have one entry a row, whatever the shape of ``Y``."""

    def effect_draws(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
    ) -> np.ndarray:
        """Return the posterior draws of ``effect``.

        Parameters
        ----------
        X, T0, T1, W, propensity, groups
            As in ``effect``.

        Returns
        -------
        ndarray of shape (n_chains * n_draws, n_rows)
            The draws, chain after chain.
        """
        cases = self._cases(X, W, propensity, groups, self._treatments(T0, T1))
        return self._lazy_effect(cases).matrix()

    def ate_draws(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
    ) -> np.ndarray:
        """Return the posterior draws of the average effect over any number of rows.

        Parameters
        ----------
        X, T0, T1, W, propensity, groups
            As in ``effect``.
        sample_weight : array of shape (n_rows,), optional
            The rows' weights in the average. Those given to ``fit`` are not reused.

        Returns
        -------
        ndarray of shape (n_chains * n_draws,)
        """
        treatments = self._treatments(T0, T1)
        cases = self._cases(X, W, propensity, groups, treatments, sample_weight=sample_weight)
        weights = check_weights(sample_weight, len(cases))
        if weights is None:
            weights = np.ones(len(cases))
        return self._lazy_effect(cases).weighted_sum(weights / weights.sum())

    def predict_outcome(
        self, X: Any = None, *, T: Any, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Return the posterior mean of the expected outcome under treatment ``T``.

        Parameters
        ----------
        X, groups
            As in ``effect``.
        T : scalar or array of shape (n_rows,)
            The label of an arm, or a dose.
        W, propensity : optional
            Needed if they were given to ``fit``. The risk of a binary outcome is averaged over
            those that are left out.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._outcomes(X, T, W, propensity, groups).mean()

    def outcome_draws(
        self, X: Any = None, *, T: Any, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Return the draws of ``predict_outcome``, without noise, as (draws, rows)."""
        return self._outcomes(X, T, W, propensity, groups).matrix()

    def prognostic_score(
        self, X: Any = None, *, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Return ``predict_outcome`` under control, or at dose 0."""
        control = self._treatment.levels[0] if self._treatment.discrete else 0.0
        return self._outcomes(X, control, W, propensity, groups).mean()

    def predict_propensity(self, X: Any = None, *, W: Any = None) -> np.ndarray:
        """Return the propensity model's scores.

        Parameters
        ----------
        X, W : table, optional
            Needed if they were given to ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_arms)
            With two arms, the probability of treatment; with more, that of each arm in
            ``categories_``; for a dose, its expected value.
        """
        if not (self._fit.own_propensity or self._posterior.has_propensity_model):
            raise ValueError(
                "There is no propensity model: the fit used known scores or model_propensity=None."
            )
        if W is None and self._w_encoder.names:
            raise ValueError("The model was fitted with W, so the propensity needs W too.")
        self._require_own_propensity_model()
        query = self._query(X, W)
        scores = query.propensity
        if scores is None:
            parts = self._map_blocks(partial(_propensity, self._posterior), query)
            scores = np.concatenate([part for _, part in parts])
        if scores.shape[1] == 1:
            return scores[:, 0]
        return np.column_stack([1 - scores.sum(axis=1), scores])

    def risk_ratio(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
    ) -> np.ndarray:
        """Return the posterior median of the risk under ``T1`` over the risk under ``T0``.

        Parameters
        ----------
        X, T0, T1, W, propensity, groups
            As in ``effect``.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._risk_ratios(X, T0, T1, W, propensity, groups).quantiles([0.5])[0]

    def risk_ratio_interval(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        alpha: float = 0.05,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of ``1 - alpha`` credible intervals for ``risk_ratio``."""
        self._require_inference()
        levels = interval_levels(alpha)
        low, high = self._risk_ratios(X, T0, T1, W, propensity, groups).quantiles(levels)
        return low, high

    def _outcomes(self, X: Any, T: Any, W: Any, propensity: Any, groups: Any) -> LazyDraws:
        if propensity is None and not self._posterior.binary:
            self._require_own_propensity_model()
        cases = self._cases(X, W, propensity, groups, {"T": T}, for_outcome=True)
        return self._lazy(self._posterior.outcome_draws, self._posterior.outcome_mean, cases)

    def _risk_ratios(
        self, X: Any, T0: Any, T1: Any, W: Any, propensity: Any, groups: Any
    ) -> LazyDraws:
        if not self._posterior.binary:
            raise ValueError(
                "Risk ratios need a binary outcome and a discrete treatment. Use effect instead."
            )
        cases = self._cases(X, W, propensity, groups, self._treatments(T0, T1))
        return self._lazy(partial(_risk_ratio, self._posterior), None, cases)


def _propensity(posterior: CausalPosterior, query: Query, _: slice) -> np.ndarray:
    return posterior.propensity(query)


def _risk_ratio(posterior: CausalPosterior, query: Query, t0: Any, t1: Any) -> np.ndarray:
    # An outcome coded 1 and 2 is reported as 1 + risk.
    before, after = (posterior.outcome_draws(query, t) - posterior.centre for t in (t0, t1))
    return after / before
