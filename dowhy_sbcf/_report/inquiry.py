"""From the brief to the verdicts: each outcome's findings, their tests, and then any plan."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dowhy_sbcf._analysis.doses import choices
from dowhy_sbcf._analysis.policies.decision import Stakes
from dowhy_sbcf._analysis.policies.policy import involved, policy_of, stakes_of
from dowhy_sbcf._analysis.policies.result import Menu
from dowhy_sbcf._analysis.policies.terms import Tariff, Terms
from dowhy_sbcf._analysis.subject import Subject, subjects_of
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._estimators.outcomes import own_columns
from dowhy_sbcf._evidence.realised import Realised
from dowhy_sbcf._evidence.trial import Trial
from dowhy_sbcf._evidence.validation import validation_of
from dowhy_sbcf._evidence.verdict import Validation
from dowhy_sbcf._report.brief import ALPHA, Brief
from dowhy_sbcf._report.findings import NO_REFITS, Findings, investigate, or_reason
from dowhy_sbcf._report.verdict import Differences, Recommendation, Verdict, beats_plain_plans

_FOLDS, _QUANTILES = 5, 5
_NO_TERMS = Terms(0.0, None, None, None, False)


@dataclass(frozen=True, eq=False)
class Report:
    brief: Brief
    labels: Labels
    verdicts: dict[str, Verdict]  # by outcome; any that the user wants to gain on comes first
    recommendation: Recommendation | None

    @property
    def leading(self) -> Verdict:
        return next(iter(self.verdicts.values()))


def inquire(model: Any, X: Any, brief: Brief) -> Report:
    subjects, terms, made = subjects_of(model), brief.terms, brief.made
    first, labels = next(iter(subjects.values())), Labels.of(brief.labels)
    if X is None and not (first.rows or first.training) and first.model.x_encoder.names:
        raise TypeError("With a loaded model, report needs the rows too: report(model, X, path).")
    labels.check(_columns(subjects), first.model.treatment)
    names = _planned_outcomes(subjects, brief)
    if names and not made:
        terms.check_control(first, brief.options)
    columns = dict(zip(subjects, own_columns(brief.Y, list(subjects)), strict=True))
    found = {
        name: investigate(subjects[name], X, columns[name], brief)
        for name in dict.fromkeys([*names, *subjects])
    }
    verdicts: dict[str, Verdict] = {}
    recommendation = None
    if names and not first.model.estimand.no_policy:
        verdicts, recommendation = _with_plan(names, found, brief)
    for name in found.keys() - verdicts.keys():
        trial = _trial(found[name], None, brief.refit, None)
        verdicts[name] = Verdict(found[name], _validation(trial, [], _NO_TERMS))
    return Report(brief, labels, {name: verdicts[name] for name in found}, recommendation)


def _columns(subjects: dict[str, Subject]) -> list[Any]:
    models = [subject.model for subject in subjects.values()]
    first = models[0]
    others = [part.name for part in first.assigned.parts] + [first.estimand.through]
    return [*(each.outcome.name for each in models), *first.covariate_names, *filter(None, others)]


def _planned_outcomes(subjects: dict[str, Subject], brief: Brief) -> list[str]:
    """The one to gain on, and then each guardrail's. None, unless the direction is known."""
    outcome, made = brief.outcome, brief.made
    if made and len(subjects) > 1:
        if outcome is not None and str(outcome) != made.outcome:
            raise ValueError("A policy brings its own outcome: leave it out.")
        outcome = made.outcome
    if not (brief.has_direction or brief.has_costs or outcome is not None):
        return []
    name = involved(subjects, outcome, brief.terms)[0]
    if brief.has_direction:
        return [name, *(each.outcome for each in brief.terms.guardrails)]
    warn(
        f"Nothing says whether more {name} is better, so the report recommends nothing. Pass "
        "lower_is_better=False or True."
    )
    return []


def _with_plan(
    names: list[str], found: dict[str, Findings], brief: Brief
) -> tuple[dict[str, Verdict], Recommendation]:
    """The report's own plan picks out rows only if the verdict is that their effects differ."""
    own, made, terms = found[names[0]], brief.made, brief.terms
    stakes = None if made else _stakes(own, terms)
    menu = made.menu if made else Menu.of(stakes.target)  # type: ignore[union-attr]
    first = _trial(own, menu, brief.refit, None)
    trials = {names[0]: first}
    for name in set(names) - {names[0]}:
        trials[name] = (
            first if isinstance(first, str) else _trial(found[name], menu, brief.refit, first)
        )
    guarded = [trials[name] for name in names[1:]]
    validate = partial(_validation, first, guarded, brief=brief, table=own.target.table)
    validate = partial(validate, n_people=made.n_people if made else own.target.n_people)
    validation = validate(terms)
    # With costs that differ by row, a plan can beat the plain ones although all effects are alike.
    is_uniform = made.is_uniform if made else stakes.tariff.is_uniform  # type: ignore[union-attr]
    pays = is_uniform and not names[1:] and beats_plain_plans(validation)
    verdicts = {
        name: Verdict(found[name], _validation(trials[name], [], _NO_TERMS))
        for name in set(names) - {names[0]}
    }
    verdicts[names[0]] = verdict = Verdict(own, validation, pays)
    differ = any(each.differences is not Differences.NOT_SHOWN for each in verdicts.values())
    if stakes is None:
        return verdicts, Recommendation(brief.policy, verdict, validation, differ)
    if not differ:
        stakes = replace(stakes, terms=replace(terms, pools=True, max_depth=None))
        validation = validate(stakes.terms)
    policy = policy_of(stakes, names[0], [own.subject], None, ALPHA)
    return verdicts, Recommendation(policy, verdict, validation, differ)


def _stakes(found: Findings, terms: Terms) -> Stakes:
    target = found.target
    if target.model.basis.is_curved:
        target = Menu.of(choices(found.subject, found.rows.X, None, found.rows.options)).put_on(
            target
        )
    return stakes_of(target, [], terms)


def _trial(found: Findings, menu: Menu | None, refit: bool, like: Trial | None) -> Trial | str:
    if isinstance(seen := found.seen, str):
        return seen
    is_held_out = seen.training is not None and not seen.are_training_rows
    if not (is_held_out or refit):
        return NO_REFITS
    judged = replace(seen, target=menu.put_on(seen.target)) if menu else seen
    return or_reason(lambda: Trial.of(judged, None if is_held_out else _FOLDS, like))


def _validation(
    trial: Trial | str,
    guarded: list[Any],
    terms: Terms,
    brief: Brief | None = None,
    table: Any = None,
    n_people: float = 1.0,
) -> Validation | str:
    for each in (trial, *guarded):
        if isinstance(each, str):
            return each
    assert isinstance(trial, Trial)
    made, target = brief and brief.made, trial.target
    target = target if table is None else replace(target, table=table)
    tree = made.rule if made and made.rule.tree and trial.cv is None else None

    def judge() -> Validation:
        own = made.terms_for(target, brief.cost, brief.value) if brief and made else terms
        tariff = Tariff.of(target, own)
        realised = Realised(trial, guarded, target, own, tariff, n_people, tree, None, ALPHA)
        return validation_of(realised, _QUANTILES)

    return or_reason(judge)
