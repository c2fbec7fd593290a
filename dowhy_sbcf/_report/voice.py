"""Names and amounts as a reader who is no statistician would have them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._analysis.policies.result import Making
from dowhy_sbcf._data.captions import Labels, is_currency, with_unit
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._data.treatments import UnitEnd, is_one_unit
from dowhy_sbcf._report.findings import Findings, Range
from dowhy_sbcf._wording import joined, number

_POINTS = " percentage points"
Form = Callable[[Sequence[float]], list[str]]  # writes numbers that are read together


class Gain(NamedTuple):
    """How to write a plan's average gains."""

    form: Form
    words: str  # that follow such a number
    measure: str  # as in "gains are in ..."


def capital(text: str) -> str:
    """A name such as "x1" or "eCommerce" keeps its spelling."""
    first = text.split(" ", 1)[0].rstrip(",:")
    return (
        text[:1].upper() + text[1:]
        if first.replace("-", "").isalpha() and first.islower()
        else text
    )


def rounded(values: Sequence[float], is_money: bool = False) -> list[str]:
    """All to the third digit of the largest, except where that would leave nothing of one."""
    largest = max(map(abs, values))
    if not 1e-5 <= largest < 1e12:
        return list(map(number, values))
    digits = 2 - math.floor(math.log10(largest))
    digits = 2 if is_money and 0.1 <= largest < 100 else digits
    own = [digits if round(v, digits) or abs(v) < largest / 1e4 else 1 + digits for v in values]
    return [f"{round(v, d) + 0.0:,.{max(d, 0)}f}" for v, d in zip(values, own, strict=True)]


def money(value: float, unit: str) -> str:
    """In full, for a sum that is no estimate."""
    text = f"{value:,.0f}" if abs(value) >= 100 or value == round(value) else f"{value:,.2f}"
    return with_unit(
        number(value) if 0 < abs(value) < 0.1 and value != round(value, 2) else text, unit
    )


def written(values: Sequence[float], factor: float = 1.0, currency: str | None = None) -> list[str]:
    texts = rounded([factor * each for each in values], currency is not None)
    return [with_unit(each, currency or "").replace("-", "\N{MINUS SIGN}") for each in texts]


@dataclass(frozen=True, eq=False)
class Voice:
    """For one outcome."""

    found: Findings
    labels: Labels

    @property
    def rows(self) -> str:
        return self.labels.rows

    @property
    def outcome(self) -> str:
        return self.labels.outcome(self.found.model.outcome)

    @property
    def treatment(self) -> str:
        return self.labels.treatment(self.found.model.treatment)

    @property
    def affected(self) -> str:
        """The outcome, with the path of a direct or an indirect effect."""
        path, mediator = self.found.model.estimand.path, self.found.model.estimand.through
        return self.outcome + path.removesuffix(mediator) + self.through * bool(path)

    def one(self, column: str) -> str:
        """As in "$1 of sales", or "one unit of sales"."""
        unit = self.labels.unit(column)
        return f"{with_unit('1', unit) if unit else 'one unit'} of {self.labels.name(column)}"

    @property
    def through(self) -> str:
        return self.labels.name(self.found.model.estimand.through)

    def names(self, columns: list[Any], most: int = 3) -> str:
        more = [f"{len(columns) - most} more"] * (len(columns) > most)
        return joined([*map(self.labels.name, columns[:most]), *more])

    def arm(self, arm: Any) -> str:
        if isinstance(arm, UnitEnd):
            return self.more(1) if arm else f"today's {self.treatment}"
        return self.labels.described(self.found.model.treatment, arm)

    def more(self, step: float) -> str:
        unit = self.labels.unit(self.found.model.treatment.name)
        amount = f"{step:.2f}" if step in (0.1, 0.01) and is_currency(unit) else label(step)
        if not unit and step == 1:
            return f"one more unit of {self.treatment}"
        return f"raising {self.treatment} by {with_unit(amount, unit)}"

    @property
    def is_slope(self) -> bool:
        return is_one_unit(self.found.target.control, self.found.target.arms[0])

    @cached_property
    def step(self) -> float:
        """For a slope: one unit, or a round part of it where doses hardly differ by that much."""
        seen, model = self.found.target.selection.seen, self.found.model
        if not self.is_slope:
            return 1.0
        doses = model.curve.knots if model.basis.is_curved else None
        if doses is None and seen and seen.given.get("T") is not None:
            doses = model.treatment.encode(self.found.target.selection.given("T"), "T")
        spread = np.inf if doses is None else np.ptp(doses) or np.inf
        return 10.0 ** math.floor(math.log10(min(spread / 2, 1)))

    @property
    def is_chance(self) -> bool:
        return self.found.model.outcome.is_chance

    def amounts(self, values: Sequence[float], factor: float = 1.0) -> list[str]:
        """Of the outcome, without `suffix`."""
        currency = self._unit if self._is_money and not self.is_chance else None
        return written(values, factor * (100 if self.is_chance else 1), currency)

    def amount(self, value: float) -> str:
        return self.amounts([value])[0] + self.suffix

    @property
    def suffix(self) -> str:
        return _POINTS if self.is_chance else "" if self._is_money else with_unit("", self._unit)

    @property
    def _unit(self) -> str:
        return self.labels.unit(self.found.model.outcome.name)

    @property
    def _is_money(self) -> bool:
        return is_currency(self._unit)

    def levels(self, *means: float) -> list[str]:
        return [each + ("%" if self.is_chance else self.suffix) for each in self.amounts(means)]

    def change(self, effect: Range, what: str, is_first: bool = True) -> str:
        """What a treatment does, to follow its name."""
        if not effect.sign:
            _, low, high = self.amounts(effect)
            return f"has no clear effect on {what} (anything from {low} to {high}{self.suffix})"
        size, low, high = self.amounts([abs(effect.estimate), *sorted(map(abs, effect[1:]))])
        way, ends = "raises" if effect.sign > 0 else "lowers", f"{low} to {high}"
        return f"{way} {what} by {size}{self.suffix} ({'likely range ' * is_first}{ends})"

    def gain(self, made: Making) -> Gain:
        terms, n_people = made.terms, made.n_people
        net = " after costs" * (terms.has_cost and not terms.is_priceless)
        if terms.gains_money:
            return Gain(
                partial(written, factor=n_people, currency=self.labels.money), net, "money" + net
            )
        if self.is_chance:
            way = "fewer" if terms.lower_is_better else "more"
            cases = f"{way} cases of {self.labels.name(self.found.model.outcome.name)}{net}"
            return Gain(partial(written, factor=n_people), f" {cases}", cases)
        how = f"{net}, {'added up' if terms.is_in_money else 'averaged'} over all {self.rows}"
        form = partial(self.amounts, factor=n_people if terms.is_in_money else 1.0)
        unit = self.suffix or " units" * (not self._unit)
        return Gain(
            form,
            f"{unit} of {self.outcome}{how}",
            self.outcome + self.labels.in_unit(self.found.model.outcome.name) + how,
        )

    def gained(self, made: Making, gain: Range) -> str:
        form, words, _ = self.gain(made)
        estimate, low, high = form(gain)
        return f"{estimate}{words} (likely range {low} to {high})"


def scaled(effect: Range, factor: float) -> Range:
    return Range(*(factor * each for each in effect))
