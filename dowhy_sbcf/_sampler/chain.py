"""Run one chain, in short calls between which Python can report progress or stop it."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .draws import Draws
from .layout import SEGMENT, Rows
from .problem import Problem, Schedule
from .screening import first_shares
from .state import new_chain, new_clusters, new_nodes, new_rows, new_tape, padded, start_sparsity
from .sweep import run_sweeps
from .team import assist

# From this size on, burn-in starts on the first rows only, so they must come shuffled.
WARM_UP_ROWS = 4096
_ROWS_A_THREAD = 3 * SEGMENT
_WORK_A_CALL = 2e8  # rows times trees times sweeps: about a fifth of a second


class Sampler:
    """A chain's state and its generator."""

    def __init__(self, problem: Problem, seed: np.random.SeedSequence | int) -> None:
        self.problem = problem
        self.chain = new_chain(problem)
        self.rows = new_rows(problem, self.chain)
        self.clusters = new_clusters(problem, self.chain)
        self.tape = new_tape(self.chain, self.rows, self.clusters)
        self.rng = np.random.default_rng(seed)

    def sweep(self, n_sweeps: int, thin: int = 0, done: int = 0) -> int:
        state = self.chain, self.rows, self.clusters, self.tape
        with _ctrl_c_postponed():
            return run_sweeps(*state, int(n_sweeps), int(thin), int(done), self.rng)

    def start_sparsity(self) -> None:
        start_sparsity(self.problem, self.chain)

    @contextmanager
    def simplified(self) -> Iterator[None]:
        """Hold the noise constant, and the effect forests' levels at 0.

        Either would otherwise soak up what the prognostic forest has not yet fitted, and keep it.
        """
        chain = self.chain
        levels = chain.forests["level_term"][chain.forests["contrast_term"] >= 0]
        precisions = chain.terms["precision"][levels]
        chain.terms["precision"][levels] = 1e8
        self.chain = chain._replace(stumps=chain.stumps[:0])
        if self.problem.guided_start:
            shares = first_shares(self.problem, chain.shares)
            self.chain = self.chain._replace(shares=shares, cumulative=shares.cumsum(axis=1))
        yield
        chain.terms["precision"][levels] = precisions
        self.chain = chain

    def run(self, n_sweeps: int, thin: int, report: Callable[[int], object]) -> list[Draws]:
        """Calls are as long on every machine, because each begins by clearing rounding error."""
        work = int(self.rows.plan["n_rows"][0]) * len(self.chain.trees)
        longest, done, kept = int(np.clip(_WORK_A_CALL / work, 4, 250)), 0, []
        while done < n_sweeps:
            ran = self.sweep(min(longest, n_sweeps - done), thin, done)
            done += ran
            if self.tape.used[0]:
                kept.append(Draws.collect(self.tape))
            report(ran)
        return kept


def run_chain(
    problem: Problem,
    schedule: Schedule,
    seed: np.random.SeedSequence,
    n_threads: int = 1,
    report: Callable[[int], object] = int,
) -> Draws:
    """`report` hears of finished sweeps, and may raise to stop the chain."""
    sampler, n_rows = Sampler(problem, seed), len(problem.response)
    n_uniform = int(schedule.uniform_share * schedule.n_burnin)
    with _helpers(sampler.rows, min(n_threads, n_rows // _ROWS_A_THREAD) - 1):
        sizes = _warm_up_sizes(n_rows)
        sampler.rows.plan["n_rows"] = padded(sizes[0])
        with sampler.simplified():
            sampler.run(n_uniform, 0, report)
        sampler.start_sparsity()
        stages = _divide(schedule.n_burnin - n_uniform, len(sizes))
        for n_sweeps, size in zip(stages, sizes, strict=True):
            sampler.rows.plan["n_rows"] = padded(size)
            sampler.run(n_sweeps, 0, report)
        return Draws.join(sampler.run(schedule.n_draws * schedule.thin, schedule.thin, report))


def _warm_up_sizes(n_rows: int) -> list[int]:
    """Doubling numbers of rows. Trees move freely on few rows, and cheaply find their shape."""
    sizes = [n_rows]
    while sizes[0] >= WARM_UP_ROWS:
        sizes.insert(0, sizes[0] // 2)
    return sizes


def _divide(n_sweeps: int, n_stages: int) -> list[int]:
    return np.diff(np.linspace(0, n_sweeps, n_stages + 1).astype(int)).tolist()


@contextmanager
def _ctrl_c_postponed() -> Iterator[None]:
    """Numba crashes if an interrupt arrives while it reads a generator's address."""
    handler, held = signal.getsignal(signal.SIGINT), []
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not (on_main_thread and callable(handler) and run_sweeps.is_compiled):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if held:
        handler(*held[0])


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
