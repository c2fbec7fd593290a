"""A recommendation in plain words: its card, and its section."""

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.policies.result import Making, making_of
from dowhy_sbcf._analysis.policies.rivals import AS_GIVEN, AT_RANDOM, EVERYBODY, NOBODY, Rival
from dowhy_sbcf._report.findings import Range
from dowhy_sbcf._report.parts import figure, html, ranges
from dowhy_sbcf._report.verdict import Differences, Recommendation, Stance
from dowhy_sbcf._report.voice import Voice, capital, money
from dowhy_sbcf._wording import joined, percent, probability
from dowhy_sbcf.plots._results import gain_curve

_MOST_ARMS, _MOST_RIVALS = 3, 4  # that are named


def decision_in_words(plan: Recommendation, voice: Voice) -> tuple[str, str]:
    """What to do, and what to expect."""
    made, stance = making_of(plan.policy), plan.stance
    if stance is Stance.HOLD:
        return "Wait.", "No plan should rest on these numbers until the warning is dealt with."
    if stance is Stance.LEAVE:
        terms, why = made.terms, f"Nothing else is expected to {_aim(made, voice)}"
        why += " by enough to repay its cost" * (terms.has_cost and not terms.is_priceless)
        is_limited = terms.guardrails or (terms.spend, terms.budget) != (None, None)
        return (
            f"Stay with {voice.arm(made.menu.control)}.",
            f"{why}{' within the limits' * bool(is_limited)}.",
        )
    action = _action(plan, made, voice)
    lead = (
        f"A best guess, not a safe bet: {action}."
        if stance is Stance.TENTATIVE
        else f"{capital(action)}."
    )
    text = f"Expected gain: {voice.gained(made, plan.gain)}."
    if made.terms.is_in_money and made.terms.has_cost:
        text = f"It costs {money(plan.policy.spent, voice.labels.money)}. {text}"
    elif not made.terms.has_cost:
        text += " That leaves costs aside."
    return lead, text + " A test on other data did not bear this out." * plan.is_contradicted


def _aim(made: Making, voice: Voice) -> str:
    return f"{'lower' if made.terms.lower_is_better else 'raise'} {voice.outcome}"


def _action(plan: Recommendation, made: Making, voice: Voice) -> str:
    pairs = zip(made.menu.arms, made.shares[1:], strict=True)
    given = sorted([pair for pair in pairs if pair[1] > 0], key=lambda pair: -pair[1])
    share = plan.policy.share_treated
    if len(given) == 1 and share > 1 - 1e-9:
        return f"choose {voice.arm(given[0][0])} for all {voice.rows}"
    parts = [
        f"{voice.arm(arm)} for {percent(own)}{f' of {voice.rows}' * (not k)}"
        for k, (arm, own) in enumerate(given)
    ]
    said = f"choose {joined(parts)}"
    if len(given) > _MOST_ARMS:
        said = f"treat {percent(share)} of {voice.rows}, most often with {voice.arm(given[0][0])}"
    if not plan.rests_on_differences:
        return said + (
            "; the data do not show that it matters which"
            if made.is_uniform
            else ", by what each costs and is worth"
        )
    return said + (", by the rules below" if made.rule.tree else ", as the plan's list says")


def plan_parts(plan: Recommendation, voice: Voice, voices: dict[str, Voice]) -> list[str]:
    made, policy = making_of(plan.policy), plan.policy
    parts = [html.paragraphs([_terms(made, voice)])]
    if plan.stance is Stance.HOLD:
        return [*parts, html.paragraphs(["No plan is given, since the analysis raised a warning."])]
    if made.rule.tree and policy.rules is not None and len(policy.rules) > 1:
        words = made.rule.tree.in_words(voice.labels)
        rules = [
            f"If {words[leaf.Index]} ({percent(leaf.share)} of {voice.rows}): "
            f"{voice.arm(leaf.treatment)}."
            for leaf in policy.rules.itertuples()
        ]
        parts.append(html.bullets(rules))
    if rivals := _rivals(plan, made, voice):
        form, unit = voice.gain(made)
        parts.append(html.subheading("What the plan gains over the alternatives"))
        parts += [ranges(rivals, form), *[html.note(f"Gains: {unit.strip()}.")] * bool(unit)]
    parts.append(html.paragraphs([*_guardrails(plan, voices), *_test(plan, made, voice)]))
    if made.terms.spend is not None and len(policy.curve) > 1:
        parts += [
            html.subheading("What more money would buy"),
            html.paragraphs([_more(plan, made, voice)]),
        ]
        draw = lambda ax: gain_curve(policy, labels=voice.labels, ax=ax)  # noqa: E731
        parts.append(figure("The gain for each amount spent", draw))
    return parts


def _terms(made: Making, voice: Voice) -> str:
    terms, unit = made.terms, voice.labels.money
    said = [f"The aim is to {_aim(made, voice)}, for {made.n_people:,.0f} {voice.rows}."]
    if terms.gains_money:
        one = "one case" if voice.is_chance else "one unit"
        worth = (
            money(terms.value, unit)
            if pd.api.types.is_number(terms.value)
            else "what the analyst set for each"
        )
        said.append(
            f"{capital(one)} {'avoided' if terms.lower_is_better else 'more'} is taken to be "
            f"worth {worth}."
        )
    if pd.api.types.is_number(terms.cost) and terms.cost:
        each = f"Each unit of {voice.treatment}" if made.menu.chooses_dose else "Treating one"
        cost = (
            money(terms.cost, unit)
            if terms.is_in_money
            else f"as much as {voice.amount(terms.cost)} of {voice.outcome}"
        )
        said.append(f"{each} costs {cost}.")
    elif (
        terms.is_in_money
        and isinstance(terms.cost, dict)
        and all(map(pd.api.types.is_number, terms.cost.values()))
        and len(terms.cost) <= _MOST_ARMS
    ):
        costs = [f"{voice.arm(arm)} costs {money(cost, unit)}" for arm, cost in terms.cost.items()]
        said.append(f"For each, {joined(costs)}.")
    elif terms.has_cost:
        said.append("Costs are those that the analyst set.")
    if terms.spend is not None and np.isfinite(terms.spend):
        said.append(f"There is {money(terms.spend, unit)} to spend.")
    if terms.budget is not None:
        said.append(f"At most {percent(terms.budget)} may be treated.")
    return " ".join(said)


def _rivals(plan: Recommendation, made: Making, voice: Voice) -> list[tuple[str, Range]]:
    """Without the one that is the plan itself, and with only the closest of many arms."""
    pairs = list(zip(made.rivals, plan.policy.gain.itertuples(), strict=True))
    arms = sorted(
        (row.gain, k) for k, (rival, row) in enumerate(pairs) if rival.option and rival.share == 1
    )
    dropped, scale, found = (
        {k for _, k in arms[_MOST_RIVALS:]},
        plan.policy.gain["upper"].abs().max(),
        [],
    )
    for k, (rival, row) in enumerate(pairs):
        is_itself = row.upper - row.lower <= 1e-6 * scale or (
            rival.kind == AT_RANDOM and made.terms.pools and made.is_uniform
        )
        if not is_itself and k not in dropped:
            name = f"Over {_rival(rival, made, voice)}"
            if (
                made.terms.spend is not None
                and rival.kind != AT_RANDOM
                and row.spend > made.terms.spend
            ):
                name += f", which would cost {money(row.spend, voice.labels.money)}"
            elif rival.kind == EVERYBODY and (made.terms.budget or 1) < 1:
                name += ", which is beyond the limit"
            found.append((name, Range(row.gain, row.lower, row.upper)))
    return found


def _rival(rival: Rival, made: Making, voice: Voice) -> str:
    if rival.kind == AS_GIVEN:
        return "what was actually done"
    if rival.kind == NOBODY and rival.treatment is None and not voice.is_slope:
        return "treating nobody"
    arm = voice.arm((made.menu.control, *made.menu.arms)[rival.option])
    return (
        f"{arm} for {percent(rival.share)}, picked at random"
        if rival.kind == AT_RANDOM
        else f"{arm} for all"
    )


def _guardrails(plan: Recommendation, voices: dict[str, Voice]) -> list[str]:
    lines, rails = [], making_of(plan.policy).terms.guardrails
    for rail, row in zip(rails, plan.policy.guardrails.itertuples(), strict=True):
        voice, way = voices[rail.outcome], "rise" if rail.harm > 0 else "fall"
        most = f" by more than {voice.amount(rail.most)}" * (rail.most > 0)
        lines.append(
            f"{capital(voice.outcome)} must not {way}{most}, on average over all "
            f"{voice.rows}. The plan "
            f"is expected to change it by {'+' * (row.change > 0)}{voice.amount(row.change)}, "
            "and the chance that it keeps "
            f"to the limit is {probability(row.probability_kept)}."
        )
    return lines


def _test(plan: Recommendation, made: Making, voice: Voice) -> list[str]:
    if plan.stance is Stance.LEAVE:
        return []
    if plan.realised is None:
        return ["These gains are forecasts. They have not been tested on other data."]
    result = (
        "That bears out the gain."
        if plan.realised.lower > 0
        else "That is too imprecise to confirm a gain."
    )
    if plan.is_contradicted:
        result = "That does not bear out the forecast, or a limit."
    lines = [
        f"We tested this way of choosing on {voice.rows} that the analysis had not seen. Compared "
        f"with {voice.arm(made.menu.control)}, it gained {voice.gained(made, plan.realised)}. "
        f"{result}"
    ]
    is_targeted = plan.rests_on_differences and made.shares.max() < 1 - 1e-9
    if is_targeted and plan.verdict.differences is not Differences.CONFIRMED:
        lines.append(
            "The test could not confirm that choosing whom to treat beats picking at random."
        )
    return lines


def _more(plan: Recommendation, made: Making, voice: Voice) -> str:
    curve, spend, unit = plan.policy.curve, made.terms.spend or 0.0, voice.labels.money
    further = curve[curve.index > spend]
    if further.empty:
        return f"Nothing: no more than {money(curve.index[-1], unit)} is worth spending."
    (form, what), now = voice.gain(made), np.interp(spend, curve.index, curve["gain"])
    extra = money(further.index[-1] - spend, unit)
    return f"Another {extra} would add about {form([further['gain'].iloc[-1] - now])[0]}{what}."
