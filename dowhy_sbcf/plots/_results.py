"""Plots of what the functions of `dowhy_sbcf.interpret` return."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from dowhy_sbcf._analysis.clauses import Clause, Levels
from dowhy_sbcf._analysis.policies.result import Policy, making_of
from dowhy_sbcf._analysis.subgroups import Subgroups, captions_of
from dowhy_sbcf._analysis.target import check_count
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._wording import number, percent
from dowhy_sbcf.plots import _style

BOX_WIDTH, BOX_LINES = 26, 2  # for a condition, in characters


def importance(
    table: pd.DataFrame, *, max_covariates: int = 15, labels: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot the leading covariates' importance, with intervals, marking those selected.

    Parameters
    ----------
    table : DataFrame
        From `dowhy_sbcf.interpret.importance`.
    max_covariates : int, default=15
        How many to show.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(table, pd.DataFrame, "table", "interpret.importance")
    if not {"importance", "selected"} <= set(table.columns):
        raise ValueError("table must be the result of interpret.importance(model, X).")
    check_count(max_covariates, "max_covariates", _style.MAX_COVARIATES)
    shown = table.head(max_covariates)
    ax = _style.axes(ax, height=_style.height_for(len(shown)))
    for selected, name, colour in [(1, "selected", _style.BLUE), (0, "not selected", _style.GREY)]:
        rows = np.flatnonzero(shown["selected"] == selected)
        if len(rows):
            part = shown.iloc[rows]
            ax.hlines(rows, part["importance_lower"], part["importance_upper"], color=colour)
            marker: Any = {"color": colour, "markerfacecolor": colour if selected else "white"}
            ax.plot(part["importance"].to_numpy(), rows, "o", label=name, **marker)
    _style.label_rows(ax, list(map(Labels.of(labels).name, shown.index)))
    leading = f"\n(the leading {len(shown)} of {len(table)})" if len(shown) < len(table) else ""
    ax.set_xlabel(f"Standard deviation due to the covariate{leading}")
    if len(shown):
        ax.legend(loc="lower right", fontsize="small")
    return ax


def subgroup_tree(subgroups: Subgroups, *, labels: Any = None, ax: Axes | None = None) -> Axes:
    """Plot a tree of subgroups from left to right, darker where the effect is higher.

    Parameters
    ----------
    subgroups : Subgroups
        From `dowhy_sbcf.interpret.subgroups`.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(subgroups, Subgroups, "subgroups", "interpret.subgroups")
    nodes = subgroups.table
    ax = _style.axes(ax, *tree_size(subgroups))
    x, y = nodes["depth"], (nodes["leaf"].cumsum() - 1).astype(float)
    for node in nodes.index[~nodes["leaf"]][::-1]:
        y[node] = y[nodes["parent"] == node].mean()
    shades = (nodes["effect"] - nodes["effect"].min()) / (np.ptp(nodes["effect"]) or 1)
    labels, (caption, units, conditions) = Labels.of(labels), captions_of(subgroups)
    conditions = [labels.units(c) if isinstance(c, str) else c.renamed(labels) for c in conditions]
    for node in nodes.itertuples():
        here, parent = node.Index, node.parent
        if parent >= 0:
            path = [x[parent], x[parent] + 0.5, x[parent] + 0.5, x[here]]
            ax.plot(path, [y[parent], y[parent], y[here], y[here]], color=_style.GREY, linewidth=1)
        words = (
            f"{_fit_box(conditions[here])}\n"
            f"{number(node.effect)} ({number(node.lower)} to {number(node.upper)})\n"
            f"{percent(node.share)} of {_style.text(labels.units(units))}"
        )
        fill = colormaps["Blues"](0.04 + 0.45 * shades[here])
        box = {"boxstyle": "round,pad=0.35", "facecolor": fill, "edgecolor": _style.GREY}
        ax.text(x[here], y[here], words, ha="center", va="center", fontsize=8, bbox=box)
    ax.set(xlim=(-0.5, x.max() + 0.5), ylim=(y.max() + 0.5, -0.5))
    ax.set_title(_style.sentence(caption.short(labels), 60), fontsize="medium")
    ax.set_axis_off()
    return ax


def _fit_box(condition: Clause | str) -> str:
    """Name as many whole levels as fit, and count the rest."""
    words = str(condition)
    if isinstance(condition, Levels):
        for most in range(min(len(condition.levels), BOX_WIDTH), -1, -1):
            words = condition.naming(most)
            lines = textwrap.wrap(words, BOX_WIDTH)
            if len(lines) <= BOX_LINES and len(words) <= BOX_WIDTH * BOX_LINES:
                break
    return _style.text(words, BOX_WIDTH, BOX_LINES)


def tree_size(subgroups: Subgroups) -> tuple[float, float]:
    nodes = subgroups.table
    return max(2.1 * (nodes["depth"].max() + 1), 5.5), 0.7 + 0.8 * nodes["leaf"].sum()


def gain_curve(policy: Policy, *, labels: Any = None, ax: Axes | None = None) -> Axes:
    """Plot the gain against the money spent, or else the share of rows treated, best rows first.

    Parameters
    ----------
    policy : Policy
        From `dowhy_sbcf.interpret.policy`.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(policy, Policy, "policy", "interpret.policy")
    curve, ax, labels, made = policy.curve, _style.axes(ax), Labels.of(labels), making_of(policy)
    xlabel, scale, factor, kind = _style.curve_axes(curve, made.n_people, labels)
    best = _style.band(ax, curve, "gain", _style.BLUE, scale, factor)
    points = scale * curve.index.to_numpy(), factor * curve["random"].to_numpy()
    (drawn,) = ax.plot(*points, color=_style.GREY, ls="--")
    used = policy.spent if curve.index.name == "spend" else 100 * policy.share_treated
    (own,) = ax.plot(used, factor * policy.gain["gain"].iloc[0], "o", color=_style.ORANGE)
    caption = made.subjects[0].model.caption
    unit, rival = _style.gain_unit(made.terms.gains_money, caption, labels), made.rivals[0]
    ylabel = f"Expected {kind} gain{unit} over {rival.in_words(labels, caption.treatment)}"
    ax.set(xlabel=xlabel, ylabel=_style.upright(ylabel))
    _style.zero(ax)
    _style.legend(
        ax, [(best, f"best {labels.rows} first"), (drawn, "at random"), (own, "this plan")]
    )
    return ax
