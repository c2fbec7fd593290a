"""The first screen: the answer, whom it applies to, how sure we are, and any decision."""

from typing import NamedTuple

from dowhy_sbcf._report.inquiry import Report
from dowhy_sbcf._report.plan import decision_in_words
from dowhy_sbcf._report.verdict import Certainty, Differences, Stance, Verdict
from dowhy_sbcf._report.voice import Voice, capital, scaled
from dowhy_sbcf._wording import joined, percent

_MOST_ARMS = 3  # that a sentence names one by one
_SURE = {
    Certainty.UNRELIABLE: "Do not rely on these numbers yet.",
    Certainty.UNSETTLED: "Not sure: on average the effect could go either way.",
    Certainty.FRAGILE: "Not very sure.",
    Certainty.CLOSE: "A close call: the range ends near zero.",
    Certainty.CONDITIONAL: "Clear in these data, on one condition.",
    Certainty.FIRM: "Sure of the direction.",
}
_DOUBTFUL = Certainty.UNRELIABLE, Certainty.UNSETTLED, Certainty.FRAGILE, Certainty.CLOSE


class Card(NamedTuple):
    heading: str
    lead: str
    text: str
    is_good: bool | None = None  # None if it is neither reassuring nor a caution


def voices_of(report: Report) -> list[tuple[Verdict, Voice]]:
    return [(each, Voice(each.found, report.labels)) for each in report.verdicts.values()]


def title_of(report: Report) -> str:
    voices = [voice for _, voice in voices_of(report)]
    outcomes = [voice.found.model.outcome.name for voice in voices]
    return f"The effect of {voices[0].treatment} on {voices[0].names(outcomes)}"


def answers_of(report: Report) -> list[str]:
    """A paragraph for each outcome."""
    answers = [_answer(*pair, not k) for k, pair in enumerate(voices_of(report))]
    arms = report.leading.found.arms
    if (
        report.brief.has_direction
        and not report.recommendation
        and not report.leading.found.model.estimand.path
        and len(arms) == 1
        and arms[0].effect.sign
    ):
        is_better = arms[0].effect.sign * report.brief.terms.sign > 0
        answers[0] += f" That is a change for the {'better' if is_better else 'worse'}."
    return answers


def _answer(verdict: Verdict, voice: Voice, is_first: bool) -> str:
    """Later outcomes leave out what the first has said."""
    found, what = verdict.found, voice.affected
    if voice.is_slope:
        return " ".join(filter(None, [_slope(verdict, voice, what, is_first), _paths(voice)]))
    arms, among = found.arms, ""
    if len(arms) > _MOST_ARMS:
        ranked = sorted(arms, key=lambda arm: arm.effect.estimate)
        arms, among = [ranked[-1], ranked[0]], f" The other {len(arms) - 2} lie between these."
    clauses = [
        f"{voice.arm(arm.target.arm)} "
        f"{voice.change(arm.effect, 'it' if k else what, is_first and not k)}"
        for k, arm in enumerate(arms)
    ]
    said = ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
    control = voice.arm(found.target.control)
    goes_without_saying = len(arms) == 1 and control.removeprefix("no ") in voice.arm(
        arms[0].target.arm
    )
    if is_first and not (goes_without_saying and control.startswith("no ")):
        said = f"compared with {control}, {said}"
    if len(arms) == 1 and found.means.control and arms[0].effect.sign:
        before, after = (
            found.range_of("mean", T).estimate for T in (found.target.control, found.target.arm)
        )
        said += ", from {} to {}".format(*voice.levels(before, after))
    return " ".join(filter(None, [f"{capital(said)}.{among}", _paths(voice)]))


def _slope(verdict: Verdict, voice: Voice, what: str, is_first: bool) -> str:
    found, furthest = verdict.found, verdict.furthest_dose
    slope, sentences = scaled(found.arms[0].effect, voice.step), []
    if slope.sign or not furthest:
        sentences.append(
            f"On average, {voice.more(voice.step)} {voice.change(slope, what, is_first)}."
        )
    if slope.sign and found.elasticity and slope.sign * found.elasticity.total > 0:
        way, size = "raises" if slope.sign > 0 else "lowers", abs(found.elasticity.total)
        sentences.append(f"Each 1% on {voice.treatment} {way} {what} by about {size:.2g}%.")
    if furthest and found.curve and (not slope.sign or _turns(verdict)):
        dose, effect = furthest
        sentences.append(
            f"Compared with {voice.arm(found.curve.target.control)}, {voice.arm(dose)} does "
            "most: it "
            f"{voice.change(effect, what, not sentences)}."
        )
    return " ".join(sentences)


def _turns(verdict: Verdict) -> bool:
    """Whether the curve clearly comes back from its furthest point."""
    assert verdict.found.curve is not None
    assert verdict.furthest_dose is not None
    last, (_, effect) = verdict.found.curve.table["effect"].iloc[-1], verdict.furthest_dose
    return effect.sign * last < min(abs(effect.lower), abs(effect.upper))


def _paths(voice: Voice) -> str:
    found = voice.found
    if found.model.estimand.path:
        totals = [
            scaled(found.range_of("total effect", arm), voice.step) for arm in found.target.arms
        ]
        names = [voice.more(voice.step)] if voice.is_slope else map(voice.arm, found.target.arms)
        parts = [
            f"{name} {voice.change(each, 'it', False)}"
            for name, each in zip(names, totals, strict=True)
        ]
        return f"By all paths together, {joined(parts)}."
    if found.model.estimand.name != "total effect" or len(found.arms) > 1:
        return ""
    indirect = scaled(found.range_of("indirect effect", found.target.arm), voice.step)
    return (
        f"The part that works through {voice.through} {voice.change(indirect, 'it', False)}, if "
        "nothing unrecorded drives both."
    )


def cards_of(report: Report) -> list[Card]:
    voices = voices_of(report)
    cards = [_whom(voices), _sure(voices)]
    if plan := report.recommendation:
        is_good = {Stance.GO: True, Stance.LEAVE: None}.get(plan.stance, False)
        cards.append(Card("Decision", *decision_in_words(plan, voices[0][1]), is_good))
    elif report.brief.has_costs:
        why = "We were not told which way is better."
        if report.brief.has_direction:
            why = "This kind of result does not say whom to treat next."
        cards.append(Card("Decision", "None is recommended.", why))
    return cards


def _whom(voices: list[tuple[Verdict, Voice]]) -> Card:
    """Of several outcomes, it names the first whose effect differs."""
    varying = [pair for pair in voices if pair[0].differences is not Differences.NOT_SHOWN]
    text = differences_in_words(*(varying or voices)[0], bool(varying) and len(voices) > 1)
    return Card("Whom it applies to", _units(voices[0][1]), text)


def _units(voice: Voice) -> str:
    found, model, rows = voice.found, voice.found.model, voice.rows
    count, estimand = f"{found.means.n_rows:,}", model.estimand
    chosen = voice.labels.units(found.units).replace("target units", f"chosen {rows}")
    for arm in model.treatment.arms:
        chosen = chosen.replace(
            f"with {model.treatment.describe(arm)}", f"that got {voice.arm(arm)}"
        )
    if model.event_study:
        return f"Only {rows} that took up {voice.treatment}, in the periods since they did."
    if estimand.is_of_compliers:
        assigned = voice.labels.treatment(model.assigned)
        moved = f"Only {rows} for whom {assigned} changes {voice.treatment}"
        if "share of compliers" in found.summary.table.index:
            share = found.range_of("share of compliers", found.target.arm).estimate
            moved += f": about {percent(share)} of {count}"
        return f"{moved}."
    if chosen:
        return f"The average{chosen}."
    studied = "in these data" if found.target.selection.seen else "asked about"
    counted = (
        f"the {count} {rows} {studied}" if found.means.n_rows > 1 else f"the {rows} in the study"
    )
    return f"The average over {counted}{', and others like them' * found.population}."


def differences_in_words(verdict: Verdict, voice: Voice, names_outcome: bool) -> str:
    effect = "effect" + f" on {voice.outcome}" * names_outcome
    if verdict.differences is Differences.NOT_SHOWN:
        return f"The data do not show that the {effect} differs between them."
    how = "between them" + f", most clearly by {voice.names(verdict.modifiers)}" * bool(
        verdict.modifiers
    )
    if verdict.may_be_clusters:
        how += ", though perhaps only between the groups that they come in"
    probably = "probably " * (verdict.differences is Differences.LIKELY)
    return f"The {effect} {probably}differs {how}."


def _sure(voices: list[tuple[Verdict, Voice]]) -> Card:
    """Of the first outcome, and then of those for which that does not hold."""
    (verdict, voice), certainty = voices[0], voices[0][0].certainty
    sentences = [_reason(verdict, voice)]
    if 0 < len(verdict.settled) < len(verdict.found.arms) and certainty is not Certainty.UNRELIABLE:
        sentences.append("That goes only for the effects that are clear.")
    others = {each: [v.outcome for other, v in voices if other.certainty is each] for each in _SURE}
    for each, outcomes in others.items():
        if outcomes and each is not certainty:
            sentences.append(f"For {joined(outcomes)}: {_SURE[each][0].lower()}{_SURE[each][1:]}")
    lead = _SURE[certainty]
    if len(others[certainty]) < len(voices):
        lead = f"For {joined(others[certainty])}: {lead[0].lower()}{lead[1:]}"
    is_good = False if certainty in _DOUBTFUL else certainty is Certainty.FIRM or None
    return Card("How sure we are", lead, " ".join(sentences), is_good)


def _reason(verdict: Verdict, voice: Voice) -> str:
    found, overlap = verdict.found, verdict.found.model.record.overlap
    if verdict.certainty is Certainty.UNRELIABLE:
        why = "The analysis failed one of its own checks."
        if overlap and overlap.problems() and not found.is_randomised:
            why = f"Many {voice.rows} have none like them, treated otherwise, to be compared with."
        return f"{why} An analyst should read the warning under “Methods”."
    if verdict.certainty is Certainty.FRAGILE and verdict.erasers:
        name = voice.labels.name(verdict.erasers[0])
        return f"Something unrecorded that matters as much as {name} could explain the effect away."
    if verdict.certainty is Certainty.FRAGILE:
        return (
            f"Before {voice.treatment}, those who took it up already drifted against the others. "
            "The same drift afterwards could explain the effect away."
        )
    return rests_on(voice)


def rests_on(voice: Voice) -> str:
    """What makes it cause and effect."""
    found, estimand = voice.found, voice.found.model.estimand
    treatment, outcome = voice.treatment, voice.outcome
    assigned = voice.labels.treatment(found.model.assigned)
    choice = treatment if len(found.model.treatment.parts) == 1 else "who got what"
    condition = f"nothing unrecorded drives both {choice} and {outcome}"
    if estimand.is_of_compliers:
        chance = "is as good as random, and " * (not found.is_randomised)
        condition = f"{assigned} {chance}affects {outcome} only through {treatment}"
    elif found.is_randomised:
        return "Chance decided who got what, so this compares like with like."
    elif found.model.event_study:
        others = f"similar {voice.rows} that had not taken it up"
        condition = f", without {treatment}, {outcome} would have moved as it did for {others}"
    elif estimand.name == "effect" and estimand.further == "M":
        condition = (
            f"{treatment} acts only through {voice.through}, and nothing unrecorded drives that"
        )
    elif estimand.confounded == "the mediator":
        condition = (
            f"nothing unrecorded drives any two of {treatment}, {voice.through} and {outcome}"
        )
    return f"It holds only if {condition}.".replace("if , ", "if, ", 1)
