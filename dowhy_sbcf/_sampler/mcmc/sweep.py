"""A Gibbs sweep: one MCMC iteration, which updates every part of the model once.

The indexes mix faster than the trees, so every second sweep passes them by.
"""

import numpy as np
from numpy.random import Generator

from ..indexes.update import rebuild_index, update_index
from ..jit import entry, kernel
from ..layout import RESIDUAL, RESPONSE, Chain, Clusters, Indexes, Rows, Tape
from ..likelihoods.normal import rebuild_noise
from ..likelihoods.steps import augment_data, update_likelihood
from ..linear.random_effects import subtract_effects, update_clusters
from ..linear.terms import draw_terms, measure_terms, subtract_term
from ..trees.forest import rebuild_fit, update_forest
from .record import has_room, record, record_indexes

_MOST_MAGNIFICATION = 32.0  # forests of a few trees reach it within one call


@kernel
def _rebuild(chain: Chain, rows: Rows, clusters: Clusters, indexes: Indexes) -> None:
    """Compute every running quantity from the parameters."""
    table, n_rows = rows.table, rows.plan[0].n_rows
    for index in range(len(chain.forests)):
        rebuild_fit(rows, chain.forests[index], chain.trees)
    for i in range(n_rows):
        table[RESIDUAL, i] = table[RESPONSE, i] - chain.model[0].offset
    for index in range(len(chain.terms)):
        subtract_term(table, n_rows, chain.terms[index], chain.terms[index].coefficient)
    for kind in range(len(clusters.sds)):
        subtract_effects(table, n_rows, clusters, kind, 1.0)
    for number in range(len(indexes.records)):
        rebuild_index(table, n_rows, indexes, number)
    rebuild_noise(rows, chain.model[0].noise_precision, chain.stumps)


@kernel
def _has_drifted(forests: np.ndarray) -> bool:
    largest = 1.0
    for index in range(len(forests)):
        largest = max(largest, forests[index].magnification)
    return largest > _MOST_MAGNIFICATION


@entry
def run_sweeps(
    chain: Chain,
    rows: Rows,
    clusters: Clusters,
    indexes: Indexes,
    tape: Tape,
    n_sweeps: int,
    thin: int,
    done: int,
    rng: Generator,
) -> int:
    """Run up to `n_sweeps` more, stopping early if the tape fills; return how many ran.

    Every `thin`-th sweep, counting the `done` earlier ones, is recorded: none if `thin` is 0.
    """
    model, table, n_rows = chain.model[0], rows.table, rows.plan[0].n_rows
    terms, term_sums, scale = chain.terms, chain.term_sums, model.cluster_scale
    _rebuild(chain, rows, clusters, indexes)
    for sweep in range(n_sweeps):
        if not has_room(chain, tape):
            return sweep
        if _has_drifted(chain.forests):
            _rebuild(chain, rows, clusters, indexes)
        augment_data(chain, rows, rng)
        for index in range(len(chain.forests)):
            update_forest(chain, rows, index, rng)
        for number in range(len(indexes.records) * (sweep % 2 == 0)):
            update_index(table, n_rows, indexes, number, rng)
        for kind in range(len(clusters.sds)):
            update_clusters(table, n_rows, terms, term_sums, clusters, kind, scale, rng)
        if model.sample_terms and len(clusters.sds) == 0:
            measure_terms(table, n_rows, terms, term_sums)
            draw_terms(table, n_rows, terms, term_sums, rng)
        update_likelihood(chain, rows, rng)
        if thin and (done + sweep + 1) % thin == 0:
            record_indexes(table, n_rows, indexes, tape)
            record(chain, clusters, rows.level_sets, tape, rng.random())
    return n_sweeps
