"""A Gibbs sweep: one MCMC iteration, made of the steps that a problem needs."""

import numpy as np
from numpy.random import Generator

from ..compiler.calls import call
from ..compiler.random import generator_at
from ..compiler.references import refer_to
from ..groves.update import update_groves
from ..indexes.update import rebuild_indexes, update_indexes
from ..jit import entry, kernel, step
from ..layout import RESIDUAL, RESPONSE, State, Tape
from ..likelihoods.normal import rebuild_noise
from ..linear.random_effects import rebuild_clusters, update_clusters
from ..linear.terms import subtract_term, update_terms
from ..problem import Problem
from ..trees.backfitting import backfit
from ..trees.forest import rebuild_fit
from ..trees.level_sets import regroup_levels
from .record import has_room, record, record_indexes

_MOST_MAGNIFICATION = 32.0  # forests of a few trees reach it within one call


@step
def _rebuild(state: State, _: Generator) -> None:
    """Compute the running quantities that every model has from the parameters."""
    chain, rows = state.chain, state.rows
    table, n_rows = rows.table, rows.plan[0].n_rows
    for index in range(len(chain.forests)):
        rebuild_fit(rows, chain.forests[index], chain.trees)
    for i in range(n_rows):
        table[RESIDUAL, i] = table[RESPONSE, i] - chain.model[0].offset
    for index in range(len(chain.terms)):
        subtract_term(table, n_rows, chain.terms[index], chain.terms[index].coefficient)
    rebuild_noise(rows, chain.model[0].noise_precision, chain.stumps)


def list_steps(problem: Problem, state: State) -> tuple[np.ndarray, np.ndarray]:
    """The addresses of the steps that clear rounding error, and of those that make up a sweep."""
    in_groves = [forest.grove_size > 0 for forest in problem.forests]
    has_levels = any(variable.n_levels for variable in problem.variables)
    has_indexes, has_clusters = bool(problem.indexes), bool(problem.cluster_regressors)
    rebuilds = {_rebuild: True, rebuild_clusters: has_clusters, rebuild_indexes: has_indexes}
    updates = {
        **dict.fromkeys(problem.likelihood.latent_steps, True),
        backfit: not all(in_groves),
        update_groves: any(in_groves),
        regroup_levels: any(in_groves) and has_levels,
        update_indexes: has_indexes,
        update_clusters: has_clusters,
        update_terms: problem.sample_terms and not has_clusters,
        **dict.fromkeys(problem.likelihood.noise_steps, True),
    }

    def listed(steps: dict[step, bool]) -> np.ndarray:
        needed = [each for each, is_needed in steps.items() if is_needed]
        return np.array([each.address(state) for each in needed], np.int64)

    return listed(rebuilds), listed(updates)


@kernel
def _has_drifted(forests: np.ndarray) -> bool:
    largest = 1.0
    for index in range(len(forests)):
        largest = max(largest, forests[index].magnification)
    return largest > _MOST_MAGNIFICATION


@kernel
def _run(steps: np.ndarray, state: State, rng: Generator) -> None:
    for index in range(len(steps)):
        call(steps[index], state, rng)


@entry
def run_sweeps(
    arrays: State,
    rebuilds: np.ndarray,
    updates: np.ndarray,
    tape_arrays: Tape,
    n_sweeps: int,
    thin: int,
    done: int,
    rng_addresses: np.ndarray,
) -> int:
    """Run up to `n_sweeps` more, stopping early if the tape fills; return how many ran.

    Every `thin`-th sweep, counting the `done` earlier ones, is recorded: none if `thin` is 0.
    """
    state, tape, rng = refer_to(arrays), refer_to(tape_arrays), generator_at(rng_addresses)
    chain, rows = state.chain, state.rows
    _run(rebuilds, state, rng)
    for sweep in range(n_sweeps):
        if not has_room(chain, tape):
            return sweep
        if _has_drifted(chain.forests):
            _run(rebuilds, state, rng)
        _run(updates, state, rng)
        if thin and (done + sweep + 1) % thin == 0:
            record_indexes(rows.table, rows.plan[0].n_rows, state.indexes, tape)
            record(chain, state.clusters, rows.level_sets, tape, rng.random())
    return n_sweeps
