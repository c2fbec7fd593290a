"""The parts of a self-contained page. Every function here escapes the text that it is given."""

import base64
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any, NamedTuple

import pandas as pd
from matplotlib import rcParams
from matplotlib.figure import Figure

from dowhy_sbcf.plots._style import tidy

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; line-height: 1.25; }
h2 { margin-top: 2.6rem; border-bottom: 1px solid #ddd; font-size: 1.3rem; }
h3 { font-size: 1.05rem; margin-bottom: 0.3rem; }
.answer { font-size: 1.2rem; }
.warning { padding: 0.1rem 1rem; margin: 1rem 0; border-left: 4px solid #d55e00;
           background: #fdf1e7; }
.note { font-size: 0.875rem; color: #555; }
.verdicts { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr));
            gap: 0.6rem; margin: 1.2rem 0; }
.verdicts div { padding: 0.5rem 0.8rem; border-top: 4px solid #8a8a8a; background: #f4f4f4; }
.verdicts .good { border-color: #0072b2; background: #eef5fa; }
.verdicts .doubtful { border-color: #d55e00; background: #fdf1e7; }
dt { font-size: 0.8rem; color: #555; }
dd { margin: 0; line-height: 1.3; }
.pair { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr));
        gap: 0 1.5rem; align-items: center; }
img { display: block; max-width: 100%; margin: 0.7rem 0; }
.scrolling { overflow-x: auto; margin: 0.7rem 0; }
.scrolling img { min-width: 32rem; }
table { border-collapse: collapse; font-size: 0.875rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.55rem; border-bottom: 1px solid #e4e4e4; text-align: right;
         overflow-wrap: normal; }
th { vertical-align: bottom; line-height: 1.25; }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere; min-width: 6.5rem; }
@media (max-width: 30rem) {
  .answer { font-size: 1.1rem; }
  table { font-size: 0.8rem; }
  th, td { padding: 0.25rem 0.3rem; }
}
@media print {
  html { font-size: 13px; }
  body { font-size: 1rem; margin: 0; print-color-adjust: exact; }
  img, table, .warning, .verdicts { break-inside: avoid; }
  h2, h3 { break-after: avoid; }
}
"""
_SVG_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
_MISSING_GLYPH = re.compile("Glyph .* missing|Matplotlib currently does not support")
_drawing = threading.Lock()  # Matplotlib's settings and its parser of text are shared by threads


class Section(NamedTuple):
    heading: str
    verdict: str
    is_good: bool | None  # None if it is neither good nor bad news
    parts: list[str]  # as HTML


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


def section(content: Section) -> str:
    return "\n".join([tag("h2", content.heading), *content.parts])


def verdicts(sections: list[Section]) -> str:
    kinds = {True: "good", False: "doubtful", None: "neutral"}
    cards = [
        f'<div class="{kinds[is_good]}">{tag("dt", heading)}{tag("dd", verdict)}</div>'
        for heading, verdict, is_good, _ in sections
    ]
    return f'<dl class="verdicts">{"".join(cards)}</dl>'


def paragraphs(lines: list[str]) -> str:
    return "".join(tag("p", line) for line in lines)


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def bullets(lines: list[str]) -> str:
    return f"<ul>{''.join(tag('li', line) for line in lines)}</ul>"


def box(kind: str, lines: list[str]) -> str:
    return f'<div class="{kind}">{paragraphs(lines)}</div>'


def side_by_side(parts: list[str]) -> str:
    """`parts` are HTML. On a narrow screen they stack."""
    return f'<div class="pair">{"".join(parts)}</div>'


def scrolling(part: str) -> str:
    return f'<div class="scrolling">{part}</div>'


def table(frame: pd.DataFrame, columns: dict[str, tuple[str, Any]]) -> str:
    """`columns` maps each heading to a column of `frame` and the way to write its values."""
    rows = ["".join(tag("th", heading) for heading in columns)]
    cells = [[form(value) for value in frame[name]] for name, form in columns.values()]
    rows += ["".join(tag("td", cell) for cell in row) for row in zip(*cells, strict=True)]
    return scrolling(f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")


def figure(
    description: str, draw: Callable[[Any], Any], size: tuple[float, float] = (4.6, 3.2)
) -> str:
    """An image of what `draw` puts on new axes. The browser sets its text, in any script."""
    image = io.BytesIO()
    with _drawing, _svg_settings(), _glyphs_left_to_the_browser():
        canvas = Figure(figsize=size, layout="constrained")
        draw(tidy(canvas.subplots()))
        canvas.savefig(image, format="svg", metadata={"Date": None}, bbox_inches="tight")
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
