"""Blur the values that a model stores, so that none is a single row's.

Blurring follows a change of units, so that no answer depends on one.
"""

from typing import Any

import numpy as np

SHARED = 5  # a value that this many rows have is nobody's own
_STEPS = 4  # to each doubling, in a rounded distance
# Values are read this far off their ranks, so that none lands on a true one where those are evenly
# spaced.
_OFF_RANK = 5**0.5 / 20


def rounded(distance: Any, unit: float, way: Any = np.ceil) -> Any:
    """Positive distances, to within a fifth: each becomes `unit` times a power of 2 ** (1/4)."""
    steps = _STEPS * (np.log2(distance) - np.log2(unit))
    return np.exp2(way(np.round(steps, 6)) / _STEPS + np.log2(unit))


def blurred(ascending: np.ndarray) -> np.ndarray:
    """Sorted values with the same ranks and nearly the same spacing, of which none is one row's.

    Shared values stay. The others are replaced by a line through the means of groups of five or
    more (microaggregation), which ends a rounded distance from its neighbours.
    """
    starts = np.flatnonzero(np.append(True, ascending[1:] != ascending[:-1]))[: len(ascending)]
    counts = np.diff(starts, append=len(ascending))
    is_rare = counts < SHARED
    if not is_rare.any():
        return ascending
    values, ranks = ascending[starts].astype(float), starts + (counts - 1) / 2
    anchors = _anchors(values, ranks, counts)
    found = np.interp(ranks + _OFF_RANK * is_rare, *anchors)
    return np.repeat(np.where(is_rare, found, values), counts)


def _anchors(values: np.ndarray, ranks: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[rank and value, anchor]. A stretch is the rare values between two shared ones."""
    is_rare = counts < SHARED
    firsts = np.flatnonzero(is_rare & ~np.append(False, is_rare[:-1]))
    lasts = np.flatnonzero(is_rare & ~np.append(is_rare[1:], False))
    groups = _groups(counts, firsts)
    sizes = np.bincount(groups, counts)
    # As offsets from each group's first value, so that a shared one comes out exactly.
    origins = values[np.searchsorted(groups, np.arange(len(sizes)))]
    means = origins + np.bincount(groups, counts * (values - origins[groups])) / sizes
    is_safe = (sizes >= SHARED) | (len(sizes) == 1)
    places, means = (np.bincount(groups, counts * ranks) / sizes)[is_safe], means[is_safe]
    unit = float(np.ptp(means)) or 1.0
    ends = np.union1d(firsts, lasts)
    # A first value is measured from below and a last one from above, unless nothing lies there.
    below = np.searchsorted(places, ranks[ends], "right") - 1
    from_below = np.where(np.isin(ends, firsts), below >= 0, below == len(places) - 1)
    from_below &= (below >= 0) & (places[below] < ranks[ends])
    neighbours = means[np.where(from_below, below, below + 1).clip(max=len(means) - 1)]
    gaps = values[ends] - neighbours
    is_outer = (below < 0) | (below == len(places) - 1)
    with np.errstate(divide="ignore"):
        outward, inward = (rounded(np.abs(gaps), unit, way) for way in (np.ceil, np.floor))
    edges = neighbours + np.sign(gaps) * np.where(is_outer, outward, inward)
    anchors = np.hstack([[places, means], [ranks[ends] + _OFF_RANK, edges]])
    return np.sort(anchors, axis=1)  # each row by itself, so that the line never falls


def _groups(counts: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Each shared value is a group. So is each stretch, or if it is long each few of its rows."""
    begins = counts >= SHARED
    begins[firsts] = True
    stretch, before = np.cumsum(begins) - 1, np.cumsum(counts) - counts
    rows_before = before - before[begins][stretch]
    n_groups = np.maximum(np.bincount(stretch, counts).astype(np.intp) // SHARED, 1)
    within = np.minimum(rows_before // SHARED, n_groups[stretch] - 1)
    return np.cumsum(begins | (np.diff(within, prepend=0) > 0)) - 1
