"""Plots of the fit itself, which need no rows."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dowhy_sbcf.interpret._diagnostics import traces_of
from dowhy_sbcf.interpret._importance import effect_splits
from dowhy_sbcf.interpret._target import arm_name, check_count, fitted_model, only_arm, treatments
from dowhy_sbcf.plots import _style


def split_probabilities(
    model: Any,
    *,
    forest: str = "both",
    T1: Any = None,
    max_covariates: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Plot the forests' split probabilities against the uniform ones of plain BCF.

    Some covariate leads even when the effect is constant: see `importance` for the evidence.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    forest : {"both", "effect", "prognostic"}, default="both"
    T1 : label, optional
        The arm whose effect forest to show, if there are several.
    max_covariates : int, default=20
        How many of the leading covariates to name. The rest share one row, their mean.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if forest not in ("both", "effect", "prognostic"):
        raise ValueError(f"forest must be 'both', 'effect' or 'prognostic', not {forest!r}.")
    check_count(max_covariates, "max_covariates", _style.MAX_COVARIATES)
    table = _split_means(model, forest, T1)
    leading = table.max(axis=1).nlargest(max_covariates).index
    shown = table[table.index.isin(leading)].sort_values(table.columns[0], ascending=False)
    if len(shown) < len(table):
        others = table[~table.index.isin(leading)].mean()
        shown.loc[f"(mean of {len(table) - len(shown)} others)"] = others
    ax = _style.axes(ax, height=_style.height_for(len(shown)))
    thickness = 0.8 / table.shape[1]
    for k, (name, values) in enumerate(shown.items()):
        colour = _style.BLUE if name == "effect" else _style.ORANGE
        middles = np.arange(len(shown)) - 0.4 + (k + 0.5) * thickness
        ax.barh(middles, values.fillna(0), thickness, color=colour, label=f"{name} forest")
        if table[name].count():
            ax.axvline(1 / table[name].count(), color=colour, ls="--", lw=1, label="if uniform")
    _style.label_rows(ax, list(shown.index))
    ax.set_xlabel("Split probability")
    _style.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


def _split_means(subject: Any, forest: str, T1: Any) -> pd.DataFrame:
    model, forests = fitted_model(subject), {}
    if forest != "prognostic":
        control, arms = treatments(subject, None, T1)
        forests["effect"] = effect_splits(model, control, only_arm(arms))
    if forest != "effect":
        forests["prognostic"] = [model._posterior.splits("prognostic")]
    means = {
        name: pd.Series(
            np.mean([part.mean for part in splits], axis=0),
            pd.Index(splits[0].names, dtype=object, tupleize_cols=False),
        )
        for name, splits in forests.items()
    }
    return pd.concat(means, axis=1, sort=False)


def overlap(model: Any, *, T1: Any = None, ax: Axes | None = None) -> Axes:
    """Plot the training rows' propensity within each arm.

    For a dose it plots the dose's spread, in all and given the covariates.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    T1 : label, optional
        The arm whose propensity to show, if there are several.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    fitted = fitted_model(model)
    record, levels = fitted._checks["overlap"], fitted._treatment.levels
    if record is None:
        raise ValueError(
            "This model was fitted without a propensity, so it has no overlap to show."
        )
    if levels:
        control, arms = treatments(model, None, T1)
        arm = levels.index(only_arm(arms)) or levels.index(control)
        counts, names = record["counts"][arm - 1], [arm_name(fitted, level) for level in levels]
        xlabel = f"the propensity for {arm_name(fitted, levels[arm])}"
    else:
        counts, names = record["counts"][0], ["from its mean", "from the covariates' prediction"]
        xlabel = f"deviation of {fitted._treatment.name}"
    ax = _style.axes(ax)
    for row, name, colour in zip(counts, names, cycle(_style.COLOURS)):
        shares = row / (row.sum() or 1)
        ax.stairs(shares, record["edges"], fill=True, color=colour, alpha=0.2)
        ax.stairs(shares, record["edges"], color=colour, linewidth=1.5, label=_style.text(name))
    ax.set(xlabel=_style.sentence(xlabel), ylabel="Share of the rows")
    _style.legend(ax)
    return ax


def traces(model: Any, *, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot one quantity along each chain. Healthy chains lie on top of one another.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    name : str, optional
        A row of ``interpret.diagnostics(model).convergence``; by default the first, the average
        effect over a sample of the training rows.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    available = traces_of(fitted_model(model))
    name = next(iter(available)) if name is None else name
    if name not in available:
        raise ValueError(f"name must be one of {list(available)}, not {name!r}.")
    ax = _style.axes(ax, height=3)
    for chain, colour in zip(available[name], cycle(_style.COLOURS)):
        ax.plot(chain, color=colour, linewidth=0.7, alpha=0.8)
    ax.set(xlabel="Draw (a colour for each chain)", ylabel=_style.text(name, 30, lines=2))
    return ax
