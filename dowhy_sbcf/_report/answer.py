"""The top of the page, and its last section: the average effect, and what it rests on."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.doses import dose_response_of
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._estimators.summary import basis_in_words, own_effects, table_in_words
from dowhy_sbcf._report.findings import ALPHA, ArmFindings, Findings
from dowhy_sbcf._report.parts import Section, figure, html
from dowhy_sbcf._wording import interval, listing, number, probability
from dowhy_sbcf.plots._doses import draw_dose_response
from dowhy_sbcf.plots._evidence import average_effects

_CLOSE = 0.1  # of an interval's width, between zero and its nearer end


def answer(found: Findings) -> list[str]:
    size = (5.4, 1.35 + 0.45 * len(found.arms))
    lines = [_line(found, k) for k in range(len(found.arms))]
    if found.curve is None:
        image = figure("The average effect", lambda ax: average_effects(found.summary, ax=ax), size)
        return [html.box("answer", lines), image]
    table = dose_response_of(found.curve, None, ALPHA)
    draw = partial(draw_dose_response, table, found.curve, False)
    lines.append(_curve_line(found, table))
    return [html.box("answer", lines), figure("The average response", draw, (5.4, 3.4))]


def _curve_line(found: Findings, table: pd.DataFrame) -> str:
    assert found.curve is not None
    best, (form, unit) = (found.terms.sign * table["effect"]).idxmax(), _units(found)
    said = f"Of the doses drawn below, {label(best)} does best on average, before costs"
    if best == found.curve.control:
        return f"{said}."
    row = table.loc[best]
    return (
        f"{said}: against {label(found.curve.control)}, its effect is {form(row.effect)}{unit} "
        f"({interval((row.lower, row.upper), ALPHA, form)})."
    )


def averages(found: Findings) -> list[str]:
    model, target, table = found.target.model, found.target, table_in_words(found.summary)
    direction = "lower" if found.terms.lower_is_better else "higher"
    chances = ", and ".join(_chance_of_help(found, arm) for arm in found.arms)
    notes = [f"Taking {direction} as better, the chance that {chances}."]
    if left_out := [
        arm for arm in model.treatment.arms if arm not in (target.control, *target.arms)
    ]:
        notes.append(f"This page leaves out the arms {listing(list(map(label, left_out)))}.")
    units = "in chance: 0.01 is one percentage point" if _is_chance(found) else "in means"
    notes += [f"Effects are differences {units}.", *model.notes]
    notes += basis_in_words(model, found.means, target.selection, target.control, target.arms)
    if model.group_labels:
        notes.append(f"The fitted rows come in {len(model.group_labels):,} clusters (groups=).")
    return [html.table(table, {name: (name, str) for name in table}), html.note(" ".join(notes))]


def _line(found: Findings, k: int) -> str:
    model, arm = found.target.model, found.target.arms[k]
    row = own_effects(found.summary).iloc[k]
    ends = row[["population_lower", "population_upper"] if found.population else ["lower", "upper"]]
    (low, high), (form, unit) = ends, _units(found)
    change = f"{model.treatment.describe(arm)} rather than {label(found.target.control)}"
    if is_one_unit(found.target.control, arm):
        change = f"one more unit of {model.treatment.name}"
    outcome = model.outcome.mean_name + model.estimand.path
    whom = (found.units or model.estimand.among) + " in the population" * found.population
    is_close = bool(min(abs(low), abs(high)) < _CLOSE * (high - low))
    close = " That is a close call: the interval ends near zero." * is_close
    if low <= 0 <= high:
        return (
            f"The data do not settle whether {change} raises or lowers {outcome}{whom}: the "
            f"estimate is {form(row.estimate)}{unit} ({interval(ends, ALPHA, form)}).{close}"
        )
    return (
        f"On average{whom}, {change} {'raises' if low > 0 else 'lowers'} {outcome} by "
        f"{form(abs(row.estimate))}{unit} ({interval(sorted(ends.abs()), ALPHA, form)}).{close}"
    )


def _is_chance(found: Findings) -> bool:
    outcome = found.target.model.outcome
    return outcome.as_risks(np.zeros(1)) is not None and outcome.units == (0, 1)


def _units(found: Findings) -> tuple[Callable[[float], str], str]:
    if _is_chance(found):
        return lambda value: number(100 * value), " percentage points"
    return number, ""


def _chance_of_help(found: Findings, arm: ArmFindings) -> str:
    target = arm.target
    draws = found.means.effect(target.model, target.control, target.arm, found.population)
    helps = np.mean(found.terms.sign * draws > 0)
    name = label(arm.target.arm) if len(found.arms) > 1 else "it"
    return f"{name} helps is {probability(float(helps))}"


def limits(found: Findings) -> list[str]:
    model = found.target.model
    names = model.covariate_names
    adjusted = f"is among the covariates ({listing(names)})" if names else "is absent"
    cause = model.estimand.assumption.format(listing(names) or "none") or (
        "Whether the treatment is the cause. Unless it was assigned at random, that holds only if "
        f"everything that drives both it and the outcome {adjusted}."
    )
    lines = [
        f"{cause} The intervals do not allow for anything left out.",
        "What would happen to one individual. Each effect is an average over rows with the same "
        "covariates.",
        "Why the effect varies. A covariate that marks a larger effect need not cause it, and "
        "correlated covariates share the credit. One that is not singled out may still matter.",
        f"What happens beyond rows like the {model.record.n_rows:,} that the model was fitted "
        "to, or where one treatment was hardly ever given.",
        *model.basis.assumptions,
        *model.family.assumptions,
    ]
    return [html.section(Section("What the data cannot show", "", None, [html.bullets(lines)]))]
