"""Blur the values that a model stores, so that none is a single row's.

Blurring follows a change of units, so that no answer depends on one.
"""

from typing import Any

import numpy as np

SHARED = 5  # a value that fewer rows have may be one person's
# So may one that more rows have, as in a panel, unless the values are few or its share is large.
_FEW_VALUES, _LARGE_SHARE = 20, 0.05
_STEPS = 4  # to each doubling, in a rounded distance
# Values are read this far off their ranks, so that none lands on a true one where those are evenly
# spaced.
_OFF_RANK = 5**0.5 / 20


def rounded(distance: Any, unit: float, way: Any = np.ceil) -> Any:
    """Positive distances, to within a fifth: each becomes `unit` times a power of 2 ** (1/4)."""
    steps = _STEPS * (np.log2(distance) - np.log2(unit))
    return np.exp2(way(np.round(steps, 6)) / _STEPS + np.log2(unit))


def blurred(ascending: np.ndarray, *, one_row_each: bool = False) -> np.ndarray:
    """Sorted values with the same ranks and nearly the same spacing, of which none is a person's.

    Common values stay. The others are replaced by a line through the means of groups of five or
    more (microaggregation), which ends a rounded distance from its neighbours.
    """
    starts = np.flatnonzero(np.append(True, ascending[1:] != ascending[:-1]))[: len(ascending)]
    values, counts = ascending[starts].astype(float), np.diff(starts, append=len(ascending))
    is_rare = counts < SHARED
    if len(values) > _FEW_VALUES and not one_row_each:
        is_rare |= counts < _LARGE_SHARE * len(ascending)
    if not is_rare.any():
        return ascending
    if len(values) == 1:
        return np.sign(ascending) * rounded(abs(values[0]) or 1, 1)
    found = np.interp(np.arange(len(values)) + _OFF_RANK, *_anchors(values, is_rare))
    return np.repeat(np.where(is_rare, found, values), counts)


def block_centres(distinct: np.ndarray) -> np.ndarray:
    """Rising whole numbers, each known only to about the distance to its nearest neighbour.

    Each becomes the centre of a block that holds no other, and whose length is a power of two that
    divides its start.
    """
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    lengths = np.ldexp(0.5, np.frexp(np.minimum(gaps[:-1], gaps[1:]))[1])
    return distinct - distinct % lengths + (lengths - 1) / 2


def find_blocks(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The index of each value's block, or -1 if it is in none."""
    doubled = (2 * centres + 1).astype(np.int64)
    lengths = doubled & -doubled  # the lowest bit
    starts = centres - lengths / 2
    found = starts.searchsorted(values, side="right") - 1
    return np.where(values < (starts + lengths)[found], found, -1)


def _anchors(values: np.ndarray, is_rare: np.ndarray) -> np.ndarray:
    """[rank and value, anchor]. A stretch is the rare values between two common ones."""
    is_first = is_rare & ~np.append(False, is_rare[:-1])
    is_last = is_rare & ~np.append(is_rare[1:], False)
    groups = _groups(is_first | ~is_rare)
    sizes = np.bincount(groups)
    is_safe = (sizes >= SHARED) | (np.bincount(groups, is_rare) == 0) | (len(sizes) == 1)
    ranks, means = (
        (np.bincount(groups, each) / sizes)[is_safe] for each in (np.arange(len(values)), values)
    )
    # A stretch starts and ends just outside its values, as measured from the nearest anchor there.
    ends = np.flatnonzero(is_first | is_last)
    above = np.searchsorted(ranks, ends)
    neighbours = means[(above - is_first[ends]).clip(0, len(means) - 1)]
    gaps, unit = values[ends] - neighbours, float(np.ptp(means)) or 1.0
    with np.errstate(divide="ignore"):
        longer, shorter = (rounded(np.abs(gaps), unit, way) for way in (np.ceil, np.floor))
    edges = neighbours + np.sign(gaps) * np.where(above % len(means), shorter, longer)
    anchors = np.hstack([[ranks, means], [ends + _OFF_RANK, edges]])
    return np.sort(anchors, axis=1)  # each row by itself, so that the line never falls


def _groups(begins: np.ndarray) -> np.ndarray:
    """Cut each run that `begins` marks into groups of five. The last takes what is left over."""
    run = np.cumsum(begins) - 1
    places, lengths = np.arange(len(run)) - np.flatnonzero(begins)[run], np.bincount(run)[run]
    return np.cumsum(begins | ((places % SHARED == 0) & (places + SHARED <= lengths))) - 1
