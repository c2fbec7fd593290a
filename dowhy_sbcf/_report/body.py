"""The sections between the first screen and the methods. None of them needs the glossary."""

from functools import partial

from dowhy_sbcf._analysis.subgroups import rules_in_words
from dowhy_sbcf._report.brief import ALPHA
from dowhy_sbcf._report.findings import ArmFindings, Range
from dowhy_sbcf._report.front import differences_in_words, rests_on
from dowhy_sbcf._report.parts import figure, html, ranges
from dowhy_sbcf._report.verdict import Differences, Verdict
from dowhy_sbcf._report.voice import Voice, capital, scaled
from dowhy_sbcf._wording import percent
from dowhy_sbcf.plots._doses import draw_dose_response
from dowhy_sbcf.plots._panel import draw_event_study

Voices = list[tuple[Verdict, Voice]]
_MOST_TREES = 3  # for one outcome


def effect_parts(voices: Voices) -> list[str]:
    parts = []
    for _, voice in voices:
        found, control = voice.found, voice.found.target.control
        rows = [(capital(_name(arm, voice)), scaled(arm.effect, voice.step)) for arm in found.arms]
        against = "On average" if voice.is_slope else f"Compared with {voice.arm(control)}"
        if found.means.control:
            against += (
                f", under which it is {voice.levels(found.range_of('mean', control).estimate)[0]}"
            )
        parts += [
            html.subheading(f"Change in {voice.affected}{_unit(voice)}"),
            html.note(f"{against}."),
            ranges(rows, voice.amounts),
        ]
        if found.curve:
            draw = partial(
                draw_dose_response, found.curve.table, found.curve.target, False, voice.labels
            )
            parts.append(
                figure(f"{capital(voice.outcome)} at each level of {voice.treatment}", draw)
            )
            parts.append(
                html.note(
                    "The band is the likely range. A dotted line is a guess, since few "
                    "similar cases were seen there."
                )
            )
        if found.model.event_study:
            draw = partial(draw_event_study, found.model, ALPHA, voice.labels)
            parts.append(
                figure(f"The effect in each period around {voice.treatment}", draw, (5.0, 3.4))
            )
            parts.append(
                html.note(
                    "Left of the dotted line is the time before. If the comparison is fair, "
                    "the bars there cross zero."
                )
            )
    note = (
        "A dot is the best estimate. Its bar is the likely range, which holds the truth "
        f"{percent(1 - ALPHA)} of the time."
    )
    return [*parts, html.note(note)]


def _name(arm: ArmFindings, voice: Voice) -> str:
    return voice.more(voice.step) if voice.is_slope else voice.arm(arm.target.arm)


def _unit(voice: Voice) -> str:
    return f" ({voice.suffix.strip()})" * bool(voice.suffix)


def difference_parts(voices: Voices) -> list[str]:
    parts = []
    for verdict, voice in voices:
        said = differences_in_words(verdict, voice, len(voices) > 1).replace(
            "between them", f"between {voice.rows}"
        )
        parts.append(html.paragraphs([f"{said} {_support(verdict, voice)}"]))
        for arm in verdict.varying_arms[:_MOST_TREES]:
            words, leaves = rules_in_words(arm.subgroups, voice.labels), arm.groups
            rows = [
                (
                    f"{capital(words[leaf.Index])} ({percent(leaf.share)})",
                    scaled(Range(leaf.effect, leaf.lower, leaf.upper), voice.step),
                )
                for leaf in leaves.sort_values("effect", ascending=False).itertuples()
            ]
            heading = f"{capital(_name(arm, voice))}: change in {voice.affected}{_unit(voice)}"
            parts += [html.subheading(heading), ranges(rows, voice.amounts)]
    return parts


def _support(verdict: Verdict, voice: Voice) -> str:
    if verdict.differences is Differences.NOT_SHOWN:
        return "That is no proof that it is the same for all."
    if verdict.differences is Differences.CONFIRMED:
        return f"A test on {voice.rows} that the analysis had not seen confirms that."
    if isinstance(verdict.validation, str):
        return "That has not been tested on other data."
    return f"A test on {voice.rows} that the analysis had not seen could not confirm it."


def limit_parts(voices: Voices) -> list[str]:
    (_, voice), lines = voices[0], []
    found, models = voice.found, [each.found.model for _, each in voices]
    if not found.is_randomised or found.model.estimand.needs_more_than_chance:
        known = found.model.covariate_names
        recorded = (
            f"We allowed for {voice.names(known, 8)}." if known else "We allowed for nothing else."
        )
        lines.append(f"Whether this is cause and effect. {rests_on(voice)} {recorded}")
    lines.append(
        "What would happen in one single case. Each figure is an average over similar "
        f"{voice.rows}."
    )
    if any(verdict.varying_arms for verdict, _ in voices):
        lines.append("Why the effect differs. What marks out a group need not be the reason.")
    lines.append(
        f"What would happen elsewhere, later, or to {voice.rows} unlike those in the study."
    )
    if not found.model.treatment.arms:
        straight = " The effect is taken to be the same at every level." * (
            not found.model.basis.is_curved
        )
        lines.append(
            f"What levels of {voice.treatment} would do that were hardly ever seen.{straight}"
        )
    if any(model.record.missing or model.outcome.is_timed for model in models):
        lines.append(
            f"How {voice.rows} fared whose result is unknown. We take them to be like similar ones."
        )
    if (n_effects := sum(len(each.found.arms) for _, each in voices)) > 3:
        lines.append(
            f"Which of {n_effects} comparisons is a fluke. One in twenty looks clear by "
            "chance alone."
        )
    return [html.bullets(lines)]
