"""A panel's event study."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import check_fraction
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._data.messages import shorten
from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf._wording import level
from dowhy_sbcf.plots import _style


def event_study(
    model: Any, *, alpha: float = 0.05, labels: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot the adopters' average effect at each exposure, before and after adoption.

    Under parallel trends, the band holds zero at every exposure before adoption.

    Parameters
    ----------
    model : ShrinkageBCFDiD or DoWhy estimate
        A fitted panel.
    alpha : float, default=0.05
        Each interval holds ``1 - alpha``, and so does the band for all exposures at once.
    labels : dict, optional
        Plain names and units, as in `dowhy_sbcf.interpret.report`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_fraction(alpha, "alpha")
    return draw_event_study(subject_of(model).model, alpha, Labels.of(labels), ax)


def draw_event_study(model: EffectModel, alpha: float, labels: Labels, ax: Axes | None) -> Axes:
    if (events := model.event_study) is None:
        raise ValueError("An event study needs a panel: fit ShrinkageBCFDiD, with unit and time.")
    ax, table = _style.axes(ax), events.table(alpha)
    exposures = table.index.to_numpy()
    band = exposures, table["band_lower"], table["band_upper"]
    ax.vlines(*band, _style.GREY, linewidth=1, label="all at once")
    colours = [_style.BLUE if each >= 0 else _style.ORANGE for each in exposures]
    ax.vlines(exposures, table["lower"], table["upper"], colours, linewidth=3)
    for colour, when in [(_style.ORANGE, "before"), (_style.BLUE, "after")]:
        ax.plot([], [], color=colour, linewidth=3, label=f"{level(alpha)}, {when}")
    ax.scatter(exposures, table["effect"], 45, colours, edgecolors="white", zorder=3)
    ax.axvline(-0.5, color="black", linewidth=0.8, linestyle=":")
    _style.zero(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    adopted = shorten(labels.treatment(model.treatment), 30)
    ax.set_xlabel(_style.sentence(f"Periods since adoption of {adopted}"))
    ax.set_ylabel(_style.upright(f"Effect on {labels.outcome_axis(model.outcome)}"))
    _style.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax
