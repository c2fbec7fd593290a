"""Can the fit be trusted: convergence, overlap, balance and a predictive check."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.arguments import unsigned_treatments
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import bounds
from dowhy_sbcf._checks import chain_remarks
from dowhy_sbcf._checks.mixing import bulk_ess, r_hat, tail_ess
from dowhy_sbcf._data.treatments import ONE_UNIT, contrast_name
from dowhy_sbcf._effects import EffectModel


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(wording.Printable):
    """The health of a fit, as recorded on its training rows. Prints as plain words.

    Attributes
    ----------
    problems : list of str
        What ``fit`` warned of; empty if the fit is healthy.
    convergence : DataFrame
        ``r_hat`` (missing with one chain), ``ess_bulk`` and ``ess_tail``, as in ArviZ, for the
        average effect, the sd of the effects, the noise and the sampler's own traces. The first
        two are over a sample of the training rows.
    poor_overlap_share : float or None
        The share of rows whose chance of some arm is under a tenth of that arm's overall share.
        None for a dose, or without a propensity.
    balance : DataFrame
        Each covariate's largest standardised difference between an arm and the control, ``raw``
        and ``adjusted`` by inverse propensity weights. For a dose: its absolute correlation with
        the dose, and with the part of the dose that the covariates do not explain.
    predictive_check : DataFrame
        Statistics of each arm's outcomes: ``observed``, and ``replicated`` from the posterior,
        with the ``lower`` and ``upper`` ends of 95% of the replicates. Beyond 100,000 rows, both
        are for a sample of that many.
    """

    problems: list[str]
    convergence: pd.DataFrame
    poor_overlap_share: float | None
    balance: pd.DataFrame
    predictive_check: pd.DataFrame
    _traces: dict[str, np.ndarray]
    _remarks: Sequence[str] = ()
    _contrasts: Sequence[str] = ()  # of the leading traces

    def to_arviz(self) -> Any:
        """Export the traces behind `convergence`.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree from ArviZ 1.0 on
        """
        import arviz  # slow, and it writes to the user's cache folder

        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=self._traces)
        return arviz.from_dict({"posterior": self._traces})

    def __str__(self) -> str:
        lines = [*self.problems, *self._remarks] or [
            "No problem found with the chains or with overlap."
        ]
        for contrast, row in zip(self._contrasts, self.convergence.itertuples(), strict=False):
            mixing = "" if np.isnan(row.r_hat) else f"R-hat {row.r_hat:.2f}, "
            mixing += f"{row.ess_bulk:.0f} effective draws"
            lines.append(f"Average effect: {mixing} ({contrast}).")
        if self.poor_overlap_share is not None:
            lines.append(f"Rows with poor overlap: {wording.percent(self.poor_overlap_share)}.")
        if len(self.balance):
            (raw, adjusted), worst = self.balance.max(), self.balance.fillna(0).idxmax()
            line = f"Largest imbalance in a covariate: {raw:.2f} ({worst['raw']})"
            left = f"; after weighting, {adjusted:.2f} ({worst['adjusted']})"
            lines.append(f"{line}{'' if np.isnan(adjusted) else left}.")
        check = self.predictive_check
        inside = check["observed"].between(check["lower"], check["upper"])
        lines.append(
            f"Outcome statistics that the model reproduces: {inside.sum()} of {len(check)}."
        )
        return "\n".join(lines)

    def _shown(self) -> list[Any]:
        return [*str(self).splitlines(), self.convergence.rename_axis("trace")]


def diagnostics(model: Any, *, T0: Any = None, T1: Any = None) -> Diagnostics:
    """Check the chains, overlap, covariate balance and the fit to the outcomes.

    It needs no rows: ``fit`` records what it takes, and a saved model keeps that record.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model.
    T0, T1 : optional
        The treatments whose contrast leads the traces: see `dowhy_sbcf.interpret`.

    Returns
    -------
    Diagnostics
    """
    subject = subject_of(model)
    control, arms = unsigned_treatments(subject, T0, T1)
    return diagnostics_of(subject.model, control, arms)


def diagnostics_of(model: EffectModel, control: Any, arms: tuple[Any, ...]) -> Diagnostics:
    control, arms = traced(model, control, arms)
    record, traces, names = model.record, traces_of(model, control, arms), model.covariate_names
    index = pd.Index(names, name="covariate", tupleize_cols=False)
    balance = pd.DataFrame(record.balance, index, ["raw", "adjusted"])
    return Diagnostics(
        problems=model.problems(),
        convergence=_convergence(traces),
        poor_overlap_share=record.overlap.poor_share if record.overlap else None,
        balance=balance.sort_values("raw", ascending=False, kind="stable"),
        predictive_check=_predictive_table(model),
        _traces=traces,
        _remarks=chain_remarks(record),
        _contrasts=tuple(contrast_name(control, arm) for arm in arms),
    )


def traced(model: EffectModel, control: Any, arms: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """Of a curve, the fit records only the average slope."""
    return (ONE_UNIT[0], ONE_UNIT[1:]) if model.basis.is_curved else (control, arms)


def traces_of(model: EffectModel, control: Any, arms: tuple[Any, ...]) -> dict[str, np.ndarray]:
    """Every trace, as [chains, draws], led by the average effect of `arms` against `control`.

    The fit records each arm against its own control, or one unit of a dose.
    """
    traces, basis, leading = model.record.traces(), model.basis, {}
    for arm in arms:
        start, end = model.encode_contrast(control, arm)
        steps, name = basis.marginal_weights(start, end), "average_effect"
        if len(steps) > 1:
            suffix = model.record.effect_labels[steps.argmax()]
            name += f": {contrast_name(control, arm)}" if start else suffix
        else:
            for spread in traces.keys() & {"effect_sd", "cluster_effect_sd"}:
                traces[spread] *= abs(steps[0])
        leading[name] = np.einsum("a,acd->cd", steps, model.record.average)
    return leading | {name: draws for name, draws in traces.items() if name not in leading}


def _convergence(traces: dict[str, np.ndarray]) -> pd.DataFrame:
    def measures(draws: np.ndarray) -> list[float]:
        if draws.shape[1] < 4 or np.ptp(draws) == 0:
            return [np.nan] * 3
        return [r_hat(draws) if len(draws) > 1 else np.nan, bulk_ess(draws), tail_ess(draws)]

    rows = [measures(draws) for draws in traces.values()]
    return pd.DataFrame(rows, list(traces), ["r_hat", "ess_bulk", "ess_tail"], dtype=float)


def _predictive_table(model: EffectModel) -> pd.DataFrame:
    check, labels = model.record.predictive, model.assigned.stratum_labels
    observed, replicated = check.observed, check.replicated.reshape(check.observed.size, -1).T
    lower, upper = bounds(replicated, 0.05)
    rows = [(labels[each], name) for each in check.strata for name in model.statistics]
    columns = {"observed": observed.ravel(), "replicated": replicated.mean(axis=0)}
    index = pd.MultiIndex.from_tuples(rows, names=["arm", "statistic"])
    return pd.DataFrame({**columns, "lower": lower, "upper": upper}, index)
