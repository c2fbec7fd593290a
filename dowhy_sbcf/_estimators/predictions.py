"""What the posterior offers beyond EconML's interface: draws, outcomes, ratios and attributes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.auxiliary import row_shares
from dowhy_sbcf._data.labels import label_index
from dowhy_sbcf._data.rows import ROWS
from dowhy_sbcf._effects import ArmMeans, Selection, recognised
from dowhy_sbcf._estimators.cate import CateEstimator, settings_of
from dowhy_sbcf._estimators.joint_summary import JointSummary
from dowhy_sbcf._estimators.outcomes import by_outcome, of_any_outcome, one_table, stacked
from dowhy_sbcf._estimators.parameters import check_flag, interval_ends
from dowhy_sbcf._estimators.summary import Summary, summary_of
from dowhy_sbcf._model.propensity import with_control


class PosteriorEstimator(CateEstimator):
    """These results have one entry a row, and with several outcomes a last axis for those.

    Attributes are derived from the fit on demand, so changing one cannot change the model.
    """

    @by_outcome(stacked)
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
        cases = self._model.contrast_cases(X, T0, T1, W, propensity, groups)
        return self._model.effects(cases).matrix()

    @by_outcome(stacked)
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
        population: bool = False,
    ) -> np.ndarray:
        """Return the posterior draws of the average effect over any number of rows.

        Parameters
        ----------
        X, T0, T1, W, propensity, groups
            As in ``effect``.
        sample_weight : array of shape (n_rows,), optional
            The rows' weights in the average.
        population : bool, default False
            Average over the population that the rows, or their ``groups``, were drawn from. That
            adds the luck of having drawn these, which matters where effects vary much. The
            training rows then count with their own weights and clusters.

        Returns
        -------
        ndarray of shape (n_chains * n_draws,)
        """
        X, W = self._as_read(X, W)
        given = dict(zip(ROWS, (X, W, propensity, groups, sample_weight), strict=True))
        given = self._with_study(given) if check_flag(population, "population") else given
        X, T0, T1, *rows = self._filled(given["X"], T0, T1, *map(given.get, ROWS[1:]))
        cases = self._model.contrast_cases(X, T0, T1, *rows)
        return self._model.effects(cases).average(row_shares(rows[-1], len(cases)), population)

    @by_outcome(JointSummary.of)
    def summary(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
        Y: Any = None,
        T: Any = None,
        event: Any = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Tabulate each arm's mean, the average effects and their ratios, with intervals.

        Parameters
        ----------
        X, W, propensity, groups, sample_weight : optional
            The rows to average over. By default the training rows, whose averages are doubly
            robust; passing their ``X`` is the same. Other rows get the model's own averages.
        Y, T, event : array of shape (n_rows,), optional
            As in ``fit``. They correct the averages of other rows, or of a loaded model.
        T0, T1 : scalar, optional
            By default every arm is compared with the control, and doses as in ``effect``.
        alpha : float, default 0.05
            Intervals hold ``1 - alpha`` of the posterior.

        Returns
        -------
        dowhy_sbcf.interpret.Summary
        """
        self._require_inference()
        interval_ends(alpha)
        control, arms = self._model.comparisons(T0, T1)
        rows = dict(zip(ROWS, (X, W, propensity, groups, sample_weight), strict=True))
        means, selection = self._means(control, arms, rows | {"Y": Y, "T": T, "event": event})
        model = selection.described if selection else self._model
        return summary_of(model, means, selection, control, arms, alpha)

    def _means(
        self, control: Any, arms: tuple[Any, ...], given: dict[str, Any]
    ) -> tuple[ArmMeans, Selection | None]:
        model, saved = self._model, self._fit.training_means
        if isinstance(saved, ArmMeans) and all(each is None for each in given.values()):
            return saved.between(model, control, arms[0]), None
        given, seen = recognised(model, self._fit.training, given, settings_of(self))
        if seen:
            selection = Selection.of(model, seen, given.get("sample_weight"))
        else:
            rows = self._filled(*map(given.get, ROWS))
            query = model.cases(*rows, for_outcomes=True).query  # type: ignore[misc]
            selection = Selection(model, query, row_shares(rows[-1], len(query)))
        model.check_support(selection.query, control, *arms)
        return ArmMeans.of(selection, control, arms), selection

    @by_outcome(stacked)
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
            The normal family needs them if they were given to ``fit``. The others average over
            those that are left out.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._model.outcomes(X, T, W, propensity, groups).mean()

    @by_outcome(stacked)
    def outcome_draws(
        self, X: Any = None, *, T: Any, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Return the draws of ``predict_outcome``, without noise, as (draws, rows)."""
        return self._model.outcomes(X, T, W, propensity, groups).matrix()

    @by_outcome(stacked)
    def prognostic_score(
        self, X: Any = None, *, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Return ``predict_outcome`` under control, or at dose 0."""
        treatment = self._model.treatment
        treatment.require_control("the prognostic score")
        return self._model.outcomes(X, treatment.control, W, propensity, groups).mean()

    @of_any_outcome
    def predict_propensity(self, X: Any = None, *, W: Any = None) -> np.ndarray:
        """Return the propensities.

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
        model = self._model
        model.propensity_model.require()
        if W is None and model.w_encoder.names:
            raise ValueError("The model was fitted with W, so the propensity needs W too.")
        if len(model.assigned.arms) == 2:
            model.assigned.require_control("the meaning of the propensity")
        propensities = model.propensities(model.query(X, W))
        return propensities[:, 0] if propensities.shape[1] == 1 else with_control(propensities)

    @by_outcome(stacked)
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
        return self._model.risk_ratios(X, T0, T1, W, propensity, groups).quantiles([0.5])[0]

    @by_outcome(stacked)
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
        probabilities = interval_ends(alpha)
        low, high = self._model.risk_ratios(X, T0, T1, W, propensity, groups).quantiles(
            probabilities
        )
        return low, high

    @property
    @by_outcome(one_table)
    def split_probabilities_(self) -> pd.DataFrame:
        """Each covariate's posterior mean split probability, with a column for each forest.

        It is 0 where a forest may not use the covariate. With more than two arms, each has a
        column ``"effect: <label>"``, and ``"effect"`` is their mean.
        """
        model = self._model
        prognostic, effects = model.prognostic_splits(), []
        names = prognostic.names  # those of X come first
        for pair in model.basis.unit_contrasts:
            means = np.mean([splits.mean for splits in model.effect_splits(*pair)], axis=0)
            effects.append(np.pad(means, (0, len(names) - len(means))))
        columns = {"prognostic": prognostic.mean, "effect": np.mean(effects, axis=0)}
        for label, effect in zip(model.treatment.effect_labels, effects, strict=True):
            columns[f"effect{label}"] = effect
        return pd.DataFrame(columns, index=label_index(names))

    @property
    @by_outcome(lambda each: stacked(each).T)
    def feature_importances_(self) -> np.ndarray:
        """The effect forest's split probabilities, in the order of the columns of ``X``."""
        return self.split_probabilities_["effect"].to_numpy()[: self.n_features_in_].copy()

    @property
    @by_outcome(dict)
    def outcome_family_(self) -> str:
        """The family: "normal", "positive", "count", "ordinal", "binary" or "survival".

        With several outcomes it is a dict, by their names.
        """
        return self._model.family.name

    @property
    @of_any_outcome
    def categories_(self) -> list[Hashable]:
        """The arms' labels, control first; empty for a dose."""
        return list(self._model.treatment.arms)

    @property
    @of_any_outcome
    def n_features_in_(self) -> int:
        """The number of columns of ``X``."""
        return len(self._model.x_encoder.names)

    @property
    @of_any_outcome
    def feature_names_in_(self) -> np.ndarray:
        """The names of the columns of ``X``, if it had names that are all strings."""
        if not self._fit.named_features:
            raise AttributeError("feature_names_in_ is set only if X has string column names.")
        return np.array(self._model.x_encoder.names, dtype=object)
