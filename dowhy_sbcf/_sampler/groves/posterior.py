"""The joint normal posterior of a grove's leaves, from its Gram matrix.

A tree is written as the mean of its leaves, plus its weights times centred basis functions. The two
parts are independent a priori, and the trees' means add up to one level. So the unknowns are the
weights of some candidate trees and the level. Their matrix has the precisions in its upper
triangle, and the gradient as its last column.

Sweeping an unknown integrates it out, and sweeping it again drops it from the model. Either
multiplies the determinant by the size of the pivot. So a move is judged on a few of the rows.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..compiler.products import DOUBLES, subtract_outer
from ..compiler.simd import advance, keep_loops_rolled, view
from ..jit import inlined, kernel
from ..layout import LEVEL, WHITENED, Grove, Record
from ..trees.leaves import mark_turns

WHOLE, CORNER, COLUMN = 0, 1, 2  # rows of `Grove.work`
_LEAST_RIDGE, _MOST_RIDGE = 4e-7, 1e-2
_LEAST_PRIOR = 0.01  # times the leaf precision: hardly any direction has less prior precision


@kernel
def enlist(unknowns: np.ndarray, first: int, move: Record, candidate: Record) -> int:
    """Describe the candidate's weights from `unknowns[first]` on; return where they end."""
    size, turns = candidate.n_splits, candidate.scratch
    mark_turns(turns, candidate, move, size + 1)
    for a in range(1, size + 1):
        unknown, n_leaves = unknowns[first + a - 1], 0
        for b in range(a, size + 1):
            n_leaves += (turns[2 * candidate.basis[b]] >> a) & 1
        unknown.function = move.first_function + candidate.basis[a] - 1
        unknown.n_leaves, unknown.share = n_leaves, n_leaves / (size + 1)
        unknown.turns, unknown.first = turns[2 * candidate.basis[a]] >> 1, first
    return first + size


@inlined
def _stride(size: int) -> int:
    return (size + DOUBLES - 1) // DOUBLES * DOUBLES


@kernel
def state_posterior(grove: Grove, n_weights: int, width: int, leaf_precision: float) -> int:
    """Fill the whole matrix, except for the level's prior; return its size."""
    keep_loops_rolled()
    unknowns, gram, matrix = grove.unknowns, view(grove.grams, 0, 0), view(grove.work, WHOLE, 0)
    size = n_weights + 2
    stride = _stride(size)
    for v in range(n_weights, size):
        last = unknowns[v]
        last.function = LEVEL if v == n_weights else WHITENED
        last.share, last.n_leaves, last.first = 0.0, 0, v
    for v in range(size):
        own, share = unknowns[v].function * width, unknowns[v].share
        with_level = gram[own + LEVEL] - share * gram[LEVEL]
        for u in range(v, size):
            other = unknowns[u].function
            centred = gram[own + other] - share * gram[other]
            matrix[v * stride + u] = centred - unknowns[u].share * with_level
        for u in range(unknowns[v].first, v + 1):
            is_below = (unknowns[v].turns >> (u - unknowns[v].first)) & 1
            shared = unknowns[v].n_leaves * (is_below - unknowns[u].share)
            matrix[u * stride + v] += leaf_precision * shared
    return size


@inlined
def _eliminate(matrix: Any, size: int, pivot: int) -> float:
    """Update the rows after the pivot's. Return its value."""
    stride = _stride(size)
    value = matrix[pivot * stride + pivot]
    subtract_outer(matrix, stride, pivot + 1, size, advance(matrix, pivot * stride), 1 / value)
    return value


@kernel
def _is_definite(grove: Grove, size: int, width: int, ridge: float, prior: float) -> bool:
    keep_loops_rolled()
    gram, matrix = view(grove.grams, 0, 0), view(grove.work, WHOLE, 0)
    for v in range(size):
        for u in range(v, size):
            matrix[v * _stride(size) + u] = 0.0 if WHITENED in (v, u) else gram[v * width + u]
        matrix[v * _stride(size) + v] += ridge * gram[v * width + v] + prior
    pivot = np.int64(0)
    while pivot < size and _eliminate(matrix, size, int(pivot)) > 0:
        pivot += 1
    return bool(pivot == size)


@kernel
def add_ridge(grove: Grove, size: int, width: int, leaf_precision: float) -> None:
    """Enlarge the Gram matrix's diagonal by more than its rounding error: see `cholesky.RIDGE`.

    That error matters only where the data outweigh the prior by far, and only then is it measured.
    """
    gram, ridge, prior = view(grove.grams, 0, 0), _LEAST_RIDGE, _LEAST_PRIOR * leaf_precision
    if size * ridge * gram[LEVEL] > prior:
        while ridge < _MOST_RIDGE and not _is_definite(grove, size, width, ridge / 2, prior):
            ridge *= 2
    for v in range(size):
        gram[v * width + v] *= 1 + ridge


@kernel
def integrate_out(grove: Grove, size: int, first: int, end: int) -> None:
    """Sweep these unknowns, and keep their rows for the sweep that may drop them."""
    keep_loops_rolled()
    matrix, column, stride = view(grove.work, WHOLE, 0), view(grove.work, COLUMN, 0), _stride(size)
    for pivot in range(first, end):
        row = advance(matrix, pivot * stride)
        inverse = 1 / row[pivot]
        for v in range(pivot):
            column[v] = matrix[v * stride + pivot]
        for v in range(pivot, size):
            column[v] = row[v]
        subtract_outer(matrix, stride, 0, size, column, inverse)
        for v in range(pivot):
            matrix[v * stride + pivot] = column[v] * inverse
        for v in range(pivot, size):
            row[v] = column[v] * inverse
        row[pivot] = -inverse


@kernel
def exchange(grove: Grove, row: int, size: int, first: int, end: int) -> float:
    """Sweep a tree's old weights and then its new ones, for good. Return the pivots' product."""
    keep_loops_rolled()
    matrix, ratio = view(grove.work, row, 0), 1.0
    for pivot in range(first, end):
        ratio *= abs(_eliminate(matrix, size, pivot))
    return ratio


@kernel
def _evidence(matrix: Any, size: int, level_variance: float) -> float:
    """Twice its logarithm, without the weights' determinants."""
    level, stride = size - 2, _stride(size)
    precision, gradient = matrix[level * stride + level], matrix[level * stride + level + 1]
    inflation = 1 + level_variance * precision
    gained = level_variance * gradient**2 / inflation - math.log(inflation)
    return gained - matrix[(level + 1) * stride + level + 1]


@kernel
def log_evidence_ratio(
    grove: Grove, size: int, first: int, end: int, variance: float, new_variance: float
) -> float:
    """Of an `exchange`, without the weights' prior determinants. The variances are the level's."""
    keep_loops_rolled()
    matrix, corner = view(grove.work, WHOLE, 0), view(grove.work, CORNER, 0)
    n_weights = end - first
    small = n_weights + 2
    for a in range(small):
        v = first + a if a < n_weights else size - small + a
        for b in range(a, small):
            u = first + b if b < n_weights else size - small + b
            corner[a * _stride(small) + b] = matrix[v * _stride(size) + u]
    before = _evidence(corner, small, variance)
    determinant = exchange(grove, np.int64(CORNER), small, np.int64(0), n_weights)
    return (_evidence(corner, small, new_variance) - before - math.log(determinant)) / 2


@kernel
def draw_unknowns(grove: Grove, size: int, level_variance: float, rng: Generator) -> Any:
    """After `state_posterior`, return a draw of the weights and then the level."""
    keep_loops_rolled()
    matrix, drawn = view(grove.work, WHOLE, 0), view(grove.work, COLUMN, 0)
    level, stride = size - 2, _stride(size)
    matrix[level * stride + level] += 1 / level_variance
    exchange(grove, np.int64(WHOLE), size, np.int64(0), level)
    for v in range(level, -1, -1):
        precision, gradient = matrix[v * stride + v], matrix[v * stride + level + 1]
        for u in range(v + 1, level + 1):
            gradient -= matrix[v * stride + u] * drawn[u]
        drawn[v] = (gradient + math.sqrt(precision) * rng.standard_normal()) / precision
    return drawn
