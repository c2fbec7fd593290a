"""What people would otherwise do, against which a policy's gain is measured."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.policies.knapsack import Knapsack, Mixture, chosen
from dowhy_sbcf._analysis.policies.terms import Tariff
from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._data.treatments import Treatment
from dowhy_sbcf._effects import Cases, LazyDraws
from dowhy_sbcf._model import Query

NOBODY, EVERYBODY = "treating nobody", "treating everybody"
AT_RANDOM, AS_GIVEN, BY_PRIORITY = "choosing at random", "what was given", "following priority"


class Rival(NamedTuple):
    kind: str
    option: int = 0
    share: float = 1.0  # of the rows that get that option
    treatment: Any = None  # its label, if the name needs it
    fits: bool = True  # within the limits

    def plan(self, n_rows: int) -> Mixture:
        plans = [np.full(n_rows, option, np.int16) for option in (self.option, 0)]
        return (
            Mixture([self.share, 1 - self.share], plans) if self.share < 1 else Mixture.of(plans[0])
        )

    @property
    def name(self) -> str:
        return self.kind if self.treatment is None else f"giving everybody {label(self.treatment)}"

    def in_words(self, labels: Labels, treatment: Treatment) -> str:
        if self.treatment is None:
            return self.kind
        return f"giving everybody {labels.arm(treatment, self.treatment)}"


def rivals_of(target: Target, knapsack: Knapsack) -> list[Rival]:
    """The control for all, each arm or the best dose for all, and as much of one as fits."""
    has_choice = len(target.arms) > 1 or target.chooses_dose
    is_a_dose = target.chooses_dose and target.control != 0
    is_one_of_many = has_choice and not target.model.treatment.has_control
    rivals = [Rival(NOBODY, treatment=target.control if is_a_dose or is_one_of_many else None)]
    totals = totals_by_option(knapsack)
    fits = (totals[1:] <= knapsack.limits[:, None] * (1 + 1e-9)).all(axis=0)
    for k in target.rivals:
        name = target.arms[k] if has_choice else None
        rivals.append(Rival(EVERYBODY, k + 1, treatment=name, fits=bool(fits[k + 1])))
    drawn = at_random(totals, knapsack.limits)
    return [*rivals, drawn] if drawn.option and 0 < drawn.share < 1 - 1e-9 else rivals


def names_of(rivals: list[Rival]) -> pd.Index:
    return pd.Index([rival.name for rival in rivals], name="over")


def totals_by_option(knapsack: Knapsack) -> np.ndarray:
    """[the gain and then each use, option], if all rows get it. The gains must be finite."""
    parts, weights = (knapsack.gains, *knapsack.uses), knapsack.weights
    return np.array([each[:, 0] if each.shape[1] == 1 else each @ weights for each in parts])


def at_random(totals: np.ndarray, limits: np.ndarray) -> Rival:
    """The one option that gains most, if rows draw lots for as much of it as the limits allow."""
    gains, uses, limits = totals[0], totals[1:], limits[:, None]
    shares = np.divide(limits, uses, out=np.ones(uses.shape), where=uses > limits).min(axis=0)
    option = int(np.argmax(shares * gains))
    return Rival(AT_RANDOM, option, float(shares[option]))


def options_given(target: Target, t: np.ndarray) -> np.ndarray:
    """The option that is nearest to each of these coded treatments."""
    codes = option_codes(target)
    order = np.argsort(codes)
    return order[np.searchsorted((codes[order][1:] + codes[order][:-1]) / 2, t)]


def option_codes(target: Target) -> np.ndarray:
    encode = partial(target.model.treatment.encode, argument="T")
    return np.array([encode(each) for each in (target.control, *target.arms)], float)


def costs_given(target: Target, tariff: Tariff, t: np.ndarray) -> np.ndarray | None:
    """Of each row's coded treatment, unless some are not among those that the tariff covers."""
    if tariff.unit_costs is not None:
        return tariff.unit_costs * (t - target.control)
    options = options_given(target, t)
    is_covered = np.array_equal(option_codes(target)[options], t)
    return chosen(tariff.costs, options) if is_covered else None


def effects_given(target: Target, query: Query, t: np.ndarray) -> LazyDraws:
    model, cases = target.model, Cases(query, (option_codes(target)[0], t))
    return LazyDraws(model.effect_draws, model.effect_mean, cases, model.size, model.n_jobs)
