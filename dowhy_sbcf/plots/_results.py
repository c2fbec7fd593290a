"""Plots of what the functions of `dowhy_sbcf.interpret` return."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from dowhy_sbcf._analysis.clauses import Clause, Levels
from dowhy_sbcf._analysis.policy import Policy
from dowhy_sbcf._analysis.subgroups import Subgroups, captions_of
from dowhy_sbcf._analysis.target import check_count
from dowhy_sbcf._wording import number, percent
from dowhy_sbcf.plots import _style

BOX_WIDTH, BOX_LINES = 26, 2  # for a condition, in characters


def importance(table: pd.DataFrame, *, max_covariates: int = 15, ax: Axes | None = None) -> Axes:
    """Plot the leading covariates' importance, with intervals, marking those selected.

    Parameters
    ----------
    table : DataFrame
        From `dowhy_sbcf.interpret.importance`.
    max_covariates : int, default=15
        How many to show.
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
    _style.label_rows(ax, list(shown.index))
    leading = f"\n(the leading {len(shown)} of {len(table)})" if len(shown) < len(table) else ""
    ax.set_xlabel(f"Standard deviation due to the covariate{leading}")
    if len(shown):
        ax.legend(loc="lower right", fontsize="small")
    return ax


def subgroup_tree(subgroups: Subgroups, *, ax: Axes | None = None) -> Axes:
    """Plot a tree of subgroups from left to right, darker where the effect is higher.

    Parameters
    ----------
    subgroups : Subgroups
        From `dowhy_sbcf.interpret.subgroups`.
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
    title, units, conditions = captions_of(subgroups)
    for node in nodes.itertuples():
        here, parent = node.Index, node.parent
        if parent >= 0:
            path = [x[parent], x[parent] + 0.5, x[parent] + 0.5, x[here]]
            ax.plot(path, [y[parent], y[parent], y[here], y[here]], color=_style.GREY, linewidth=1)
        words = (
            f"{_fit_box(conditions[here])}\n"
            f"{number(node.effect)} ({number(node.lower)} to {number(node.upper)})\n"
            f"{percent(node.share)} of {units}"
        )
        fill = colormaps["Blues"](0.04 + 0.45 * shades[here])
        box = {"boxstyle": "round,pad=0.35", "facecolor": fill, "edgecolor": _style.GREY}
        ax.text(x[here], y[here], words, ha="center", va="center", fontsize=8, bbox=box)
    ax.set(xlim=(-0.5, x.max() + 0.5), ylim=(y.max() + 0.5, -0.5))
    ax.set_title(_style.sentence(title, 60), fontsize="medium")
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


def gain_curve(policy: Policy, *, ax: Axes | None = None) -> Axes:
    """Plot the gain against the share of rows treated, best rows first.

    Parameters
    ----------
    policy : Policy
        From `dowhy_sbcf.interpret.policy`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _style.require(policy, Policy, "policy", "interpret.policy")
    curve, ax = policy.curve, _style.axes(ax)
    x = 100 * curve.index.to_numpy()
    ax.fill_between(x, curve["lower"], curve["upper"], color=_style.BLUE, alpha=0.25, linewidth=0)
    ax.plot(x, curve["gain"].to_numpy(), color=_style.BLUE, linewidth=2, label="best rows first")
    ax.plot(x, curve["random"].to_numpy(), color=_style.GREY, ls="--", label="at random")
    chosen = (100 * policy.share_treated, policy.gain["gain"].iloc[0])
    ax.plot(*chosen, "o", color=_style.ORANGE, label="this policy")
    ax.set(xlabel="Rows treated (%)", ylabel="Expected average gain\nover treating nobody")
    _style.zero(ax)
    _style.legend(ax)
    return ax
