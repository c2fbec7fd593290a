"""What the user asks of a report."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from dowhy_sbcf._analysis.arguments import TargetOptions, check_options
from dowhy_sbcf._analysis.policies.result import Making, making_of
from dowhy_sbcf._analysis.policies.terms import Terms
from dowhy_sbcf._estimators.parameters import check_flag
from dowhy_sbcf._evidence.validation import policy_terms

ALPHA = 0.05
_RULE_DEPTH = 2


@dataclass(frozen=True, eq=False)
class Brief:
    """The keywords of `interpret.report`."""

    Y: Any = None
    T: Any = None
    event: Any = None
    Z: Any = None
    M: Any = None
    labels: Any = None
    randomised: bool = False
    refit: bool = True
    policy: Any = None
    cost: Any = None
    value: Any = None
    spend: float | None = None
    budget: float | None = None
    lower_is_better: bool | None = None
    outcome: str | None = None
    options: TargetOptions = field(default_factory=TargetOptions)

    @classmethod
    def of(cls, **keywords: Any) -> Brief:
        names = cls.__dataclass_fields__.keys() - {"options"}
        options: Any = {name: keywords.pop(name) for name in keywords.keys() - names}
        return cls(**keywords, options=options)

    def __post_init__(self) -> None:
        if "randomized" in self.options:
            raise TypeError("Unexpected keyword argument 'randomized'. It is spelt randomised.")
        check_options(self.options)
        for name in ("cost", "value"):
            if self.policy is not None and isinstance(getattr(self, name), Real):
                raise ValueError(f"A policy brings its own {name}: leave it out.")
        check_flag(self.refit, "refit")
        check_flag(self.randomised, "randomised")

    @property
    def made(self) -> Making | None:
        return None if self.policy is None else making_of(self.policy)

    @property
    def terms(self) -> Terms:
        """Its own plan has short rules, unless money is to be spent: rules leave some over."""
        limits = self.spend, self.budget, self.lower_is_better
        terms = policy_terms(self.made, self.cost, self.value, *limits)
        return (
            terms if self.made or self.spend is not None else replace(terms, max_depth=_RULE_DEPTH)
        )

    @property
    def has_direction(self) -> bool:
        """Whether the user has said which way is better. What an outcome is worth says so too."""
        return any(each is not None for each in (self.lower_is_better, self.value, self.policy))

    @property
    def has_costs(self) -> bool:
        return any(each is not None for each in (self.cost, self.spend, self.budget, self.policy))
