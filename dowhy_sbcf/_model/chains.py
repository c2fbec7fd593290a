"""Run a problem's MCMC chains side by side, and pool their draws."""

import math
import threading
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from dowhy_sbcf._model.agreement import chains_agree, loosened
from dowhy_sbcf._model.schedules import MANY_ROWS, schedules_for
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._parallel import count_cores, count_threads, map_tasks, on_cluster
from dowhy_sbcf._sampler import WARM_UP_ROWS, Draws, Problem, Schedule, guided, run_chain

_MERGE_FROM_ROWS = 20_000


def lighter(settings: Settings, tree_share: float) -> Settings:
    forests: dict[str, Any] = {
        name: replace(forest, n_trees=math.ceil(tree_share * forest.n_trees))
        for name in ("prognostic", "effect")
        if (forest := getattr(settings, name))
    }
    return replace(settings, **forests)


def sample(problem: Problem, settings: Settings, seed: np.random.SeedSequence) -> Draws:
    (row_seed,) = seed.spawn(1)
    if len(problem.response) >= _MERGE_FROM_ROWS:
        problem = problem.merged()
    n_rows = len(problem.response)
    if n_rows >= WARM_UP_ROWS:
        problem = problem.take(np.random.default_rng(row_seed).permutation(n_rows))
    problem = guided(problem) if settings.soft else problem
    most_levels = max((variable.n_levels for variable in problem.variables), default=0)
    *trials, last = schedules_for(settings, n_rows, _thinning(problem), most_levels)
    for schedule in trials:
        draws = _run_chains(problem, schedule, settings, seed)
        if chains_agree(problem, draws, settings.n_chains, is_quick=schedule.starts_small):
            return draws
        if not schedule.starts_small:
            problem = loosened(problem, draws, settings.n_chains)
    return _run_chains(problem, last, settings, seed)


def _thinning(problem: Problem) -> int:
    """On few rows extra sweeps cost little, so any latent response gets them."""
    is_cheap = bool(problem.likelihood.latent_steps) and len(problem.response) < MANY_ROWS
    return max(problem.likelihood.thinning(problem), 1 + is_cheap)


def _run_chains(
    problem: Problem, schedule: Schedule, settings: Settings, seed: np.random.SeedSequence
) -> Draws:
    bar = tqdm(
        total=settings.n_chains * schedule.n_sweeps,
        desc="Sampling",
        unit="sweep",
        delay=3,
        leave=False,
        disable=not settings.progress,
    )
    stopped, reporting = threading.Event(), threading.Lock()

    def report(n_sweeps: int) -> None:
        if stopped.is_set():
            raise CancelledError
        with reporting:
            bar.update(n_sweeps)

    run, remote = partial(run_chain, problem, schedule), on_cluster()
    if not remote:
        n_threads = min(count_threads(settings.n_jobs), count_cores()) // settings.n_chains
        run = partial(run, n_threads=n_threads, report=report)
    chains = []
    try:
        for draws in map_tasks(run, seed.spawn(settings.n_chains), settings.n_jobs):
            chains.append(draws)
            report(schedule.n_sweeps if remote else 0)
    finally:
        stopped.set()  # after Ctrl-C, chains on other threads end at their next report
        bar.close()
    return replace(Draws.join(chains), schedule=schedule)
