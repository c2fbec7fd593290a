"""How strong a hidden confounder would have to be to overturn the average effect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.arguments import TargetOptions, check_options
from dowhy_sbcf._analysis.subject import Source, subject_of
from dowhy_sbcf._analysis.target import Target, check_fraction, only_arm
from dowhy_sbcf._data.captions import Caption
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._effects import ArmMeans
from dowhy_sbcf._estimators.parameters import check_flag
from dowhy_sbcf._evidence.bias import Bias, bias_factor
from dowhy_sbcf._evidence.gathering import observe
from dowhy_sbcf._evidence.observed import Evidence
from dowhy_sbcf._evidence.omitted import Confounding
from dowhy_sbcf._evidence.trends import BOUNDS, TrendSensitivity, trend_sensitivity_of

BENCHMARKS_SHOWN, _BENCHMARKS_LISTED = 3, 10


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(wording.Printable):
    """What a hidden confounder could do to the average effect. Prints as plain words.

    A confounder has two strengths, from 0 to 1. Its *outcome strength* is the share that it
    explains of the outcome's variance that the treatment and covariates leave. Its *treatment
    strength* is the share of the variance of the true inverse-propensity weights that is due to
    it; for a dose, the share that it explains of the dose's remaining variance. With an
    instrument, that takes the treatment's place here. So does the mediator, for a direct or an
    indirect effect and for the front door.

    Attributes
    ----------
    effect, interval : float, tuple of float
        The average effect if nothing is hidden.
    robustness_value : float
        A confounder with both strengths below this cannot bring the estimate to zero.
    interval_robustness_value : float
        The same for the nearer end of the interval; 0 if the interval holds zero already.
    benchmarks : DataFrame
        A row for each observed covariate, strongest first: its ``outcome_strength`` and
        ``treatment_strength`` given the others, and the `bounds` for a hidden confounder as strong.
    e_value, interval_e_value : float or None
        For a binary outcome and arms: the risk ratio that a confounder needs with both treatment
        and outcome to explain away the average risk ratio, and the nearer end of its interval.
    """

    effect: float
    interval: tuple[float, float]
    robustness_value: float
    interval_robustness_value: float
    benchmarks: pd.DataFrame
    e_value: float | None
    interval_e_value: float | None
    _bias: Bias
    _title: str
    _caption: Caption
    _confounded: str

    def bounds(
        self, outcome_strength: float, treatment_strength: float, correlation: float = 1.0
    ) -> pd.Series:
        """Bound the average effect under a confounder of the stated strengths.

        Parameters
        ----------
        outcome_strength, treatment_strength : float
            Each from 0 to 1.
        correlation : float, default=1
            How closely what it adds to the outcome follows what it adds to the weights, from 0 to
            1. The default is the worst case.

        Returns
        -------
        Series
            ``lower`` and ``upper`` bound the estimate. ``interval_lower`` and ``interval_upper``
            add its uncertainty.
        """
        stated = {
            "outcome_strength": outcome_strength,
            "treatment_strength": treatment_strength,
            "correlation": correlation,
        }
        for name, value in stated.items():
            if not (pd.api.types.is_number(value) and 0 <= value <= 1):
                raise ValueError(f"{name} must be a number from 0 to 1, not {value!r}.")
        factor = correlation and correlation * bias_factor(outcome_strength, treatment_strength)
        return pd.Series(self._bias.bounds(float(factor)), BOUNDS)

    def __str__(self) -> str:
        ends = wording.interval(self.interval, self._bias.alpha)
        lines = [f"The average {self._title} is {wording.number(self.effect)} ({ends})."]
        return "\n".join([*lines, *robustness_in_words(self), *benchmarks_in_words(self)])

    def _shown(self) -> list[Any]:
        average = str(self).splitlines()[0]
        return [average, *robustness_in_words(self), self.benchmarks.head(_BENCHMARKS_LISTED)]


def sensitivity(
    model: Any,
    X: Any = None,
    *,
    Y: Any = None,
    T: Any = None,
    event: Any = None,
    Z: Any = None,
    M: Any = None,
    population: bool | None = None,
    alpha: float | None = None,
    **options: Unpack[TargetOptions],
) -> Sensitivity | TrendSensitivity:
    """Bound the average effect under confounding that the covariates miss.

    It takes five brief refits, for residuals on rows that a model has not seen. For a panel it
    takes none, and no rows: the bounds are under breaks from parallel trends.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own data, target units and contrast.
    X : table of shape (n_samples, n_features), optional
        The training rows, which only a loaded model needs.
    Y, T : array of shape (n_samples,), optional
        Their outcomes and treatments.
    event, Z, M : array of shape (n_samples,), optional
        As in the fit, if it had them.
    population : bool, optional
        Whether intervals are for the population behind the rows. By default they are not, unless
        an estimate's own are.
    alpha : float, optional
        Intervals hold ``1 - alpha`` of the posterior: by default 95%, or an estimate's own level.
    **options
        ``T0``, ``T1``, and ``W``, ``propensity``, ``groups`` and ``sample_weight`` as in the fit.

    Returns
    -------
    Sensitivity, or TrendSensitivity for a panel
    """
    subject = subject_of(model)
    source = subject.source
    observed = {"Y": Y, "T": T, "event": event, "Z": Z, "M": M}
    if source and any(each is not None for each in (X, *observed.values())):
        raise TypeError("An estimate brings its own rows: leave out X, Y and T.")
    usual_population, usual_alpha = (source.population, source.alpha) if source else (False, 0.05)
    alpha = usual_alpha if alpha is None else alpha
    check_fraction(alpha, "alpha")
    if subject.model.event_study:
        check_options(options)
        rows = {**options, **observed, "X": X, "population": population}
        return trend_sensitivity_of(subject, rows, alpha)
    population = check_flag(usual_population if population is None else population, "population")
    seen = observe(model, X, observed, options)
    only_arm(seen.target.arms)
    if not seen.may_be_fitted_data:
        warn(
            "These are not the rows that the model was fitted to. The bounds hold only if they are "
            "from the same study, with Y in the same units."
        )
    return sensitivities_of(seen, source, population, alpha)[0]


def sensitivities_of(
    seen: Evidence,
    source: Source | None,
    population: bool,
    alpha: float,
    means: ArmMeans | None = None,
) -> list[Sensitivity]:
    """For each arm, over the target units of an estimate's `source`, or else over all rows."""
    target = seen.target
    selection = source.selection if source else target.selection
    if selection.places is None:
        raise ValueError(
            "Sensitivity needs target_units among the fitted rows, not a frame of new units. "
            "Estimate with 'ate', 'att', 'atc' or a function."
        )
    if not np.ptp(selection.t):
        raise ValueError(
            "Sensitivity needs rows of other treatments to compare target_units with. Use 'att' "
            "or 'atc', or a function of the treatment and the covariates."
        )
    chosen = np.isin(np.arange(len(target)), selection.places)
    means, found = means or ArmMeans.of(selection, target.control, target.arms), []
    confounding = Confounding(seen, chosen, selection.treated_as)
    for arm in target.each_arm():
        compared, factor, denominators = seen.compared(selection, arm)
        own = confounding if compared is seen else replace(confounding, seen=compared)
        asked = arm if compared is seen else compared.target
        draws = means.effect(selection.model, arm.control, arm.arm, population)
        found.append(
            _sensitivity(
                arm, means, population, *_bias(own, asked, draws, alpha, factor, denominators)
            )
        )
    whom = (source.units if source else "") + " in the population" * population
    return [replace(each, _title=each._title + whom) for each in found]


def _bias(
    confounding: Confounding,
    target: Target,
    draws: np.ndarray,
    alpha: float,
    factor: float,
    denominators: np.ndarray | None,
) -> tuple[Bias, pd.DataFrame]:
    """With the covariates' strengths."""
    scale, error = confounding.scale(target)
    bias = Bias(draws, factor * scale, error, alpha, *confounding.dependence(denominators))
    return bias, confounding.strengths(target)


def _sensitivity(
    target: Target, means: ArmMeans, population: bool, bias: Bias, strengths: pd.DataFrame
) -> Sensitivity:
    draws, alpha, strengths = (
        bias.draws,
        bias.alpha,
        strengths.iloc[: len(target.model.covariate_names)],
    )
    factors = bias_factor(*strengths.to_numpy().T)
    table = strengths.join(pd.DataFrame(map(bias.bounds, factors), strengths.index, BOUNDS))
    low, high = bias.bounds(0)[2:]
    return Sensitivity(
        float(draws.mean()),
        (low, high),
        bias.robustness_value(of_interval=False),
        bias.robustness_value(of_interval=True),
        table.iloc[np.argsort(-factors, kind="stable")],
        *_e_values(target, means, population, alpha),
        bias,
        target.title,
        target.caption,
        target.model.estimand.confounded,
    )


def _e_values(
    target: Target, means: ArmMeans, population: bool, alpha: float
) -> tuple[float | None, float | None]:
    """VanderWeele and Ding (2017)."""
    if means.control is None:
        return None, None
    model, arms = target.model, (target.control, target.arm)
    risks = model.outcome.as_risks(np.array([means.mean(model, arm, population) for arm in arms]))
    if risks is None:
        return None, None
    before, after = risks.clip(1e-12)
    low, high = np.quantile(after / before, [alpha / 2, 1 - alpha / 2])
    ratios = np.array([after.mean() / before.mean(), np.clip(1, low, high)])
    ratios = np.maximum(ratios, 1 / ratios)
    estimate, nearer_end = (ratios + np.sqrt(ratios * (ratios - 1))).tolist()
    return estimate, nearer_end


def robustness_in_words(result: Sensitivity) -> list[str]:
    value, of_interval = result.robustness_value, result.interval_robustness_value
    lines = [
        f"To bring the estimate to zero, a hidden confounder would have to explain {value:.1%} of "
        f"what is left unexplained in both the outcome and {result._confounded} (the robustness "
        "value). "
        + (
            f"For the interval to reach zero, {of_interval:.1%} would do."
            if of_interval
            else "The interval holds zero even without one."
        )
    ]
    if result.e_value is not None:
        lines.append(
            f"In risk ratios, it would need {result.e_value:.2f} with both (the E-value), or "
            f"{result.interval_e_value:.2f} for the interval."
        )
    return lines


def benchmarks_in_words(result: Sensitivity) -> list[str]:
    return [
        f"With a hidden confounder as strong as {row.Index} (outcome {row.outcome_strength:.1%}, "
        f"{result._confounded.removeprefix('the ')} {row.treatment_strength:.1%}), the effect "
        "could be "
        f"{wording.span((row.lower, row.upper))} "
        f"({wording.interval((row.interval_lower, row.interval_upper), result._bias.alpha)})."
        for row in result.benchmarks.head(BENCHMARKS_SHOWN).itertuples()
    ]


def bias_of(result: Any) -> Bias:
    return result._bias


def contour_words(result: Sensitivity) -> tuple[Caption, str]:
    """For a plot: the effect, and what the confounder shares with the outcome."""
    return result._caption, result._confounded
