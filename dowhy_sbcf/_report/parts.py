"""The parts of a self-contained page: the macros of `parts.html`, and figures."""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from dowhy_sbcf.plots._style import tidy

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("dowhy_sbcf._report", "."), autoescape=True, trim_blocks=True
)
html: Any = _TEMPLATES.get_template("parts.html").module
_SVG_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
_drawing = threading.Lock()  # Matplotlib's settings and its parser of text are shared by threads


def ranges(rows: list[tuple[str, Any]], form: Callable[[Any], list[str]]) -> str:
    """Named estimates with their intervals, as bars that the browser fits to the screen."""
    values = np.array([each for _, each in rows])
    low, high = min(values.min(), 0), max(values.max(), 0)
    zero, *places = (2 + 96 * (np.vstack([[0, 0, 0], values]) - low) / (high - low or 1)).round(1)
    texts = np.reshape(form(values.ravel().tolist()), values.shape).tolist()
    return html.ranges(zip((name for name, _ in rows), texts, places, strict=True), zero[0])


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
