"""The Shrinkage BCF for a panel, as an EconML estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._designs import Rollout
from dowhy_sbcf._designs.panel.data import prepare_panel
from dowhy_sbcf._designs.panel.questions import dated_cases
from dowhy_sbcf._designs.panel.rows import PanelObservations, PanelRows
from dowhy_sbcf._estimators.cate import Interval
from dowhy_sbcf._estimators.forest import ForestEstimator
from dowhy_sbcf._estimators.inference import Effects
from dowhy_sbcf._estimators.outcomes import by_outcome, of_any_outcome, one_table, stacked
from dowhy_sbcf._estimators.parameters import check_integer, interval_ends
from dowhy_sbcf._estimators.plans import Plan
from dowhy_sbcf._model import Settings


@dataclass(kw_only=True, eq=False, repr=False)
class ShrinkageBCFDiD(ForestEstimator):
    """Difference-in-differences: the effect of a treatment that units adopt at some time, and keep.

    The effect may vary with the covariates, the *exposure* (periods since adoption, from 0) and the
    *cohort* (the period of adoption). It is the effect on the units that adopted.

    Without the treatment, adopters' outcomes must have changed as did those of units with the same
    covariates that had not yet adopted. Their levels may differ in any way.

    It takes the parameters of `ShrinkageBCF`, but none for doses, outcome families or times. The
    prognostic forest is that of the trends, and the propensity is the chance of adopting at all.

    Parameters
    ----------
    anticipation : int, default 0
        The number of periods before adoption in which a unit may already be affected.

    Examples
    --------
    >>> import numpy as np
    >>> from dowhy_sbcf import ShrinkageBCFDiD
    >>> rng = np.random.default_rng(0)
    >>> unit, time = np.divmod(np.arange(1500), 5)
    >>> level, adoption = rng.normal(size=300)[unit], rng.integers(1, 9, size=300)[unit]
    >>> T = time >= adoption
    >>> Y = level - adoption + time + 2 * T + rng.normal(size=1500)
    >>> round(ShrinkageBCFDiD(random_state=0).fit(Y, T, unit=unit, time=time).att())
    2
    """

    _kind = "ShrinkageBCFDiD"

    anticipation: int = 0

    def fit(
        self,
        Y: Any,
        T: Any,
        *,
        unit: Any,
        time: Any,
        X: Any = None,
        W: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
        inference: str | None = "auto",
    ) -> ShrinkageBCFDiD:
        """Sample the posterior, from a row for each unit and period, in any order.

        Parameters
        ----------
        Y, T : array of shape (n_rows,) or (n_rows, 1)
            The outcome, and the treatment, which is on from a unit's adoption.
        unit : array of shape (n_rows,)
            The units' labels. A unit may enter, leave or miss periods.
        time : array of shape (n_rows,)
            Numbers, dates, pandas periods or an ordered category. Only their order counts.
        X, W : table with n_rows rows, optional
            Covariates with which trends may differ; effects are given ``X``. Those that change are
            read in the last period before anybody adopts, or else in the unit's first.
        groups : array of shape (n_rows,), optional
            Each unit's group, where whole groups adopt together or share shocks. Intervals are
            clustered by these, or else by unit.
        sample_weight, inference
            As in `ShrinkageBCF.fit`.

        Returns
        -------
        self
        """
        given, further = (
            Columns(Y, T, X, W, None, sample_weight, groups),
            {"unit": unit, "time": time},
        )
        return self._fit_with(self._plan, given, further, self._settings(inference), inference)

    def _plan(self, columns: Columns, read: Any, unit: Any, time: Any) -> Plan:
        """Each outcome is read by itself, since its gaps decide which units can be compared."""
        options = self.missing_outcome == "at_random", self.discrete_outcome, self.categories
        data = prepare_panel(columns, unit, time, int(self.anticipation), *options)
        narrowed = partial(PanelObservations.narrowed, data)
        return Plan(
            partial(Rollout.fit, data), data.units, data.units.treatment, data.by_unit, narrowed
        )

    def effect(  # type: ignore[override]
        self,
        X: Any = None,
        *,
        exposure: Any = None,
        cohort: Any = None,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
    ) -> np.ndarray:
        """Return the posterior mean effect on adopters with these covariates.

        Parameters
        ----------
        X : table of shape (n_rows, n_features), optional
            The effect modifiers, as they were before adoption. The fit's own rows are read as
            in ``fit``, unless the model was loaded.
        exposure : int or array of shape (n_rows,), optional
            Periods since adoption; 0 is the first treated one. By default, the mean over the
            exposures of all treated rows.
        cohort : scalar or array of shape (n_rows,), optional
            The period of adoption, as in ``time``. By default, the mean among like adopters.
        T0, T1, W
            As in `ShrinkageBCF.effect`.

        Returns
        -------
        ndarray of shape (n_rows,), or (n_rows, 1) if ``Y`` was a column
        """
        return self._dated(X, T0, T1, W, exposure, cohort).mean()

    def effect_interval(  # type: ignore[override]
        self,
        X: Any = None,
        *,
        exposure: Any = None,
        cohort: Any = None,
        T0: Any = None,
        T1: Any = None,
        alpha: float = 0.05,
        W: Any = None,
    ) -> Interval:
        """Return the lower and upper ends of ``1 - alpha`` credible intervals for ``effect``."""
        self._require_inference()
        return self._dated(X, T0, T1, W, exposure, cohort).interval(alpha)

    @by_outcome(stacked)
    def effect_draws(  # type: ignore[override]
        self,
        X: Any = None,
        *,
        exposure: Any = None,
        cohort: Any = None,
        T0: Any = None,
        T1: Any = None,
        W: Any = None,
    ) -> np.ndarray:
        """Return the posterior draws of ``effect``, as (draws, rows)."""
        return self._dated(X, T0, T1, W, exposure, cohort).contrasts[0].matrix()

    @by_outcome(stacked)
    def att(self) -> float:
        """Return the doubly robust average effect over the treated rows.

        A unit counts once for each of its treated periods. For other averages, see ``att_by``,
        ``event_study`` and `interpret.group_effects`.
        """
        return float(self._rollout.events.overall.values[0])

    @by_outcome(stacked)
    def att_interval(self, *, alpha: float = 0.05) -> tuple[float, float]:
        """Return a ``1 - alpha`` interval for ``att`` in the population of units, or of groups."""
        self._require_inference()
        draws = self._rollout.events.overall.draws(self._model.size)  # as in the summary
        low, high = np.quantile(draws, interval_ends(alpha))
        return float(low), float(high)

    @by_outcome(one_table)
    def att_by(self, by: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the average effect over the treated rows of each cohort, period or exposure.

        Parameters
        ----------
        by : {"cohort", "period", "exposure"}
        alpha : float, default 0.05
            Intervals are for the population, and hold ``1 - alpha``.

        Returns
        -------
        DataFrame
            The doubly robust ``effect``, ``lower``, ``upper`` and ``n_rows``.
        """
        if not (isinstance(by, str) and by in ("cohort", "period", "exposure")):
            raise ValueError(
                "by must be 'cohort', 'period' or 'exposure'. For other groups, use "
                "interpret.group_effects."
            )
        table = self.event_study(alpha=alpha).drop(columns=["band_lower", "band_upper"])
        return table.loc[0:] if by == "exposure" else self._rollout.events.by_date(by, alpha)

    @by_outcome(one_table)
    def event_study(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the adopters' average effect at each exposure, before and after adoption.

        Nothing is shrunk. Changes are measured from exposure ``-1 - anticipation``, whose row is 0.

        Parameters
        ----------
        alpha : float, default 0.05
            Intervals are for the population, and hold ``1 - alpha``.

        Returns
        -------
        DataFrame
            Indexed by exposure: the ``effect``, ``lower`` and ``upper``; ``band_lower`` and
            ``band_upper``, which hold all exposures at once; and the adopters' ``n_rows``.
        """
        self._require_inference()
        interval_ends(alpha)
        return self._rollout.events.table(alpha)

    @by_outcome(stacked)
    def pretrend_p_value(self) -> float:
        """Return that of one joint test that all effects before adoption are 0.

        It is NaN if no adopter has two unaffected periods. A large value does not show that trends
        were parallel: see `interpret.sensitivity`.
        """
        return self._rollout.events.p_value

    @property
    def _rollout(self) -> Rollout:
        model = self._model
        assert isinstance(model, Rollout)
        return model

    @by_outcome(Effects.joined)
    def _dated(self, X: Any, T0: Any, T1: Any, W: Any, exposure: Any, cohort: Any) -> Effects:
        model, (X, W) = self._rollout, self._as_read(X, W)
        return Effects(
            [model.effects(dated_cases(model, X, T0, T1, W, exposure, cohort))], self._d_y
        )

    @of_any_outcome
    def _with_study(self, given: dict[str, Any], warns: bool = True) -> dict[str, Any]:
        if warns:
            raise ValueError(
                "A panel's rows are not independent, so population=True does not apply. Use "
                "att_interval, which is for the population."
            )
        return given

    def _settings(self, inference: Any) -> Settings:
        check_integer(self.anticipation, "anticipation", 0)
        settings = super()._settings(inference)
        families = (
            self.outcome_family.values()
            if isinstance(self.outcome_family, Mapping)
            else [self.outcome_family]
        )
        family = next((each for each in families if each not in ("auto", "normal")), None)
        for is_set, option, way_out in [
            (
                not self.discrete_treatment,
                "discrete_treatment=False",
                "Pass 1 from a unit's adoption on, and 0 before it.",
            ),
            (
                family,
                f"outcome_family={family!r}",
                "Trends can be parallel on one scale only, so it fits Y as it is given. For "
                "parallel growth, pass its logarithm.",
            ),
            (
                not self.doubly_robust,
                "doubly_robust=False",
                "A shrunk event study would hide a break in the trends.",
            ),
            (
                self.horizon is not None,
                "horizon",
                "A time to an event has no value in each period.",
            ),
        ]:
            if is_set:
                raise ValueError(f"{self._kind} does not take {option}. {way_out}")
        return settings


def layout_of(estimator: ShrinkageBCFDiD) -> pd.DataFrame:
    """For refuters: each fitted row's place in the panel, by its position in the user's table."""
    seen = estimator._fit.training
    assert seen is not None
    rows = seen.rows
    assert isinstance(rows, PanelRows)
    panel, columns = rows.comparisons.panel, {"unit": rows.units, "period": rows.periods}
    columns |= {"cluster": panel.clusters[rows.units], "cohort": panel.cohorts[rows.units]}
    return pd.DataFrame(columns | {"treated": rows.sample.t == 1}, np.flatnonzero(seen.kept))
