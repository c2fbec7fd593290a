"""A recommendation in plain words: its card, and its section."""

import numpy as np
from pandas.api.types import is_number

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
        return _inaction(plan, made, voice)
    action = _action(plan, made, voice)
    lead = (
        f"A best guess, not a safe bet: {action}" if stance is Stance.TENTATIVE else capital(action)
    )
    spent, sentences = plan.policy.spent, [f"Expected gain: {voice.gained(made, plan.gain)}."]
    if made.terms.is_in_money and made.terms.has_cost:
        cost = f"It {'costs' if spent >= 0 else 'saves'} {money(abs(spent), voice.labels.money)}."
        sentences.insert(0, cost)
    if not plan.is_for_the_page:
        sentences.insert(0, f"That is for another list, of {len(made.choices):,} {voice.rows}.")
    sentences += ["That leaves costs aside."] * (not made.terms.has_cost)
    sentences += ["A test on other data did not bear this out."] * plan.is_contradicted
    return f"{lead}.", " ".join(sentences + _worth(made, voice) * (made.terms.value is None))


def _inaction(plan: Recommendation, made: Making, voice: Voice) -> tuple[str, str]:
    terms, control = made.terms, voice.arm(made.menu.control)
    why = f"Nothing else is expected to {_aim(made, voice)}"
    why += " by enough to repay its cost" * (terms.has_cost and not terms.is_priceless)
    if terms.guardrails or (terms.spend, terms.budget) != (None, None):
        why += " within the limits"
    if plan.loses_to_a_lottery:
        why = "No group that these rules pick out fits within the limits. A finer plan would gain"
    # A lowest dose, or the first of some arms, need not be what anybody has today.
    is_usual = made.rivals[0].treatment is None
    lead = f"Stay with {control}." if is_usual else f"Choose {control} for all {voice.rows}."
    return lead, " ".join([f"{why}.", *_worth(made, voice) * (terms.value is None)])


def _worth(made: Making, voice: Voice) -> list[str]:
    if not made.terms.gains_money:
        return []
    terms, name = made.terms, voice.found.model.outcome.name
    value, worth = 1 if terms.value is None else terms.value, "what the analyst set for each"
    if is_number(value):
        worth = money(value, voice.labels.money)
    one = f"one case ({voice.labels.name(name)})" if voice.is_chance else voice.one(name)
    way = "Avoiding" if terms.lower_is_better else "Gaining"
    return [f"{way} {one} is taken to be worth {worth}."]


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
    if made.rivals[0].treatment is not None and share < 1 - 1e-9:
        said += f", with {voice.arm(made.menu.control)} for the rest"
    if not (plan.rests_on_differences or made.is_uniform):
        return f"{said}, by what each costs and is worth"
    if not plan.rests_on_differences:
        return f"{said}; the data do not show that it matters who is picked"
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
        if not plan.rests_on_differences and made.is_uniform:
            parts.append(html.paragraphs(["These rules may do no better than picking at random."]))
    if rivals := _rivals(plan, made, voice):
        form, _, measure = voice.gain(made)
        parts.append(html.subheading("What the plan gains over the alternatives"))
        parts += [ranges(rivals, form), html.note(f"Gains are in {measure}.")]
    parts.append(html.paragraphs([*_guardrails(plan, voices), *_test(plan, made, voice)]))
    if made.terms.spend is not None and len(policy.curve) > 1:
        parts += [
            html.subheading("What more money would buy"),
            html.paragraphs([_more(plan, made, voice)]),
        ]
        title = "The gain for each amount spent"
        parts.append(figure(title, lambda ax: gain_curve(policy, labels=voice.labels, ax=ax)))
    return parts


def _terms(made: Making, voice: Voice) -> str:
    terms, unit = made.terms, voice.labels.money
    whom = f"{len(made.choices):,} {voice.rows}"
    whom += f" that stand for {made.n_people:,.0f}" * (made.n_people != len(made.choices))
    said = [f"The aim is to {_aim(made, voice)}, for {whom}.", *_worth(made, voice)]
    said += [_costs(made, voice)] * terms.has_cost
    if terms.spend is not None and np.isfinite(terms.spend):
        said.append(f"There is {money(terms.spend, unit)} to spend.")
    if terms.budget is not None:
        said.append(f"At most {percent(terms.budget)} may be treated.")
    return " ".join(said)


def _costs(made: Making, voice: Voice) -> str:
    cost, is_in_money, unit = made.terms.cost, made.terms.is_in_money, voice.labels.money
    if is_number(cost):
        dose = capital(voice.one(voice.found.model.treatment.name))
        in_outcome = f"as much as {voice.amount(cost)} of {voice.outcome}"
        amount = money(cost, unit) if is_in_money else in_outcome
        return f"{dose if made.menu.chooses_dose else 'Treating one'} costs {amount}."
    is_short = isinstance(cost, dict) and len(cost) <= _MOST_ARMS
    if is_in_money and is_short and all(map(is_number, cost.values())):
        costs = [f"{voice.arm(arm)} costs {money(each, unit)}" for arm, each in cost.items()]
        return f"For each, {joined(costs)}."
    return "Costs are those that the analyst set."


def _rivals(plan: Recommendation, made: Making, voice: Voice) -> list[tuple[str, Range]]:
    """Without the one that is the plan itself, and with only the closest of many arms."""
    table, spend, found = plan.policy.gain, made.terms.spend, []
    pairs = list(zip(made.rivals, table.itertuples(), strict=True))
    arms = sorted((row.gain, k) for k, (rival, row) in enumerate(pairs) if rival.kind == EVERYBODY)
    dropped = {k for _, k in arms[_MOST_RIVALS:]}
    for k, (rival, row) in enumerate(pairs):
        is_lottery = rival.kind == AT_RANDOM
        is_itself = row.upper - row.lower <= 1e-6 * table["upper"].abs().max()
        if k in dropped or is_itself or (is_lottery and made.terms.pools and made.is_uniform):
            continue
        name = f"Over {_rival(rival, made, voice)}"
        if spend is not None and not is_lottery and row.spend > spend:
            name += f", which would cost {money(row.spend, voice.labels.money)}"
        elif not rival.fits:
            name += ", which would break a limit"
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
        change = "+" * (row.change > 0) + voice.amount(row.change)
        lines.append(
            f"{capital(voice.outcome)} must not {way}{most}, on average over all {voice.rows}. The "
            f"plan is expected to change it by {change}, and the chance that it keeps to the limit "
            f"is {probability(row.probability_kept)}."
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
    if plan.realised.upper < plan.promised:
        result = "That is less than the forecast."
    if plan.is_contradicted:
        result = "That does not bear out the forecast, or a limit."
    form, words, _ = voice.gain(made)
    forecast = f"For as many of those, the forecast was {form([plan.promised])[0]}{words}. "
    lines = [
        f"We tested this way of choosing on {voice.rows} that the analysis had not seen. "
        f"{forecast * (not plan.is_for_the_page)}Compared with {voice.arm(made.menu.control)}, it "
        f"gained {voice.gained(made, plan.realised)}. {result}"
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
        is_limited = bool(made.terms.guardrails) or made.terms.budget is not None
        why = "another limit stands in the way, or " * is_limited
        return f"Nothing more: {why}no further spending pays."
    (form, what, _), now = voice.gain(made), np.interp(spend, curve.index, curve["gain"])
    extra = money(further.index[-1] - spend, unit)
    return f"Another {extra} would bring about {form([further['gain'].iloc[-1] - now])[0]}{what}."
