"""What the user says of a decision: costs, the outcome's value, and the limits."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.arguments import TargetOptions
from dowhy_sbcf._analysis.policies.knapsack import of_rows
from dowhy_sbcf._analysis.subject import Subject
from dowhy_sbcf._analysis.target import Target, check_fraction
from dowhy_sbcf._data.labels import match
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.tables import as_series, is_scalar
from dowhy_sbcf._data.treatments import ECONML_NAMES
from dowhy_sbcf._data.values import read_finite
from dowhy_sbcf._estimators.parameters import check_flag


class Guardrail(NamedTuple):
    outcome: str
    harm: float  # -1 if a fall is the harm, and 1 if a rise is
    most: float  # as an average over all rows

    @property
    def limit(self) -> float:
        """As a change."""
        return self.harm * self.most + 0.0


def read_guardrails(max_fall: Any, max_rise: Any) -> tuple[Guardrail, ...]:
    found = []
    for argument, harm, given in [("max_fall", -1.0, max_fall), ("max_rise", 1.0, max_rise)]:
        if not (given is None or isinstance(given, Mapping)):
            raise TypeError(
                f"{argument} must be a dict of amounts by outcome, as in {{'Y2': 0.1}}."
            )
        for name, most in (given or {}).items():
            _check_amount(most, f"{argument}[{name!r}]")
            found.append(Guardrail(str(name), harm, float(most)))
    return tuple(found)


def _is_amount(amount: Any) -> bool:
    return (pd.api.types.is_float(amount) or pd.api.types.is_integer(amount)) and amount >= 0


def _check_amount(amount: Any, argument: str) -> None:
    if not _is_amount(amount):
        raise ValueError(f"{argument} must be a number, 0 or more, not {amount!r}.")


@dataclass(frozen=True, eq=False)
class Terms:
    """As `interpret.policy` takes them."""

    cost: Any
    value: Any
    spend: float | None
    budget: float | None
    lower_is_better: bool
    max_depth: int | None = None
    min_share: float = 0.05
    guardrails: tuple[Guardrail, ...] = ()
    certainty: float = 0.9
    pools: bool = False  # whether every row is taken to have the average effect

    def __post_init__(self) -> None:
        budget, certainty = self.budget, self.certainty
        check_fraction(self.min_share, "min_share")
        check_flag(self.lower_is_better, "lower_is_better")
        if budget is not None and not (_is_amount(budget) and budget <= 1):
            raise ValueError(
                f"budget is a share of the rows, from 0 to 1, not {budget!r}. For money, use spend."
            )
        if self.spend is not None:
            _check_amount(self.spend, "spend")
            if not self.has_cost:
                raise ValueError("spend limits the total cost, so pass cost too.")
        if not (pd.api.types.is_number(certainty) and 0.5 <= certainty <= 0.99):
            raise ValueError(f"certainty must be a number from 0.5 to 0.99, not {certainty!r}.")

    @property
    def sign(self) -> float:
        """Turns an effect into a benefit."""
        return -1.0 if self.lower_is_better else 1.0

    @property
    def has_cost(self) -> bool:
        return not (pd.api.types.is_number(self.cost) and self.cost == 0)

    @property
    def is_priceless(self) -> bool:
        """Then the cost counts against `spend` alone, and gains are in the outcome's units."""
        return bool(pd.api.types.is_number(self.value) and self.value == np.inf)

    @property
    def is_in_money(self) -> bool:
        return self.spend is not None or self.value is not None

    @property
    def gains_money(self) -> bool:
        """If not, its gains are in the outcome's units."""
        return self.is_in_money and not self.is_priceless

    def copied(self) -> Terms:
        return replace(self, cost=copy.deepcopy(self.cost), value=copy.deepcopy(self.value))

    def check_control(self, subject: Subject, options: TargetOptions) -> None:
        """The control is the arm that costs nothing, and takes none of the budget."""
        has_cost = self.has_cost and not isinstance(self.cost, Mapping)
        is_limited = has_cost or self.budget is not None or self.guardrails
        if is_limited and options.get("T0") is None and not subject.rows:
            subject.model.treatment.require_control("who counts as treated", ECONML_NAMES)

    def for_rows(self, target: Target, are_own: bool, cost: Any, value: Any) -> Terms:
        """A policy's terms, for the rows that it was made for or for others."""
        given = {"cost": cost, "value": value}
        for name, values in given.items():
            own = getattr(self, name)
            entries = (_by_arm(own, target) or {0: own}).values()
            if values is None and not are_own and any(map(np.ndim, entries)):
                raise ValueError(
                    f"The policy's {name} differs by row: pass {name}= for these rows."
                )
        return replace(self, **{name: each for name, each in given.items() if each is not None})


@dataclass(frozen=True, eq=False)
class Tariff:
    """The terms as arrays. Their last axis has the rows, or one entry for all."""

    worth: np.ndarray  # of one more unit of the outcome; negative if lower is better
    costs: np.ndarray  # [option, row], where option 0 is the control
    unit_costs: np.ndarray | None  # if the costs are for each unit of a dose
    is_charged: bool  # whether gains are net of the costs

    @classmethod
    def of(cls, target: Target, terms: Terms) -> Tariff:
        value = 1.0 if terms.value is None or terms.is_priceless else terms.value
        if ((worth := read_by_row(value, target, "value")) < 0).any():
            raise ValueError(
                "value must not be negative. If the outcome is a loss, pass its size as value, and "
                "lower_is_better=True."
            )
        costs, unit_costs = read_by_arm(terms.cost, target, "cost"), None
        if target.chooses_dose and not _by_arm(terms.cost, target):
            unit_costs = costs[0]
            costs = costs * (np.array(target.arms)[:, None] - target.control)
        return cls(terms.sign * worth, as_options(costs), unit_costs, not terms.is_priceless)

    def take(self, rows: np.ndarray) -> Tariff:
        unit_costs = None if self.unit_costs is None else of_rows(self.unit_costs, rows)
        worth, costs = of_rows(self.worth, rows), of_rows(self.costs, rows)
        return Tariff(worth, costs, unit_costs, self.is_charged)

    @property
    def is_uniform(self) -> bool:
        """Whether costs and values are the same for all rows."""
        return not (np.ptp(self.worth) or np.ptp(self.costs, axis=1).any())

    @property
    def charges(self) -> np.ndarray:
        return self.costs if self.is_charged else 0 * self.costs[:, :1]

    def net(self, effects: np.ndarray) -> np.ndarray:
        """[option, row], from effects [arm, row]."""
        net = as_options(effects)
        net *= self.worth
        net -= self.charges
        return net


def as_options(by_arm: np.ndarray) -> np.ndarray:
    """From [arm, row] to [option, row]."""
    return np.vstack([np.zeros(by_arm.shape[1]), by_arm])


def read_by_row(values: Any, target: Target, argument: str) -> np.ndarray:
    """From one number, one for each row that the user gave, or the name of a column of X."""
    if isinstance(values, Mapping):
        raise TypeError(f"{argument} must be a number, one for each row or a column, not a dict.")
    if isinstance(values, str):
        values = target.given_columns([values], argument)
    series = as_series(values, argument)
    if not is_scalar(values):
        if len(series) == len(target.given):
            target.check_aligned(**{argument: values})
            series = target.of_kept_rows(series)
        if len(series) != len(target):
            raise ValueError(
                f"{argument} must be a finite number, or one for each of {len(target.given)} rows."
            )
    return read_finite(series, argument)


def read_by_arm(values: Any, target: Target, argument: str) -> np.ndarray:
    """[arm, row], from what `read_by_row` takes, or a dict or a frame of those by arm."""
    by_arm, arms = _by_arm(values, target), target.arms
    if by_arm is None:
        return np.tile(read_by_row(values, target, argument), (len(arms), 1))
    places = match(pd.Series(list(by_arm), dtype=object), (target.control, *arms), argument)[0]
    if sorted(places[places != 0]) != list(range(1, len(arms) + 1)):
        raise ValueError(f"{argument} needs the keys {list(arms)}, not {listing(by_arm, 30)}.")
    columns = {
        place: read_by_row(each, target, argument)
        for place, each in zip(places, by_arm.values(), strict=True)
    }
    if np.any(columns.pop(0, 0)):
        raise ValueError(
            f"{argument} is what an arm adds to the control, {target.control!r}. Take the "
            "control's own off the others, and leave it out."
        )
    return np.array(np.broadcast_arrays(*(columns[place] for place in sorted(columns))))


def is_by_arm(values: Any, target: Target) -> bool:
    return _by_arm(values, target) is not None


def _by_arm(values: Any, target: Target) -> dict[Any, Any] | None:
    if isinstance(values, Mapping) or (isinstance(values, pd.DataFrame) and values.shape[1] > 1):
        return dict(values.items())
    if isinstance(values, pd.Series) and len(values) <= len(target.arms) + 1 < len(target.given):
        return values.to_dict() if set(target.arms) <= set(values.index) else None
    if isinstance(values, np.ndarray) and values.shape[1:] == (len(target.arms),) != (1,):
        return dict(zip(target.arms, values.T, strict=True))
    return None
