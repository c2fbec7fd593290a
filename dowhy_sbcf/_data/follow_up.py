"""An outcome that is the time to an event, which some rows leave the study without."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dowhy_sbcf._data.messages import label, listing, rows_where
from dowhy_sbcf._data.outcome import Outcome, read_outcome
from dowhy_sbcf._data.privacy import SHARED
from dowhy_sbcf._data.tables import as_series, is_scalar
from dowhy_sbcf._data.treatments import Treatment
from dowhy_sbcf._data.values import check_complete, is_missing, read_finite

FEWEST_EVENTS = 5  # in each arm, up to the horizon
_UNKNOWN_TIME = " A row that was lost has the time at which it was last seen, and event=0."
_FOLLOWED_SHARE = 0.1  # of each arm, at the default horizon
_ALL_BUT_GONE = 0.05  # a survival below which the rest of the curve hardly matters
_PASSED_SHARE = 0.05  # of the distinct times, which rounding may cut off
NEEDS_TIMES = "This needs a time to an event: fit with event=."


@dataclass(frozen=True)
class TimeOutcome(Outcome):
    horizon: float
    is_timed = True

    @property
    def mean_name(self) -> str:
        return f"{self.name} without the event (up to {label(self.horizon)})"

    def in_words(self, name: str | None, value: Callable[[Any], str]) -> str:
        return f"{name} in the first {value(self.horizon)}" if name else self.mean_name

    @property
    def expected_name(self) -> str:
        return f"the expected {self.mean_name}"

    @property
    def scoring(self) -> str:
        return f"Means are restricted mean survival times, up to the horizon {label(self.horizon)}."

    def encode(self, Y: Any) -> np.ndarray:
        return _check_times(super().encode(Y))


def read_event(event: Any) -> np.ndarray:
    if is_scalar(event):
        raise TypeError(f"event must have a value for each row, but is {event!r}.")
    values = read_finite(as_series(event, "event"), "event")
    if len(others := np.setdiff1d(values, [0, 1])):
        raise ValueError(
            f"event has the value {listing(others)}, but must be 1 or True where follow-up ended "
            "in the event, and 0 or False where it was censored. Pass a comparison, such as "
            "status == 2. Competing events are not supported."
        )
    return values.astype(bool)


def read_times(
    Y: Any, treatment: Treatment, t: np.ndarray, event: np.ndarray, horizon: Any
) -> tuple[TimeOutcome, np.ndarray]:
    check_complete(is_missing(as_series(Y, "Y")), "The outcome Y", _UNKNOWN_TIME)
    if np.array_equal(times := read_finite(as_series(Y, "Y"), "The outcome Y"), event):
        raise ValueError("Y is the same as event. Pass each row's time of follow-up as Y.")
    plain = read_outcome(Y, False)[0]
    _check_times(times)
    if horizon is None:
        horizon = _usual_horizon(times, treatment.sides(t, None)[0])
    return TimeOutcome(plain.name, plain.column, float(horizon)), times


def check_follow_up(
    outcome: Outcome,
    times: np.ndarray,
    event: np.ndarray,
    treatment: Treatment,
    t: np.ndarray,
    weights: np.ndarray | None,
) -> None:
    """Every arm must be followed to the horizon, and have events before it."""
    assert isinstance(outcome, TimeOutcome)
    horizon, weights = outcome.horizon, np.ones(len(t)) if weights is None else weights
    if (early := times[event & (times <= horizon)]).size and (early == horizon).all():
        raise ValueError(
            f"No event comes before the horizon {label(horizon)}, so no time can be gained up to "
            "it. Pass a later horizon or, if all were followed so long, fit event as the outcome."
        )
    sides, names = treatment.sides(t, None)
    for index, arm in enumerate([f"arm {arm!r}" for arm in treatment.arms] or names):
        rows = sides == index
        own, ended, last = times[rows], event[rows], times[rows].max()
        if last < horizon and not _dies_out(own, ended, weights[rows]):
            raise ValueError(
                f"horizon is {label(horizon)}, but no row of {arm} was followed beyond "
                f"{label(float(last))}. Pass an earlier horizon, or leave it out."
            )
        if (n_events := np.count_nonzero(ended & (own <= horizon))) < FEWEST_EVENTS:
            raise ValueError(
                f"{arm[0].upper()}{arm[1:]} {'has' if treatment.arms else 'have'} too few events "
                f"up to the horizon {label(horizon)}: {n_events}, "
                f"where at least {FEWEST_EVENTS} are needed. Check that event is 1 for the event "
                "and 0 for censoring; else pass a later horizon, or merge or drop the arm."
            )


def kaplan_meier(
    times: np.ndarray, event: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and the chance of outliving each. An event precedes a tied censoring."""
    distinct, places = np.unique(times, return_inverse=True)
    at_risk = np.bincount(places, weights)[::-1].cumsum()[::-1]
    return distinct, np.cumprod(1 - np.bincount(places, weights * event) / at_risk.clip(1e-300))


def restricted_mean(
    times: np.ndarray, event: np.ndarray, weights: np.ndarray, horizon: float
) -> float:
    """The area under the Kaplan-Meier curve, which ends where nobody is left."""
    horizon = min(horizon, times[weights > 0].max(initial=0))
    distinct, survival = kaplan_meier(times, event, weights)
    return float(np.diff([0, *distinct.clip(max=horizon), horizon]) @ np.append(1, survival))


def _dies_out(times: np.ndarray, event: np.ndarray, weights: np.ndarray) -> bool:
    """One last event takes any curve to zero, so it needs several, or a curve that was low."""
    survival = kaplan_meier(times, event, weights)[1]
    n_closing = np.count_nonzero(times > times[~event].max(initial=-1))
    return bool(event.all() or n_closing >= FEWEST_EVENTS or survival[-2:].max() <= _ALL_BUT_GONE)


def _usual_horizon(times: np.ndarray, t: np.ndarray) -> float:
    ends = [
        np.quantile(times[t == arm], 1 - _FOLLOWED_SHARE, method="lower") for arm in np.unique(t)
    ]
    if (horizon := float(min(ends))) <= 0:
        raise ValueError("Nearly all the times Y of an arm are 0. Check them, or pass a horizon.")
    return rounded_down(horizon, times)


def rounded_down(time: float, times: np.ndarray) -> float:
    """Unless rows share it: to three digits, or as many as it takes to pass few of these times."""
    if time == 0 or np.count_nonzero(times == time) >= SHARED:
        return time
    earlier = np.unique(times[times < time])
    for digits in range(3, 16):
        unit = 10.0 ** (math.floor(math.log10(time)) + 1 - digits)
        rounded = min(float(f"{math.floor(time / unit) * unit:.{digits}g}"), time)
        if np.count_nonzero(earlier > rounded) <= max(2 * SHARED, _PASSED_SHARE * len(earlier)):
            break
    return rounded


def _check_times(times: np.ndarray) -> np.ndarray:
    if (times < 0).any():
        raise ValueError(
            f"The outcome Y is negative in {rows_where(times < 0)}. With event, it is the time "
            "from the start of treatment to the event or to the end of follow-up."
        )
    return times
