"""What an estimator adds for a time to an event."""

from typing import Any

import pandas as pd

from dowhy_sbcf._data import check_weights
from dowhy_sbcf._data.auxiliary import row_shares
from dowhy_sbcf._data.follow_up import NEEDS_TIMES
from dowhy_sbcf._designs import TimeToEvent
from dowhy_sbcf._designs.survival.curves import curves, read_times
from dowhy_sbcf._effects import Cases
from dowhy_sbcf._estimators.cate import CateEstimator
from dowhy_sbcf._estimators.parameters import check_flag, interval_ends


class SurvivalEstimator(CateEstimator):
    """These need a fit with ``event``."""

    def survival_curve(
        self,
        X: Any = None,
        *,
        T: Any,
        times: Any = None,
        average: bool = False,
        alpha: float = 0.05,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Return the chance of being without the event after each time, under treatment ``T``.

        Parameters
        ----------
        X, W, propensity, groups
            As in ``effect``.
        T : scalar or array of shape (n_rows,)
            The label of an arm, or a dose.
        times : float or list of float, optional
            By default 21, from 0 to the horizon. Later ones suit only the ``average``.
        average : bool, default False
            Give one curve, the mean over the rows.
        alpha : float, default 0.05
            The band holds ``1 - alpha`` of the posterior at each time.
        sample_weight : array of shape (n_rows,), optional
            The rows' weights in the ``average``.

        Returns
        -------
        DataFrame
            The ``survival``, ``lower`` and ``upper``, indexed by ``row`` and ``time``, or by
            ``time`` alone for the average. ``["survival"].unstack()`` has a line for each row.
        """
        rows = [X, W, propensity, groups, sample_weight, T]
        *rows, T = self._filled(*rows) if check_flag(average, "average") else rows
        cases = self._model.cases(*rows, for_outcomes=True, T=T)  # type: ignore[misc]
        return self._curves(cases, X, times, average, alpha, rows[-1])

    def survival_difference(
        self,
        X: Any = None,
        *,
        T0: Any = None,
        T1: Any = None,
        times: Any = None,
        average: bool = False,
        alpha: float = 0.05,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Return ``survival_curve`` under ``T1`` less that under ``T0``, with its own band.

        Parameters
        ----------
        T0, T1
            As in ``effect``.
        X, times, average, alpha, W, propensity, groups, sample_weight
            As in ``survival_curve``.

        Returns
        -------
        DataFrame
            The ``difference``, ``lower`` and ``upper``, indexed as in ``survival_curve``.
        """
        rows = [X, T0, T1, W, propensity, groups, sample_weight]
        rows = self._filled(*rows) if check_flag(average, "average") else rows
        return self._curves(self._model.contrast_cases(*rows), X, times, average, alpha, rows[-1])

    @property
    def horizon_(self) -> float | None:
        """The time up to which effects are counted; None unless the fit had ``event``."""
        return self._fits[0].model.outcome.horizon

    def _curves(
        self, cases: Cases, X: Any, times: Any, average: bool, alpha: float, sample_weight: Any
    ) -> pd.DataFrame:
        model, tails = self._model, interval_ends(alpha)
        if not isinstance(model, TimeToEvent):
            raise ValueError(NEEDS_TIMES)
        times = read_times(model, times)
        if average:
            return curves(model, cases, times, row_shares(sample_weight, len(cases)), tails)
        if check_weights(sample_weight, len(cases)) is not None:
            raise ValueError("sample_weight weighs the rows' mean, so it needs average=True.")
        table = curves(model, cases, times, None, tails)
        rows = X.index if isinstance(X, pd.DataFrame | pd.Series) else pd.RangeIndex(len(cases))
        return table.set_index([rows.to_flat_index().repeat(len(times)).rename("row"), table.index])
