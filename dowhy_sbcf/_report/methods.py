"""The last part of the page, for an analyst: the evidence from which the verdict follows."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.averages import CURVE_POINTS, effect_curve_of
from dowhy_sbcf._analysis.heterogeneity import evidence_in_words
from dowhy_sbcf._analysis.importance import NARROWLY, SELECTED, SUGGESTIVE
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._estimators.summary import basis_in_words, table_in_words
from dowhy_sbcf._evidence.sensitivity import Sensitivity, robustness_in_words
from dowhy_sbcf._evidence.trends import SHOWN_BREAKS, TrendSensitivity, breaks_in_words
from dowhy_sbcf._evidence.verdict import Validation, ranking_in_words, validation_captions
from dowhy_sbcf._report.brief import ALPHA
from dowhy_sbcf._report.findings import ArmFindings, Findings
from dowhy_sbcf._report.parts import figure, html
from dowhy_sbcf._report.verdict import Verdict
from dowhy_sbcf._wording import listing, number, probability, span
from dowhy_sbcf.plots._effects import draw_effect_curve, draw_sorted_effects
from dowhy_sbcf.plots._evidence import calibration, qini_curve, sensitivity_contours
from dowhy_sbcf.plots._fit import draw_overlap, draw_traces
from dowhy_sbcf.plots._survival import draw_survival_curves

_TABLE_ROWS, _CURVES = 6, 3


def method_parts(verdict: Verdict, labels: Labels) -> list[str]:
    found = verdict.found
    sections = {
        "The averages": _averages(found, labels),
        "Hidden confounding" if not found.model.event_study else "Parallel trends": _robustness(
            found, labels
        ),
        "Variation in the effect": _variation(verdict, labels),
        "Is the fit sound?": _soundness(found, labels),
    }
    parts = [html.box("warning", found.health.problems)] * bool(found.health.problems)
    for heading, own in sections.items():
        parts += [html.subheading(heading), *own] * bool(own)
    return parts


def _averages(found: Findings, labels: Labels) -> list[str]:
    model, target, table = found.model, found.target, table_in_words(found.summary, labels)
    notes = ["The model is a Shrinkage Bayesian Causal Forest.", *model.notes]
    if left_out := [
        arm for arm in model.treatment.arms if arm not in (target.control, *target.arms)
    ]:
        arms = [labels.arm(model.treatment, arm) for arm in left_out]
        notes.append(f"This page leaves out the arms {listing(arms)}.")
    notes += basis_in_words(model, found.means, target.selection, target.control, target.arms)
    if model.group_labels:
        notes.append(f"The fitted rows come in {len(model.group_labels):,} clusters (groups=).")
    names = listing(list(map(labels.name, model.covariate_names))) or "none"
    unknown = [
        model.estimand.assumption.format(names),
        *model.basis.assumptions,
        *model.family.assumptions,
    ]
    if unknown := [each for each in unknown if each]:
        notes += ["The data cannot show the following.", *unknown]
    return [html.table(table, {name: (name, str) for name in table}), html.note(" ".join(notes))]


def _robustness(found: Findings, labels: Labels) -> list[str]:
    results, confounded, parts = found.sensitivities, found.model.estimand.confounded, []
    if isinstance(results, str):
        return [html.note(results)]
    if isinstance(results, TrendSensitivity):
        return _trend_parts(results)
    if not results:
        return []
    for arm, result in zip(found.arms, results, strict=True):
        parts += _arm_heading(found, arm, labels) + _sensitivity_parts(result, confounded, labels)
    note = (
        f"None of this matters if {confounded} was assigned at random. A confounder's strength is "
        "the share that it explains of what the covariates leave unexplained. Each row of a table "
        "imagines a hidden one as strong as an observed covariate, acting in the worst way."
    )
    return [*parts, html.note(note)]


def _trend_parts(result: TrendSensitivity) -> list[str]:
    bounds = [result.bounds(each).to_numpy() for each in SHOWN_BREAKS]
    table = pd.DataFrame(
        {
            "Breaks, over the largest seen": [f"{each:g}" for each in SHOWN_BREAKS],
            "The estimate could be": [span(each[:2]) for each in bounds],
            "95% interval": [span(each[2:]) for each in bounds],
        }
    )
    columns = {name: (name, str) for name in table}
    return [html.paragraphs([breaks_in_words(result)]), html.table(table, columns)]


def _sensitivity_parts(result: Sensitivity, confounded: str, labels: Labels) -> list[str]:
    table = result.benchmarks.head(_TABLE_ROWS).reset_index()
    table["range"] = list(map(span, table[["lower", "upper"]].to_numpy()))
    table["interval"] = list(map(span, table[["interval_lower", "interval_upper"]].to_numpy()))
    columns = {
        "As strong as": ("covariate", labels.name),
        "With the outcome": ("outcome_strength", "{:.1%}".format),
        f"With {confounded}": ("treatment_strength", "{:.1%}".format),
        "The estimate could be": ("range", str),
        "95% interval": ("interval", str),
    }
    image = figure(
        "Sensitivity", lambda ax: sensitivity_contours(result, labels=labels, ax=ax), (4.6, 3.9)
    )
    tables = [html.table(table, columns)] * bool(len(table))
    return [html.paragraphs(robustness_in_words(result)), image, *tables]


def _variation(verdict: Verdict, labels: Labels) -> list[str]:
    found, result = verdict.found, verdict.validation
    rule = (
        "The page calls differences confirmed if unseen rows show them, and probable if only the "
        f"posterior does. Here they are {verdict.differences.value.replace('likely', 'probable')}."
    )
    parts = [html.paragraphs([rule])]
    for arm in found.arms:
        parts += _arm_heading(found, arm, labels) + _variation_parts(arm, labels)
    if found.model.x_encoder.names:
        note = (
            "Importance is the standard deviation of the effects that is due to a covariate. The "
            "last two columns are the chances that it acts as estimated, and the opposite way. "
            "Correlated covariates share the credit."
        )
        parts.append(html.note(note))
    parts.append(html.minor_heading("On rows that the model has not seen"))
    if isinstance(result, str):
        return [*parts, html.note(result)]
    rows, _, *details = (
        line.replace("benefit", "effect").replace("Benefit", "Effect")
        for line in ranking_in_words(result)
    )
    image = figure("Calibration", lambda ax: calibration(result, labels=labels, ax=ax))
    return [*parts, html.note(" ".join([rows, *details])), image]


def _variation_parts(arm: ArmFindings, labels: Labels) -> list[str]:
    curves = arm.covariates(SELECTED, NARROWLY, SUGGESTIVE)[:_CURVES]
    figures = [figure("Sorted effects", partial(draw_sorted_effects, arm.target, ALPHA, labels))]
    parts = [
        html.note(evidence_in_words(arm.variation, labels.outcome(arm.target.model.outcome))),
        html.side_by_side(figures + [_curve(arm, name, labels) for name in curves]),
    ]
    if arm.importance.empty:
        return parts
    columns = {
        "Covariate": ("covariate", labels.name),
        "Changes the effect?": ("verdict", str),
        "Importance": ("importance", number),
        "Acts as estimated": ("evidence", probability),
        "Acts the opposite way": ("evidence_against", probability),
    }
    n_rows = max(_TABLE_ROWS, np.flatnonzero(arm.importance["selected"]).max(initial=0) + 1)
    return [*parts, html.table(arm.importance.head(n_rows).reset_index(), columns)]


def _curve(arm: ArmFindings, name: Any, labels: Labels) -> str:
    values = effect_curve_of(arm.target, name, CURVE_POINTS, ALPHA)
    size = (4.6, min(1.5 + 0.3 * len(values), 3.2 if values.index.dtype.kind in "iufM" else 6))
    draw = partial(draw_effect_curve, values, arm.target, labels)
    return figure(f"The effect along {labels.name(name)}", draw, size)


def plan_test_parts(result: Validation | str, labels: Labels) -> list[str]:
    if isinstance(result, str):
        return []
    caption, rivals, *_ = validation_captions(result)
    table = result.policy_value.assign(
        over=[each.in_words(labels, caption.treatment) for each in rivals]
    )
    table["interval"] = list(map(span, table[["lower", "upper"]].to_numpy()))
    columns = {
        "The plan's average gain over": ("over", str),
        "Promised": ("promised", number),
        "Realised": ("realised", number),
        "95% interval": ("interval", str),
    }
    image = figure("Qini curve", lambda ax: qini_curve(result, labels=labels, ax=ax))
    return [
        html.subheading("The plan, on rows that the model has not seen"),
        html.table(table, columns),
        image,
    ]


def _soundness(found: Findings, labels: Labels) -> list[str]:
    model, health, control = found.model, found.health, found.target.control
    figures = []
    for arm in found.target.arms:
        if model.record.overlap is not None:
            figures.append(figure("Overlap", partial(draw_overlap, model, control, arm, labels)))
        figures.append(
            figure("The chains", partial(draw_traces, model, control, (arm,), None, labels))
        )
    if model.record.follow_up:
        figures.insert(0, figure("Survival", partial(draw_survival_curves, model, ALPHA, labels)))
    lines = [line for line in str(health).splitlines() if line not in health.problems]
    parts = [html.bullets(lines), html.side_by_side(figures)]
    parts.append(html.note("In a sound fit the arms' propensities overlap, and so do the chains."))
    if len(health.balance):
        worst = health.balance.sort_values(["adjusted", "raw"], ascending=False, kind="stable")
        columns = {
            "Covariate, worst first": ("covariate", labels.name),
            "Imbalance, in standard deviations": ("raw", _gap),
            "Left after weighting": ("adjusted", _gap),
        }
        parts.append(html.table(worst.head(_TABLE_ROWS).reset_index(), columns))
    return parts


def _arm_heading(found: Findings, arm: ArmFindings, labels: Labels) -> list[str]:
    name = labels.contrast(found.model.treatment, arm.target.control, arm.target.arm)
    return [html.minor_heading(name)] if len(found.arms) > 1 else []


def _gap(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.2f}"
