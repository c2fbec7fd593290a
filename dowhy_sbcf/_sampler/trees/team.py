"""Share a pass over the rows with any spare threads.

Threads claim fixed parts, and the parts' sums are added in order, so the result does not depend on
who took which. The chain's own thread claims too, and never waits for an idle helper.
"""

from typing import Any

from numba import types

from ..compiler.calls import call_c
from ..compiler.simd import intrinsic
from ..jit import inlined, kernel
from ..layout import PLAN, Record

MEASURE_TREE, ADD_TREE, MEASURE_GROVE, ADD_GROVE = range(4)
_CLAIMED, _PUBLISHED, _FINISHED = (
    (PLAN.names or ()).index(name) for name in ("claimed", "published", "finished")
)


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
def publish(plan: Record, task: int, n_parts: int) -> None:
    # Passes go back and forth, so each starts on the rows that are still in the cache.
    plan.task, plan.n_parts, plan.backwards = task, n_parts, 1 - plan.backwards
    _increase(plan, _PUBLISHED, n_parts)


@kernel
def claim(plan: Record) -> int:
    """A part of the published pass. If none is left: -1, after other threads have had the core."""
    while True:
        ticket, limit = _read(plan, _CLAIMED), _read(plan, _PUBLISHED)
        if ticket >= limit:
            call_c(plan.give_way)
            return -1
        if _replace(plan, _CLAIMED, ticket, ticket + 1):
            remaining = limit - ticket - 1
            return remaining if plan.backwards else plan.n_parts - 1 - remaining


@inlined
def finish(plan: Record) -> None:
    _increase(plan, _FINISHED, 1)


@inlined
def is_running(plan: Record) -> bool:
    return _read(plan, _FINISHED) < _read(plan, _PUBLISHED)
