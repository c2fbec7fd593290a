"""Out-of-bag predictions of extremely randomised trees, which need no tree to be stored.

Scikit-learn's take four times as long, which was a fifth of a refuter's refit.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from dowhy_sbcf._compile import compile_cached, digest_of

_SOURCE_DIGEST = digest_of([Path(__file__).read_bytes()])
_MOST_CANDIDATES = 50  # features that a node tries
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)  # Knuth's
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_inlined: Any = numba.njit(forceinline=True, **_OPTIONS)


def out_of_bag_means(
    features: np.ndarray, response: np.ndarray, n_trees: int, n_drawn: int, rng: np.random.Generator
) -> np.ndarray:
    """`features` are [row, feature]. Each tree is grown in full, on `n_drawn` resampled rows."""
    # A node tries a run of neighbouring features, so their order must mean nothing.
    features = np.ascontiguousarray(features[:, rng.permutation(features.shape[1])], np.float32)
    n_rows = len(response)
    sums, counts = np.zeros((2, n_rows))
    work = np.zeros((4, min(features.shape[1], _MOST_CANDIDATES)))
    candidates, waiting = np.arange(work.shape[1]), np.zeros((n_rows + 1, 4), np.int64)
    for _ in range(n_trees):
        times = np.bincount(rng.integers(n_rows, size=n_drawn), minlength=n_rows)
        rows, n_bagged = np.argsort(times == 0, kind="stable"), np.count_nonzero(times)
        waiting[0] = 0, n_bagged, n_bagged, n_rows
        state = rng.integers(2**63, dtype=np.uint64)
        _compiled()(features, times * response, times, rows, waiting, candidates, work, sums, state)
        counts += times == 0
    return sums / counts.clip(1)


def _add_tree(
    features: np.ndarray,
    totals: np.ndarray,
    times: np.ndarray,
    rows: np.ndarray,
    waiting: np.ndarray,
    candidates: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
    state: np.uint64,
) -> None:
    """A node that is `waiting` is two spans of `rows`: those in the bag, and those out of it."""
    top, start, n_passed, n_features, n_tried = 0, 0, 0, features.shape[1], len(candidates)
    while top >= 0:
        bagged, total, size, best = rows[waiting[top, 0] : waiting[top, 1]], 0.0, 0.0, -1
        state = state * _MULTIPLIER + _INCREMENT
        start = (start + n_tried if n_passed else np.int64(state >> np.uint64(33))) % n_features
        for c in range(n_tried):
            candidates[c] = start + c - n_features * (start + c >= n_features)
        for row in bagged:
            total, size = total + totals[row], size + times[row]
        if len(bagged) > 1 and waiting[top, 2] < waiting[top, 3]:
            state = _draw_cuts(features, bagged, candidates, work, state)
            best = _best_cut(features, totals, times, bagged, candidates, work, total, size)
            if best < 0 and n_passed + n_tried < n_features:  # all constant here: try the next run
                n_passed += n_tried
                continue
        n_passed = 0
        if best < 0:
            for i in range(waiting[top, 2], waiting[top, 3]):
                sums[rows[i]] += total / size
            top -= 1
        else:
            _split(features, candidates[best], work[0, best], rows, waiting, top)
            top += 1


@_inlined
def _draw_cuts(
    features: np.ndarray,
    rows: np.ndarray,
    candidates: np.ndarray,
    work: np.ndarray,
    state: np.uint64,
) -> np.uint64:
    """Into `work[0]`, one within each candidate's range. Returns the generator's new state."""
    cuts, highest = work[0], work[1]
    for c in range(len(candidates)):
        cuts[c], highest[c] = np.inf, -np.inf
    for row in rows:
        values = features[row]
        for c in range(len(candidates)):
            value = values[np.uint64(candidates[c])]
            cuts[c] = value if value < cuts[c] else cuts[c]
            highest[c] = value if value > highest[c] else highest[c]
    for c in range(len(candidates)):
        state = state * _MULTIPLIER + _INCREMENT
        cuts[c] += np.int64(state >> np.uint64(11)) * 2.0**-53 * (highest[c] - cuts[c])
    return state


@_inlined
def _best_cut(
    features: np.ndarray,
    totals: np.ndarray,
    times: np.ndarray,
    rows: np.ndarray,
    candidates: np.ndarray,
    work: np.ndarray,
    total: float,
    size: float,
) -> int:
    """The candidate whose cut explains most, or -1 if none divides the rows."""
    cuts, right_totals, right_sizes = work[0], work[2], work[3]
    for c in range(len(candidates)):
        right_totals[c], right_sizes[c] = 0.0, 0.0
    for row in rows:
        own_total, own_size, values = totals[row], float(times[row]), features[row]
        for c in range(len(candidates)):
            is_right = np.float64(np.int32(values[np.uint64(candidates[c])] > cuts[c]))
            right_totals[c] += is_right * own_total
            right_sizes[c] += is_right * own_size
    best, most = -1, -1.0
    for c in range(len(candidates)):
        right = right_sizes[c]
        if right:
            gain = (right_totals[c] - right * total / size) ** 2 / (right * (size - right))
            if gain > most:
                best, most = c, gain
    return best


@_inlined
def _split(
    features: np.ndarray, feature: int, cut: float, rows: np.ndarray, waiting: np.ndarray, top: int
) -> None:
    """The node keeps its rows on the left, and those on the right wait above it."""
    for span in range(0, 4, 2):
        middle = waiting[top, span]
        for i in range(middle, waiting[top, span + 1]):
            row = rows[i]
            rows[i], rows[middle] = rows[middle], row
            middle += features[row, feature] <= cut
        waiting[top + 1, span], waiting[top + 1, span + 1] = middle, waiting[top, span + 1]
        waiting[top, span + 1] = middle


@cache
def _compiled() -> Callable[..., None]:
    floats, integers = numba.float64[::1], numba.int64[::1]
    rows = numba.float32[:, ::1], floats, integers, integers
    types = *rows, numba.int64[:, ::1], integers, numba.float64[:, ::1], floats, numba.uint64
    return compile_cached(_add_tree, types, _SOURCE_DIGEST, nogil=True, **_OPTIONS)
