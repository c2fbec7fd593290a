"""Evaluate stored forests on rows."""

from __future__ import annotations

import numpy as np

from .jit import entry
from .passes import descend
from .simd import view


@entry
def add_forests(
    splits: np.ndarray,
    starts: np.ndarray,
    level_sets: np.ndarray,
    codes: np.ndarray,
    nodes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add `splits[starts[d] : starts[d + 1]]` to row d of `out`. Rows come padded to lanes."""
    n_rows, block = out.shape[1], nodes.shape[1]
    for start in range(0, n_rows, block):
        size = min(block, n_rows - start)
        for draw in range(len(out)):
            for index in range(starts[draw], starts[draw + 1]):
                split = splits[index]
                column, weight = view(codes, split.variable, start), np.float64(split.weight)
                descend(split, column, level_sets, nodes, size, weight, view(out, draw, start))
