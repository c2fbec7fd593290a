"""What a rule says of one covariate. `a & b` is the one clause that says both."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._data.captions import Labels

_YES_OR_NO = {"1": "yes", "True": "yes", "0": "no", "False": "no"}


@dataclass(frozen=True)
class Levels:
    """The covariate has one of these levels or, unless `inside`, none of them."""

    name: str
    levels: frozenset[tuple[float, str]]  # each one's place in the order, and its label
    inside: bool

    def __and__(self, other: Clause) -> Levels:
        assert isinstance(other, Levels)
        if self.inside == other.inside:
            both = self.levels & other.levels if self.inside else self.levels | other.levels
            return replace(self, levels=both)
        kept, dropped = (self, other) if self.inside else (other, self)
        return replace(kept, levels=kept.levels - dropped.levels)

    def __str__(self) -> str:
        return self.naming(len(self.levels))

    def renamed(self, labels: Labels) -> Levels:
        levels = frozenset((place, labels.level(self.name, text)) for place, text in self.levels)
        return Levels(labels.name(self.name), levels, self.inside)

    def in_words(self) -> str:
        names = [label for _, label in sorted(self.levels)]
        if self.inside or len(names) == 1:
            return f"{self.name} is {'not ' * (not self.inside)}{wording.joined(names, 'or')}"
        return f"{self.name} is none of {wording.joined(names)}"

    def naming(self, most: int) -> str:
        """The clause with at most this many levels named, and the rest counted."""
        labels = [label for _, label in sorted(self.levels)]
        if len(labels) == 1:
            return f"{self.name} {'=' if self.inside else '≠'} {labels[0]}"
        listed = wording.listing(labels, most) if most else f"{len(labels)} levels"
        return f"{self.name} {'in' if self.inside else 'not in'} {{{listed}}}"


class Bound(NamedTuple):
    value: float
    label: str


@dataclass(frozen=True)
class Span:
    """The covariate is above `low` and at most `high`."""

    name: str
    low: Bound | None = None
    high: Bound | None = None
    known: bool = True  # whether any value that is not missing passes
    missing: bool = False
    two_valued: bool = False  # then a bound's label is the one value on its side

    def __and__(self, other: Clause) -> Span:
        assert isinstance(other, Span)
        low = max(filter(None, (self.low, other.low)), default=None)
        high = min(filter(None, (self.high, other.high)), default=None)
        known = self.known and other.known and not (low and high and low.value >= high.value)
        missing, two_valued = self.missing and other.missing, self.two_valued or other.two_valued
        return Span(self.name, low, high, known, missing, two_valued)

    def __str__(self) -> str:
        bound = self.low or self.high
        if not self.known or bound is None:
            return f"{self.name} is {'known' if self.known else 'missing'}"
        if self.low and self.high:
            words = f"{self.low.label} < {self.name} ≤ {self.high.label}"
        else:
            sign = "=" if self.two_valued else ">" if self.low else "≤"
            words = f"{self.name} {sign} {bound.label}"
        return f"({words} or missing)" if self.missing else words

    def renamed(self, labels: Labels) -> Span:
        def plain(bound: Bound | None) -> Bound | None:
            if bound is None:
                return None
            text = labels.value(self.name, bound.label)
            is_flag = self.two_valued and (text.isalpha() or labels.name(self.name) != self.name)
            return Bound(bound.value, _YES_OR_NO.get(text, text) if is_flag else text)

        return replace(
            self, name=labels.name(self.name), low=plain(self.low), high=plain(self.high)
        )

    def in_words(self) -> str:
        bound = self.low or self.high
        if not self.known or bound is None:
            return str(self)
        ends = [
            f"{word} {end.label}"
            for word, end in [("over", self.low), ("at most", self.high)]
            if end
        ]
        words = f": {bound.label}" if self.two_valued else f" is {' but '.join(ends)}"
        return self.name + words + " (or missing)" * self.missing


Clause = Levels | Span
