"""The average response to a dose."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions
from dowhy_sbcf._analysis.doses import along_doses, dose_response_of
from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._data.messages import shorten
from dowhy_sbcf._effects.doses import MOST_UNSUPPORTED
from dowhy_sbcf.plots import _style

_BINS, _HEIGHT = 24, 0.14  # of the histogram, the second as a share of the axes


def dose_response(
    model: Any,
    X: Any = None,
    *,
    doses: Any = None,
    by: Any = None,
    alpha: float = 0.05,
    labels: Any = None,
    ax: Axes | None = None,
    **options: Unpack[TargetOptions],
) -> Axes:
    """Plot `dowhy_sbcf.interpret.dose_response`, above a histogram of the training rows' doses.

    It shows the expected outcome, or the effect if ``T0`` is passed or the outcome cannot be
    predicted. A line is dotted where over a quarter of its rows never get such a dose.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    X : table of shape (n_samples, n_features), optional
    doses : list of float, optional
    by : column name, list of column names, or labels of shape (n_samples,), optional
        At most six groups.
    alpha : float, default=0.05
        The band holds ``1 - alpha`` of the posterior at each dose.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional
    **options
        See `dowhy_sbcf.interpret`.

    Returns
    -------
    Axes
    """
    target = along_doses(model, X, doses, options)
    table = dose_response_of(target, by, alpha)
    return draw_dose_response(table, target, options.get("T0") is not None, Labels.of(labels), ax)


def draw_dose_response(
    table: pd.DataFrame, target: Target, as_effect: bool, labels: Labels, ax: Axes | None
) -> Axes:
    model, doses = target.model, np.array(target.arms)
    curves = [table.iloc[start : start + len(doses)] for start in range(0, len(table), len(doses))]
    if len(curves) > len(_style.COLOURS):
        raise ValueError(
            f"by makes {len(curves)} groups, and a plot holds {len(_style.COLOURS)}. Merge some, "
            "or cut a number into bands with pandas.qcut."
        )
    ylabel, columns = labels.outcome(model.outcome), ["outcome", "outcome_lower", "outcome_upper"]
    ylabel = shorten(ylabel, 60) + labels.in_unit(model.outcome.name)
    if as_effect or "outcome" not in table:
        ylabel = f"change in {ylabel} from {labels.described(model.treatment, target.control)}"
        columns = ["effect", "lower", "upper"]
    ax, entries = _style.axes(ax), []
    for curve, colour in zip(curves, _style.COLOURS, strict=False):
        mean, lower, upper = curve[columns].to_numpy().T
        trusted = np.where(curve["supported"] >= 1 - MOST_UNSUPPORTED, mean, np.nan)
        ax.fill_between(doses, lower, upper, color=colour, alpha=0.2, linewidth=0)
        ax.plot(doses, mean, color=colour, linestyle=":")
        marker = "o" if model.curve.has_few_doses else None
        entries.append(
            (ax.plot(doses, trusted, color=colour, lw=2, marker=marker)[0], _name(curve, labels))
        )
    _draw_doses(ax, target)
    ax.set(xlabel=_style.sentence(labels.axis(model.treatment.name)), ylabel=_style.upright(ylabel))
    if len(curves) > 1:
        _style.legend(ax, entries)
    return ax


def _name(curve: pd.DataFrame, labels: Labels) -> str:
    if curve.index.nlevels == 1:
        return ""
    keys = zip(curve.index.names[:-1], curve.index[0][:-1], strict=True)
    return ", ".join(f"{labels.name(name)} = {labels.level(name, value)}" for name, value in keys)


def _draw_doses(ax: Axes, target: Target) -> None:
    basis, (bottom, top) = target.model.curve, ax.get_ylim()
    margin = 1e-4 * np.ptp(target.arms) + 1e-12  # a dose typed as 0.89 may be kept as 0.88999999
    edges = np.linspace(min(target.arms) - margin, max(target.arms) + margin, _BINS + 1)
    heights = basis.histogram(edges)
    heights *= _HEIGHT / (heights.max() or 1)
    place = ax.get_xaxis_transform()
    ax.stairs(heights, edges, fill=True, color=_style.GREY, alpha=0.5, transform=place)
    ax.text(
        0.99,
        _HEIGHT,
        "how often given",
        transform=ax.transAxes,
        ha="right",
        va="bottom",
        fontsize=8,
    )
    ax.set_ylim(bottom - 1.7 * _HEIGHT * (top - bottom), top)
