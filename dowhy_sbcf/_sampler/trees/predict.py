"""Evaluate stored forests on rows.

Successive draws share most of their gates, and differ in their weights. So each batch of draws
lists its distinct gates, which are evaluated once, and a draw is a weighted sum of those.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.references import refer_to
from ..compiler.simd import LANES, advance, keep_loops_rolled, load, splat, store, view
from ..jit import entry, inlined, kernel
from ..layout import Record
from .gates import LEFT, divide_codes

BATCH_GATES = 384  # a batch ends with the draw that reaches so many
BATCH_SPLITS, BUCKETS = 16_384, 2048
BLOCK_ROWS = 256  # so that a batch's memberships stay in the second-level cache
# Of a batch. Its nodes are numbered as a tree's: gate g makes 2g + 1 and 2g + 2.
GATE = np.dtype([("split", "i8"), ("node", "i8"), ("kept", "i8"), ("like", "i8")])


class Batch(NamedTuple):
    splits: np.ndarray  # of all draws
    starts: np.ndarray  # of each draw among those, and their end
    level_sets: np.ndarray
    gates: np.ndarray
    latest: np.ndarray  # for each of the `BUCKETS`: a gate, whose `like` leads to the one before
    owners: np.ndarray  # each split's gate
    weights: np.ndarray  # float32: each split's, or those of each gate added up
    nodes: np.ndarray  # float32 [node, row of a block]: memberships


@inlined
def _is_same(one: Record, other: Record, level_sets: np.ndarray, complete: bool) -> bool:
    if one.variable != other.variable or one.cut != other.cut or one.slope != other.slope:
        return False
    is_same = complete or one.missing_right == other.missing_right
    for byte in range(level_sets.shape[1] if one.level_set >= 0 else 0):
        is_same &= level_sets[one.level_set, byte] == level_sets[other.level_set, byte]
    return is_same


@kernel
def _list_gates(batch: Batch, draw: int, complete: bool) -> tuple[int, Any]:
    """Of the draws from this one on. Return the draw that ends the batch, and its gates' number."""
    keep_loops_rolled()
    splits, gates, first, size = batch.splits, batch.gates, batch.starts[draw], np.int64(0)
    for bucket in range(BUCKETS):
        batch.latest[bucket] = -1
    while (
        draw < len(batch.starts) - 1
        and size < BATCH_GATES
        and batch.starts[draw] - first < BATCH_SPLITS
    ):
        for index in range(batch.starts[draw], batch.starts[draw + 1]):
            split, node = splits[index], np.int64(splits[index].node)
            if node:
                above = batch.owners[index - first - split.position + (node - 1) // 2]
                gates[above].kept |= LEFT & node
                node = 2 * above + 2 - (node & 1)
            bucket = (split.cut_index + 263 * split.variable + 41 * node) & (BUCKETS - 1)
            own = batch.latest[bucket]
            while own >= 0 and not (
                gates[own].node == node
                and _is_same(split, splits[gates[own].split], batch.level_sets, complete)
            ):
                own = gates[own].like
            if own < 0:
                own, size, gate = size, size + 1, gates[size]
                gate.split, gate.node, gate.kept = index, node, 0
                gate.like, batch.latest[bucket] = batch.latest[bucket], own
            batch.owners[index - first], batch.weights[index - first] = own, split.weight
        draw += 1
    return draw, size


@kernel
def _add_gates(batch: Batch, first: int, end: int, size: int, out: Any) -> None:
    """Add these of the batch's weights, each times the right child of its gate."""
    keep_loops_rolled()
    n_wide = size - size % (4 * LANES)
    for i in range(0, n_wide, 4 * LANES):  # four sums at a time keep the multipliers busy
        part = advance(out, i)
        a, b = load(part, 0), load(part, LANES)
        c, d = load(part, 2 * LANES), load(part, 3 * LANES)
        for k in range(first, end):
            right, weight = view(batch.nodes, 2 * batch.owners[k] + 2, i), splat(batch.weights[k])
            a, b = a + weight * load(right, 0), b + weight * load(right, LANES)
            c, d = c + weight * load(right, 2 * LANES), d + weight * load(right, 3 * LANES)
        store(part, 0, a)
        store(part, LANES, b)
        store(part, 2 * LANES, c)
        store(part, 3 * LANES, d)
    for i in range(n_wide, size, LANES):
        a = load(out, i)
        for k in range(first, end):
            a += splat(batch.weights[k]) * load(view(batch.nodes, 2 * batch.owners[k] + 2, 0), i)
        store(out, i, a)


@inlined
def _pool(batch: Batch, n_splits: int) -> None:
    """Give each gate the sum of its splits' weights. No split comes before its gate's number."""
    for k in range(n_splits):
        weight, batch.weights[k] = batch.weights[k], 0
        batch.weights[batch.owners[k]] += weight
        batch.owners[k] = k


@entry
def add_forests(arrays: Batch, codes: np.ndarray, complete: bool, out: np.ndarray) -> None:
    """Add each draw to its row of `out`, or all draws to its only row. Rows come padded."""
    batch, first = refer_to(arrays), np.int64(0)
    starts, nodes, is_pooled = batch.starts, batch.nodes, len(out) < len(batch.starts) - 1
    while first < len(starts) - 1:
        end, n_gates = _list_gates(batch, first, complete)
        if is_pooled:
            _pool(batch, starts[end] - starts[first])
        for start in range(0, out.shape[1], BLOCK_ROWS):
            size = min(BLOCK_ROWS, out.shape[1] - start)
            for g in range(n_gates):
                gate, split = batch.gates[g], batch.splits[batch.gates[g].split]
                family = (
                    view(nodes, gate.node, 0),
                    view(nodes, 2 * g + 1, 0),
                    view(nodes, 2 * g + 2, 0),
                )
                own = view(codes, split.variable, start)
                divide_codes(split, own, batch.level_sets, size, complete, family, gate.kept)
            for draw in range(0 if is_pooled else first, 1 if is_pooled else end):
                low = 0 if is_pooled else starts[draw] - starts[first]
                high = n_gates if is_pooled else starts[draw + 1] - starts[first]
                _add_gates(batch, low, high, size, view(out, draw, start))
        first = end
