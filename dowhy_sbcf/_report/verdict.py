"""The conclusions of a report. Every sentence on the page follows from these, so none can clash."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from dowhy_sbcf._analysis.policies.result import Policy, making_of
from dowhy_sbcf._analysis.policies.rivals import AS_GIVEN, AT_RANDOM
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._effects.doses import MOST_UNSUPPORTED
from dowhy_sbcf._evidence.trends import TrendSensitivity
from dowhy_sbcf._evidence.verdict import Validation
from dowhy_sbcf._report.brief import ALPHA
from dowhy_sbcf._report.findings import ArmFindings, Findings, Range

_CLOSE = 0.1  # of an interval's width, between zero and its nearer end


class Certainty(Enum):
    """Of the direction of the average effect."""

    UNRELIABLE = "unreliable"  # the fit has a problem
    UNSETTLED = "unsettled"  # the interval holds zero
    FRAGILE = "fragile"  # a flaw no larger than those in plain sight could erase it
    CLOSE = "close call"
    CONDITIONAL = "conditional"  # on an assumption that no data can confirm
    FIRM = "firm"


class Differences(Enum):
    """Between the rows' effects."""

    NOT_SHOWN = "not shown"
    LIKELY = "likely"  # the posterior shows them
    CONFIRMED = "confirmed"  # so do rows that the model has not seen


class Stance(Enum):
    """On the plan."""

    HOLD = "hold"
    LEAVE = "treat nobody"
    TENTATIVE = "tentative"
    GO = "go"


@dataclass(frozen=True, eq=False)
class Verdict:
    """On one outcome."""

    found: Findings
    validation: Validation | str
    targeting_pays: bool = False  # a plan has beaten every plain one on unseen rows

    @property
    def differences(self) -> Differences:
        is_ranked = not isinstance(self.validation, str) and self.validation.p_value < ALPHA
        if is_ranked or self.targeting_pays:
            return Differences.CONFIRMED
        return Differences.LIKELY if any(map(_varies, self.found.arms)) else Differences.NOT_SHOWN

    @property
    def modifiers(self) -> list[Any]:
        return list(dict.fromkeys(name for arm in self.found.arms for name in arm.modifiers))

    @property
    def may_be_clusters(self) -> bool:
        """Then a tree of the covariates may be noise."""
        is_unexplained = not self.modifiers and self.differences is Differences.LIKELY
        return is_unexplained and self.found.target.query.groups is not None

    @property
    def varying_arms(self) -> list[ArmFindings]:
        """Those whose subgroups are worth showing."""
        if self.differences is Differences.NOT_SHOWN or self.may_be_clusters:
            return []
        arms = [arm for arm in self.found.arms if _varies(arm) or self._is_ranked(arm)]
        return [arm for arm in arms or self.found.arms if len(arm.subgroups.leaves) > 1]

    def _is_ranked(self, arm: ArmFindings) -> bool:
        by_arm = (
            {} if isinstance(self.validation, str) else self.validation.by_arm["p_value"].to_dict()
        )
        return by_arm.get(arm.target.arm, 1) < ALPHA

    @property
    def furthest_dose(self) -> tuple[float, Range] | None:
        """Among those that most rows could have got, if it clearly differs from the control."""
        target, curve = self.found.target, self.found.curve
        if curve is None or not is_one_unit(target.control, target.arm):
            return None
        table = curve.table[curve.table["supported"] >= 1 - MOST_UNSUPPORTED]
        if curve.target.control not in table.index:
            return None
        dose = table["effect"].abs().idxmax()
        effect = Range(*table.loc[dose, ["effect", "lower", "upper"]])
        return (dose, effect) if effect.sign else None

    @property
    def settled(self) -> list[Range]:
        found = [arm.effect for arm in self.found.arms if arm.effect.sign]
        return found + [dose[1] for dose in [self.furthest_dose] if dose]

    @property
    def erasers(self) -> list[Any]:
        """Covariates whose like, if hidden, could erase a settled effect."""
        if not isinstance(results := self.found.sensitivities, list):
            return []
        tables = [each.benchmarks for each in results if each.interval_robustness_value > 0]
        return [name for each in tables for name in each.index[each["lower"] * each["upper"] <= 0]]

    @property
    def certainty(self) -> Certainty:
        found, breaks = self.found, self.found.sensitivities
        if found.health.problems:
            return Certainty.UNRELIABLE
        if not self.settled:
            return Certainty.UNSETTLED
        if self.erasers or (isinstance(breaks, TrendSensitivity) and breaks.robustness_value < 1):
            return Certainty.FRAGILE
        if all(min(abs(low), abs(high)) < _CLOSE * (high - low) for _, low, high in self.settled):
            return Certainty.CLOSE
        is_proven = found.is_randomised and not found.model.estimand.needs_more_than_chance
        return Certainty.FIRM if is_proven else Certainty.CONDITIONAL


def _varies(arm: ArmFindings) -> bool:
    return arm.variation.detected or arm.variation.through_baseline


def beats_plain_plans(validation: Validation | str) -> bool:
    if isinstance(validation, str):
        return False
    return bool((validation.policy_value.drop(AS_GIVEN, errors="ignore")["lower"] > 0).all())


@dataclass(frozen=True, eq=False)
class Recommendation:
    policy: Policy
    verdict: Verdict  # on the outcome that it gains on
    validation: Validation | str  # of this policy
    rests_on_differences: bool  # whether any of its outcomes has shown some

    @property
    def gain(self) -> Range:
        return Range(*self.policy.gain.iloc[0][["gain", "lower", "upper"]])

    @property
    def realised(self) -> Range | None:
        if isinstance(self.validation, str):
            return None
        return Range(*self.validation.policy_value.iloc[0][["realised", "lower", "upper"]])

    @property
    def is_contradicted(self) -> bool:
        """By rows that the model has not seen."""
        if isinstance(self.validation, str) or self.realised is None:
            return False
        rails, realised = self.validation.guardrails, self.realised
        harms = np.array([each.harm for each in making_of(self.policy).terms.guardrails])
        least_harms = np.minimum(harms * rails["lower"], harms * rails["upper"])
        is_broken = (least_harms > harms * rails["limit"]).any()
        forecast = self.gain.lower if self.is_for_the_page else self.promised
        return bool(realised.estimate <= 0 or realised.upper < forecast or is_broken)

    @property
    def is_for_the_page(self) -> bool:
        """Whether it is for the rows that the page describes, and tests it on."""
        return making_of(self.policy).is_for(self.verdict.found.target)

    @property
    def promised(self) -> float:
        """For the rows of the test."""
        assert not isinstance(self.validation, str)
        own = self.validation.policy_value["promised"].iloc[0]
        return self.gain.estimate if self.is_for_the_page else own

    @property
    def loses_to_a_lottery(self) -> bool:
        """As rules can, if their groups are too large for the limits."""
        has_rules, gains = self.policy.rules is not None, self.policy.gain["gain"]
        return has_rules and bool(gains.get(AT_RANDOM, 0) < 0)

    @property
    def stance(self) -> Stance:
        certainty = self.verdict.certainty
        if certainty is Certainty.UNRELIABLE:
            return Stance.HOLD
        if not self.policy.share_treated:
            return Stance.LEAVE
        is_confirmed = self.realised is not None and self.realised.lower > 0
        is_shaky = certainty in (Certainty.UNSETTLED, Certainty.CLOSE) and not is_confirmed
        if (
            self.gain.lower <= 0
            or self.is_contradicted
            or is_shaky
            or certainty is Certainty.FRAGILE
        ):
            return Stance.TENTATIVE
        return Stance.GO
