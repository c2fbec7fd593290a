"""The parts of a self-contained page: the macros of `parts.html`, and figures."""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from dowhy_sbcf.plots._style import tidy

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("dowhy_sbcf._report", "."), autoescape=True, trim_blocks=True
)
html: Any = _TEMPLATES.get_template("parts.html").module
_SVG_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
_drawing = threading.Lock()  # Matplotlib's settings and its parser of text are shared by threads


class Section(NamedTuple):
    heading: str
    verdict: str
    is_good: bool | None  # None if it is neither good nor bad news
    parts: list[str]  # from the macros


def figure(
    description: str, draw: Callable[[Any], Any], size: tuple[float, float] = (4.6, 3.2)
) -> str:
    """An image of what `draw` puts on new axes. The browser sets its text, in any script."""
    image = io.BytesIO()
    with _drawing, rc_context(_SVG_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas = Figure(figsize=size, layout="constrained")
        draw(tidy(canvas.subplots()))
        canvas.savefig(image, format="svg", metadata={"Date": None}, bbox_inches="tight")
    return html.image(description, base64.b64encode(image.getvalue()).decode())
