"""One split on one block of rows: divide them between its children, and use the right one.

Each loop is written once and inlined for each kind of gate, which makes the kind a constant.
"""

from typing import Any

import numpy as np

from ..compiler.simd import (
    LANES,
    keep_loops_rolled,
    load,
    splat,
    store,
    total,
    view,
    where_above,
    where_less,
)
from ..jit import inlined, separate
from ..layout import HARD_SLOPE, Record

LEFT, RIGHT = np.int64(1), np.int64(2)  # the children whose memberships are kept
BOTH = LEFT | RIGHT
# A kind of gate is a sum of these and the children that it keeps. One at the root has no parent to
# read, and only a gappy one has missing values to place.
_SOFT, _HARD, _LOOKED_UP, _GAPPY, _ROOT = np.array([0, 4, 8, 16, 32])


@inlined
def children_in(nodes: np.int64, split: Record) -> np.int64:
    """Which of the split's children are among `nodes`, which has a bit for each node."""
    return (nodes >> (2 * np.int64(split.position) + 1)) & BOTH


@inlined
def is_hard(split: Record) -> bool:
    return split.slope == HARD_SLOPE or split.level_set >= 0


@inlined
def open_gate(split: Record, block: tuple[Any, ...], kept: np.int64) -> tuple[Any, ...]:
    """All that the loops need. Levels are looked up into the right child.

    `block` is the codes, level sets and nodes; its first row in the codes and in the nodes; its
    size; and whether no code is missing.
    """
    all_codes, level_sets, nodes, start, offset, size, complete = block
    codes, parent = view(all_codes, split.variable, start), view(nodes, split.node, offset)
    left = view(nodes, 2 * split.position + 1, offset)
    right = view(nodes, 2 * split.position + 2, offset)
    if split.level_set >= 0:
        kind = _LOOKED_UP
        _look_up(view(level_sets, split.level_set, 0), codes, right, size)
    else:
        kind = _HARD if split.slope == HARD_SLOPE else _SOFT if complete else _GAPPY
        kind |= kept | (0 if split.node else _ROOT)
    rule = split.cut, split.slope, np.float32(split.missing_right)
    return kind, size, (rule, codes, parent, left, right)


@separate
def _look_up(level_set: Any, codes: Any, gates: Any, size: int) -> None:
    for i in range(size):
        gates[i] = (level_set[codes[i] >> 3] >> (codes[i] & 7)) & 1


@inlined
def _divide(kind: int, division: tuple[Any, ...], i: int, amounts: Any) -> tuple[Any, Any]:
    """Return a vector of rows' membership of the right child, and that times `amounts`."""
    (cut, slope, missing), codes, parent, left, right = division
    membership = splat(1.0) if kind & _ROOT else load(parent, i)
    if kind & _LOOKED_UP:
        share = membership * load(right, i)
    elif kind & _HARD:
        share = where_above(codes, i, cut, missing, membership)
    else:  # a smoothstep, exactly 0 or 1 outside its band
        values, low, high = load(codes, i), splat(-0.5), splat(0.5)
        ramp = values * splat(slope) - splat(cut * slope)
        if kind & _GAPPY:
            ramp = where_less(values, high, splat(missing - 0.5), ramp)
        ramp = where_less(low, ramp, ramp, low)
        ramp = where_less(ramp, high, ramp, high)
        share = membership * (high + ramp * (splat(1.5) - (ramp + ramp) * ramp))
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
def _sum(kind: int, size: int, division: Any, likelihood: Any) -> tuple[float, ...]:
    target, weight, fit = likelihood
    mass = square = gradient = splat(0.0)
    for i in range(0, size, LANES):
        weights = load(weight, i)
        share, weighed = _divide(kind, division, i, weights)
        mass += weighed
        square += weighed * share
        gradient += share * (load(target, i) - weights * load(fit, i))
    # Memberships of 0 or 1 are their own squares. Only a hard tree drops the right child.
    whole = kind & _HARD and (kind & _ROOT or not kind & RIGHT)
    return total(mass), total(mass if whole else square), total(gradient)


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
def sum_right(gate: tuple[Any, ...], likelihood: tuple[Any, ...]) -> tuple[float, ...]:
    """Fill the kept children; return the right one's weight, weighted square and gradient."""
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
    if kind & _LOOKED_UP:
        return _sum(_LOOKED_UP | BOTH, size, division, likelihood)
    if kind & _GAPPY:
        return _sum(_GAPPY | BOTH, size, division, likelihood)
    if kind == _SOFT | _ROOT | RIGHT:
        return _sum(_SOFT | _ROOT | RIGHT, size, division, likelihood)
    if kind == _SOFT | RIGHT:
        return _sum(_SOFT | RIGHT, size, division, likelihood)
    return _sum(_SOFT | BOTH, size, division, likelihood)
