"""The parts of a self-contained page. Every function here escapes the text that it is given."""

import base64
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import pandas as pd
from matplotlib import rcParams
from matplotlib.figure import Figure

from dowhy_sbcf.plots._style import tidy

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
.finding, .warning { padding: 0.3rem 1rem; border-left: 4px solid #0072b2; background: #eef5fa; }
.warning { border-color: #d55e00; background: #fdf1e7; }
img { display: block; max-width: 100%; margin: 1rem 0; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.7rem; border-bottom: 1px solid #e4e4e4; text-align: right;
         overflow-wrap: normal; }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere; min-width: 9rem; }
summary { cursor: pointer; color: #0072b2; }
"""
_SVG_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
_MISSING_GLYPH = re.compile("Glyph .* missing|Matplotlib currently does not support")
_drawing = threading.Lock()  # Matplotlib's settings and its parser of text are shared by threads


def page(title: str, parts: list[str]) -> str:
    rules = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{rules}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n"
        + "\n".join([tag("h1", title), *parts])
        + "\n</body>\n</html>\n"
    )


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def paragraphs(text: str) -> str:
    return "".join(tag("p", line.strip()) for line in text.splitlines())


def bullets(lines: list[str]) -> str:
    return f"<ul>{''.join(tag('li', line) for line in lines)}</ul>"


def box(kind: str, lines: list[str]) -> str:
    return f'<div class="{kind}">{"".join(tag("p", line) for line in lines)}</div>'


def folded(summary: str, parts: list[str]) -> str:
    return f"<details>{tag('summary', summary)}{''.join(parts)}</details>"


def table(frame: pd.DataFrame, columns: dict[str, tuple[str, Any]]) -> str:
    """`columns` maps each heading to a column of `frame` and the way to write its values."""
    rows = ["".join(tag("th", heading) for heading in columns)]
    cells = [[form(value) for value in frame[name]] for name, form in columns.values()]
    rows += ["".join(tag("td", cell) for cell in row) for row in zip(*cells, strict=True)]
    return f'<div class="table"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def figure(
    description: str, draw: Callable[[Any], Any], size: tuple[float, float] = (7, 3.6)
) -> str:
    """An image of what `draw` puts on new axes. The browser sets its text, in any script."""
    image = io.BytesIO()
    with _drawing, _svg_settings(), _glyphs_left_to_the_browser():
        canvas = Figure(figsize=size, layout="constrained")
        draw(tidy(canvas.subplots()))
        canvas.savefig(image, format="svg", metadata={"Date": None})
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


@contextmanager
def _svg_settings() -> Iterator[None]:
    """Unlike `rc_context`, this does not undo what other threads set meanwhile."""
    before = {name: rcParams[name] for name in _SVG_SETTINGS}
    rcParams.update(_SVG_SETTINGS)
    try:
        yield
    finally:
        rcParams.update(before)


@contextmanager
def _glyphs_left_to_the_browser() -> Iterator[None]:
    """Add one filter and take it out again. `catch_warnings` would put back a stale list."""
    filters: Any = warnings.filters
    entry = ("ignore", _MISSING_GLYPH, UserWarning, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        current: Any
        for current in (filters, warnings.filters):
            if entry in current:
                current.remove(entry)
