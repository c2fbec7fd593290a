"""Each arm's survival curve, as a check of the fit."""

from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from scipy.special import ndtri

from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import check_fraction
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._data.follow_up import NEEDS_TIMES
from dowhy_sbcf._data.messages import shorten
from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf.plots import _style


def survival_curves(
    model: Any, *, alpha: float = 0.05, labels: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot the model's survival curve for each arm's own rows, beside their Kaplan-Meier curve.

    This checks the fit, and is not the effect: each arm has other rows. The two curves part where
    censoring depends on the covariates, which only the model allows for.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A model fitted with ``event``.
    alpha : float, default=0.05
        The band holds about ``1 - alpha`` of the posterior at each time.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_fraction(alpha, "alpha")
    return draw_survival_curves(subject_of(model).model, alpha, Labels.of(labels), ax)


def draw_survival_curves(model: EffectModel, alpha: float, labels: Labels, ax: Axes | None) -> Axes:
    if (record := model.record.follow_up) is None:
        raise ValueError(NEEDS_TIMES)
    ax, entries, times = _style.axes(ax), [], record.times
    treatment = labels.renamed(model.treatment)
    names = [treatment.describe(arm, _style.NAME_WIDTH) for arm in treatment.arms]
    by_arm = zip(names or ["all doses"], record.fitted, record.kaplan_meier, cycle(_style.COLOURS))
    for name, (mean, sd), plain, colour in by_arm:
        lower, upper = ((mean + sd * ndtri(tail)).clip(0, 1) for tail in (alpha / 2, 1 - alpha / 2))
        ax.fill_between(times, lower, upper, color=colour, alpha=0.2, linewidth=0)
        (line,) = ax.plot(times, mean, color=colour, linewidth=2)
        ax.step(times, plain, where="post", color="black", linewidth=0.7)
        entries.append((line, name))
    ax.set(xlim=(0, model.outcome.horizon), ylabel="Share without the event")
    ax.set_xlabel(
        _style.sentence(f"{shorten(labels.axis(model.outcome.name), 36)}, up to the horizon")
    )
    _style.legend(ax, [*entries, (ax.lines[-1], "Kaplan-Meier")])
    return ax
