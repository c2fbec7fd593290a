"""The map from an ordered column's values to positions between 1 and 65535.

A position mixes the value's rank with its place between the minimum and the maximum: ranks keep
resolution where the data are dense, and values keep a straight line straight. The map is linear
between at most 256 knots, and flat beyond them. Position 0 is a missing value.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numba
import numpy as np

from dowhy_sbcf._compile import compile_cached, digest_of

RANK_WEIGHT = 0.5
MAX_KNOTS = 256
_SOURCE_DIGEST = digest_of([Path(__file__).read_bytes()])
TOP = 65535
_EVEN_KNOTS = 32
_BLOCK = 256


def learn_knots(ascending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots and their positions for sorted finite values."""
    if not len(ascending) or ascending[0] == ascending[-1]:
        return ascending[:1].copy(), np.ones(min(len(ascending), 1), np.uint16)
    # Run i of equal values is ascending[edges[i]:edges[i + 1]].
    edges = np.flatnonzero(np.concatenate([[True], ascending[1:] != ascending[:-1], [True]]))
    n_runs = len(edges) - 1
    runs = np.arange(n_runs) if n_runs <= MAX_KNOTS else _choose_runs(ascending, edges)
    knots = ascending[edges[runs]]
    ranks = edges[runs] + edges[runs + 1]
    fraction = RANK_WEIGHT * to_unit_range(ranks) + (1 - RANK_WEIGHT) * to_unit_range(knots)
    # Two steps are set aside for each knot, so that a cut always fits between neighbours.
    reserved = 2 * np.arange(len(knots))
    return knots, (1 + reserved + np.rint(fraction * (TOP - 1 - reserved[-1]))).astype(np.uint16)


def to_unit_range(values: np.ndarray) -> np.ndarray:
    """Rescale rising values so that they run from 0 to 1."""
    return (values - values[0]) / (values[-1] - values[0])


def _choose_runs(ascending: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Pick quantiles, and values evenly spaced so that long tails keep their resolution."""
    last = len(edges) - 2
    even = ascending[0] + (ascending[-1] - ascending[0]) * _grid(_EVEN_KNOTS)[:-1]
    quantiles = (_grid(MAX_KNOTS - _EVEN_KNOTS) * (len(ascending) - 1)).astype(np.intp)
    rows = np.sort(np.concatenate([quantiles, ascending.searchsorted(even)]))
    runs = edges.searchsorted(rows, side="right") - 1
    repeated = runs[1:] == runs[:-1]
    chosen = runs[np.concatenate([[True], ~repeated])]
    if len(chosen) >= MAX_KNOTS - _EVEN_KNOTS:
        return chosen
    # Ties, such as many zero incomes, swallowed some quantiles. Spend those on the values
    # next to the ties, so that a cut can isolate them, and then evenly on the distinct values.
    tied = runs[1:][repeated]
    neighbours = np.setdiff1d(np.concatenate([tied - 1, tied + 1]).clip(0, last), chosen)
    chosen = np.union1d(chosen, neighbours[: MAX_KNOTS - len(chosen)])
    return np.union1d(chosen, np.linspace(0, last, MAX_KNOTS - len(chosen)).astype(np.intp))


@cache
def _grid(size: int) -> np.ndarray:
    return np.linspace(0, 1, size)


def place(values: np.ndarray, knots: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Write the position of each value to ``out``."""
    if len(knots) < 2:
        out[:] = ~np.isnan(values)
    else:
        _compiled_interpolate()(values, knots, positions, out)


def _interpolate(
    values: np.ndarray, knots: np.ndarray, positions: np.ndarray, out: np.ndarray
) -> None:
    """`numpy.interp`, many times as fast on values in random order.

    The binary searches of a block advance together and without branches, so they overlap.
    """
    last = min(len(knots), len(positions), MAX_KNOTS) - 1
    padded = np.empty(MAX_KNOTS)
    for k in range(MAX_KNOTS):
        padded[k] = knots[k] if k < last else np.inf
    block = np.empty(_BLOCK)
    below = np.empty(_BLOCK, np.uint8)
    n_rows = min(len(values), len(out))
    for start in range(0, n_rows, _BLOCK):
        size = min(_BLOCK, n_rows - start)
        for i in range(size):
            block[i] = values[np.uint64(start + i)]
            below[i] = 0
        for shift in range(7, -1, -1):
            for i in range(size):
                passed = padded[np.uint8(below[i] + (1 << shift))] <= block[i]
                below[i] += np.uint8(passed) << shift
        for i in range(size):
            low = np.uint64(min(below[i], last - 1))
            high = low + np.uint64(1)
            share = min(max((block[i] - knots[low]) / (knots[high] - knots[low]), 0.0), 1.0)
            position = positions[low] + share * (float(positions[high]) - positions[low]) + 0.5
            out[np.uint64(start + i)] = position if block[i] == block[i] else 0.0


@cache
def _compiled_interpolate() -> Callable[..., None]:
    floats = numba.types.Array(numba.float64, 1, "A", readonly=True, aligned=False)
    positions = numba.types.Array(numba.uint16, 1, "A", readonly=True, aligned=False)
    types = floats, floats, positions, numba.uint16[::1]
    return compile_cached(_interpolate, types, _SOURCE_DIGEST, nogil=True, error_model="numpy")
