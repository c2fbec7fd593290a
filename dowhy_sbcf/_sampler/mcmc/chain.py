"""Run one chain, with any spare threads helping."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import new_nodes
from ..draws import Draws
from ..layout import SEGMENT, Rows
from ..problem import Problem, Schedule
from ..trees.team import assist
from .burn_in import burn_in
from .sampler import Sampler

_ROWS_A_THREAD = 3 * SEGMENT


def run_chain(
    problem: Problem,
    schedule: Schedule,
    seed: np.random.SeedSequence,
    n_threads: int = 1,
    report: Callable[[int], object] = int,
) -> Draws:
    """`report` hears of finished sweeps, and may raise to stop the chain."""
    sampler, n_rows = Sampler(problem, seed), len(problem.response)
    with _helpers(sampler.rows, min(n_threads, n_rows // _ROWS_A_THREAD) - 1):
        burn_in(sampler, schedule, report)
        return Draws.join(sampler.run(schedule.n_draws * schedule.thin, schedule.thin, report))


@contextmanager
def _helpers(rows: Rows, n_helpers: int) -> Iterator[None]:
    def help_out() -> None:
        own = rows._replace(nodes=new_nodes())
        while assist(own):
            time.sleep(0)

    threads = [threading.Thread(target=help_out, daemon=True) for _ in range(n_helpers)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        rows.plan["dismissed"] = 1
        for thread in threads:
            thread.join()
