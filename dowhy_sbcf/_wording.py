"""Numbers, labels and results as people read them."""

import html
import math
from typing import Any

import pandas as pd


class Printable:
    """A result whose `str` is plain words, in a terminal and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        raise NotImplementedError

    def _shown(self) -> list[Any]:
        """For a notebook: sentences and frames."""
        return str(self).splitlines()

    def _repr_html_(self) -> str:
        # The classes keep MathJax from reading dollar signs in users' labels as formulas.
        parts = "".join(map(_as_html, self._shown()))
        return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def _as_html(part: Any) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    has_index = any(name is not None for name in part.index.names)
    return part.to_html(float_format=number, na_rep="", index=has_index) if len(part) else ""


def estimates(rows: dict[str, Any], name: str) -> pd.DataFrame:
    """From each one's estimate and interval."""
    return pd.DataFrame(rows.values(), pd.Index(rows, name=name), ["estimate", "lower", "upper"])


def number(value: float) -> str:
    """Three significant digits, without an exponent unless the number is extreme."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    magnitude = math.floor(math.log10(abs(value)))
    return f"{value:,.{max(2 - magnitude, 0)}f}" if -5 <= magnitude < 9 else f"{value:.2e}"


def percent(value: float) -> str:
    """Only none is 0%, and only all is 100%."""
    gap = min(abs(value), abs(1 - value))
    digits = 0 if not 1e-9 < gap < 0.0095 else -math.floor(math.log10(gap))
    return f"{value:.{max(digits - 2, 0)}%}"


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


def joined(items: list[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
