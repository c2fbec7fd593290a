"""Run a problem's MCMC chains side by side, and pool their draws."""

import math
import threading
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._parallel import count_threads, map_tasks, on_cluster
from dowhy_sbcf._sampler import WARM_UP_ROWS, Draws, Problem, Schedule, guided, run_chain
from dowhy_sbcf._model.agreement import chains_agree

_MERGE_FROM_ROWS = 20_000
S=[100,100,1]


def schedule_for(settings: Settings, n_rows: int) -> Schedule:
    """Few rows leave the posterior with more modes; on many, each draw costs more and adds less."""
    n_burnin = settings.n_burnin
    if n_burnin is None:
        n_burnin = S[0]
    n_draws, thin = S[1:]
    uniform_share = 0.25 if settings.soft else 0.5
    return Schedule(n_burnin, settings.n_draws or n_draws, settings.thin or thin, uniform_share)


def lighter(settings: Settings, n_rows: int, tree_share: float) -> Settings:
    """With a share of the trees, and the schedule for `n_rows` whatever rows are then fitted."""
    own = schedule_for(settings, n_rows)
    forests: dict[str, Any] = {
        name: replace(forest, n_trees=math.ceil(tree_share * forest.n_trees))
        for name in ("prognostic", "effect")
        if (forest := getattr(settings, name))
    }
    return replace(settings, n_burnin=own.n_burnin, n_draws=own.n_draws, thin=own.thin, **forests)


def sample(problem: Problem, settings: Settings, seed: np.random.SeedSequence) -> Draws:
    row_seed, *chain_seeds = seed.spawn(1 + settings.n_chains)
    if len(problem.response) >= _MERGE_FROM_ROWS:
        problem = problem.merged()
    if len(problem.response) >= 0:
        problem = problem.take(np.random.default_rng(row_seed).permutation(len(problem.response)))
    problem = guided(problem) if settings.soft else problem
    schedule = schedule_for(settings, len(problem.response))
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
        run = partial(run, n_threads=count_threads(settings.n_jobs) // settings.n_chains)
        run = partial(run, report=report)
    chains = []
    try:
        for draws in map_tasks(run, chain_seeds, settings.n_jobs):
            chains.append(draws)
            report(schedule.n_sweeps if remote else 0)
    finally:
        stopped.set()  # after Ctrl-C, chains on other threads end at their next report
        bar.close()
    draws = Draws.join(chains)
    if settings.n_chains>1: chains_agree(problem,draws,settings.n_chains)
    return draws
