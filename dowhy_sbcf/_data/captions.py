"""The plain names and units that users give their columns, for plots and the report."""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.messages import label, listing, shorten
from dowhy_sbcf._data.outcome import Outcome
from dowhy_sbcf._data.treatments import Treatment, contrast_name

ROWS, MONEY = "rows", "money"  # the keys that need not be columns


class Entry(NamedTuple):
    name: str | None = None
    unit: str = ""
    levels: Mapping[str, str] = {}  # by their `spelling`

    @classmethod
    def read(cls, key: Hashable, given: Any) -> Entry:
        if isinstance(given, tuple | list) and len(given) == 2:
            given = dict(zip(("name", "unit"), given, strict=True))
        parts = dict(given) if isinstance(given, Mapping) else {"name": given}
        levels = parts.pop("levels", {})
        if not (
            isinstance(levels, Mapping)
            and parts.keys() <= {"name", "unit"}
            and all(isinstance(each, str) for each in (*parts.values(), *levels.values()))
        ):
            raise ValueError(
                f"labels[{key!r}] must be a name, a name and a unit, or a dict with any of 'name', "
                "'unit' and 'levels', as in {'name': 'e-mail', 'levels': {0: 'none', 1: 'weekly'}}."
            )
        return cls(**parts, levels={_key(level): text for level, text in levels.items()})


def _key(level: Any) -> str:
    """True is 1, since a flag may be held as either."""
    text = spelling(label(level))
    return {"true": "1", "false": "0"}.get(text, text)


@dataclass(frozen=True)
class Labels:
    """Whatever has no entry keeps the name that it has in the data."""

    entries: Mapping[str, Entry] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> Labels:
        if isinstance(given, Labels):
            return given
        if not (given is None or isinstance(given, Mapping)):
            raise TypeError("labels must be a dict of plain names by column, as in {'Y': 'sales'}.")
        return cls({label(key): Entry.read(key, each) for key, each in (given or {}).items()})

    def check(self, columns: Iterable[Hashable], treatment: Treatment) -> None:
        names = list(
            dict.fromkeys([*map(label, columns), *(part.name for part in treatment.parts)])
        )
        arms = [label(arm) for part in (treatment, *treatment.parts) for arm in part.arms]
        if unknown := [key for key in self.entries if key not in {*names, *arms, ROWS, MONEY}]:
            raise ValueError(
                f"labels has {listing(unknown)}, but the model has no such column or arm. Its "
                f"columns are {listing(names, 20)}. Correct those entries, or leave them out."
            )
        for part in treatment.parts:
            levels = self._entry(part.name).levels.keys()
            if part.arms and (odd := levels - set(map(_key, part.arms))):
                raise ValueError(
                    f"labels gives {part.name!r} the levels {listing(sorted(odd))}, but its arms "
                    f"are {listing(part.arms)}."
                )

    def _entry(self, column: Hashable) -> Entry:
        return self.entries.get(label(column), Entry())

    def name(self, column: Hashable) -> str:
        return self._entry(column).name or str(column)

    def unit(self, column: Hashable) -> str:
        return self._entry(column).unit

    def axis(self, column: Hashable) -> str:
        return self.name(column) + self.in_unit(column)

    def in_unit(self, column: Hashable) -> str:
        return f" ({unit})" if (unit := self.unit(column)) else ""

    def level(self, column: Hashable, value: Any) -> str:
        return self._entry(column).levels.get(_key(value), label(value))

    def value(self, column: Hashable, value: Any) -> str:
        """A level by its plain name, or else with the column's unit."""
        return self._entry(column).levels.get(_key(value)) or with_unit(
            label(value), self.unit(column)
        )

    @property
    def rows(self) -> str:
        """What the rows are, in the plural."""
        return self.name(ROWS)

    @property
    def money(self) -> str:
        return self._entry(MONEY).unit or self._entry(MONEY).name or ""

    @property
    def in_money(self) -> str:
        return f" ({self.money})" * bool(self.money)

    def units(self, units: str) -> str:
        """Words for whom a result is about, such as "treated rows"."""
        return re.sub(rf"\b{ROWS}\b", lambda _: self.rows, units)

    def outcome(self, outcome: Outcome) -> str:
        """What its effects are differences in."""
        return outcome.in_words(self._entry(outcome.name).name, partial(self.value, outcome.name))

    def outcome_axis(self, outcome: Outcome) -> str:
        return shorten(self.outcome(outcome), 36) + self.in_unit(outcome.name)

    def treatment(self, treatment: Treatment) -> str:
        return " and ".join(self.name(part.name) for part in treatment.parts)

    def _own_arm(self, treatment: Treatment, arm: Any) -> str | None:
        level = self._entry(treatment.name).levels.get(_key(arm))
        return level or (self._entry(arm).name if treatment.arms else None)

    def arm(self, treatment: Treatment, arm: Any) -> str:
        """Where it is clear which treatment is meant."""
        if len(treatment.parts) > 1:
            return self.described(treatment, arm)
        return self._own_arm(treatment, arm) or self.value(treatment.name, arm)

    def described(self, treatment: Treatment, arm: Any) -> str:
        """Words that stand alone, as in "give them ..."."""
        name = self.name(treatment.name)
        if own := self._own_arm(treatment, arm):
            return own
        if len(parts := treatment.parts) > 1:
            pairs = list(zip(parts, arm, strict=True))
            given = [pair for pair in pairs if not (_is_switch(pair[0]) and not pair[1])]
            alone = " alone" * (len(given) == 1)
            neither = "neither " + " nor ".join(self.name(part.name) for part in parts)
            return " with ".join(self.described(*pair) for pair in given) + alone or neither
        if _is_switch(treatment):
            return name if arm else "no " + re.sub("^(the|an?) ", "", name)
        return (
            f"{name} = {label(arm)}" if treatment.arms else f"{name} at {self.arm(treatment, arm)}"
        )

    def renamed(self, treatment: Treatment) -> Treatment:
        """A stand-in with the same arms in the same order, for words alone."""
        if not self.entries:
            return treatment
        name = self.treatment(treatment) if treatment.arms else self.axis(treatment.name)
        return treatment.renamed(name, tuple(self.arm(treatment, arm) for arm in treatment.arms))

    def contrast(
        self, treatment: Treatment, control: Any, arm: Any, width: int = sys.maxsize
    ) -> str:
        return contrast_name(control, arm, width, partial(self.arm, treatment))


def _is_switch(treatment: Treatment) -> bool:
    return treatment.arms == (0, 1)


def is_currency(unit: str) -> bool:
    return unit[-1:] in ("$", "£", "€", "¥", "₹")


def with_unit(number: str, unit: str) -> str:
    """As in "$5", "-$5", "5%" and "5 kg"."""
    if is_currency(unit):
        return "-" * number.startswith("-") + unit + number.removeprefix("-")
    return number + " " * (unit not in ("", "%")) + unit


class Caption(NamedTuple):
    """Which effect a result is about."""

    effect: str  # such as "direct effect"
    treatment: Treatment
    outcome: Outcome
    among: str
    contrast: tuple[Any, Any] | None = None

    def short(self, labels: Labels) -> str:
        """For a plot. Each part is shortened by itself, so that none crowds out another."""
        treatment = shorten(labels.treatment(self.treatment), 18)
        if self.contrast:
            treatment += f" ({labels.contrast(self.treatment, *self.contrast, 20)})"
        outcome = labels.outcome_axis(self.outcome)
        return f"{self.effect} of {treatment} on {outcome}{labels.units(self.among)}"
