"""What a policy, and each further amount of money, really brings to rows that it has not seen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from dowhy_sbcf._analysis.policies.decision import Rule, Stakes, decide_with
from dowhy_sbcf._analysis.policies.gains import amounts_up_to, with_totals
from dowhy_sbcf._analysis.policies.knapsack import Knapsack, Mixture, Search
from dowhy_sbcf._analysis.policies.rivals import (
    AS_GIVEN,
    BY_PRIORITY,
    Rival,
    at_random,
    costs_given,
    effects_given,
    names_of,
    option_codes,
    options_given,
    rivals_of,
    totals_by_option,
)
from dowhy_sbcf._analysis.policies.terms import Tariff, Terms, as_options
from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._evidence.rankings import with_priority
from dowhy_sbcf._evidence.trial import Trial
from dowhy_sbcf._parallel import run_together

VALUES = ["promised", "realised", "lower", "upper"]
_DOSE_BANDS = 10


@dataclass(frozen=True, eq=False)
class Realised:
    """Each fold is decided by itself. Chances are [arm, judged row]."""

    trial: Trial
    guarded: list[Trial]  # for each guardrail
    target: Target
    terms: Terms
    tariff: Tariff
    n_people: float  # for whom the terms' `spend` is meant
    rule: Rule | None  # of the user's policy
    priority: np.ndarray | None  # [arm, row of the target]; with one line, it serves any arm
    alpha: float

    @cached_property
    def _judged(self) -> Tariff:
        return self.tariff.take(self.trial.rows)

    @cached_property
    def _stakes(self) -> list[Stakes]:
        return [
            Stakes(
                fold.effects.target,
                fold.effects.means,
                [each.folds[place].effects for each in self.guarded],
                self.terms,
                self.tariff.take(fold.rows),
                self.n_people,
            )
            for place, fold in enumerate(self.trial.folds)
        ]

    @property
    def _margins(self) -> np.ndarray:
        return self.rule.margins if self.rule else np.zeros((0, 1))

    @cached_property
    def _plans(self) -> list[Mixture]:
        rule, stakes = self.rule, self._stakes
        if rule and rule.tree and self.trial.cv is None:
            return [Mixture.of(rule.by_tree(each.target)) for each in stakes]
        tasks = [partial(_decided, each, self._margins) for each in stakes]
        return run_together(tasks, self.target.model.n_jobs)

    def _chances(self, plans: Iterable[Mixture], trial: Trial) -> np.ndarray:
        return trial.joined(plan.chances(len(self.target.arms) + 1)[1:] for plan in plans)

    @property
    def share_treated(self) -> float:
        return min(float(np.sum(self._chances(self._plans, self.trial) @ self.trial.shares)), 1.0)

    @cached_property
    def _whole(self) -> Knapsack:
        """Of the judged rows of all folds."""
        trial = self.trial
        parts = [each.knapsack(self._margins) for each in self._stakes]
        joined = [
            [np.broadcast_to(each, part.gains.shape) for each in (stakes.benefit, *part.uses)]
            for stakes, part in zip(self._stakes, parts, strict=True)
        ]
        gains, *uses = trial.joined(map(np.array, joined))
        return Knapsack(gains, uses, parts[0].limits, trial.shares)

    def values(self) -> tuple[list[Rival], pd.DataFrame]:
        trial, n_options = self.trial, len(self.target.arms) + 1
        promised, scores = (self._judged.net(each)[1:] for each in (trial.predicted, trial.scores))
        own, rivals, rows = self._chances(self._plans, trial), [], []
        plain = rivals_of(self.target, self._whole)
        others = [(each, each.plan(len(trial.rows)).chances(n_options)[1:], 0.0) for each in plain]
        for rival, chances, extra in [*others, *self._by_priority(), *self._as_given(promised)]:
            loadings = trial.shares * (own - chances)
            realised = trial.estimate(loadings, scores).row(self.alpha)
            rivals.append(rival)
            rows.append(np.array([np.sum(loadings * promised), *realised]) - extra)
        table = pd.DataFrame(rows, names_of(rivals), VALUES)
        if self.terms.is_in_money:
            table = with_totals(table, self.target.n_people, "realised")
        return rivals, table

    def _as_given(self, promised: np.ndarray) -> Iterator[tuple[Rival, np.ndarray, float]]:
        """A row's score is not independent of what it got, so its chances of each option stand in.

        The last entry is what the model expects of the treatments given, beyond those chances.
        """
        trial, tariff, sample = self.trial, self._judged, self.trial.seen.sample
        t = sample.t
        if (costs := costs_given(self.target, tariff, t[trial.rows])) is None:
            return
        assert sample.propensity is not None
        propensities, basis = sample.propensity[trial.rows], self.target.model.basis
        if basis.n_arms:
            codes = option_codes(self.target)[1:]
            chances = np.array([basis.propensity_for(propensities, code) for code in codes])
        else:
            bands = trial.ranking(propensities[:, 0]).bins(_DOSE_BANDS)
            counts = np.zeros((len(promised) + 1, _DOSE_BANDS))
            np.add.at(counts, (options_given(self.target, t[trial.rows]), bands), trial.shares)
            chances = counts[1:, bands] / counts.sum(axis=0)[bands]
        effects = trial.joined(
            effects_given(own.target, own.target.as_asked(own.target.query), t[rows]).mean()
            for own, rows, _ in trial.folds
        )
        gains = tariff.worth * effects - tariff.is_charged * costs
        yield Rival(AS_GIVEN), chances, trial.shares @ (gains - np.sum(chances * promised, axis=0))

    def _by_priority(self) -> Iterator[tuple[Rival, np.ndarray, float]]:
        if self.priority is not None and (self.terms.spend, self.terms.budget) != (None, None):
            knapsacks = self._theirs([each.knapsack(None) for each in self._stakes])
            plans = (Search(each).within(each.limits, 1e-7)[0] for each in knapsacks)
            yield Rival(BY_PRIORITY), self._chances(plans, self.trial), 0.0

    def _theirs(self, knapsacks: list[Knapsack]) -> Iterator[Knapsack]:
        """Scores by arm count as benefits. One score is a queue for the best single treatment."""
        assert self.priority is not None
        for knapsack, stakes, fold in zip(knapsacks, self._stakes, self.trial.folds, strict=True):
            scores = self.priority[:, fold.rows]
            if len(scores) > 1:
                yield replace(knapsack, gains=stakes.allowed(as_options(scores)))
                continue
            gross = stakes.benefit + stakes.tariff.charges
            totals = totals_by_option(replace(knapsack, gains=gross))
            option = at_random(totals, knapsack.limits).option or int(totals[0, 1:].argmax()) + 1
            gains = as_options(np.full(stakes.effects.shape, -np.inf))
            use = np.abs(knapsack.uses[0][option])
            gains[option] = rankdata(scores[0]) * (use + 1e-12 * (use.max() or 1))
            yield replace(knapsack, gains=stakes.allowed(gains))

    def by_spend(self) -> pd.DataFrame:
        """The Qini curve over all arms at once: before costs, and without guardrails."""
        trial, costs = self.trial, self._judged.costs
        knapsacks = [
            Knapsack(
                each.allowed(each.benefit + each.tariff.charges),
                [each.tariff.costs],
                np.array([np.inf]),
                each.target.weights,
            )
            for each in self._stakes
        ]
        searches, n_people = list(map(Search, knapsacks)), self.target.n_people
        spend = self.terms.spend and self.terms.spend * (n_people / self.n_people)
        useful = np.sum(self._within(searches, np.inf) * costs[1:]) * n_people
        index, scores = amounts_up_to(useful, spend), self._judged.worth * trial.scores
        limits = index.to_numpy() / n_people

        def table(loadings: Iterable[np.ndarray]) -> pd.DataFrame:
            rows = [trial.estimate(each, scores).row(self.alpha) for each in loadings]
            return pd.DataFrame(rows, index, ["gain", "lower", "upper"])

        gross = as_options(self._judged.worth * trial.predicted)
        totals = totals_by_option(Knapsack(gross, [costs], limits[:1], trial.shares))
        drawn = [at_random(totals, np.array([limit])) for limit in limits]
        means = as_options(scores) @ trial.shares
        curve = table(self._within(searches, limit) for limit in limits)
        curve = with_totals(
            curve.assign(random=[e.share * means[e.option] for e in drawn]), n_people
        )
        if self.priority is None:
            return curve
        middle = [replace(each, limits=limits[[len(limits) // 2]]) for each in knapsacks]
        theirs = list(map(Search, self._theirs(middle)))
        gaps = (self._within(searches, limit) - self._within(theirs, limit) for limit in limits)
        return with_priority(curve, table(gaps))

    def _within(self, searches: list[Search], limit: float) -> np.ndarray:
        """The loadings of the best plan for this much money a row."""
        plans = (search.within(np.array([limit]), 1e-4)[0] for search in searches)
        return self.trial.shares * self._chances(plans, self.trial)

    def guardrails(self) -> pd.DataFrame:
        rows = []
        for guardrail, trial in zip(self.terms.guardrails, self.guarded, strict=True):
            loadings = trial.shares * self._chances(self._plans, trial)
            realised = trial.estimate(loadings, trial.scores).row(self.alpha)
            rows.append([np.sum(loadings * trial.predicted), *realised, guardrail.limit])
        names = pd.Index([each.outcome for each in self.terms.guardrails], name="outcome")
        return pd.DataFrame(rows, names, [*VALUES, "limit"])


def _decided(stakes: Stakes, margins: np.ndarray, _: int | None) -> Mixture:
    return Mixture.of(decide_with(stakes, margins).choices)
