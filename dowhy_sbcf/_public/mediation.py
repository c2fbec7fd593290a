"""The Shrinkage BCF with a mediator: natural direct and indirect effects, and the front door."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any, ClassVar

from typing_extensions import Self

from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._designs.mediation import model as design
from dowhy_sbcf._designs.mediation.data import prepare_mediator
from dowhy_sbcf._designs.mediation.front_door import FrontDoor, view_of
from dowhy_sbcf._designs.two_stages.data import Read
from dowhy_sbcf._estimators.plans import Plan
from dowhy_sbcf._public.two_stages import TwoStageEstimator


class _WithMediator(TwoStageEstimator):
    _design: ClassVar[type[design.Mediation]]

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
        groups: Any = None,
        event: Any = None,
        inference: str | None = "auto",
    ) -> Self:
        """Sample the posterior of the mediator, and then that of the outcome.

        Parameters
        ----------
        M : array of shape (n_rows,) or (n_rows, 1)
            The mediator: a number, two labels, or ordered labels.
        Y, T, X, W, propensity, sample_weight, groups, event, inference
            As in `ShrinkageBCF.fit`. The treatment must not change any column of ``X`` or ``W``.

        Returns
        -------
        self
        """
        settings = self._settings(inference)
        if not (self.discrete_treatment or self.dose_curve):
            raise ValueError(
                "A path through a mediator may bend even if each of its steps is straight, so it "
                "does not take dose_curve=False. Leave that out."
            )
        if self._design.needs_propensity and propensity is None and self.model_propensity is None:
            raise ValueError(
                "The front-door formula needs each row's chance of treatment: leave "
                "model_propensity at 'auto', or pass propensity=."
            )
        given = Columns(Y, T, X, W, propensity, sample_weight, groups)
        return self._fit_with(self._plan, given, {"M": M, "event": event}, settings, inference)

    def _plan(self, columns: Columns, read: Read, M: Any) -> Plan:
        stages = prepare_mediator(columns, M, read)
        return Plan(partial(self._design.fit, stages), stages.second, stages.treatment, columns)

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

    It takes the parameters of `ShrinkageBCF`.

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

    It takes the parameters of `ShrinkageBCF`.
    """

    _kind, _design = "ShrinkageBCFFrontDoor", FrontDoor

    @property
    def treated_(self) -> Self:
        """The same fit, as an estimator of the effect on those who take the treatment.

        They differ from the others in hidden ways, so even at the same ``X`` their effect may too.
        """
        return self._of_arm(1)

    @property
    def untreated_(self) -> Self:
        """The same fit, as an estimator of the effect on those who do not."""
        return self._of_arm(0)

    def _of_arm(self, arm: int) -> Self:
        if len(self._treatment.arms) != 2:
            raise AttributeError(
                "treated_ and untreated_ need two arms. With more, ask DoWhy for 'att' or 'atc'."
            )
        self._treatment.require_control("who counts as treated")
        return self._view(view_of(arm))


def among_rows_with(estimator: ShrinkageBCFFrontDoor, arm: int) -> ShrinkageBCFFrontDoor:
    """As `treated_` or `untreated_`, for a caller that knows which arm it means."""
    return estimator._view(view_of(arm))
