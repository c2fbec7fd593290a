"""The Shrinkage BCF with an instrument, as an EconML estimator."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._data.rows import ROWS, Columns
from dowhy_sbcf._designs.instrument.data import prepare_instrument
from dowhy_sbcf._designs.instrument.model import INTENTION_TO_TREAT, Instrumented
from dowhy_sbcf._designs.two_stages.data import Read
from dowhy_sbcf._effects import LazyDraws
from dowhy_sbcf._estimators.outcomes import averaged, by_outcome, of_any_outcome, stacked
from dowhy_sbcf._estimators.parameters import check_flag, interval_ends
from dowhy_sbcf._estimators.plans import Plan
from dowhy_sbcf._evidence.loss import loss_with_instrument
from dowhy_sbcf._public.shrinkage_bcf import ShrinkageBCF
from dowhy_sbcf._public.two_stages import TwoStageEstimator
from dowhy_sbcf._storage import Fit


class ShrinkageBCFIV(TwoStageEstimator):
    """The effect of a treatment on compliers: those whose treatment an instrument moves.

    The treatment has two arms, or is a dose, whose effect is then a straight line. ``effect`` and
    its kin give the effect for compliers with covariates ``X``. ``late`` is the average over
    compliers, each counted by how far it is moved; ``ate``, as elsewhere in EconML, counts every
    row of ``X`` alike.

    Given ``X`` and ``W``, each instrument must be as good as random, act on the outcome only
    through the treatment, and turn nobody away from it.

    It takes the parameters of `ShrinkageBCF`. The propensity is that of the instrument.

    Examples
    --------
    >>> import numpy as np
    >>> from dowhy_sbcf import ShrinkageBCFIV
    >>> rng = np.random.default_rng(0)
    >>> X, hidden, Z = rng.normal(size=(2000, 3)), rng.normal(size=2000), rng.integers(2, size=2000)
    >>> T = Z * (hidden > -0.5)
    >>> Y = hidden + 2 * T + rng.normal(size=2000)
    >>> round(ShrinkageBCFIV(random_state=0).fit(Y, T, Z=Z, X=X).late())
    2
    """

    _kind = "ShrinkageBCFIV"

    def fit(
        self,
        Y: Any,
        T: Any,
        *,
        Z: Any,
        X: Any = None,
        W: Any = None,
        propensity: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        event: Any = None,
        inference: str | None = "auto",
    ) -> ShrinkageBCFIV:
        """Sample the posterior of who complies, and then that of their effect.

        Parameters
        ----------
        Y, T : array of shape (n_rows,) or (n_rows, 1)
            The outcome, or several, and the treatment that was received.
        Z : array of shape (n_rows,) or (n_rows, n_instruments)
            Each instrument has numbers or labels, and may encourage in either direction.
        propensity : float or array of shape (n_rows,), optional
            For one instrument: the known probability of its second value, such as 1 or True, or
            its expected value if it has more than two.
        X, W, sample_weight, groups, event, inference
            As in `ShrinkageBCF.fit`.

        Returns
        -------
        self
        """
        given = Columns(Y, T, X, W, propensity, sample_weight, groups)
        return self._fit_with(
            _plan, given, {"Z": Z, "event": event}, self._settings(inference), inference
        )

    def score(
        self,
        Y: Any,
        T: Any,
        Z: Any,
        X: Any = None,
        W: Any = None,
        sample_weight: Any = None,
        *,
        propensity: Any = None,
        groups: Any = None,
        event: Any = None,
    ) -> float:
        """Return the loss by which EconML's ``DMLIV`` is scored, in which lower is better.

        It is the mean square of ``Y - E[Y | X, W] - effect(X) * (E[T | Z, X, W] - E[T | X, W])``.
        The means are fitted to these rows, so they are the same for every model that is compared.

        Parameters
        ----------
        Y, T, Z, X, W, sample_weight, propensity, groups, event
            As in ``fit``, for rows that the model has not seen.

        Returns
        -------
        float
        """
        rows = dict(zip(ROWS, (X, W, propensity, groups, sample_weight), strict=True))
        return self._loss(Y=Y, T=T, Z=Z, event=event, **rows)

    @by_outcome(stacked)
    def late(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """Return the local average treatment effect: that of the compliers among some rows.

        Parameters
        ----------
        X, T0, T1, W, propensity, groups, sample_weight
            As in ``summary``. By default the training rows, with their weights and clusters.
        """
        rows = dict(zip(ROWS, (X, W, propensity, groups, sample_weight), strict=True))
        return float(self._late_draws(T0, T1, rows, False).mean())

    @by_outcome(stacked)
    def late_interval(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        alpha: float = 0.05,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
        population: bool = False,
    ) -> tuple[float, float]:
        """Return a ``1 - alpha`` credible interval for ``late``; see ``ate_interval``."""
        self._require_inference()
        tails = interval_ends(alpha)
        rows = dict(zip(ROWS, (X, W, propensity, groups, sample_weight), strict=True))
        draws = self._late_draws(T0, T1, rows, check_flag(population, "population"))
        low, high = np.quantile(draws, tails)
        return float(low), float(high)

    @of_any_outcome
    def compliance(
        self, X: Any = None, *, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Return each row's posterior mean chance of being a complier.

        For a dose it is how far the instrument moves that. Unless there is one instrument with two
        values, either is for one sd of the instrument, or of the index of several.

        Parameters
        ----------
        X, W, propensity, groups
            As in ``effect``. The chance is averaged over any of the last three that are left out.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._compliances(X, W, propensity, groups).mean()

    @of_any_outcome
    def compliance_interval(
        self,
        X: Any = None,
        *,
        alpha: float = 0.05,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of ``1 - alpha`` credible intervals for ``compliance``."""
        self._require_inference()
        low, high = self._compliances(X, W, propensity, groups).quantiles(interval_ends(alpha))
        return low, high

    @property
    def intention_to_treat_(self) -> ShrinkageBCF:
        """The effect of the instrument itself, as a fitted estimator whose treatment is ``Z``.

        It is the compliance times the compliers' effect. Pass it to ``interpret.policy`` to choose
        whom to encourage.
        """
        if not self._fits[0].model.assigned.arms:
            raise AttributeError(
                "intention_to_treat_ needs one instrument with two values. For the effect of any "
                "other, fit ShrinkageBCF with it as the treatment."
            )
        fits = self._seen_as(INTENTION_TO_TREAT).by_outcome
        estimator = ShrinkageBCF(
            **{**self.get_params(deep=False), "categories": "auto", "discrete_treatment": True}
        )
        estimator._fitted = Fit.of_all(
            [replace(fit, treatment_name=fit.model.treatment.name) for fit in fits]
        )
        return estimator

    @by_outcome(averaged)
    def _loss(self, **given: Any) -> float:
        return loss_with_instrument(subject_of(self), given)

    def _late_draws(self, T0: Any, T1: Any, rows: dict[str, Any], population: bool) -> np.ndarray:
        control, arms = self._model.comparisons(T0, T1)
        return self._means(control, arms, rows)[0].effect(self._model, control, arms[0], population)

    def _compliances(self, *rows: Any) -> LazyDraws:
        model = self._model
        assert isinstance(model, Instrumented)
        return model.compliances(model.cases(*rows))


def _plan(columns: Columns, read: Read, Z: Any) -> Plan:
    stages = prepare_instrument(columns, Z, read)
    return Plan(partial(Instrumented.fit, stages), stages.second, stages.treatment, columns)
