"""What the model believes a decision to bring: to each row, over its rivals, and by the budget."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.policies.decision import Decision, Stakes
from dowhy_sbcf._analysis.policies.knapsack import (
    Knapsack,
    Mixture,
    Search,
    chosen,
    lottery,
    of_rows,
)
from dowhy_sbcf._analysis.policies.rivals import (
    AS_GIVEN,
    Rival,
    at_random,
    costs_given,
    effects_given,
    names_of,
    rivals_of,
    totals_by_option,
)
from dowhy_sbcf._analysis.policies.spread import deviations, telling_rows
from dowhy_sbcf._analysis.target import Target, summarise
from dowhy_sbcf._blocks import Cases, map_blocks
from dowhy_sbcf._model import Query

BUDGETS = np.linspace(0, 1, 21)


class Given(NamedTuple):
    """The treatments that the rows of positive weight got, with all that is known of those rows."""

    query: Query
    t: np.ndarray


class Gains(NamedTuple):
    rivals: list[Rival]
    table: pd.DataFrame
    curve: pd.DataFrame


def by_row(stakes: Stakes, choices: np.ndarray) -> dict[str, np.ndarray]:
    """For each row's treatment or, in an untreated row, for its best one."""
    target, tariff, shown = stakes.target, stakes.tariff, choices.copy()
    untreated = np.flatnonzero(choices == 0)
    shown[untreated] = stakes.benefit[1:, untreated].argmax(axis=0) + 1
    worth, chances = stakes.terms.sign * np.abs(tariff.worth).clip(1e-150), np.zeros(len(target))
    thresholds = chosen(tariff.charges, shown) / worth  # the effects that just repay the cost
    for option, arm in enumerate(target.each_arm(), 1):
        if len(rows := np.flatnonzero(shown == option)):
            cases = Cases(target.query.take(rows), (thresholds[rows],))
            function = partial(_chance_beyond, arm.draws_of, stakes.terms.lower_is_better)
            for span, part in map_blocks(function, cases, target.model.size, target.model.n_jobs):
                chances[rows[span]] = part
    costs = {"cost": chosen(tariff.costs, choices)} if stakes.terms.is_in_money else {}
    return {"net_benefit": chosen(stakes.net, shown), "probability_of_benefit": chances, **costs}


def _chance_beyond(draws_of: Any, is_below: bool, block: Cases) -> np.ndarray:
    draws = draws_of(block.query)
    is_beyond = (np.less if is_below else np.greater)(draws, block.arguments[0])
    return is_beyond.sum(axis=0, dtype=np.min_scalar_type(len(draws))) / len(draws)


def gains_of(stakes: Stakes, decision: Decision, given: Given | None, alpha: float) -> Gains:
    """Expectations are over all rows. Their spread, and the curve, may come from a sample."""
    target, (choices, rule), tariff = stakes.target, decision, stakes.tariff
    knapsack = stakes.knapsack(rule.margins)
    sample = telling_rows(target, choices, knapsack.priced(rule.prices.values)[1:].max(axis=0))
    assert sample.rows is not None
    rows, weights = sample.rows, target.weights
    finite = replace(knapsack, gains=stakes.benefit)
    rivals = rivals_of(target, finite)
    index, steps = _steps(stakes, knapsack.take(rows, sample.weights))
    plans = [Mixture.of(choices[rows]), *(rival.plan(len(sample)) for rival in rivals), *steps]
    draws = deviations(sample, plans, of_rows(tariff.worth, rows))

    by_option = totals_by_option(replace(knapsack, gains=stakes.net, uses=[tariff.costs]))
    means, spends = np.transpose([each.share * by_option[:, each.option] for each in rivals])
    own = draws[:, 0] + Mixture.of(choices).total(stakes.net, weights)
    others = draws[:, 1 : len(rivals) + 1] + means
    if given and (found := _as_given(stakes, given)):
        rivals, spends = [*rivals, Rival(AS_GIVEN)], np.append(spends, found[1])
        others = np.column_stack([others, found[0]])
    leads = np.where(np.isclose(own[:, None], others, rtol=1e-9, atol=0), 0, own[:, None] - others)
    table = summarise(leads, alpha, "gain").set_axis(names_of(rivals))

    net = stakes.net[:, rows]
    along = draws[:, -len(steps) :] + [step.total(net, sample.weights) for step in steps]
    curve = summarise(along, alpha, "gain").assign(random=_random(stakes, finite, by_option, index))
    curve = curve.set_axis(index)
    if stakes.terms.is_in_money:
        table = with_totals(table, target.n_people).assign(spend=spends * target.n_people)
        curve = with_totals(curve, target.n_people)
    if index.name == "spend":
        is_treated = np.arange(len(net))[:, None] > 0
        curve["share_treated"] = [step.total(is_treated, sample.weights) for step in steps]
        curve["marginal"] = curve["total"].diff() / index.to_series().diff()
    return Gains(rivals, table, curve)


def with_totals(table: pd.DataFrame, n_people: float, name: str = "gain") -> pd.DataFrame:
    names = {"total": name, "total_lower": "lower", "total_upper": "upper"}
    return table.assign(**{total: n_people * table[mean] for total, mean in names.items()})


def _as_given(stakes: Stakes, given: Given) -> tuple[np.ndarray, float] | None:
    """The draws of what it gained, and its mean cost."""
    rows = np.flatnonzero(stakes.target.weights)
    tariff, weights = stakes.tariff.take(rows), stakes.target.weights[rows]
    if (costs := costs_given(stakes.target, tariff, given.t)) is None:
        return None
    draws = effects_given(stakes.target, *given).weighted_sum(weights * tariff.worth)
    return draws - tariff.is_charged * (weights @ costs), weights @ costs


def _steps(stakes: Stakes, knapsack: Knapsack) -> tuple[pd.Index, list[Mixture]]:
    """The best plan for each amount of money, or else for each share of the rows."""
    spend, shares = stakes.terms.spend, pd.Index(BUDGETS.round(2), name="share_treated")
    if spend is None and not stakes.terms.guardrails:
        return shares, _best_first(knapsack)
    search, others = Search(knapsack), knapsack.limits[1:]
    if spend is None:
        return shares, [search.within(np.append(share, others))[0] for share in BUDGETS]
    unlimited = search.within(np.append(np.inf, others))[0]
    useful = unlimited.total(knapsack.uses[0], knapsack.weights) * stakes.n_people
    index = amounts_up_to(useful, spend)
    return index, [search.within(np.append(each / stakes.n_people, others))[0] for each in index]


def amounts_up_to(useful: float, spend: float | None) -> pd.Index:
    """Twenty steps to twice `spend`, which stop where more money would buy nothing."""
    tenths = np.arange(len(BUDGETS)) / 10
    amounts = tenths * (spend if spend and spend < useful else useful / 2)
    return pd.Index(np.unique(amounts.clip(0, max(useful, 0))), name="spend")


def _best_first(knapsack: Knapsack) -> list[Mixture]:
    """Exactly each share is treated, even at a loss. The row that straddles it is so in part."""
    gains, weights = knapsack.gains[1:], knapsack.weights
    order = np.lexsort([lottery(len(weights)), -gains.max(axis=0)])
    places, ends = np.argsort(order), np.cumsum(weights[order])
    best, steps = (gains.argmax(axis=0) + 1).astype(np.int16), []
    for share in BUDGETS:
        last = min(int(np.searchsorted(ends, share)), len(ends) - 1)
        left = np.clip((ends[last] - share) / (weights[order[last]] or 1), 0, 1)
        steps.append(Mixture([left, 1 - left], [best * (places < last + k) for k in (0, 1)]))
    return steps


def _random(stakes: Stakes, knapsack: Knapsack, by_option: np.ndarray, index: pd.Index) -> Any:
    """The gain at each step of the curve, if rows draw lots for the best single treatment."""
    if index.name != "spend" and not stakes.terms.guardrails:
        return BUDGETS * by_option[0, 1:][stakes.target.leading].max()
    totals, firsts = (
        totals_by_option(knapsack),
        index / (stakes.n_people if index.name == "spend" else 1),
    )
    drawn = (at_random(totals, np.append(first, knapsack.limits[1:])) for first in firsts)
    return [each.share * by_option[0, each.option] for each in drawn]


def guardrails_of(stakes: Stakes, choices: np.ndarray, alpha: float) -> pd.DataFrame:
    rows = []
    for guardrail, effects in zip(stakes.terms.guardrails, stakes.guarded, strict=True):
        draws = effects.change(choices)[:, None]
        kept = np.mean(guardrail.harm * draws <= guardrail.most)
        rows.append([*summarise(draws, alpha).iloc[0, :3], guardrail.limit, kept])
    names = pd.Index([each.outcome for each in stakes.terms.guardrails], name="outcome")
    return pd.DataFrame(rows, names, ["change", "lower", "upper", "limit", "probability_kept"])


def given_to(target: Target, T: Any) -> Given | None:
    """From the user's `T`, or else from the study if these are its rows."""
    model, selection, rows = target.model, target.selection, np.flatnonzero(target.weights)
    if T is not None:
        if model.w_encoder.names and target.query.w is None and not selection.seen:
            raise ValueError("What was given may follow W, and so may its effect: pass W with T.")
        if model.treatment.is_one(T):
            t = np.full(len(target), model.treatment.encode(T, "T"))
        else:
            target.check_aligned(T=T)
            t = model.treatment.encode(target.of_kept_rows(T), "T")
        if not selection.seen:
            return Given(target.query.take(rows), t[rows])
    if not selection.seen:
        return None
    own = selection.take(selection.shares > 0)
    if len(own.query) != len(rows):
        return None
    return Given(selection.seen.rows.scored(own.query), own.t if T is None else t[rows])
