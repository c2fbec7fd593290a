"""How large a break from parallel trends would overturn a panel's average effect.

As in Rambachan and Roth's relative magnitudes, the gap between adopters and their comparisons may
move, in each period, by some multiple of its largest move before adoption.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.arguments import treatments
from dowhy_sbcf._analysis.subject import Subject
from dowhy_sbcf._effects import EventStudy

BOUNDS = ["lower", "upper", "interval_lower", "interval_upper"]
SHOWN_BREAKS = 0.5, 1.0, 2.0


@dataclass(frozen=True, repr=False, eq=False)
class TrendSensitivity(wording.Printable):
    """What a break from parallel trends could do to a panel's average. Prints as plain words.

    A *break* is a move, from one period to the next, in the gap between the adopters and their
    comparisons that the treatment did not cause. A *relative break* of 1 lets every period after
    adoption have one as large as the largest before it, all in the worst direction.

    Attributes
    ----------
    effect, interval : float, tuple of float
        The average effect on the treated rows if trends are parallel, for the population.
    largest_break : float
        The largest that was seen before adoption, in the outcome's units. Noise adds to it, so
        exposures with under half as many adopters as the commonest do not count.
    """

    effect: float
    interval: tuple[float, float]
    largest_break: float
    _draws: np.ndarray  # [the average, and its largest bias at a relative break of 1; draw]
    _n_steps: float  # the mean number of periods over which breaks add up
    _alpha: float
    _title: str

    @property
    def robustness_value(self) -> float:
        """The relative break that could bring the estimate to zero."""
        return abs(self.effect) / max(self.largest_break * self._n_steps, 1e-300)

    @property
    def interval_robustness_value(self) -> float:
        """The same for the interval, which allows for the doubt about the largest break too.

        It is 0 if the interval holds zero already.
        """

        def margin(relative_break: float) -> float:
            low, high = self.bounds(relative_break)[BOUNDS[2:]]
            return max(low, -high)

        enough = 2 * abs(self.effect) / max(np.median(self._draws[1]), 1e-300)
        if margin(0) <= 0 or margin(enough) > 0:
            return 0.0 if margin(0) <= 0 else np.inf
        return float(brentq(margin, 0, enough))

    def bounds(self, relative_break: float) -> pd.Series:
        """Bound the average effect under breaks of this size, relative to the largest seen.

        Parameters
        ----------
        relative_break : float
            0 or more; Rambachan and Roth's M.

        Returns
        -------
        Series
            ``lower`` and ``upper`` bound the estimate. ``interval_lower`` and ``interval_upper``
            add its uncertainty.
        """
        if not (pd.api.types.is_number(relative_break) and 0 <= relative_break < np.inf):
            raise ValueError(f"relative_break must be a number, 0 or more, not {relative_break!r}.")
        (effects, biases), tails = self._draws, (self._alpha / 2, 1 - self._alpha / 2)
        bias = relative_break * self.largest_break * self._n_steps
        ends = [
            end
            + np.quantile(effects + sign * relative_break * biases, at)
            - np.quantile(effects, at)
            for end, sign, at in zip(self.interval, (-1, 1), tails, strict=True)
        ]
        return pd.Series([self.effect - bias, self.effect + bias, *ends], BOUNDS)

    def __str__(self) -> str:
        ends = wording.interval(self.interval, self._alpha)
        lines = [f"The average {self._title} is {wording.number(self.effect)} ({ends})."]
        return "\n".join([*lines, breaks_in_words(self)])

    def _shown(self) -> list[Any]:
        breaks = pd.Index(SHOWN_BREAKS, name="relative_break")
        return [*str(self).splitlines(), pd.DataFrame(map(self.bounds, breaks), breaks)]


def breaks_in_words(result: TrendSensitivity) -> str:
    of_interval = result.interval_robustness_value
    return (
        "Before adoption, the gap between adopters and their comparisons moved by at most "
        f"{wording.number(result.largest_break)} in a period. To bring the estimate to zero, it "
        f"would have to move by {result.robustness_value:.2f} times that in every period since. "
        + (
            f"For the interval to reach zero, {of_interval:.2f} times would do."
            if of_interval
            else "The interval holds zero even if trends are parallel."
        )
    )


def trend_sensitivity_of(
    subject: Subject, given: Mapping[str, Any], alpha: float
) -> TrendSensitivity:
    """`given` are the user's keywords, of which only a contrast can apply."""
    model, named = subject.model, [name for name, value in given.items() if value is not None]
    others = [name for name in named if name not in ("T0", "T1") and given[name] is not True]
    if others or (subject.source and subject.source.units):
        raise ValueError(
            "A panel's sensitivity is that of the average over all its treated rows, in the "
            f"population. Ask interpret.sensitivity without {', '.join(others) or 'target_units'}, "
            "or fit those rows alone."
        )
    assert model.event_study is not None
    control, (arm,) = treatments(subject, given.get("T0"), given.get("T1"))
    sign = np.subtract(*model.encode_contrast(arm, control))
    title = f"effect of {model.treatment.name} on {model.outcome.mean_name}{model.estimand.among}"
    draws = sign * model.event_study.overall.draws(model.size)[0]
    return _sensitivity(model.event_study, draws, sign, alpha, title)


def _sensitivity(
    events: EventStudy, average_draws: np.ndarray, sign: float, alpha: float, title: str
) -> TrendSensitivity:
    """`average_draws` are those of the average over all treated rows, in the population."""
    study, placebos = events.exposures, events.placebos
    if not len(placebos):
        raise ValueError(
            "Sensitivity compares a break from parallel trends with those before adoption, but no "
            "adopter has two periods before it. Add earlier periods."
        )
    # A far exposure that few adopters reach would set the yardstick by its noise alone.
    placebos = placebos[study.weights[placebos] >= study.weights[placebos].max() / 2]
    shares = study.weights * (study.keys >= 0) / study.weights[study.keys >= 0].sum()
    draws = study.estimates.joint_draws(events.correlations)
    gaps = np.abs(np.diff(events.steps[placebos], append=0)).clip(1)[:, None]

    def largest(values: np.ndarray) -> np.ndarray:
        return np.abs(np.diff(values[placebos], axis=0, append=0) / gaps).max(axis=0)

    n_steps, effect = float(shares @ events.steps), float(average_draws.mean())
    low, high = np.quantile(average_draws, [alpha / 2, 1 - alpha / 2]).tolist()
    joint = np.array([sign * shares @ draws, n_steps * largest(draws)])
    seen = float(largest(study.estimates.values[:, None])[0])
    return TrendSensitivity(effect, (low, high), seen, joint, n_steps, alpha, title)
