"""The Shrinkage BCF with an instrument, as an EconML estimator."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dowhy_sbcf._data.rows import ROWS, Columns, counted_rows
from dowhy_sbcf._designs.instrument.data import OTHER_INSTRUMENTS, prepare_instrument
from dowhy_sbcf._designs.instrument.model import INTENTION_TO_TREAT, Instrumented
from dowhy_sbcf._effects import LazyDraws
from dowhy_sbcf._estimators.parameters import check_flag, interval_ends, seed_sequence
from dowhy_sbcf._estimators.shrinkage_bcf import ShrinkageBCF
from dowhy_sbcf._estimators.two_stages import TwoStageEstimator


class ShrinkageBCFIV(TwoStageEstimator):
    """The effect of a binary treatment on compliers, from a binary instrument.

    Compliers take the treatment if the instrument encourages them, and not otherwise. ``effect``
    and its kin give the effect for compliers with covariates ``X``. ``late`` is the average over
    compliers; ``ate``, as elsewhere in EconML, counts every row of ``X`` alike.

    Given ``X`` and ``W``, the instrument must be as good as random, act on the outcome only through
    the treatment, and turn nobody away from it.

    It takes the parameters of `ShrinkageBCF`, but none for doses, outcome families, times or
    missing outcomes. The propensity is that of the instrument.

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
    _for_doses = f"Cut the dose in two, or use {OTHER_INSTRUMENTS}."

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
        inference: str | None = "auto",
    ) -> ShrinkageBCFIV:
        """Sample the posterior of who complies, and then that of their effect.

        Parameters
        ----------
        Y, T, Z : array of shape (n_rows,) or (n_rows, 1)
            The outcome, the treatment that was received, and the instrument. ``T`` and ``Z`` have
            two values each. Either value of ``Z`` may be the one that encourages.
        propensity : float or array of shape (n_rows,), optional
            The known probability of the instrument's second value, such as 1 or True.
        X, W, sample_weight, groups, inference
            As in `ShrinkageBCF.fit`.

        Returns
        -------
        self
        """
        settings, seed = self._settings(inference), seed_sequence(self.random_state)
        given = Columns(Y, T, X, W, propensity, sample_weight, groups)
        with counted_rows(given, Z=Z) as (columns, Z):
            stages = prepare_instrument(columns, Z, self.discrete_outcome, self.categories)
        fit = partial(Instrumented.fit, stages, settings, seed)
        return self._fit_with(
            fit, given._asdict(), columns, stages.second, stages.treatment, settings, inference
        )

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

    def compliance(
        self, X: Any = None, *, W: Any = None, propensity: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Return each row's posterior mean chance of being a complier.

        Parameters
        ----------
        X, W, propensity, groups
            As in ``effect``. The chance is averaged over any of the last three that are left out.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._compliances(X, W, propensity, groups).mean()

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
        fit = self._seen_as(INTENTION_TO_TREAT)
        estimator = ShrinkageBCF(**{**self.get_params(deep=False), "categories": "auto"})
        estimator._fitted = replace(fit, treatment_name=fit.model.treatment.name)
        return estimator

    def _late_draws(self, T0: Any, T1: Any, rows: dict[str, Any], population: bool) -> np.ndarray:
        control, arms = self._model.comparisons(T0, T1)
        return self._means(control, arms, rows)[0].effect(self._model, control, arms[0], population)

    def _compliances(self, *rows: Any) -> LazyDraws:
        model = self._model
        assert isinstance(model, Instrumented)
        return model.compliances(model.cases(*rows))
