"""Whether labels say by themselves which of them is the control, or the failure."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

from dowhy_sbcf._data.labels import spelling

_WORDS = {"control", "ctrl", "placebo", "untreated", "usual care", "baseline", "none", "no", "0"}
_PAIRS = [
    ("false", "true"),
    ("f", "t"),
    ("n", "y"),
    ("off", "on"),
    ("absent", "present"),
    ("negative", "positive"),
    ("failure", "success"),
]


def reference_of(labels: Sequence[Any]) -> Any | None:
    """The label that the others are compared with, or None if that would be a guess."""
    if all(isinstance(label, Real) for label in labels):
        # Among -1, 0 and 1, it may be the lowest or the zero.
        return None if len(labels) > 2 and min(labels) < 0 and 0 in labels else min(labels)
    texts = [spelling(label) for label in labels]
    found = [text in _WORDS for text in texts]
    if len(labels) == 2 and not any(found):
        found = [_is_opposite(*texts), _is_opposite(*texts[::-1])]
    return labels[found.index(True)] if sum(found) == 1 else None


def _is_opposite(first: str, second: str) -> bool:
    """As "n" is of "y", and "non-smoker" of "smoker"."""
    negated = re.fullmatch(f"(no|non|not|un)[ _-]?{re.escape(second)}", first) is not None
    return negated or (first, second) in _PAIRS
