"""The page's four questions. Each section has a verdict of a few words, and then its evidence."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.averages import CURVE_POINTS, effect_curve_of
from dowhy_sbcf._analysis.heterogeneity import finding_of, is_close_call
from dowhy_sbcf._analysis.importance import NARROWLY, SELECTED, SUGGESTIVE
from dowhy_sbcf._analysis.policy import with_arms_of
from dowhy_sbcf._analysis.subgroups import Subgroups
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._evidence.sensitivity import Sensitivity, robustness_in_words
from dowhy_sbcf._evidence.trends import SHOWN_BREAKS, TrendSensitivity, breaks_in_words
from dowhy_sbcf._evidence.verdict import Validation, ranking_in_words
from dowhy_sbcf._report.findings import ALPHA, ArmFindings, Findings
from dowhy_sbcf._report.parts import Section, figure, html
from dowhy_sbcf._wording import listing, number, p, percent, probability, span
from dowhy_sbcf.plots._effects import draw_effect_curve, draw_sorted_effects
from dowhy_sbcf.plots._evidence import calibration, policy_value, qini_curve, sensitivity_contours
from dowhy_sbcf.plots._fit import draw_overlap, draw_traces
from dowhy_sbcf.plots._panel import draw_event_study
from dowhy_sbcf.plots._results import gain_curve, subgroup_tree, tree_size
from dowhy_sbcf.plots._survival import draw_survival_curves

_TABLE_ROWS, _CURVES = 6, 3
_NOTABLE_IMBALANCE = 0.1  # the usual rule of thumb, in standard deviations
_NOT_CHECKED = "Not checked"


def robustness(found: Findings) -> Section:
    heading, results = "How robust is it?", found.sensitivities
    if found.target.model.event_study:
        return Section(heading, *_trend_verdict(found), _trend_parts(found))
    if not isinstance(results, list):
        return Section(heading, _NOT_CHECKED, None, [html.note(results)])
    confounded = found.target.model.estimand.confounded
    parts = [html.note(f"None of this matters if {confounded} was assigned at random.")]
    for arm, result in zip(found.arms, results, strict=True):
        parts += _arm_heading(found, arm) + _sensitivity_parts(result, confounded)
    parts.append(
        html.note(
            "A confounder's strength is the share that it explains of what the covariates leave "
            "unexplained. Each row of a table imagines a hidden one as strong as an observed "
            "covariate, acting in the worst way."
        )
    )
    values = " or ".join(f"{each.robustness_value:.1%}" for each in results)
    rivals = [each.benchmarks for each in results]
    erasers = [name for each in rivals for name in each.index[each["lower"] * each["upper"] <= 0]]
    verdict = f"To erase it takes a hidden confounder of strength {values}"
    verdict += f". One as strong as {erasers[0]} would be enough" if erasers else ""
    settled = [each.interval_robustness_value > 0 for each in results]
    verdict = verdict if any(settled) else "It is unsettled even if nothing is hidden"
    holds = not erasers and all(settled)
    return Section(heading, verdict, holds, parts)


def _trend_verdict(found: Findings) -> tuple[str, bool | None]:
    result = found.sensitivities
    if not isinstance(result, TrendSensitivity):
        return _NOT_CHECKED, None
    if not result.interval_robustness_value:
        return "It is unsettled even if trends are parallel", False
    times = f"{result.robustness_value:.1f} times the largest before adoption"
    return f"To erase it takes breaks in trend of {times}", result.interval_robustness_value > 1


def _trend_parts(found: Findings) -> list[str]:
    result, draw = found.sensitivities, partial(draw_event_study, found.target.model, ALPHA)
    parts = [
        figure("The event study", draw, (5.4, 3.4)),
        html.note(
            "If trends are parallel, the effects before adoption differ from 0 only by chance."
        ),
    ]
    if not isinstance(result, TrendSensitivity):
        return [*parts, html.note(result)]
    bounds = [result.bounds(each).to_numpy() for each in SHOWN_BREAKS]
    table = pd.DataFrame(
        {
            "Breaks, over the largest seen": [f"{each:g}" for each in SHOWN_BREAKS],
            "The estimate could be": [span(each[:2]) for each in bounds],
            "95% interval": [span(each[2:]) for each in bounds],
        }
    )
    columns = {name: (name, str) for name in table}
    return [*parts, html.paragraphs([breaks_in_words(result)]), html.table(table, columns)]


def _sensitivity_parts(result: Sensitivity, confounded: str) -> list[str]:
    table = result.benchmarks.head(_TABLE_ROWS).reset_index()
    table["range"] = list(map(span, table[["lower", "upper"]].to_numpy()))
    table["interval"] = list(map(span, table[["interval_lower", "interval_upper"]].to_numpy()))
    columns = {
        "As strong as": ("covariate", str),
        "With the outcome": ("outcome_strength", "{:.1%}".format),
        f"With {confounded}": ("treatment_strength", "{:.1%}".format),
        "The estimate could be": ("range", str),
        "95% interval": ("interval", str),
    }
    image = figure("Sensitivity", lambda ax: sensitivity_contours(result, ax=ax), (4.6, 3.9))
    tables = [html.table(table, columns)] * bool(len(table))
    return [html.paragraphs(robustness_in_words(result)), image, *tables]


def benefit(found: Findings) -> Section:
    parts = []
    for arm in found.arms:
        parts += _arm_heading(found, arm) + _variation_parts(arm)
    parts.append(
        html.note(
            "Importance is the standard deviation of the effects that is due to a covariate. The "
            "last two columns are the chances that it acts as estimated, and the opposite way."
        )
        * bool(found.target.model.x_encoder.names)
    )
    shown = _covariates(found, SELECTED, NARROWLY)
    varies = any(arm.variation.detected for arm in found.arms)
    verdict = f"The effect varies with {listing(shown, 3)}" if shown else "The effect varies"
    leads = _covariates(found, SUGGESTIVE)
    if varies and not shown and found.target.query.groups is not None:
        verdict += ", perhaps only between clusters"
    elif varies and leads and not shown:
        verdict += f", perhaps with {listing(leads, 3)}"
    if varies and all(is_close_call(arm.variation) for arm in found.arms if arm.variation.detected):
        verdict += " (a close call)"
    if not varies:
        verdict = f"Perhaps it varies with {listing(leads, 3)}" if leads else "No difference shown"
        if any(arm.variation.through_baseline for arm in found.arms):
            verdict = "It differs, but perhaps only with each row's baseline"
    return Section("Who benefits?", verdict, varies or None, parts)


def _covariates(found: Findings, *verdicts: str) -> list[Any]:
    return list(dict.fromkeys(name for arm in found.arms for name in arm.covariates(*verdicts)))


def _variation_parts(arm: ArmFindings) -> list[str]:
    curves = arm.covariates(SELECTED, NARROWLY, SUGGESTIVE)[:_CURVES]
    figures = [figure("Sorted effects", partial(draw_sorted_effects, arm.target, ALPHA))]
    parts = [
        html.paragraphs([_variation_in_words(arm)]),
        html.side_by_side(figures + [_curve(arm, name) for name in curves]),
        html.note(" ".join(str(arm.variation).splitlines()[1:])),
    ]
    if arm.importance.empty:
        return parts
    columns = {
        "Covariate": ("covariate", str),
        "Changes the effect?": ("verdict", str),
        "Importance": ("importance", number),
        "Acts as estimated": ("evidence", probability),
        "Acts the opposite way": ("evidence_against", probability),
    }
    n_rows = max(_TABLE_ROWS, np.flatnonzero(arm.importance["selected"]).max(initial=0) + 1)
    parts.append(html.table(arm.importance.head(n_rows).reset_index(), columns))
    return [*parts, _tree(arm.subgroups)] if _has_subgroups(arm) else parts


def _has_subgroups(arm: ArmFindings) -> bool:
    """If clusters may hold all the variation, a tree of the covariates may be noise."""
    by_covariates = arm.target.query.groups is None or bool(arm.covariates(SELECTED, NARROWLY))
    return arm.variation.detected and by_covariates and len(arm.subgroups.leaves) > 1


def _variation_in_words(arm: ArmFindings) -> str:
    finding, notes = finding_of(arm.variation)
    if arm.variation.detected:
        finding = "The effect varies, though no one covariate can be singled out."
        if selected := arm.covariates(SELECTED, NARROWLY):
            finding = f"The effect varies with {listing(selected)}."
    finding += notes
    if _has_subgroups(arm):
        leaves = arm.subgroups.leaves.sort_values("effect")
        low, high = leaves.iloc[0], leaves.iloc[-1]
        finding += (
            f" It runs from {number(low.effect)} where {low.rule}, "
            f"to {number(high.effect)} where {high.rule}."
        )
    if leads := arm.covariates(SUGGESTIVE):
        finding += f" Suggestive, but not established: {listing(leads)}."
    return finding


def _curve(arm: ArmFindings, name: Any) -> str:
    values = effect_curve_of(arm.target, name, CURVE_POINTS, ALPHA)
    size = (4.6, min(1.5 + 0.3 * len(values), 3.2 if values.index.dtype.kind in "iufM" else 6))
    return figure(f"The effect along {name}", partial(draw_effect_curve, values, arm.target), size)


def _tree(groups: Subgroups) -> str:
    image = figure("Subgroups", lambda ax: subgroup_tree(groups, ax=ax), tree_size(groups))
    return html.scrolling(image)


def targeting(found: Findings) -> Section:
    heading, result = "Does targeting validate?", found.validation
    no_policy = found.target.model.estimand.no_policy
    parts = [
        html.subheading("Whom to treat?"),
        *([html.note(no_policy)] if no_policy else _rule_parts(found)),
    ]
    parts.append(html.subheading("On rows that the model has not seen"))
    if isinstance(result, str):
        return Section(heading, _NOT_CHECKED, None, [*parts, html.note(result)])
    confirmed, chance = result.p_value < ALPHA, p(result.p_value).replace(" ", "\N{NO-BREAK SPACE}")
    verdict = f"{'Yes' if confirmed else 'Not confirmed'} ({chance})"
    return Section(heading, verdict, confirmed, parts + _validation_parts(result))


def _rule_parts(found: Findings) -> list[str]:
    policy, (cost, budget) = found.policy, (found.terms.cost, found.terms.budget)
    assert policy is not None
    assert policy.rules is not None
    each = "unit of dose" if with_arms_of(policy, found.target).chooses_dose else "row treated"
    price = f"a cost of {label(cost)} for each {each}" if np.isscalar(cost) else "your costs"
    limit = "no budget" if budget is None else f"a budget for {percent(budget)} of the rows"
    treatment = found.target.model.treatment
    rules = [
        f"{leaf.rule} ({percent(leaf.share)}): {treatment.describe(leaf.treatment)}"
        for leaf in policy.rules.itertuples()
    ]
    parts = [html.paragraphs([f"{str(policy).splitlines()[0]} This assumes {price} and {limit}."])]
    parts.append(html.bullets(rules))
    if len(rules) > 1 and (doubt := _doubt(found)):
        parts.append(html.box("warning", [f"This rule may well be noise: {doubt}."]))
    if isinstance(found.validation, str):
        parts.append(figure("Expected gain", lambda ax: gain_curve(policy, ax=ax)))
        parts.append(html.note("The gain is the model's own belief, not checked on held-out rows."))
    return parts


def _doubt(found: Findings) -> str:
    if not isinstance(found.validation, str) and found.validation.p_value >= ALPHA:
        return "unseen rows do not confirm that the model finds who benefits most"
    if not any(arm.variation.detected or arm.variation.through_baseline for arm in found.arms):
        return "the data do not show that the effect varies" * isinstance(found.validation, str)
    return ""


def _validation_parts(result: Validation) -> list[str]:
    table = result.policy_value.reset_index()
    table["interval"] = list(map(span, table[["lower", "upper"]].to_numpy()))
    columns = {
        "The rule's average gain over": ("over", str),
        "Promised": ("promised", number),
        "Realised": ("realised", number),
        "95% interval": ("interval", str),
    }
    size = (4.6, 1.5 + 0.45 * len(table))
    rows, verdict, *details = ranking_in_words(result)
    figures = [
        figure("Qini curve", lambda ax: qini_curve(result, ax=ax)),
        figure("Calibration", lambda ax: calibration(result, ax=ax)),
    ]
    if len(table):
        figures.append(
            figure("Promised and realised", lambda ax: policy_value(result, ax=ax), size)
        )
        figures.append(html.table(table, columns))
    return [
        html.paragraphs([verdict]),
        html.side_by_side(figures),
        html.note(" ".join([rows, *details])),
    ]


def soundness(found: Findings) -> Section:
    model, health, control = found.target.model, found.health, found.target.control
    figures = []
    for arm in found.target.arms:
        if model.record.overlap is not None:
            figures.append(figure("Overlap", partial(draw_overlap, model, control, arm)))
        figures.append(figure("The chains", partial(draw_traces, model, control, (arm,), None)))
    if model.record.follow_up:
        figures.insert(0, figure("Survival", partial(draw_survival_curves, model, ALPHA)))
    parts = [html.bullets(str(health).splitlines()), html.side_by_side(figures)]
    parts.append(html.note("In a sound fit the arms' propensities overlap, and so do the chains."))
    verdict = "No problem found"
    if len(health.balance):
        worst = health.balance.sort_values(["adjusted", "raw"], ascending=False, kind="stable")
        columns = {
            "Covariate, worst first": ("covariate", str),
            "Imbalance, in standard deviations": ("raw", _gap),
            "Left after weighting": ("adjusted", _gap),
        }
        parts.append(html.table(worst.head(_TABLE_ROWS).reset_index(), columns))
        if worst["adjusted"].iloc[0] > _NOTABLE_IMBALANCE:
            verdict = f"No warning, but {worst.index[0]} stays somewhat imbalanced"
    if health.problems:
        verdict = "See the warning"
    return Section("Is the fit sound?", verdict, not health.problems, parts)


def _arm_heading(found: Findings, arm: ArmFindings) -> list[str]:
    name = f"{label(arm.target.arm)} against {label(arm.target.control)}"
    return [html.subheading(name)] if len(found.arms) > 1 else []


def _gap(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.2f}"
