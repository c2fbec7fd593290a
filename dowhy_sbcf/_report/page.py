"""One page for a colleague: the finding in plain words, its limits, then the evidence."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._analysis.averages import CURVE_POINTS, effect_curve_of
from dowhy_sbcf._analysis.decision import Terms
from dowhy_sbcf._analysis.diagnostics import Diagnostics, diagnostics_of
from dowhy_sbcf._analysis.heterogeneity import Heterogeneity, finding_of, heterogeneity_of
from dowhy_sbcf._analysis.importance import importance_of
from dowhy_sbcf._analysis.policy import Policy, policy_of
from dowhy_sbcf._analysis.subgroups import Subgroups, subgroups_of
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import Target, TargetOptions, resolve
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._report import html
from dowhy_sbcf._wording import interval, listing, number, percent, probability
from dowhy_sbcf.plots._effects import draw_effect_curve, draw_sorted_effects
from dowhy_sbcf.plots._fit import draw_overlap, draw_traces
from dowhy_sbcf.plots._results import gain_curve, subgroup_tree, tree_size

ALPHA = 0.05
MIN_SHARE = 0.05
TABLE_ROWS = 10
MAX_CURVES = 3


@dataclass(frozen=True, eq=False)
class _Findings:
    """What the page says about one contrast."""

    target: Target
    variation: Heterogeneity
    importance: pd.DataFrame
    subgroups: Subgroups

    @property
    def selected(self) -> list[Any]:
        return list(self.importance.index[self.importance["selected"]])


def report(
    model: Any,
    X: Any = None,
    path: str | os.PathLike[str] | None = None,
    *,
    cost: Any = 0.0,
    budget: float | None = None,
    lower_is_better: bool = False,
    **options: Unpack[TargetOptions],
) -> Path:
    """Write one self-contained HTML page: the finding, its limits, and the evidence.

    With several arms it covers each of them, unless ``T1`` names one. The page shows covariates'
    names, levels and thresholds, but no table of rows.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. With an estimate, call ``report(estimate, path)``.
    X : table of shape (n_samples, n_features), optional
        The rows to describe.
    path : str or path
        The file to write, or overwrite.
    cost, budget
        For the section on whom to treat: see `policy`.
    lower_is_better : bool, default=False
        Whether a fall in the outcome is the benefit. The page states which way it was read.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    if path is None and isinstance(X, str | os.PathLike):
        X, path = None, X
    if path is None:
        raise TypeError("report needs a path: report(model, X, path) or report(estimate, path).")
    subject = subject_of(model)
    if X is None and not subject.rows and subject.model.x_encoder.names:
        raise TypeError("With a model, report needs the rows too: report(model, X, path).")
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of path, {str(path.parent)!r}, does not exist.")
    target = resolve(model, X, options)
    choice = policy_of(target, Terms(cost, budget, lower_is_better, 2), ALPHA)
    health = diagnostics_of(target.model, target.control, target.arms)
    findings = [_investigate(arm, lower_is_better) for arm in target.each_arm()]
    parts = [html.box("finding", _summary(found, lower_is_better)) for found in findings]
    if health.problems:
        parts.append(html.box("warning", ["Read this with care.", *health.problems]))
    parts.append(html.tag("p", f"{target.model.family_in_words} Effects are differences in means."))
    parts += [html.tag("h2", "What the data cannot show"), html.bullets(_limits(target))]
    for found in findings:
        parts += _variation_section(found, len(findings) > 1)
    parts += _policy_section(choice, cost, budget) + _health_section(target, health)
    title = f"The effect of {target.model.treatment.name} on {target.model.outcome.name}"
    path.write_text(html.page(title, parts), encoding="utf-8", errors="replace")
    return path


def _investigate(target: Target, lower_is_better: bool) -> _Findings:
    return _Findings(
        target,
        heterogeneity_of(target, lower_is_better, ALPHA),
        importance_of(target, "effect", ALPHA),
        subgroups_of(target, 3, MIN_SHARE, ALPHA),
    )


def _summary(found: _Findings, lower_is_better: bool) -> list[str]:
    target, overall = found.target, found.subgroups.table.iloc[0]
    change = f"{target.model.treatment.describe(target.arm)} rather than {label(target.control)}"
    outcome = target.model.outcome.mean_name
    ends = interval((overall.lower, overall.upper), ALPHA)
    if overall.lower > 0 or overall.upper < 0:
        verb = "raises" if overall.effect > 0 else "lowers"
        size = interval(tuple(sorted(np.abs([overall.lower, overall.upper]))), ALPHA)
        lead = f"On average, {change} {verb} {outcome} by {number(abs(overall.effect))} ({size})."
    else:
        lead = (
            f"The data do not settle whether {change} raises or lowers {outcome} on average: "
            f"the estimate is {number(overall.effect)} ({ends})."
        )
    helps = np.mean(found.subgroups.draws[:, 0] * (-1 if lower_is_better else 1) > 0)
    direction = "lower" if lower_is_better else "higher"
    lead += f" Taking {direction} as better, the chance that it helps is {probability(helps)}."
    return [lead, _variation_in_words(found)]


def _variation_in_words(found: _Findings) -> str:
    finding, cluster_note = finding_of(found.variation)
    if not found.variation.detected:
        return finding + cluster_note
    words = "The effect varies, though no one covariate can be singled out."
    if found.selected:
        words = f"The effect varies with {listing(found.selected)}."
    leaves = found.subgroups.leaves.sort_values("effect")
    if len(leaves) > 1:
        low, high = leaves.iloc[0], leaves.iloc[-1]
        words += (
            f" It runs from {number(low.effect)} where {low.rule}, "
            f"to {number(high.effect)} where {high.rule}."
        )
    return words + cluster_note


def _limits(target: Target) -> list[str]:
    model = target.model
    names = model.covariate_names
    adjusted = f"is among the covariates ({listing(names)})" if names else "is absent"
    return [
        "Whether the treatment is the cause. Unless it was assigned at random, that holds only if "
        f"everything that drives both it and the outcome {adjusted}. The intervals do not allow "
        "for anything left out.",
        "What would happen to one individual. Each effect is an average over rows with the same "
        "covariates.",
        "Why the effect varies. A covariate that marks a larger effect need not cause it, and "
        "correlated covariates share the credit. One that is not selected may still matter.",
        f"What happens beyond rows like the {model.record.n_rows:,} that the model was fitted "
        "to, or where one treatment was hardly ever given.",
        *model.basis.assumptions,
    ]


def _variation_section(found: _Findings, name_arm: bool) -> list[str]:
    arm = f" of {label(found.target.arm)}" if name_arm else ""
    parts = [
        html.tag("h2", f"Does the effect{arm} vary?"),
        html.paragraphs(str(found.variation)),
        html.figure("Sorted effects", lambda ax: draw_sorted_effects(found.target, ALPHA, ax)),
    ]
    if found.importance.empty:
        return parts
    details = _modifier_parts(found) + _subgroup_parts(found.subgroups)
    if found.variation.detected:
        return parts + details
    return [*parts, html.folded("Leads for a future study, which may well be noise", details)]


def _modifier_parts(found: _Findings) -> list[str]:
    def curve(name: Any) -> str:
        values = effect_curve_of(found.target, name, CURVE_POINTS, ALPHA)
        return html.figure(
            f"The effect along {name}",
            lambda ax: draw_effect_curve(values, found.target, ax),
            (7, min(1.4 + 0.3 * len(values), 4)),
        )

    columns = {
        "Covariate": ("covariate", str),
        "Importance": ("importance", number),
        "Evidence": ("evidence", probability),
        "Against": ("evidence_against", probability),
        "Selected": ("selected", lambda selected: "yes" if selected else "no"),
        "Split probability": ("split_probability", "{:.3f}".format),
    }
    return [
        html.tag("h3", "With what?"),
        html.tag(
            "p",
            "Importance is the effect's standard deviation that is due to a covariate. Evidence is "
            "the probability that it acts as estimated; against, that it acts the other way.",
        ),
        html.table(found.importance.head(TABLE_ROWS).reset_index(), columns),
        *map(curve, found.selected[:MAX_CURVES]),
    ]


def _subgroup_parts(groups: Subgroups) -> list[str]:
    columns = {
        "Group": ("rule", str),
        "Share": ("share", percent),
        "Effect": ("effect", number),
        "95% from": ("lower", number),
        "to": ("upper", number),
        "Differs from its sibling": ("probability_differs", _or_dash(probability)),
    }
    return [
        html.tag("h3", "Subgroups"),
        html.figure(
            "Tree of subgroups", lambda ax: subgroup_tree(groups, ax=ax), tree_size(groups)
        ),
        html.table(groups.leaves, columns),
    ]


def _policy_section(choice: Policy, cost: Any, budget: float | None) -> list[str]:
    price = f"a cost of {label(cost)} a treated row" if np.isscalar(cost) else "the costs given"
    limit = "no budget" if budget is None else f"a budget for {percent(budget)} of the rows"
    return [
        html.tag("h2", "Whom to treat?"),
        html.tag("p", f"A simple rule, assuming {price} and {limit}."),
        html.paragraphs(str(choice)),
        html.figure("Gain by the share treated", lambda ax: gain_curve(choice, ax=ax)),
    ]


def _health_section(target: Target, health: Diagnostics) -> list[str]:
    model, control, arm = target.model, target.control, target.arms[0]
    parts = [html.tag("h2", "Is the fit sound?"), html.paragraphs(str(health))]
    if model.record.overlap is not None:
        parts.append(html.figure("Overlap", lambda ax: draw_overlap(model, control, arm, ax)))
    parts.append(html.tag("p", "The chains, for a sample of the training rows, should overlap."))
    parts.append(
        html.figure("The chains", partial(draw_traces, model, control, (arm,), None), (7, 2.6))
    )
    if len(health.balance):
        gap = _or_dash("{:.2f}".format)
        columns = {
            "Covariate": ("covariate", str),
            "Imbalance": ("raw", gap),
            "Given the propensity": ("adjusted", gap),
        }
        parts.append(html.table(health.balance.head(TABLE_ROWS).reset_index(), columns))
    return parts


def _or_dash(form: Any) -> Any:
    return lambda value: "-" if np.isnan(value) else form(value)
