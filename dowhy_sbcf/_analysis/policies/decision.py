"""The treatment that each row gets, given its expected effects and the terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dowhy_sbcf._analysis.doses import supported
from dowhy_sbcf._analysis.policies.guards import Effects
from dowhy_sbcf._analysis.policies.knapsack import Knapsack, Mixture, Prices, allocate
from dowhy_sbcf._analysis.policies.terms import Tariff, Terms, as_options
from dowhy_sbcf._analysis.policies.tree import grow_policy_tree
from dowhy_sbcf._analysis.rules import RuleTree
from dowhy_sbcf._analysis.target import Target

_MOST_TIGHTENINGS, _OVERSHOOT = 20, 0.02


@dataclass(frozen=True, eq=False)
class Stakes:
    """What each option would bring each row, as [option, row]. Option 0 is the control."""

    target: Target
    effects: np.ndarray  # [arm, row]
    guarded: list[Effects]  # for each guardrail
    terms: Terms
    tariff: Tariff
    n_people: float  # for whom the terms' `spend` is meant

    @cached_property
    def net(self) -> np.ndarray:
        return self.tariff.net(self.effects)

    @cached_property
    def benefit(self) -> np.ndarray:
        """As the decision sees it: a dose that such rows never get counts as the worst."""
        net = self.net
        if self.terms.pools:
            averages = (self.effects @ self.target.weights)[:, None]
            net = self.tariff.net(np.broadcast_to(averages, self.effects.shape))
        return net if self._allowed is None else np.where(self._allowed, net, net.min(axis=0))

    @cached_property
    def _allowed(self) -> np.ndarray | None:
        if not self.target.chooses_dose:
            return None
        return np.vstack([np.ones(len(self.target), bool), supported(self.target).T])

    @cached_property
    def harms(self) -> list[np.ndarray]:
        pairs = zip(self.terms.guardrails, self.guarded, strict=True)
        return [as_options(guardrail.harm * effects.means) for guardrail, effects in pairs]

    @property
    def _budgets(self) -> list[tuple[np.ndarray, float]]:
        """Each use and its limit, as averages over the rows: any money, and then the rows."""
        terms, found = self.terms, []
        if terms.spend is not None:
            # Unequal weights were rounded to single precision, which must not cause overspending.
            spend = terms.spend * (1 - 2e-7 * bool(np.ptp(self.target.weights)))
            found.append((self.tariff.costs, spend / self.n_people))
        if terms.budget is not None or terms.spend is None:
            is_treated = as_options(np.ones((len(self.effects), 1)))
            found.append((is_treated, 1.0 if terms.budget is None else terms.budget))
        return found

    def knapsack(self, margins: np.ndarray | None) -> Knapsack:
        """`margins` [guardrail, option] add to the harms. With None, there are no guardrails."""
        limits = self._budgets
        if margins is not None:
            parts = zip(self.terms.guardrails, self.harms, margins, strict=True)
            limits += [(harm + margin[:, None], each.most) for each, harm, margin in parts]
        uses, amounts = zip(*limits, strict=True)
        return Knapsack(
            self.allowed(self.benefit), list(uses), np.array(amounts), self.target.weights
        )

    def allowed(self, gains: np.ndarray) -> np.ndarray:
        return gains if self._allowed is None else np.where(self._allowed, gains, -np.inf)


class Rule(NamedTuple):
    """How any row gets its option: by a tree, or else by the prices."""

    prices: Prices
    margins: np.ndarray
    tree: RuleTree | None = None
    node_choices: np.ndarray | None = None

    def by_tree(self, target: Target) -> np.ndarray:
        assert self.tree is not None
        assert self.node_choices is not None
        return self.node_choices[self.tree.apply(target.frame)]


class Decision(NamedTuple):
    choices: np.ndarray  # each row's option
    rule: Rule


def decide(stakes: Stakes) -> Decision:
    """Each treated row's harms get a margin, which grows until the guardrails are sure enough."""
    terms, weights = stakes.terms, stakes.target.weights
    # Margins follow the doubt about each arm's average.
    sds = np.reshape([each.sds() for each in stakes.guarded], (-1, len(stakes.benefit)))
    factors = np.zeros(len(sds))
    for attempt in range(_MOST_TIGHTENINGS):
        decision, before = decide_with(stakes, factors[:, None] * sds), factors.copy()
        plan = Mixture.of(decision.choices)
        for k, (guardrail, effects) in enumerate(
            zip(terms.guardrails, stakes.guarded, strict=True)
        ):
            harms = guardrail.harm * effects.change(decision.choices)
            feared = np.quantile(harms, terms.certainty, method="higher")
            if feared > guardrail.most:
                doubt = feared - plan.total(stakes.harms[k], weights)
                needed = max(doubt / plan.total(sds[k, :, None], weights), factors[k])
                factors[k] = needed * (1 + _OVERSHOOT * 2**attempt)
        if np.array_equal(factors, before):
            break
    return decision


def decide_with(stakes: Stakes, margins: np.ndarray) -> Decision:
    knapsack, terms = stakes.knapsack(margins), stakes.terms
    if terms.max_depth is None:
        choices, prices = allocate(knapsack)
        return Decision(choices, Rule(prices, margins))
    knapsack = replace(knapsack, gains=stakes.benefit)  # a leaf's rows all get the same dose
    prices, tree, by_node = grow_policy_tree(
        stakes.target, knapsack, terms.max_depth, terms.min_share
    )
    rule = Rule(prices, margins, tree, by_node)
    return Decision(rule.by_tree(stakes.target), rule)


def applied(rule: Rule, stakes: Stakes) -> np.ndarray:
    """The rule's options for other rows. If they cost too much, the least gainful give way."""
    knapsack = stakes.knapsack(rule.margins)
    choices = rule.by_tree(stakes.target) if rule.tree else rule.prices.choose(knapsack)
    money = replace(knapsack, uses=knapsack.uses[:1], limits=knapsack.limits[:1])
    if stakes.terms.spend is None or money.allows(money.totals(choices)):
        return choices
    gains = knapsack.priced(0.999 * rule.prices.values)  # rows at the margin still gain a little
    if rule.tree:
        is_ruled = np.arange(len(gains))[:, None] == choices
        gains = np.where(is_ruled, stakes.net.clip(1e-6 * np.abs(stakes.net).max()), -np.inf)
        gains[0] = 0
    return allocate(replace(money, gains=gains))[0]
