"""Plots of the fit itself, which need no rows."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dowhy_sbcf._analysis.arguments import treatments, unsigned_treatments
from dowhy_sbcf._analysis.diagnostics import traced, traces_of
from dowhy_sbcf._analysis.subject import Subject, subject_of
from dowhy_sbcf._analysis.target import check_count, only_arm
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf.plots import _style


def split_probabilities(
    model: Any,
    *,
    forest: str = "both",
    T0: Any = None,
    T1: Any = None,
    max_covariates: int = 20,
    labels: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the forests' split probabilities against the uniform ones of plain BCF.

    Some covariate leads even when the effect is constant: see `importance` for the evidence.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    forest : {"both", "effect", "prognostic"}, default="both"
    T0, T1 : label, optional
        The arms whose effect forests to show, if there are several.
    max_covariates : int, default=20
        How many of the leading covariates to name. The rest share one row, their mean.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(forest, str) or forest not in ("both", "effect", "prognostic"):
        raise ValueError(f"forest must be 'both', 'effect' or 'prognostic', not {forest!r}.")
    check_count(max_covariates, "max_covariates", _style.MAX_COVARIATES)
    table = _split_means(subject_of(model), forest, T0, T1)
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
    _style.label_rows(ax, list(map(Labels.of(labels).name, shown.index)))
    ax.set_xlabel("Split probability")
    _style.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


def _split_means(subject: Subject, forest: str, T0: Any, T1: Any) -> pd.DataFrame:
    model, forests = subject.model, {}
    if forest != "prognostic":
        control, arms = unsigned_treatments(subject, T0, T1)
        forests["effect"] = model.effect_splits(*model.encode_contrast(control, only_arm(arms)))
    if forest != "effect":
        forests["prognostic"] = [model.prognostic_splits()]
    means = {
        name: pd.Series(
            np.mean([part.mean for part in splits], axis=0),
            pd.Index(splits[0].names, dtype=object, tupleize_cols=False),
        )
        for name, splits in forests.items()
    }
    return pd.concat(means, axis=1, sort=False)


def overlap(
    model: Any, *, T0: Any = None, T1: Any = None, labels: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot the training rows' propensity within each arm.

    With more than six arms, those outside the contrast are pooled. For a dose it plots the dose's
    spread, in all and given the covariates.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    T0, T1 : label, optional
        The arms to compare. The propensity is that for ``T1``, unless that is the control of
        three or more arms.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    subject = subject_of(model)
    control, arms = unsigned_treatments(subject, T0, T1)
    return draw_overlap(subject.model, control, only_arm(arms), Labels.of(labels), ax)


def draw_overlap(
    model: EffectModel, control: Any, arm: Any, labels: Labels, ax: Axes | None
) -> Axes:
    record = model.record.overlap
    if record is None:
        raise ValueError(
            "This model was fitted without a propensity, so it has no overlap to show."
        )
    limits = len(_style.COLOURS), _style.NAME_WIDTH
    compared = (
        (control, arm) if model.assigned is model.treatment else model.assigned.arms or (0, 1)
    )
    assigned = labels.renamed(model.assigned)
    if assigned.arms:
        compared = tuple(assigned.arms[model.assigned.arms.index(each)] for each in compared)
    xlabel, counts = record.histograms(assigned, compared[0], compared[1], *limits)
    ax, entries = _style.axes(ax), []
    for (name, row), colour in zip(counts, _style.COLOURS, strict=False):
        shares = row / (row.sum() or 1)
        ax.stairs(shares, record.edges, fill=True, color=colour, alpha=0.2)
        entries.append((ax.stairs(shares, record.edges, color=colour, linewidth=1.5), name))
    ax.set(xlabel=_style.sentence(xlabel), ylabel=_style.upright(f"Share of the {labels.rows}"))
    _style.legend(ax, entries)
    return ax


def traces(
    model: Any,
    *,
    name: str | None = None,
    T0: Any = None,
    T1: Any = None,
    labels: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one quantity along each chain. Healthy chains lie on top of one another.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    name : str, optional
        A row of ``interpret.diagnostics(model).convergence``; by default the first, the average
        effect over a sample of the training rows.
    T0, T1 : optional
        The treatments whose contrast that effect is: see `dowhy_sbcf.interpret`.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    subject = subject_of(model)
    return draw_traces(subject.model, *treatments(subject, T0, T1), name, Labels.of(labels), ax)


def draw_traces(
    model: EffectModel,
    control: Any,
    arms: tuple[Any, ...],
    name: str | None,
    labels: Labels,
    ax: Axes | None,
) -> Axes:
    control, arms = traced(model, control, arms)
    available = traces_of(model, control, arms)
    words = {
        trace: (
            f"Average effect of {labels.contrast(model.treatment, control, arm, _style.NAME_WIDTH)}"
        )
        for trace, arm in zip(available, arms, strict=False)
    }
    name = next(iter(available)) if name is None else name
    if not isinstance(name, str) or name not in available:
        raise ValueError(f"name must be one of {list(available)}, not {name!r}.")
    ax = _style.axes(ax, height=3)
    for chain, colour in zip(available[name], cycle(_style.COLOURS)):
        ax.plot(chain, color=colour, linewidth=0.7, alpha=0.8)
    ax.set(
        xlabel="Draw (a colour for each chain)",
        ylabel=_style.text(words.get(name, name), 24, lines=3),
    )
    return ax
