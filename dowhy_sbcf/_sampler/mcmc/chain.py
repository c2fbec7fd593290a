"""Run one chain, with any spare threads helping."""

from collections.abc import Callable

import numpy as np

from ..draws import Draws
from ..layout import SEGMENT
from ..problem import Problem, Schedule
from .burn_in import burn_in
from .helpers import helpers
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
    with helpers(sampler.rows, sampler.grove, min(n_threads, n_rows // _ROWS_A_THREAD) - 1):
        burn_in(sampler, schedule, report)
        return Draws.join(sampler.run(schedule.n_draws * schedule.thin, schedule.thin, report))
