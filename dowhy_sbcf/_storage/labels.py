"""Labels of any usual type as JSON values."""

import datetime
import math
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import pandas as pd

from dowhy_sbcf._data.labels import plain

# Subclasses come before their bases: a Timestamp is a datetime, and a datetime is a date.
_SAVED_TYPES: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, repr, float),
    "tuple": (
        tuple,
        lambda label: [label_to_state(part) for part in label],
        lambda parts: tuple(map(label_from_state, parts)),
    ),
    "timestamp": (datetime.datetime, lambda label: label.isoformat(), pd.Timestamp),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda label: pd.Timedelta(label).value, pd.Timedelta),
    "period": (pd.Period, lambda p: [str(p.start_time), p.freqstr], lambda p: pd.Period(*p)),
    "interval": (
        pd.Interval,
        lambda label: label_to_state((label.left, label.right, label.closed)),
        lambda parts: pd.Interval(*label_from_state(parts)),
    ),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "uuid": (uuid.UUID, str, uuid.UUID),
}


def label_to_state(label: Any) -> Any:
    """Return a JSON value from which `label_from_state` restores the label with its type."""
    label = plain(label)
    if label is None or isinstance(label, str | int):
        return label
    if isinstance(label, float) and math.isfinite(label):
        return label
    for name, (kind, write, _) in _SAVED_TYPES.items():
        if isinstance(label, kind):
            return {"type": name, "value": write(label)}
    raise TypeError(
        f"The label {label!r} of type {type(label).__name__} cannot be saved. "
        "Fit with text or numbers as labels."
    )


def label_from_state(state: Any) -> Any:
    """Invert `label_to_state`."""
    if state is None or isinstance(state, str | int | float):
        return state
    return _SAVED_TYPES[state["type"]][2](state["value"])


def labels_from_state(states: Any) -> tuple[Any, ...]:
    """Restore a list of distinct labels."""
    if not isinstance(states, list):
        raise ValueError("expected a list of labels")
    labels = tuple(map(label_from_state, states))
    if len(set(labels)) != len(labels):
        raise ValueError("labels repeat")
    return labels
