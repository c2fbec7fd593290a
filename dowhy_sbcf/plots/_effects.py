"""Plots of a model's predictions for some rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch
from scipy.stats import gaussian_kde
from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.averages import CURVE_POINTS, effect_curve_of
from dowhy_sbcf._analysis.rules import is_plain_number
from dowhy_sbcf._analysis.target import Target, bounds
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._data.messages import shorten
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf.plots import _style

PLOTTED_ROWS = 2000
# A covariate with fewer values than this gets separate intervals rather than a band.
FEWEST_FOR_BAND = 5


def sorted_effects(
    model: Any,
    X: Any = None,
    *,
    alpha: float = 0.05,
    labels: Any = None,
    ax: Axes | None = None,
    **options: Unpack[TargetOptions],
) -> Axes:
    """Plot the rows' effects from lowest to highest, each with its interval.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    X : table of shape (n_samples, n_features), optional
        Beyond 2,000 rows, a seeded sample is drawn.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional
    **options
        See `dowhy_sbcf.interpret`.

    Returns
    -------
    Axes
    """
    return draw_sorted_effects(resolve(model, X, options), alpha, Labels.of(labels), ax)


def draw_sorted_effects(target: Target, alpha: float, labels: Labels, ax: Axes | None) -> Axes:
    target = target.sample_for_draws(PLOTTED_ROWS)
    draws = target.draws()
    order = np.argsort(draws.mean(axis=0), kind="stable")
    lower, upper = bounds(draws, alpha)
    edges = 100 * np.concatenate([[0], target.weights[order].cumsum()])
    ax = _style.axes(ax)
    band: Any = {"fill": True, "color": _style.BLUE, "alpha": 0.25, "linewidth": 0}
    name = f"{100 * (1 - alpha):g}% interval"
    line: Any = {"fill": False, "baseline": None, "color": _style.BLUE, "lw": 2, "label": "mean"}
    # `ax.stairs` would find the limits one step at a time, which takes a tenth of a second.
    ax.add_artist(StepPatch(upper[order], edges, baseline=lower[order], label=name, **band))
    ax.add_artist(StepPatch(draws.mean(axis=0)[order], edges, **line))
    ax.update_datalim([(0, lower.min()), (100, upper.max())])
    ax.autoscale_view()
    _style.zero(ax)
    ax.set(
        xlabel=_style.sentence(
            f"{labels.units(target.model.estimand.units)} in order of effect (%)"
        ),
        ylabel=_style.upright(target.caption.short(labels)),
    )
    _style.legend(ax, loc="upper left")
    return ax


def effect_curve(
    model: Any,
    X: Any = None,
    *,
    covariate: Hashable,
    alpha: float = 0.05,
    labels: Any = None,
    ax: Axes | None = None,
    **options: Unpack[TargetOptions],
) -> Axes:
    """Plot `dowhy_sbcf.interpret.effect_curve`: the average effect along one covariate.

    Of a column with more than 21 levels it shows the 21 commonest, and says so on the axis.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    X : table of shape (n_samples, n_features), optional
    covariate : column name
    alpha : float, default=0.05
        The band holds ``1 - alpha`` of the posterior at each point.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional
    **options
        See `dowhy_sbcf.interpret`.

    Returns
    -------
    Axes
    """
    target = resolve(model, X, options)
    curve = effect_curve_of(target, covariate, CURVE_POINTS, alpha)
    return draw_effect_curve(curve, target, Labels.of(labels), ax)


def draw_effect_curve(curve: pd.DataFrame, target: Target, labels: Labels, ax: Axes | None) -> Axes:
    title, column = target.caption.short(labels), curve.index.name
    values, name = curve.index.to_series(), _style.text(labels.axis(column), 44, lines=2)
    on_a_line = is_plain_number(values) or values.dtype.kind == "M"
    if not on_a_line or len(curve) < FEWEST_FOR_BAND:
        ax = _style.axes(ax, height=_style.height_for(len(curve)))
        ax.hlines(range(len(curve)), curve["lower"], curve["upper"], color=_style.BLUE)
        ax.plot(curve["effect"].to_numpy(), range(len(curve)), "o", color=_style.BLUE)
        _style.label_rows(ax, [labels.level(column, value) for value in values])
        ylabel = _style.text(labels.axis(column), 20, lines=2) + _levels_shown(curve, target)
        ax.set(xlabel=_style.sentence(title), ylabel=ylabel)
        _style.zero(ax, vertical=True)
        return ax
    ax = _style.axes(ax)
    known = curve[values.notna().to_numpy()]
    x = known.index.to_numpy(float) if is_plain_number(values) else known.index
    ax.fill_between(x, known["lower"], known["upper"], color=_style.BLUE, alpha=0.25, linewidth=0)
    ax.plot(x, known["effect"].to_numpy(), color=_style.BLUE, linewidth=2)
    if len(known) < len(curve):
        ax.axhline(curve["effect"].iloc[-1], color=_style.ORANGE, ls="--", label="when missing")
        _style.legend(ax)
    if values.dtype.kind == "M":
        ax.tick_params("x", labelrotation=30)
    ax.set(xlabel=name, ylabel=_style.upright(title))
    _style.zero(ax)
    return ax


def _levels_shown(curve: pd.DataFrame, target: Target) -> str:
    """A line for the axis, if the curve leaves out some of the rows' levels."""
    j = target.position(curve.index.name)
    codes = np.unique(target.query.x[j])
    n_levels = np.count_nonzero(codes)  # code 0 is a missing value, which is always shown
    n_shown = n_levels - (len(codes) - len(curve))
    if n_shown == n_levels:
        return ""
    if target.model.x_encoder.variables[j].n_levels:
        return f"\n(the {n_shown} commonest of {n_levels} levels)"
    return f"\n({n_shown} of {n_levels} values)"


def effect_densities(
    model: Any,
    X: Any = None,
    *,
    labels: Any = None,
    ax: Axes | None = None,
    **options: Unpack[TargetOptions],
) -> Axes:
    """Plot the effect's posterior for the row at each tenth percentile of the propensity.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    X : table of shape (n_samples, n_features), optional
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional
    **options
        See `dowhy_sbcf.interpret`.

    Returns
    -------
    Axes
    """
    target = resolve(model, X, options).sample(20_000)
    labels = Labels.of(labels)
    propensities, name = _propensity(target, labels)
    order, percentiles = np.argsort(propensities, kind="stable"), np.arange(0, 101, 10)
    ranks = np.searchsorted(target.weights[order].cumsum(), percentiles / 100)
    draws = target.draws(target.query.take(order[np.minimum(ranks, len(order) - 1)]))
    grid = np.linspace(np.quantile(draws, 0.0005), np.quantile(draws, 0.9995), 200)
    ax = _style.axes(ax, height=5)
    for percentile, column in zip(percentiles[::-1], draws.T[::-1], strict=True):
        if np.ptp(column) > 0:
            density = gaussian_kde(column)(grid)
            top = percentile + 14 * density / density.max()
            ax.fill_between(grid, percentile, top, fc=(_style.BLUE, 0.45), ec="white")
        ax.vlines(np.median(column), percentile, percentile + 5, color="black", linewidth=1)
    ax.set_yticks(percentiles)
    _style.zero(ax, vertical=True)
    ax.set(
        xlabel=_style.sentence(target.caption.short(labels)),
        ylabel=_style.upright(f"percentile of {name}"),
    )
    return ax


def prognostic_vs_propensity(
    model: Any,
    X: Any = None,
    *,
    labels: Any = None,
    ax: Axes | None = None,
    **options: Unpack[TargetOptions],
) -> Axes:
    """Plot the expected outcome under ``T0`` against the propensity; a trend shows confounding.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    X : table of shape (n_samples, n_features), optional
        Beyond 2,000 rows, a seeded sample is drawn.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional
    **options
        See `dowhy_sbcf.interpret`.

    Returns
    -------
    Axes
    """
    target = resolve(model, X, options).sample(PLOTTED_ROWS)
    labels = Labels.of(labels)
    propensities, name = _propensity(target, labels)
    model, control = target.model, target.control
    if is_one_unit(control, target.arm) and model.basis.is_curved:
        control = round(model.curve.centre, 3)
    t = model.treatment.encode(control, "T0")
    prognosis = target.by_block(lambda rows: model.outcome_draws(rows, t).mean(axis=0))
    ax = _style.axes(ax)
    ax.scatter(propensities, prognosis, s=10, color=_style.BLUE, alpha=0.5, linewidths=0)
    control_name = shorten(labels.described(model.treatment, control), 2 * _style.NAME_WIDTH)
    ylabel = f"prognostic score: {labels.outcome_axis(model.outcome)} under {control_name}"
    ax.set(xlabel=_style.sentence(name), ylabel=_style.upright(ylabel))
    return ax


def _propensity(target: Target, labels: Labels) -> tuple[np.ndarray, str]:
    model = target.model
    propensities = model.basis.propensity_for(model.propensities(target.query), target.contrast[1])
    assigned = labels.renamed(model.assigned)
    arm = assigned.arms[int(target.contrast[1])] if assigned.arms else target.arm
    return propensities, assigned.describe_propensity(arm, _style.NAME_WIDTH)
