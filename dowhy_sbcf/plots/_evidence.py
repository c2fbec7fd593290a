"""Plots of the average effect, its sensitivity, and validation."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._estimators.summary import Summary, captions_of, own_effects
from dowhy_sbcf._evidence.bias import bias_factor
from dowhy_sbcf._evidence.sensitivity import Sensitivity, bias_of, contour_words
from dowhy_sbcf._evidence.trends import TrendSensitivity
from dowhy_sbcf._evidence.verdict import Validation, validation_captions
from dowhy_sbcf._wording import number
from dowhy_sbcf.plots import _style

_BENCHMARKS = 4
_OTHER_CURVES = {"random": (":", "at random"), "priority": ("--", "by your priority")}
_ABOVE: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2}


def average_effects(summary: Summary, *, labels: Any = None, ax: Axes | None = None) -> Axes:
    """Plot each arm's average effect, with its intervals for the rows and for the population.

    Parameters
    ----------
    summary : Summary
        From ``model.summary()`` or ``estimate.summary()``.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(summary, Summary, "summary", "summary")
    labels = Labels.of(labels)
    table, (caption, control, level) = own_effects(summary), captions_of(summary)
    ax, rows = _style.axes(ax, height=1.5 + 0.45 * len(table)), np.arange(len(table))
    wide = table["population_lower"], table["population_upper"]
    own = _style.text(f"{level}, these {labels.rows}")
    ax.hlines(rows, table["lower"], table["upper"], _style.BLUE, lw=3, label=own)
    ax.hlines(rows + 0.22, *wide, _style.GREY, lw=2, label="their population")
    ax.plot(table["estimate"].to_numpy(), rows, "o", color=_style.BLUE, markersize=9, mec="white")
    _style.label_rows(
        ax, [labels.contrast(caption.treatment, control, arm, 24) for arm in table.index], 29, 2
    )
    _style.zero(ax, vertical=True)
    ax.set_xlabel(_style.sentence(caption.short(labels), 50))
    ax.locator_params(axis="x", nbins=5)
    _style.legend(ax, **_ABOVE)
    return ax


def sensitivity_contours(
    sensitivity: Sensitivity, *, labels: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot the bound nearer zero against a hidden confounder's two strengths.

    Points mark the strongest observed covariates.

    Parameters
    ----------
    sensitivity : Sensitivity
        From `dowhy_sbcf.interpret.sensitivity`.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if isinstance(sensitivity, TrendSensitivity):
        raise TypeError("A panel's sensitivity has no contours. Use its bounds, or event_study.")
    _style.require(sensitivity, Sensitivity, "sensitivity", "interpret.sensitivity")
    labels = Labels.of(labels)
    (caption, confounded), value = contour_words(sensitivity), sensitivity.robustness_value
    marked = sensitivity.benchmarks.head(_BENCHMARKS)
    points = 100 * marked[["treatment_strength", "outcome_strength"]].to_numpy()
    reach = np.clip(np.max([[200 * value] * 2, *(1.2 * points)], axis=0), 2, [99, 100])
    x, y = (end * np.linspace(0, 1, 120) ** 2 for end in reach)
    sign = 1 if sensitivity.effect >= 0 else -1
    sizes = bias_of(sensitivity).reach(bias_factor(y[:, None] / 100, x / 100))[sign < 0]
    # Where a ratio has no bounds, it is drawn as far beyond zero.
    most = max(sizes[np.isfinite(sizes)].max(), 2 * abs(sensitivity.effect))
    most = min(most, 4 * abs(sensitivity.effect)) if np.isinf(sizes).any() else most
    bound = sensitivity.effect - sign * sizes.clip(max=most)
    ax = _style.axes(ax)
    if np.ptp(bound):
        # The bias has no limit as x nears 100, and levels spread over that would all lie there.
        moderate = bound[:, x <= 80]
        levels = np.array(MaxNLocator(5).tick_values(moderate.min(), moderate.max()))
        levels = levels[np.abs(levels) > 1e-9 * np.ptp(bound)]
        lines = ax.contour(x, y, bound, levels, colors=_style.GREY, linewidths=0.7, linestyles="-")
        ax.clabel(lines, fmt=number, fontsize=8)
    if bound.min() < 0 < bound.max():
        ax.contourf(x, y, -sign * bound, [0, np.inf], colors=_style.RED, alpha=0.1)
        ax.contour(x, y, bound, [0], colors=_style.RED, linewidths=2)
        ax.plot([], color=_style.RED, linewidth=2, label="no effect left")
    ax.plot(100 * value, 100 * value, "D", color=_style.RED, label="robustness value")
    _mark_covariates(ax, list(map(labels.name, marked.index)), np.minimum(points, reach), reach)
    ax.set(xlabel=f"Strength with {confounded} (%)", ylabel="Strength with the outcome (%)")
    ax.set_title(
        _style.sentence(f"worst case of the {caption.short(labels)}", 52), fontsize="medium"
    )
    _style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
    return ax


def _mark_covariates(ax: Axes, names: list[Any], points: np.ndarray, reach: np.ndarray) -> None:
    """A name is left out where it would cover that of a stronger covariate."""
    ax.plot(*points.T, "o", color=_style.BLUE, clip_on=False)
    named: list[np.ndarray] = []
    for name, point in zip(names, points, strict=True):
        below = point[1] > 0.9 * reach[1]  # to keep clear of the title
        spot = point / reach - [0, 0.07 * below]
        if all((np.abs(spot - other) > [0.25, 0.07]).any() for other in named):
            named.append(spot)
            side = -1 if point[0] > 0.7 * reach[0] else 1
            place: Any = {"textcoords": "offset points", "ha": "left" if side > 0 else "right"}
            offset = 5 * side, -12 if below else 4
            words = _style.text(name, _style.NAME_WIDTH)
            ax.annotate(words, tuple(point), offset, color=_style.BLUE, fontsize=9, **place)


def toc_curve(validation: Validation, *, labels: Any = None, ax: Axes | None = None) -> Axes:
    """Plot how much more than average the rows ranked first benefit. Its area is the AUTOC.

    Parameters
    ----------
    validation : Validation
        From `dowhy_sbcf.interpret.validate`.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(validation, Validation, "validation", "interpret.validate")
    ax, labels = _style.axes(ax), Labels.of(labels)
    arms = _each_arm(validation, validation.toc, labels)
    entries = [
        (_style.band(ax, curve, "excess", colour, 100, 1), name) for name, curve, colour in arms
    ]
    ax.set(xlabel=_style.sentence(f"{labels.rows} ranked first (%)"))
    ax.set(ylabel="Their benefit, less the average")
    _style.zero(ax)
    if len(entries) > 1:
        _style.legend(ax, entries)
    return ax


def qini_curve(validation: Validation, *, labels: Any = None, ax: Axes | None = None) -> Axes:
    """Plot the realised gain against the share of rows treated, best rows first.

    If the validation has a ``qini_by_spend``, it plots that: one curve, against the money spent.

    Parameters
    ----------
    validation : Validation
        From `dowhy_sbcf.interpret.validate`.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(validation, Validation, "validation", "interpret.validate")
    ax, labels, entries = _style.axes(ax), Labels.of(labels), []
    caption, _, is_money, n_people = validation_captions(validation)
    curves = list(_each_arm(validation, validation.qini, labels))
    if validation.qini_by_spend is not None:
        curves = [("", validation.qini_by_spend, _style.BLUE)]
    xlabel, scale, factor, kind = _style.curve_axes(curves[0][1], n_people, labels)
    others = {column: look for column, look in _OTHER_CURVES.items() if column in curves[0][1]}
    for name, curve, colour in curves:
        entries.append((_style.band(ax, curve, "gain", colour, scale, factor), name))
        for column, (dashes, _) in others.items():
            points = scale * curve.index.to_numpy(), factor * curve[column].to_numpy()
            ax.plot(*points, dashes, color=colour)
    if len(entries) == 1:
        entries = [(entries[0][0], f"best {labels.rows} first")]
    entries += [(ax.plot([], dashes, color="black")[0], name) for dashes, name in others.values()]
    unit = _style.gain_unit(is_money and kind == "total", caption, labels)
    ax.set(xlabel=xlabel, ylabel=_style.upright(f"Realised {kind} gain{unit}, before costs"))
    _style.zero(ax)
    _style.legend(ax, entries)
    return ax


def calibration(validation: Validation, *, labels: Any = None, ax: Axes | None = None) -> Axes:
    """Plot the observed effect against the predicted one, by quantile of the prediction.

    Parameters
    ----------
    validation : Validation
        From `dowhy_sbcf.interpret.validate`.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(validation, Validation, "validation", "interpret.validate")
    ax, entries = _style.axes(ax), []
    for name, table, colour in _each_arm(validation, validation.calibration, Labels.of(labels)):
        ax.vlines(table["predicted"], table["lower"], table["upper"], color=colour)
        points = table["predicted"].to_numpy(), table["observed"].to_numpy()
        entries.append((ax.plot(*points, "o", color=colour)[0], name))
    ends = validation.calibration["predicted"].agg(["min", "max"]).to_numpy()
    (diagonal,) = ax.plot(ends, ends, color="black", ls=":")
    ax.set(xlabel="Predicted effect", ylabel="Observed effect")
    ax.locator_params(axis="x", nbins=5)
    _style.zero(ax)
    _style.legend(ax, [*entries * (len(entries) > 1), (diagonal, "as predicted")], **_ABOVE)
    return ax


def policy_value(validation: Validation, *, labels: Any = None, ax: Axes | None = None) -> Axes:
    """Plot what the policy promised beside what it realised.

    Parameters
    ----------
    validation : Validation
        From `dowhy_sbcf.interpret.validate`.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(validation, Validation, "validation", "interpret.validate")
    if (table := validation.policy_value).empty:
        raise ValueError("This effect can guide no policy, so its validation has no value of one.")
    ax, rows = _style.axes(ax, height=1.5 + 0.45 * len(table)), np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=_style.BLUE)
    ax.plot(table["realised"].to_numpy(), rows, "o", color=_style.BLUE, label="realised")
    ax.plot(table["promised"].to_numpy(), rows - 0.2, "v", color=_style.ORANGE, label="promised")
    labels, (caption, rivals, is_money, _) = Labels.of(labels), validation_captions(validation)
    names = [f"over {rival.in_words(labels, caption.treatment)}" for rival in rivals]
    _style.label_rows(ax, names, width=26, lines=2)
    _style.zero(ax, vertical=True)
    unit = _style.gain_unit(is_money, caption, labels)
    ax.set_xlabel(_style.sentence(f"The policy's average gain{unit}"))
    ax.locator_params(axis="x", nbins=5)
    _style.legend(ax, **_ABOVE)
    return ax


def _each_arm(
    validation: Validation, table: pd.DataFrame, labels: Labels
) -> Iterator[tuple[str, pd.DataFrame, str]]:
    treatment = validation_captions(validation).effect.treatment
    codes, arms = pd.factorize(table.index.get_level_values(0))
    for code, (arm, colour) in enumerate(zip(arms, cycle(_style.COLOURS))):
        yield labels.arm(treatment, arm), table[codes == code].droplevel(0), colour
