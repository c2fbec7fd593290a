"""Run a pass over all rows, with the help of any spare threads.

Threads claim fixed segments, and the segments' sums are added in order, so the result does not
depend on who took which. The chain's own thread claims too, and never waits for an idle helper.
"""

from typing import Any

import numpy as np
from numba import types

from ..compiler.simd import intrinsic
from ..jit import entry, inlined, kernel
from ..layout import GRADIENT, PLAN, SEGMENT, Record, Rows
from .passes import add_segment, measure_segment

_CLAIMED, _PUBLISHED, _FINISHED, _DISMISSED = (
    (PLAN.names or ()).index(name) for name in ("claimed", "published", "finished", "dismissed")
)
_PATIENCE = 200_000  # idle turns after which a helper lets the operating system run others


def _counter(context: Any, builder: Any, arguments: Any) -> Any:
    counters = builder.bitcast(arguments[0], context.get_value_type(types.int64).as_pointer())
    return builder.gep(counters, [arguments[1]])


@intrinsic
def _read(_: Any, plan: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, arguments), "acquire", 8)

    return types.int64(plan, types.int64), generate


@intrinsic
def _increase(_: Any, plan: Any, counter: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _counter(context, builder, arguments)
        return builder.atomic_rmw("add", address, arguments[2], "acq_rel")

    return types.int64(plan, types.int64, types.int64), generate


@intrinsic
def _replace(_: Any, plan: Any, counter: Any, expected: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _counter(context, builder, arguments)
        return builder.extract_value(builder.cmpxchg(address, *arguments[2:], "seq_cst"), 1)

    return types.boolean(plan, types.int64, types.int64, types.int64), generate


@inlined
def _count_segments(plan: Record) -> int:
    return (plan.n_rows + SEGMENT - 1) // SEGMENT


@kernel
def _work(rows: Rows) -> bool:
    """Take one segment of the published pass, if any is left."""
    plan = rows.plan[0]
    ticket, limit = _read(plan, _CLAIMED), _read(plan, _PUBLISHED)
    if ticket >= limit:
        return False
    if _replace(plan, _CLAIMED, ticket, ticket + 1):
        # Passes go back and forth, so each starts on the rows that are still in the cache.
        n_segments, remaining = _count_segments(plan), limit - ticket - 1
        segment = remaining if limit // n_segments % 2 else n_segments - 1 - remaining
        if plan.adding:
            add_segment(rows, segment, np.bool_(False))
        else:
            measure_segment(rows, segment)
        _increase(plan, _FINISHED, 1)
    return True


@kernel
def _share(rows: Rows, adding: int) -> int:
    plan = rows.plan[0]
    plan.adding = adding
    n_segments = _count_segments(plan)
    limit = _increase(plan, _PUBLISHED, n_segments) + n_segments
    while _read(plan, _FINISHED) < limit:
        _work(rows)
    return n_segments


@inlined
def measure(rows: Rows) -> None:
    """Leave the plan's Gram matrix and gradient in `rows.sums[0]`."""
    plan, sums = rows.plan[0], rows.sums[0]
    if plan.n_rows <= SEGMENT:
        measure_segment(rows, np.int64(0))
    else:
        for segment in range(1, _share(rows, np.int64(0))):
            for a in range(1, plan.n_splits + 1):
                sums[a, GRADIENT] += rows.sums[segment, a, GRADIENT]
                for b in range(a + 1):
                    sums[a, b] += rows.sums[segment, a, b]
    sums[0, 0], sums[0, GRADIENT] = plan.total_weight, plan.total_gradient
    for a in range(1, plan.n_splits + 1):
        sums[a, GRADIENT] -= plan.shift * sums[a, 0]
        for b in range(a):
            sums[b, a] = sums[a, b]


@inlined
def add(rows: Rows, measured: bool) -> None:
    """Add the plan's steps to the fit. `measured` says that the last pass had the same splits."""
    plan = rows.plan[0]
    if plan.n_rows <= SEGMENT:
        add_segment(rows, np.int64(0), measured)
    else:
        _share(rows, np.int64(1))


@entry
def assist(rows: Rows) -> bool:
    """Work for a chain until it pauses; return whether it still wants help."""
    idle = 0
    while idle < _PATIENCE:
        idle = 0 if _work(rows) else idle + 1
    return _read(rows.plan[0], _DISMISSED) == 0
