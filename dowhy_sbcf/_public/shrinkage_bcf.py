"""The Shrinkage Bayesian Causal Forest as an EconML estimator."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.rows import ROWS, Columns
from dowhy_sbcf._designs import Adjustment, TimeToEvent
from dowhy_sbcf._estimators.bart import BARTClassifier, BARTRegressor
from dowhy_sbcf._estimators.forest import ForestEstimator
from dowhy_sbcf._estimators.outcomes import averaged, by_outcome
from dowhy_sbcf._estimators.plans import Plan
from dowhy_sbcf._estimators.survival import SurvivalEstimator
from dowhy_sbcf._evidence.loss import loss_of_adjustment
from dowhy_sbcf._public.confounding import ConfoundingEstimator


class ShrinkageBCF(ForestEstimator, SurvivalEstimator, ConfoundingEstimator):
    """Shrinkage Bayesian Causal Forest: treatment effects that vary with covariates.

    The outcome is a prognostic forest plus the treatment times an effect forest. Each forest has
    a Dirichlet prior on the covariates that it splits on, so it learns which of them matter.

    Parameters
    ----------
    n_chains : int, default 4
        The number of independent chains.
    n_burnin, n_draws, thin : int, optional
        For each chain: the sweeps discarded, the draws kept, and the sweeps for each kept draw.
        By default they depend on the data, and chains that disagree are run again for longer.
    sparse : bool, default True
        Learn the split probabilities. False is plain BCF.
    soft : bool, default True
        Let splits on ordered covariates be gradual, which suits smooth functions.
    linear : bool, default True
        Beside the forests, add an intercept, a constant effect, a slope on the propensity, and
        smooth curves of linear indexes of the covariates, which the data can switch off.
    heteroskedastic : bool, default True
        Let the noise variance differ by arm and with covariates.
    doubly_robust : bool, default True
        Correct every average by its rows' residuals, and shift each draw's effects to match the
        one over all rows. Without it, ``outcome_family="auto"`` keeps the normal family.
    min_samples_leaf : int, default 0
        The fewest training rows that a leaf may hold.
    prognostic_trees, effect_trees : int, default 50 and 30
        The number of trees in each forest.
    prognostic_depth_prior, effect_depth_prior : (float, float), default (0.95, 2.0)
        ``(base, power)``: a node at depth d splits with probability ``base / (1 + d) ** power``.
    prognostic_sparsity_prior, effect_sparsity_prior : tuple, default (0.5, 1, None) and (4, 2, 2)
        ``(a, b, rho)``: the Dirichlet concentration c has ``c / (c + rho) ~ Beta(a, b)``. A
        smaller ``rho`` favours fewer covariates; None takes the paper's value.
    prognostic_split_weights, effect_split_weights : mapping, optional
        Prior weights by column name, with ``"(propensity)"`` for the propensity. Columns that
        are left out have weight 1.
    prognostic_covariates, effect_covariates, propensity_covariates : list, optional
        The columns that each part may use. By default the effect forest uses all of ``X``, and
        the other two all of ``X`` and ``W``.
    model_propensity : "auto", None or scikit-learn estimator, default "auto"
        What estimates the propensity if ``fit`` is given none: the built-in model, or a clone of
        your classifier (a regressor for a dose), which gets the columns of ``X`` and ``W`` and is
        cross-fitted if it memorises the treatment. None leaves the propensity out of the model.
    outcome_family : {"auto", "normal", "positive", "count", "ordinal"} or mapping, default "auto"
        The shape of an outcome that is not binary: "positive" for skewed amounts, with or without
        a floor, a cap or many zeros; "ordinal" for ratings. "auto" chooses by predictive fit.
        In every family an effect is a difference in means, in the outcome's units. A mapping
        has one for some of several outcomes, by name.
    horizon : float, optional
        For a time to an event: effects are gains in the mean time without the event, up to this
        time. By default, the latest at which a tenth of every arm is still followed.
    missing_outcome : {"refuse", "at_random"}, default "refuse"
        What to do about rows without an outcome. "at_random" keeps them in the population that
        averages describe, and assumes that the covariates and the treatment explain who is missing.
    discrete_outcome : "auto" or bool, default "auto"
        Whether the outcome is binary, and so modelled by probit. "auto" takes any outcome with
        two distinct values to be.
    discrete_treatment : bool, default True
        False takes the treatment for a dose.
    dose_curve : bool, default True
        Let the response to a dose be a curve that may differ with ``X``. It shrinks to a straight
        line where the data shows no bend. False forces a straight line.
    categories : "auto", list or mapping, default "auto"
        The arms' labels, control first. "auto" takes the control from an ordered dtype, from
        numbers, or from a plain word such as "placebo"; failing that, questions must name it.
        With several treatments, a mapping from their names to such lists.
    progress : bool, default True
        Show a progress bar during long fits.
    n_jobs : int or None, default -1
        The threads for sampling and prediction; -1 is all cores. Results do not depend on it.
    random_state : int, RandomState or Generator, optional
        The seed. NumPy's global random state is never used.

    Attributes
    ----------
    outcome_family_ : str
        The family that was used: "normal", "positive", "count", "ordinal", "binary" or "survival".
    outcomes_ : dict
        By the name of each column of ``Y``: the fit as an estimator of that outcome alone.
    horizon_ : float or None
        The horizon that was used, for a time to an event.
    split_probabilities_ : DataFrame
        Each covariate's posterior mean split probability, in the ``prognostic`` and the
        ``effect`` forest. What the smooth curves explain counts towards it.
    feature_importances_ : ndarray of shape (n_features,)
        The effect forest's split probabilities, in the order of ``X``.
    categories_ : list
        The arms' labels, control first; empty for a dose.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had names that are all strings.

    References
    ----------
    Caron, Baio and Manolopoulou (2022). Shrinkage Bayesian Causal Forests for Heterogeneous
    Treatment Effects Estimation. Journal of Computational and Graphical Statistics.

    Examples
    --------
    >>> import numpy as np
    >>> from dowhy_sbcf import ShrinkageBCF
    >>> rng = np.random.default_rng(0)
    >>> X, T = rng.normal(size=(500, 5)), rng.integers(2, size=500)
    >>> Y = X[:, 0] + T * (1 + X[:, 1]) + rng.normal(size=500)
    >>> model = ShrinkageBCF(random_state=0).fit(Y, T, X=X)
    >>> int(model.feature_importances_.argmax())
    1
    """

    _kind = "ShrinkageBCF"

    @classmethod
    def published(cls, **overrides: Any) -> ShrinkageBCF:
        """Return an unfitted estimator with the configuration behind the paper's tables.

        Parameters
        ----------
        **overrides
            Constructor arguments that replace the paper's.
        """
        paper: dict[str, Any] = {
            "n_chains": 1,
            "n_burnin": 3000,
            "n_draws": 1000,
            "thin": 7,
            "outcome_family": "normal",
            "soft": False,
            "linear": False,
            "heteroskedastic": False,
            "doubly_robust": False,
            "min_samples_leaf": 5,
            "prognostic_trees": 200,
            "prognostic_depth_prior": (0.25, 3.0),
            "effect_trees": 50,
            "effect_depth_prior": (0.95, 2.0),
            "effect_sparsity_prior": (0.5, 1.0, None),
            "model_propensity": BARTClassifier(),
        }
        if overrides.get("discrete_treatment") is False:
            paper["model_propensity"] = BARTRegressor()
        return cls(**{**paper, **overrides})

    def fit(
        self,
        Y: Any,
        T: Any,
        X: Any = None,
        W: Any = None,
        propensity: Any = None,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        event: Any = None,
        inference: str | None = "auto",
    ) -> ShrinkageBCF:
        """Sample the posterior. If this fails or is interrupted, an earlier fit stays whole.

        Parameters
        ----------
        Y : array of shape (n_rows,) or (n_rows, n_outcomes)
            Each outcome gets a fit of its own, with the same coding and propensity.
        T : array of shape (n_rows,) or (n_rows, n_treatments)
            With several treatments, each combination of their levels is an arm.
        X : array or data frame with n_rows rows, optional
            Covariates that are adjusted for and may modify the effect.
        W : array or data frame with n_rows rows, optional
            Covariates that are adjusted for, and over which effects are averaged.
        propensity : array of shape (n_rows,) or (n_rows, n_arms), optional
            Known probabilities of treatment, or expected doses. No propensity model is fitted.
        sample_weight : array of shape (n_rows,), optional
            Survey weights. Only their ratios matter, and rows of weight 0 are left out.
        groups : array of shape (n_rows,), optional
            Cluster labels. Each cluster gets a random intercept and a random effect. Rows are
            compared within clusters if the treatment varies there.
        event : array of shape (n_rows,), optional
            Makes ``Y`` a time of follow-up: 1 or True where it ended in the event, and 0 or False
            where it was censored.
        inference : "auto" or None, default "auto"
            Intervals come from the posterior; None turns them off, as in EconML.

        Returns
        -------
        self

        Raises
        ------
        FloatingPointError
            If a draw is not finite.
        """
        settings = self._settings(inference)
        if event is not None and not (self.discrete_treatment or self.dose_curve):
            raise ValueError(
                "The time up to a horizon cannot follow a straight line in the dose. With event, "
                "leave dose_curve=True."
            )
        given = Columns(Y, T, X, W, propensity, sample_weight, groups)
        return self._fit_with(_plan, given, {"event": event}, settings, inference)

    @by_outcome(averaged)
    def _loss(self, X: Any, *, Y: Any, T: Any, event: Any, **options: Any) -> float:
        return loss_of_adjustment(subject_of(self), X, {"Y": Y, "T": T, "event": event}, options)

    def score(
        self,
        Y: Any,
        T: Any,
        X: Any = None,
        W: Any = None,
        sample_weight: Any = None,
        *,
        propensity: Any = None,
        groups: Any = None,
        event: Any = None,
    ) -> float:
        """Return the loss by which EconML's ``DML`` is scored, in which lower is better.

        It is the mean square of ``Y - E[Y | X, W] - effect(X) * (T - E[T | X, W])``, with the fit's
        own two means. Several outcomes count alike.

        Parameters
        ----------
        Y, T, X, W, sample_weight, propensity, groups, event
            As in ``fit``, for rows that the model has not seen.

        Returns
        -------
        float
        """
        rows = dict(zip(ROWS, (X, W, propensity, groups, sample_weight), strict=True))
        return self._loss(Y=Y, T=T, event=event, **rows)


def _plan(columns: Columns, read: Callable[..., Sample]) -> Plan:
    sample = read(*columns)
    design = Adjustment if sample.event is None else TimeToEvent
    return Plan(partial(design.fit, sample), sample, sample.treatment, columns)
