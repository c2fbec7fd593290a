"""The Shrinkage BCF with a mediator: natural direct and indirect effects, and the front door."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any, ClassVar

from typing_extensions import Self

from dowhy_sbcf._data.rows import Columns, counted_rows
from dowhy_sbcf._designs.mediation import model as design
from dowhy_sbcf._designs.mediation.data import prepare_mediator
from dowhy_sbcf._estimators.parameters import seed_sequence
from dowhy_sbcf._estimators.two_stages import TwoStageEstimator


class _WithMediator(TwoStageEstimator):
    _design: ClassVar[type[design.Mediation]]
    _for_doses = "Cut the dose in two, or for a straight line use DoWhy's two_stage_regression."

    def fit(
        self,
        Y: Any,
        T: Any,
        *,
        M: Any,
        X: Any = None,
        W: Any = None,
        propensity: Any = None,
        sample_weight: Any = None,
        inference: str | None = "auto",
    ) -> Self:
        """Sample the posterior of the mediator, and then that of the outcome.

        Parameters
        ----------
        Y, T, M : array of shape (n_rows,) or (n_rows, 1)
            The outcome, a treatment with two arms, and the mediator: a number, two labels, or
            ordered labels.
        X, W, propensity, sample_weight, inference
            As in `ShrinkageBCF.fit`. The treatment must not change any column of ``X`` or ``W``.

        Returns
        -------
        self
        """
        settings, seed = self._settings(inference), seed_sequence(self.random_state)
        if self._design.needs_propensity and propensity is None and self.model_propensity is None:
            raise ValueError(
                "The front-door formula needs each row's chance of treatment: leave "
                "model_propensity at 'auto', or pass propensity=."
            )
        given = Columns(Y, T, X, W, propensity, sample_weight, None)
        with counted_rows(given, M=M) as (columns, M):
            stages = prepare_mediator(columns, M, self.discrete_outcome, self.categories)
        fit = partial(self._design.fit, stages, settings, seed)
        return self._fit_with(
            fit, given._asdict(), columns, stages.second, stages.treatment, settings, inference
        )

    def _view(self, view: str) -> Self:
        estimator = copy.copy(self)
        estimator._fitted = self._seen_as(view)
        return estimator


class ShrinkageBCFMediation(_WithMediator):
    """How much of a treatment's effect passes through a mediator, for each row and on average.

    The direct effect holds the mediator at its value under the control. The indirect one is that of
    the change in the mediator, under the treatment. They add up to the total, which is what
    ``effect`` gives after ``fit``; ``direct_`` and ``indirect_`` give the parts, and ``summary``
    all three with the share mediated.

    ``X`` and ``W`` must hold every common cause of any two of the treatment, the mediator and the
    outcome, and the treatment must change none of those causes.

    It takes the parameters of `ShrinkageBCF`, but none for doses, outcome families, times or
    missing outcomes.

    Examples
    --------
    >>> import numpy as np
    >>> from dowhy_sbcf import ShrinkageBCFMediation
    >>> rng = np.random.default_rng(0)
    >>> X, T = rng.normal(size=(1000, 3)), rng.integers(2, size=1000)
    >>> M = X[:, 0] + T + rng.normal(size=1000)
    >>> Y = 2 * M + T + rng.normal(size=1000)
    >>> model = ShrinkageBCFMediation(random_state=0).fit(Y, T, M=M, X=X)
    >>> round(model.direct_.ate(X)), round(model.indirect_.ate(X))
    (1, 2)
    """

    _kind, _design = "ShrinkageBCFMediation", design.Mediation

    @property
    def direct_(self) -> Self:
        """The same fit, as an estimator whose effect is the natural direct one."""
        return self._view(design.DIRECT)

    @property
    def indirect_(self) -> Self:
        """The same fit, as an estimator whose effect is the natural indirect one."""
        return self._view(design.INDIRECT)

    @property
    def total_(self) -> Self:
        """The same fit, as an estimator whose effect is the sum of those two."""
        return self._view(design.TOTAL)


class ShrinkageBCFFrontDoor(_WithMediator):
    """The effect of a treatment that has hidden confounders, but acts only through a mediator.

    Given ``X`` and ``W``, nothing hidden may drive both the mediator and either the treatment or
    the outcome.

    It takes the parameters of `ShrinkageBCF`, but none for doses, outcome families, times or
    missing outcomes.
    """

    _kind, _design = "ShrinkageBCFFrontDoor", design.FrontDoor

    @property
    def treated_(self) -> Self:
        """The same fit, as an estimator of the effect on those who take the treatment.

        They differ from the others in hidden ways, so even at the same ``X`` their effect may too.
        """
        self._model.treatment.require_control("who counts as treated")
        return self._view(design.TREATED)

    @property
    def untreated_(self) -> Self:
        """The same fit, as an estimator of the effect on those who do not."""
        self._model.treatment.require_control("who counts as treated")
        return self._view(design.UNTREATED)


def among_rows_with(estimator: ShrinkageBCFFrontDoor, arm: int) -> ShrinkageBCFFrontDoor:
    """`treated_` or `untreated_`, for a caller that knows which arm it means."""
    return estimator._view(design.TREATED if arm else design.UNTREATED)
