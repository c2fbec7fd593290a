"""Evaluate stored forests on rows."""

import numpy as np

from ..compiler.simd import view
from ..jit import entry, inlined
from .gates import add_right, children_in, open_gate


@inlined
def _divided_later(splits: np.ndarray, index: int) -> np.int64:
    """A bit for each node that a later split of the same tree divides."""
    divided, later = np.int64(0), index + 1
    while later < len(splits) and splits[later].position:
        divided, later = divided | (1 << np.int64(splits[later].node)), later + 1
    return divided


@entry
def add_forests(
    splits: np.ndarray,
    starts: np.ndarray,
    level_sets: np.ndarray,
    codes: np.ndarray,
    complete: bool,
    nodes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add `splits[starts[d] : starts[d + 1]]` to row d of `out`. Rows come padded to lanes."""
    n_rows, length = out.shape[1], nodes.shape[1]
    for start in range(0, n_rows, length):
        block = codes, level_sets, nodes, start, min(length, n_rows - start), complete
        for draw in range(len(out)):
            for index in range(starts[draw], starts[draw + 1]):
                split = splits[index]
                kept = children_in(_divided_later(splits, index), split)
                add_right(
                    open_gate(split, block, kept), np.float64(split.weight), view(out, draw, start)
                )
