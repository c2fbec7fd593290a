"""Helpers for the wording of errors, warnings and results."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

_LIBRARIES = (__name__.partition(".")[0], "dowhy", "econml")
_muted: ContextVar[tuple[type[Warning], ...]] = ContextVar("muted", default=())
_kept: ContextVar[np.ndarray | None] = ContextVar("kept", default=None)


def listing(labels: Iterable[object], most: int = 6) -> str:
    """Quote the first few labels."""
    shown = [
        repr(label.item() if isinstance(label, np.generic) else label)
        for label in islice(labels, most + 1)
    ]
    shown = [text if len(text) <= 60 else text[:57] + "..." for text in shown]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def label(value: Any) -> str:
    """A covariate's value, as the user would write it."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "missing"
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    if isinstance(value, np.float32 | np.float16):
        value = float(str(value))  # 0.2, not 0.200000002980232
    return f"{value:.15g}" if pd.api.types.is_float(value) else str(value)


def shorten(value: Any, width: int) -> str:
    """Long names often differ only at one end, so keep both."""
    text = str(value)
    if len(text) <= width:
        return text
    return f"{text[: width // 2]}…{text[-(width - width // 2 - 1) :]}"


def in_role(role: str, argument: str, column: pd.Series) -> str:
    """Such as "The outcome Y ('spend')"."""
    has_name = column.name is not None and str(column.name) != argument
    return f"The {role} {argument}" + f" ({str(column.name)!r})" * has_name


def rows_where(mask: np.ndarray) -> str:
    """Say how many rows are flagged, and where the first is."""
    count, first = int(mask.sum()), int(mask.argmax())
    if (kept := _kept.get()) is not None and kept.sum() == len(mask):
        first = int(np.flatnonzero(kept)[first])
    if count == 1:
        return f"1 row (at position {first})"
    return f"{count:,} rows (the first at position {first})"


@contextmanager
def positions_before_dropping(kept: np.ndarray) -> Iterator[None]:
    """Let `rows_where` count in the user's own table, of which only these rows are being read."""
    token = _kept.set(kept)
    try:
        yield
    finally:
        _kept.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside this package and its hosts."""
    if issubclass(category, _muted.get()):
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def muted(category: type[Warning]) -> Iterator[None]:
    """Silence `warn` on this thread alone: Python's warning filters are shared by all threads."""
    token = _muted.set((*_muted.get(), category))
    try:
        yield
    finally:
        _muted.reset(token)
