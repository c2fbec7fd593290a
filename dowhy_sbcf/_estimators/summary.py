"""What a paper's table needs: each arm's mean, the average effects, and their ratios."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._data.captions import Caption, Labels
from dowhy_sbcf._data.treatments import Treatment, is_one_unit
from dowhy_sbcf._effects import ArmMeans, EffectModel, Selection
from dowhy_sbcf._effects.estimand import SHARE_MEDIATED
from dowhy_sbcf._estimators.parameters import interval_ends
from dowhy_sbcf._estimators.ratios import RISK_RATIO, for_a_ratio

COLUMNS = ["estimate", "lower", "upper", "population_lower", "population_upper"]
NUMBER_NEEDED = "number needed to treat"
AVERAGE_SLOPE = (
    "This is the curve's slope, averaged over the observed doses, where a rise and a fall may "
    "cancel. For more, name two doses, or see interpret.dose_response."
)
_OF_FACTORS = "main effect", "interaction"
_FACTORS = (
    "A main effect is averaged over the other treatments' levels, each counted alike. An "
    "interaction is how far one treatment changes the effect of another."
)
_OF_NO_CONTRAST = (
    "effect of encouragement",
    "share of compliers",
    "change in the treatment",
    SHARE_MEDIATED,
)


class Row(NamedTuple):
    measure: str
    treatment: Any
    values: list[float]  # for each of the columns
    draws: np.ndarray | None = None  # in the population, if it is an effect


@dataclass(frozen=True, repr=False, eq=False)
class Summary(wording.Printable):
    """The average results of a fit. Prints as a table.

    Attributes
    ----------
    table : DataFrame
        Indexed by ``measure`` and ``treatment``. The measures are each arm's ``mean`` and its
        ``effect`` against the control; then the ``risk ratio``, ``odds ratio`` and ``number needed
        to treat`` of a binary outcome, or else the ``ratio of means`` where both are positive.
        Ratios are of averages, not averages of the rows' ratios. A dose has its effect alone.
        Several treatments begin with each ``main effect`` and ``interaction``.
        With an instrument they are the ``effect among compliers``, the ``effect of encouragement``
        and the ``share of compliers``. With a mediator they are the ``total effect``, the ``direct
        effect``, the ``indirect effect`` and the ``share mediated``, which is a median.

        ``lower`` and ``upper`` bound the ``estimate`` for the rows at hand, and
        ``population_lower`` and ``population_upper`` for the population that they were drawn
        from. The number needed to treat has no upper bound if the effect may be zero, and the
        share mediated has no bounds if the total may be.

        With several outcomes the index begins with the ``outcome``, and ``simultaneous_lower``
        and ``simultaneous_upper`` hold all of the population's effects at once.
    doubly_robust : bool
        Whether the rows' own outcomes have corrected the averages. If not, they are the model's.
    """

    table: pd.DataFrame
    doubly_robust: bool
    _title: str
    _caption: Caption
    _control: Any
    _alpha: float
    _notes: list[str]
    _measure: str  # of the model's own effect
    _outcome: str
    _effect_draws: list[np.ndarray | None]  # for each row of the table

    def _in_words(self) -> pd.DataFrame:
        return table_in_words(self, Labels())

    def _shown(self) -> list[Any]:
        return [self._title, self._in_words(), *self._notes]

    def __str__(self) -> str:
        shown = self._in_words()
        cells = [list(shown.columns), *shown.to_numpy().tolist()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([self._title, "", *lines, "", *self._notes])


def captions_of(summary: Summary) -> tuple[Caption, Any, str]:
    """For a plot: the effect in words, the control, and the intervals' level."""
    return summary._caption, summary._control, wording.level(summary._alpha)


def own_effects(summary: Summary) -> pd.DataFrame:
    """The rows for the model's own effect, by treatment."""
    if "outcome" in summary.table.index.names:
        raise ValueError("This summary has several outcomes: pass that of one of model.outcomes_.")
    return summary.table.xs(summary._measure)


def table_in_words(summary: Summary, labels: Labels) -> pd.DataFrame:
    table, control, level = summary.table, summary._control, wording.level(summary._alpha)
    treatment = summary._caption.treatment
    names = [_row_name(name, arm, control, treatment, labels) for name, arm in table.index]
    spans = [
        [wording.span(ends) for ends in table[pair].to_numpy()]
        for pair in (COLUMNS[1:3], COLUMNS[3:])
    ]
    return pd.DataFrame(
        {
            "": names,
            "Estimate": list(map(wording.number, table["estimate"])),
            f"{level} for these rows": spans[0],
            f"{level} for the population": spans[1],
        }
    )


def _row_name(measure: str, arm: Any, control: Any, treatment: Treatment, labels: Labels) -> str:
    if measure == "mean":
        return f"Mean under {labels.arm(treatment, arm)}"
    if measure in _OF_FACTORS:
        return f"{measure.capitalize()} of {arm}"
    if measure in _OF_NO_CONTRAST:
        return measure.capitalize()
    return f"{measure.capitalize()}, {labels.contrast(treatment, control, arm)}"


def summary_of(
    model: EffectModel,
    means: ArmMeans,
    selection: Selection | None,
    control: Any,
    arms: tuple[Any, ...],
    alpha: float,
) -> Summary:
    """`selection` is what the means were made of, unless they were saved."""
    tails = interval_ends(alpha)
    rows = list(_named_contrasts(model, means, tails))
    if means.control:
        for arm in (control, *arms):
            draws = np.array([means.mean(model, arm, population) for population in (False, True)])
            rows.append(Row("mean", arm, _row(draws[0].mean(), draws, tails)))
    for arm in arms:
        rows += _comparisons(model, means, control, arm, tails)
    names = [row[:2] for row in rows]
    index = pd.MultiIndex.from_tuples(names, names=["measure", "treatment"])
    table = pd.DataFrame([row[2] for row in rows], index, COLUMNS)
    title = f"Effect of {model.treatment.name} on {model.outcome.mean_name}"
    title += f", over {means.n_rows:,} rows" * (means.n_rows > 1)
    estimand = model.estimand
    notes = [
        *model.notes,
        *basis_in_words(model, means, selection, control, arms),
        *model.problems(),
    ]
    if model.treatment.arms and not (means.control or estimand.meaning):
        notes.append("For means and ratios, pass W and any known propensity, as in the fit.")
    if len(model.treatment.parts) > 1:
        n_all = math.prod(len(part.arms) for part in model.treatment.parts)
        lacking = " Some combinations were never given, so higher interactions are taken as 0."
        notes.insert(0, _FACTORS + lacking * (len(model.treatment.arms) < n_all))
    if is_one_unit(control, arms[0]) and model.basis.is_curved:
        notes.insert(0, AVERAGE_SLOPE)
    return Summary(
        table,
        means.doubly_robust,
        title,
        model.caption,
        control,
        alpha,
        notes,
        estimand.measure,
        model.outcome.mean_name,
        [row.draws for row in rows],
    )


def basis_in_words(
    model: EffectModel,
    means: ArmMeans,
    selection: Selection | None,
    control: Any,
    arms: tuple[Any, ...],
) -> list[str]:
    """What the averages rest on, where a reader would not assume it."""
    if not means.doubly_robust:
        said = "This is the model's own average, which the rows' outcomes have not corrected."
        can_be = model.estimand.takes_outcomes and not (selection and selection.seen)
        return [said + " To have that done, pass Y= and T=." * can_be]
    contrasts = (model.encode_contrast(control, arm) for arm in arms)
    carriers = [selection.carriers(each)[0] for each in contrasts] if selection else []
    return [
        f"Much of this average rests on {name}, whose weight or outcome outweighs the others'."
        for name in dict.fromkeys(filter(None, carriers))
    ]


def _named_contrasts(
    model: EffectModel, means: ArmMeans, tails: tuple[float, float]
) -> Iterator[Row]:
    treatment = model.treatment
    for measure, name, weights in treatment.named_contrasts():
        effects = [
            [means.effect(model, treatment.control, arm, each) for arm in treatment.arms[1:]]
            for each in (False, True)
        ]
        draws = np.einsum("a,pad->pd", weights, effects)
        yield Row(measure, name, _row(draws[0].mean(), draws, tails), draws[1])


def _comparisons(
    model: EffectModel, means: ArmMeans, control: Any, arm: Any, tails: tuple[float, float]
) -> Iterator[Row]:
    """Draws are [these rows and then the population, draw]."""
    of_rows, of_population = (means.measures(model, control, arm, each) for each in (False, True))
    measures = {name: np.array([of_rows[name], of_population[name]]) for name in of_rows}
    effects = measures[model.estimand.measure]
    for name, draws in measures.items():
        if name == SHARE_MEDIATED:
            yield Row(name, arm, _share(draws, measures["total effect"], tails))
        else:
            is_effect = name not in _OF_NO_CONTRAST
            yield Row(
                name, arm, _row(draws[0].mean(), draws, tails), draws[1] if is_effect else None
            )
    if not means.control:
        return
    before = np.array([means.mean(model, control, each) for each in (False, True)])
    name, risks, is_positive = for_a_ratio(model.outcome, np.array([before, before + effects]))
    if is_positive.all():
        yield Row(name, arm, _ratio(risks, tails))
    if name != RISK_RATIO:
        return
    yield Row("odds ratio", arm, _ratio(risks, tails, lambda risk: risk / (1 - risk)))
    changes = risks[1] - risks[0]
    changes *= np.sign(changes[0].mean())
    estimate, *ends = _row(changes[0].mean(), changes, tails)
    with np.errstate(divide="ignore"):
        needed = 1 / np.array([estimate, ends[1], ends[0], ends[3], ends[2]]).clip(0)
    yield Row(NUMBER_NEEDED, arm, needed.tolist())


def _share(draws: np.ndarray, totals: np.ndarray, tails: tuple[float, float]) -> list[float]:
    """A share of a total that may be zero could be anything."""
    row = _row(np.median(draws[0]), draws, tails)
    for start, (low, high) in zip((1, 3), np.quantile(totals, tails, axis=1).T, strict=True):
        if low <= 0 <= high:
            row[start : start + 2] = -np.inf, np.inf
    return row


def _ratio(both: np.ndarray, tails: tuple[float, float], scale: Any = np.asarray) -> list[float]:
    """The estimate is the ratio of the two estimates, so that the table adds up."""
    before, after = scale(both[:, 0].mean(axis=1))
    return _row(after / before, scale(both[1]) / scale(both[0]), tails)


def _row(estimate: float, draws: np.ndarray, tails: tuple[float, float]) -> list[float]:
    return [float(estimate), *np.quantile(draws, tails, axis=1).T.ravel().tolist()]
