"""Can the fit be trusted: convergence, overlap, balance and a predictive check."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dowhy_sbcf._checks import STATISTICS, chain_remarks, find_problems, sampler_traces
from dowhy_sbcf.interpret import _text
from dowhy_sbcf.interpret._target import bounds, fitted_model

if TYPE_CHECKING:
    import arviz

    from dowhy_sbcf._estimators import ShrinkageBCF


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(_text.Printable):
    """The health of a fit, as recorded on its training rows. Prints as plain words.

    Attributes
    ----------
    problems : list of str
        What ``fit`` warned of; empty if the fit is healthy.
    convergence : DataFrame
        ArviZ's ``r_hat`` (missing with one chain), ``ess_bulk`` and ``ess_tail`` for the average
        effect, the sd of the effects, the noise and the sampler's own traces. The first two are
        over a sample of the training rows.
    poor_overlap_share : float or None
        The share of rows whose chance of some arm is under a tenth of that arm's overall share.
        None for a dose, or without a propensity.
    balance : DataFrame
        Each covariate's largest standardised difference between an arm and the control, ``raw``
        and ``adjusted`` by inverse propensity weights. For a dose: its absolute correlation with
        the dose, and with the part of the dose that the covariates do not explain.
    predictive_check : DataFrame
        Statistics of each arm's outcomes: ``observed``, and ``replicated`` from the posterior,
        with the ``lower`` and ``upper`` ends of 95% of the replicates.
    """

    problems: list[str]
    convergence: pd.DataFrame
    poor_overlap_share: float | None
    balance: pd.DataFrame
    predictive_check: pd.DataFrame
    _traces: dict[str, np.ndarray]
    _remarks: Sequence[str] = ()

    def to_arviz(self) -> arviz.InferenceData:
        """Export the traces behind `convergence`.

        Returns
        -------
        arviz.InferenceData
        """
        return _arviz().from_dict(posterior=self._traces)

    def __str__(self) -> str:
        lines = [*self.problems, *self._remarks] or [
            "No problem found with the chains or with overlap."
        ]
        for name, row in self.convergence.iterrows():
            if str(name).startswith("average_effect"):
                r_hat = "" if np.isnan(row.r_hat) else f"R-hat {row.r_hat:.2f}, "
                words = str(name).replace("average_effect", "Average effect", 1)
                lines.append(f"{words}: {r_hat}{row.ess_bulk:.0f} effective draws.")
        if self.poor_overlap_share is not None:
            lines.append(f"Rows with poor overlap: {_text.percent(self.poor_overlap_share)}.")
        if len(self.balance):
            raw, adjusted = self.balance.max()
            after = "" if np.isnan(adjusted) else f", {adjusted:.2f} given the propensity"
            lines.append(f"Largest imbalance in a covariate: {raw:.2f}{after}.")
        check = self.predictive_check
        inside = check["observed"].between(check["lower"], check["upper"])
        lines.append(
            f"Outcome statistics that the model reproduces: {inside.sum()} of {len(check)}."
        )
        return "\n".join(lines)


def diagnostics(model: Any) -> Diagnostics:
    """Check the chains, overlap, covariate balance and the fit to the outcomes.

    It needs no rows: ``fit`` records what it takes, and a saved model keeps that record.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model.

    Returns
    -------
    Diagnostics
    """
    model = fitted_model(model)
    checks, traces = model._checks, traces_of(model)
    names = [*model._x_encoder.names, *model._w_encoder.names]
    index = pd.Index(names, name="covariate", tupleize_cols=False)
    balance = pd.DataFrame(checks["balance"], index, ["raw", "adjusted"])
    return Diagnostics(
        problems=find_problems(checks, traces),
        convergence=_convergence(traces),
        poor_overlap_share=(checks["overlap"] or {}).get("thin_share"),
        balance=balance.sort_values("raw", ascending=False, kind="stable"),
        predictive_check=_predictive_table(model),
        _traces=traces,
        _remarks=chain_remarks(checks, traces),
    )


def traces_of(model: ShrinkageBCF) -> dict[str, np.ndarray]:
    """Every trace, as [chains, draws], the average effects first."""
    return sampler_traces(model._checks, model._posterior)


def _arviz() -> Any:
    """ArviZ is slow to import, and announces its next major version when it is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def _convergence(traces: dict[str, np.ndarray]) -> pd.DataFrame:
    arviz = _arviz()

    def measures(draws: np.ndarray) -> list[float]:
        if draws.shape[1] < 4 or np.ptp(draws) == 0:
            return [np.nan] * 3
        # ArviZ takes a range below 1e-15 for a constant, whatever the units.
        draws = (draws - draws.mean()) / draws.std()
        with np.errstate(divide="ignore", invalid="ignore"):
            r_hat = arviz.rhat(draws) if len(draws) > 1 else np.nan
            return [r_hat, arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail")]

    rows = [measures(draws) for draws in traces.values()]
    return pd.DataFrame(rows, list(traces), ["r_hat", "ess_bulk", "ess_tail"], dtype=float)


def _predictive_table(model: ShrinkageBCF) -> pd.DataFrame:
    check, levels = model._checks["predictive"], model._treatment.levels or ("all",)
    observed = check["observed"]
    replicated = check["replicated"].reshape(observed.size, -1).T
    lower, upper = bounds(replicated, 0.05)
    statistics = ["share of successes"] if model._outcome.binary else STATISTICS
    rows = [(levels[arm], statistic) for arm in check["arms"] for statistic in statistics]
    columns = {"observed": observed.ravel(), "replicated": replicated.mean(axis=0)}
    index = pd.MultiIndex.from_tuples(rows, names=["arm", "statistic"])
    return pd.DataFrame({**columns, "lower": lower, "upper": upper}, index)
