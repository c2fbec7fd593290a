"""What the plots share: colours, new axes, and users' text made safe to draw."""

import textwrap
from typing import Any

from matplotlib.axes import Axes

from dowhy_sbcf._data.captions import Caption, Labels
from dowhy_sbcf._data.messages import shorten

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#d55e00", "#8a8a8a"
COLOURS = [BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", RED]
WIDTH, HEIGHT = 7.0, 4.0
NAME_WIDTH = 20  # characters, for one name or label among others
MAX_COVARIATES = 200


def axes(ax: Axes | None, width: float = WIDTH, height: float = HEIGHT) -> Axes:
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise TypeError(f"ax must be one Matplotlib Axes, or None, not {type(ax).__name__}.")
    import matplotlib.pyplot as plt  # picks a back end, which callers with their own axes avoid

    return tidy(plt.subplots(figsize=(width, height), layout="constrained")[1])


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def height_for(n_rows: int) -> float:
    return 1.4 + 0.25 * max(n_rows, 3)


def text(value: Any, width: int = 36, lines: int = 1) -> str:
    """Text that fits `lines` lines and is drawn as it is, never as mathtext."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(value))
    shown = shorten(shown if shown.strip() else repr(shown), width * lines)
    return "\n".join(textwrap.wrap(shown, width)).replace("$", r"\$")


def sentence(value: str, width: int = 42) -> str:
    """A title, or a label for the x axis."""
    return text(value[:1].upper() + value[1:], width, lines=3)


def upright(value: str) -> str:
    """A label for the y axis, which is the shorter one."""
    return text(value[:1].upper() + value[1:], 30, lines=4)


def gain_unit(is_money: bool, caption: Caption, labels: Labels) -> str:
    """In brackets, for an axis of a policy's gains."""
    return labels.in_money if is_money else labels.in_unit(caption.outcome.name)


def curve_axes(curve: Any, n_people: float, labels: Labels) -> tuple[str, float, float, str]:
    """The x label, the factors on x and on the gains, and what kind of gain that makes."""
    if curve.index.name == "spend":
        return sentence(f"Money spent{labels.in_money}"), 1, n_people, "total"
    return sentence(f"{labels.rows} treated (%)"), 100, 1, "average"


def band(ax: Axes, curve: Any, column: str, colour: str, scale: float, factor: float) -> Any:
    """Draws a column and its interval against the index, and returns the line."""
    x, values = scale * curve.index.to_numpy(), curve[[column, "lower", "upper"]].to_numpy()
    middle, lower, upper = factor * values.T
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    return ax.plot(x, middle, color=colour, linewidth=2)[0]


def zero(ax: Axes, vertical: bool = False) -> None:
    """Mark "no effect", and keep it in view."""
    (ax.axvline if vertical else ax.axhline)(0, color="black", linewidth=0.8, zorder=1)
    ax.update_datalim([(0, 0)], updatex=vertical, updatey=not vertical)
    ax.autoscale_view(scalex=vertical, scaley=not vertical)


def require(value: Any, kind: type, argument: str, maker: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(
            f"{argument} must be the result of {maker}(...), not {type(value).__name__}."
        )


def label_rows(ax: Axes, names: list[Any], width: int = 36, lines: int = 1) -> None:
    ax.set_yticks(range(len(names)), [text(name, width, lines) for name in names])
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)


def legend(ax: Axes, entries: list[tuple[Any, str]] | None = None, **options: Any) -> None:
    """Pass `entries` if the labels are the user's: Matplotlib hides one that starts with "_"."""
    if entries is None:
        ax.legend(frameon=False, fontsize="small", **options)
        return
    handles = [handle for handle, _ in entries]
    box = ax.legend(handles, ["label"] * len(entries), frameon=False, fontsize="small", **options)
    for shown, (_, label) in zip(box.get_texts(), entries, strict=True):
        shown.set_text(text(label, 50))
