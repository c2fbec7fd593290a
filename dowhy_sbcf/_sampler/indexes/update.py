"""The update of one index: some of its slopes, its scale, and then its links."""

import numpy as np
from numpy.random import Generator

from ..compiler.simd import LANES, load, splat, store
from ..jit import kernel, step
from ..layout import FEATURE_UNIT, FEATURE_ZERO, Indexes, Record, State
from .links import rescale, subtract_link, update_link
from .slopes import gather_links, update_slope

_MOST_VISITS = 32  # features in a sweep, so that a wide table costs no more than its trees


@kernel
def _compute_values(
    table: np.ndarray, n_rows: int, index: Record, features: np.ndarray, slopes: np.ndarray
) -> None:
    values, index.n_used, index.squares = table[index.row], 0, 0.0
    for i in range(0, n_rows, LANES):
        store(values, i, splat(0.0))
    for j in range(index.n_features):
        if slopes[j]:
            index.n_used, index.squares = index.n_used + 1, index.squares + slopes[j] ** 2
            feature, step = features[index.first_feature + j], splat(slopes[j] * FEATURE_UNIT)
            for i in range(0, n_rows, LANES):
                store(values, i, load(values, i) + step * (load(feature, i) - splat(FEATURE_ZERO)))


@step
def rebuild_indexes(state: State, _: Generator) -> None:
    """Compute each index from its slopes, and take its links off the residual."""
    table, n_rows, indexes = state.rows.table, state.rows.plan[0].n_rows, state.indexes
    for number in range(len(indexes.records)):
        index = indexes.records[number]
        _compute_values(table, n_rows, index, indexes.features, indexes.slopes[number])
        for k in range(index.first_link, index.first_link + index.n_links):
            subtract_link(table, n_rows, index, indexes.links[k], 1.0)


@kernel
def _update_index(
    table: np.ndarray, n_rows: int, indexes: Indexes, number: int, rng: Generator
) -> None:
    index, slopes, degree = indexes.records[number], indexes.slopes[number], np.int64(0)
    links = indexes.links[index.first_link : index.first_link + index.n_links]
    for k in range(len(links)):
        degree = max(degree, links[k].degree)
    if degree:
        gather_links(table, n_rows, index, links)
    entry_odds = indexes.entry_odds[number]
    for _ in range(min(index.n_features, _MOST_VISITS)):
        j = index.last_visited = (index.last_visited + 1) % index.n_features
        feature = indexes.features[index.first_feature + j]
        slopes[j] = update_slope(table, n_rows, index, feature, slopes[j], entry_odds, degree, rng)
    rescale(index, links, slopes, rng)
    _compute_values(table, n_rows, index, indexes.features, slopes)
    for k in range(len(links)):
        update_link(table, n_rows, index, links[k], indexes.work[0], rng)


@step
def update_indexes(state: State, rng: Generator) -> None:
    for number in range(len(state.indexes.records)):
        _update_index(state.rows.table, state.rows.plan[0].n_rows, state.indexes, number, rng)
