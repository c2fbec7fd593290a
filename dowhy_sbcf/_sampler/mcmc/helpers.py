"""Spare threads that share a chain's passes over the rows, and sleep when there are none."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..arrays import new_nodes, untouched_zeros
from ..compiler.references import refer_to
from ..groves.passes import work_on_grove
from ..jit import entry
from ..layout import Grove, Rows
from ..trees.passes import work_on_tree
from ..trees.team import MEASURE_GROVE, claim, finish

_PATIENCE = 200  # idle turns before a nap: enough to bridge the gap between two trees' passes
_NAP = 1e-4  # seconds


@entry
def _assist(row_arrays: Rows, grove_arrays: Grove) -> None:
    """Work for a chain until it pauses."""
    rows, grove = refer_to(row_arrays), refer_to(grove_arrays)
    plan, idle = rows.plan[0], 0
    while idle < _PATIENCE:
        idle += 1
        part = claim(plan)
        if part >= 0:
            if plan.task >= MEASURE_GROVE:
                work_on_grove(rows, grove, part)
            else:
                work_on_tree(rows, part)
            finish(plan)
            idle = 0


@contextmanager
def helpers(rows: Rows, grove: Grove, n_helpers: int) -> Iterator[None]:
    dismissed = threading.Event()

    def help_out() -> None:
        basis = untouched_zeros(grove.basis.shape, grove.basis.dtype)
        own = rows._replace(nodes=new_nodes()), grove._replace(basis=basis)
        while not dismissed.wait(_NAP):
            _assist(*own)

    threads = [threading.Thread(target=help_out, daemon=True) for _ in range(n_helpers)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        dismissed.set()
        for thread in threads:
            thread.join()
