"""Numbers, labels and results as people read them."""

import html
import math
from typing import Any


class Printable:
    """A result whose `str` is plain words, in a terminal and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'


def number(value: float) -> str:
    """Three significant digits, without an exponent unless the number is extreme."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    magnitude = math.floor(math.log10(abs(value)))
    return f"{value:,.{max(2 - magnitude, 0)}f}" if -5 <= magnitude < 9 else f"{value:.2e}"


def percent(value: float) -> str:
    return f"{value:.0%}"


def probability(value: float) -> str:
    """A posterior probability; a few thousand draws never show certainty."""
    if not 0.01 <= value <= 0.99:
        return "over 99%" if value > 0.99 else "under 1%"
    return f"{math.floor(100 * value + 1e-9)}%"  # rounded down, so never up to a threshold


def p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.{2 if value >= 0.1 else 3}f}"


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% interval"


def span(bounds: Any, form: Any = number) -> str:
    low, high = bounds
    if low == -math.inf and high == math.inf:
        return "anything"
    return f"{form(low)} or more" if high == math.inf else f"{form(low)} to {form(high)}"


def interval(bounds: Any, alpha: float, form: Any = number) -> str:
    return f"{level(alpha)} {span(bounds, form)}"


def listing(items: list[Any], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
