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
from dowhy_sbcf._analysis.target import Target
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
    recommendation, leading = None, next(iter(found.values()))
    if names and not first.model.estimand.no_policy:
        verdicts, recommendation = _with_plan(names, found, brief)
    elif brief.cost is not None:
        Tariff.of(_choices(leading), terms)  # a fault in the costs is no less one for being unused
    for name in found.keys() - verdicts.keys():
        verdicts[name] = _verdict(found[name], _trial(found[name], None, brief.refit, None))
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
    if made:
        made.check_outcome(subjects[name])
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
    own, made, others = found[names[0]], brief.made, set(names) - {names[0]}
    if made:
        stakes, target = None, made.menu.put_on(own.target)
    else:
        stakes = stakes_of(_choices(own), brief.terms)
        target = stakes.target
    first = _trial(own, Menu.of(target), brief.refit, None)
    trials = {names[0]: first}
    for name in others:
        is_lost = isinstance(first, str)
        trials[name] = (
            first if is_lost else _trial(found[name], Menu.of(target), brief.refit, first)
        )
    validate = partial(_plan_validation, [trials[name] for name in names], target, brief)
    validation = validate(brief.terms)
    # With costs that differ by row, a plan can beat the plain ones although all effects are alike.
    is_uniform = stakes.tariff.is_uniform if stakes else made and made.is_uniform
    verdict = Verdict(
        own, validation, bool(is_uniform and not others and beats_plain_plans(validation))
    )
    verdicts = {names[0]: verdict} | {name: _verdict(found[name], trials[name]) for name in others}
    differ = any(each.differences is not Differences.NOT_SHOWN for each in verdicts.values())
    if stakes is None:
        return verdicts, Recommendation(brief.policy, verdict, validation, differ)

    def recommend(stakes: Stakes, validation: Validation | str) -> Recommendation:
        policy = policy_of(stakes, names[0], [own.subject], None, ALPHA)
        return Recommendation(policy, verdict, validation, differ)

    if differ and not (plan := recommend(stakes, validation)).loses_to_a_lottery:
        return verdicts, plan
    by_row = replace(stakes.terms, pools=not differ, max_depth=None)
    return verdicts, recommend(replace(stakes, terms=by_row), validate(by_row))


def _choices(found: Findings) -> Target:
    if not found.model.basis.is_curved:
        return found.target
    doses = choices(found.subject, found.rows.X, None, found.rows.options)
    return Menu.of(doses).put_on(found.target)


def _trial(found: Findings, menu: Menu | None, refit: bool, like: Any) -> Trial | str:
    if isinstance(seen := found.seen, str):
        return seen
    if found.units:
        return "The ranking and the plan can be tested only for all rows, not for target_units."
    is_held_out = seen.training is not None and not seen.are_training_rows
    if not (is_held_out or refit):
        return NO_REFITS
    judged = replace(seen, target=menu.put_on(seen.target)) if menu else seen
    return or_reason(lambda: Trial.of(judged, None if is_held_out else _FOLDS, like))


def _verdict(found: Findings, trial: Trial | str) -> Verdict:
    if isinstance(trial, str):
        return Verdict(found, trial)
    target, tariff = trial.target, Tariff.of(trial.target, _NO_TERMS)
    realised = Realised(trial, [], target, _NO_TERMS, tariff, 1.0, None, None, ALPHA)
    return Verdict(found, or_reason(partial(validation_of, realised, _QUANTILES, has_policy=False)))


def _plan_validation(
    trials: list[Any], described: Target, brief: Brief, terms: Terms
) -> Validation | str:
    """The trials are of the plan's outcome, and then of each guardrail's."""
    made, reasons = brief.made, [each for each in trials if isinstance(each, str)]
    if reasons and (not made or (brief.cost is None and brief.value is None)):
        return reasons[0]
    (trial, *guarded), n_people = trials, made.n_people if made else described.n_people
    target = described if reasons else replace(trial.target, table=described.table)
    terms = made.terms_for(target, brief.cost, brief.value) if made else terms
    tariff = Tariff.of(target, terms)
    if reasons:
        return reasons[0]
    realised = Realised(
        trial, guarded, target, terms, tariff, n_people, made and made.rule, None, ALPHA
    )
    return or_reason(partial(validation_of, realised, _QUANTILES))
