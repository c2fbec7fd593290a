"""One split on one block of rows: divide them between its children, and use the right one.

Each loop is written once and inlined for each kind of gate, which makes the kind a constant.
"""

from typing import Any

import numpy as np

from ..compiler.simd import (
    LANES,
    keep_loops_rolled,
    load,
    load_bits,
    load_within,
    splat,
    store,
    total,
    view,
    where_above,
    where_less,
)
from ..jit import inlined, separate
from ..layout import HARD_SLOPE, Record, Rows

LEFT, RIGHT = np.int64(1), np.int64(2)  # the children whose memberships are kept
BOTH = LEFT | RIGHT
# A kind of gate is a sum of these and the children that it keeps. One at the root has no parent to
# read. Only a gappy one has missing values to place, or ends that fall between two codes.
_SOFT, _HARD, _LOOKED_UP, _GAPPY, _ROOT = np.array([0, 4, 8, 16, 32])
_LEAST_ROUNDED_REACH = 1024  # from here on, rounding a gate's ends changes it by less than 2e-7


@inlined
def children_in(nodes: np.int64, split: Record) -> np.int64:
    """Which of the split's children are among `nodes`, which has a bit for each node."""
    return (nodes >> (2 * np.int64(split.position) + 1)) & BOTH


@inlined
def _open(split: Record, codes: Any, level_sets: Any, size: int, complete: bool, nodes: Any) -> Any:
    """The kind of gate, and all else that the loops need. Levels are looked up into the right."""
    reach = min(0.5 / split.slope, 65536.0)  # from the cut to either end of a soft gate
    if split.level_set >= 0:
        kind = _LOOKED_UP
        _look_up(view(level_sets, split.level_set, 0), level_sets.shape[1], codes, nodes[2], size)
    elif split.slope == HARD_SLOPE:
        kind = _HARD
    elif reach > _LEAST_ROUNDED_REACH:  # cuts lie between codes, so the ends now lie on them
        kind, reach = _SOFT if complete else _GAPPY, np.int64(reach) + 0.5
    else:
        kind = _GAPPY
    rule = split.cut, split.slope, np.float32(split.missing_right), np.float32(reach)
    return kind, (rule, codes, nodes[0], nodes[1], nodes[2])


@inlined
def _family(nodes: np.ndarray, split: Record) -> tuple[Any, Any, Any]:
    """The memberships of the split's parent and children."""
    left = 2 * split.position + 1
    return view(nodes, split.node, 0), view(nodes, left, 0), view(nodes, left + 1, 0)


@inlined
def open_gate(split: Record, block: tuple[Any, ...], kept: np.int64) -> tuple[Any, ...]:
    """`block`: the codes, level sets and nodes; its first row and size; whether it has no gaps."""
    all_codes, level_sets, nodes, start, size, complete = block
    codes = view(all_codes, split.variable, start)
    kind, division = _open(split, codes, level_sets, size, complete, _family(nodes, split))
    return kind | kept | (0 if split.node else _ROOT), size, division


@separate
def _look_up(level_set: Any, n_bytes: int, codes: Any, gates: Any, size: int) -> None:
    keep_loops_rolled()
    if n_bytes <= 4:
        word = np.int64(0)
        for byte in range(n_bytes):
            word |= np.int64(level_set[byte]) << (8 * byte)
        for i in range(0, size, LANES):
            store(gates, i, load_bits(codes, i, np.uint32(word)))
    else:
        for i in range(size):
            gates[i] = (level_set[codes[i] >> 3] >> (codes[i] & 7)) & 1


@inlined
def _divide(kind: int, division: tuple[Any, ...], i: int, amounts: Any) -> tuple[Any, Any]:
    """Return a vector of rows' membership of the right child, and that times `amounts`."""
    (cut, slope, missing, reach), codes, parent, left, right = division
    membership = splat(1.0) if kind & _ROOT else load(parent, i)
    if kind & _LOOKED_UP:
        share = membership * load(right, i)
    elif kind & _HARD:
        share = where_above(codes, i, cut, missing, membership)
    else:  # a smoothstep
        if kind & _GAPPY:
            offset = load(codes, i) - splat(cut)
            offset = where_less(splat(-reach), offset, offset, splat(-reach))
            offset = where_less(offset, splat(reach), offset, splat(reach))
        else:
            low, high = np.uint16(max(cut - reach, 0)), np.uint16(min(cut + reach, 65535))
            offset = load_within(codes, i, low, high) - splat(cut)
        steepness = splat(1.5 * slope) - splat(2.0 * slope * slope * slope) * (offset * offset)
        share = splat(0.5) + offset * steepness
        if kind & _GAPPY:
            share = where_less(load(codes, i), splat(0.5), splat(missing), share)
        share = membership * share
    if kind & RIGHT:
        store(right, i, share)
    if kind & LEFT:
        store(left, i, membership - share)
    if kind & _HARD and kind & _ROOT:
        return share, where_above(codes, i, cut, missing, amounts)
    return share, share * amounts


@inlined
def _add(kind: int, size: int, division: Any, step: float, values: Any) -> None:
    for i in range(0, size, LANES):
        steps = _divide(kind, division, i, splat(step))[1]
        store(values, i, load(values, i) + steps)


@inlined
def _fill(kind: int, size: int, division: Any) -> None:
    for i in range(0, size, LANES):
        _divide(kind, division, i, splat(0.0))


@inlined
def _sum(kind: int, size: int, division: Any, likelihood: Any) -> tuple[float, float]:
    target, weight, fit = likelihood
    mass = gradient = splat(0.0)
    for i in range(0, size, LANES):
        weights = load(weight, i)
        share, weighed = _divide(kind, division, i, weights)
        mass += weighed
        gradient += share * (load(target, i) - weights * load(fit, i))
    return total(mass), total(gradient)


@inlined
def divide(
    rows: Rows, split: Record, start: int, size: int, nodes: tuple[Any, ...], kept: np.int64
) -> None:
    """`divide_codes` for the block from `start`."""
    codes, complete = view(rows.codes, split.variable, start), rows.plan[0].complete != 0
    divide_codes(split, codes, rows.level_sets, size, complete, nodes, kept)


@separate
def divide_codes(
    split: Record,
    codes: Any,
    level_sets: np.ndarray,
    size: int,
    complete: bool,
    nodes: tuple[Any, ...],
    kept: np.int64,
) -> None:
    """`nodes` are a parent's memberships, and room for its children's: the right one at least."""
    keep_loops_rolled()
    kind, division = _open(split, codes, level_sets, size, complete, nodes)
    if kind == _SOFT and not kept & LEFT:
        _fill(_SOFT | RIGHT, size, division)
    elif kind == _SOFT:
        _fill(_SOFT | BOTH, size, division)
    elif kind == _HARD:
        _fill(_HARD | BOTH, size, division)
    elif kind == _GAPPY:
        _fill(_GAPPY | BOTH, size, division)
    else:
        _fill(_LOOKED_UP | BOTH, size, division)


@inlined
def follow(rows: Rows, split: Record, start: int, size: int) -> None:
    """Fill the split's children in `rows.nodes`, for the block from `start`."""
    divide(rows, split, start, size, _family(rows.nodes, split), BOTH)


@separate
def add_right(gate: tuple[Any, ...], step: float, values: Any) -> None:
    """Fill the kept children, and add `step` times the right one to `values`."""
    keep_loops_rolled()
    kind, size, division = gate
    if kind == _HARD | _ROOT:
        _add(_HARD | _ROOT, size, division, step, values)
    elif kind == _HARD | _ROOT | LEFT:
        _add(_HARD | _ROOT | LEFT, size, division, step, values)
    elif kind == _HARD | _ROOT | RIGHT:
        _add(_HARD | _ROOT | RIGHT, size, division, step, values)
    elif kind == _HARD:
        _add(_HARD, size, division, step, values)
    elif kind & _HARD:
        _add(_HARD | BOTH, size, division, step, values)
    elif kind & _LOOKED_UP:
        _add(_LOOKED_UP | BOTH, size, division, step, values)
    elif kind & _GAPPY:
        _add(_GAPPY | BOTH, size, division, step, values)
    elif kind == _SOFT | _ROOT:
        _add(_SOFT | _ROOT, size, division, step, values)
    elif kind == _SOFT:
        _add(_SOFT, size, division, step, values)
    else:
        _add(_SOFT | BOTH, size, division, step, values)


@separate
def sum_right(gate: tuple[Any, ...], likelihood: tuple[Any, ...]) -> tuple[float, float]:
    """Fill the kept children of a hard split; return the right one's weight and gradient."""
    keep_loops_rolled()
    kind, size, division = gate
    if kind == _HARD | _ROOT:
        return _sum(_HARD | _ROOT, size, division, likelihood)
    if kind == _HARD | _ROOT | LEFT:
        return _sum(_HARD | _ROOT | LEFT, size, division, likelihood)
    if kind == _HARD | _ROOT | RIGHT:
        return _sum(_HARD | _ROOT | RIGHT, size, division, likelihood)
    if kind == _HARD:
        return _sum(_HARD, size, division, likelihood)
    if kind & _HARD:
        return _sum(_HARD | BOTH, size, division, likelihood)
    return _sum(_LOOKED_UP | BOTH, size, division, likelihood)
