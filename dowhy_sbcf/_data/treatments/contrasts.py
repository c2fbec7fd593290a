"""Contrasts that the user did not name, and contrasts in words."""

import sys
from collections.abc import Callable
from typing import Any

from dowhy_sbcf._data.messages import label, shorten


class LeftOut(int):
    """The 0 or 1 that stands for a dose that was not named. Refits keep its meaning."""


class UnitEnd(LeftOut):
    """Two of these ask for the slope, averaged over the observed doses."""


ONE_UNIT = UnitEnd(0), UnitEnd(1)


def is_one_unit(T0: Any, T1: Any) -> bool:
    return isinstance(T0, UnitEnd) and isinstance(T1, UnitEnd) and T0 < T1


def contrast_name(
    control: Any, arm: Any, width: int = sys.maxsize, name: Callable[[Any], str] = label
) -> str:
    if isinstance(control, UnitEnd):  # an index of pandas keeps no such type for the arm
        return "one more unit"
    return " against ".join(shorten(name(one), width) for one in (arm, control))
