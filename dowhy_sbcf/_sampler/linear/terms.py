"""The coefficients of the model's terms, drawn together: intercepts, scales and codings."""

import numpy as np
from numpy.random import Generator

from ..compiler.products import TILE, add_gram
from ..compiler.simd import LANES, advance, keep_loops_rolled, load, splat, square_root, store, view
from ..jit import kernel, step
from ..layout import BLOCK, COUNT, NOISE, ONES, RESIDUAL, Grove, Record, State
from .cholesky import draw_gaussian, factorise


@kernel
def subtract_term(table: np.ndarray, n_rows: int, term: Record, amount: float) -> None:
    for i in range(0, n_rows, LANES):
        values = load(table[term.left], i) * load(table[term.right], i)
        store(table[RESIDUAL], i, load(table[RESIDUAL], i) - splat(amount) * values)


@kernel
def measure_terms(
    table: np.ndarray, n_rows: int, terms: np.ndarray, grove: Grove, sums: np.ndarray
) -> None:
    """Fill `sums` with the terms' Gram matrix, and its last row with their gradient."""
    keep_loops_rolled()
    basis, gram, last = view(grove.basis, 0, 0), view(grove.grams, 0, 0), len(terms)
    length, width = BLOCK + LANES, last + 2 * TILE
    for cell in range(width * width):
        gram[cell] = 0.0
    for start in range(0, n_rows, BLOCK):
        size, roots = min(BLOCK, n_rows - start), advance(basis, last * length)
        counts, precisions = view(table, COUNT, start), view(table, NOISE, start)
        for i in range(0, size, LANES):
            store(roots, i, square_root(load(counts, i) * load(precisions, i)))
        for a in range(last + 1):
            left = view(table, terms[a].left if a < last else RESIDUAL, start)
            right = view(table, terms[a].right if a < last else ONES, start)
            for i in range(0, size, LANES):
                store(basis, a * length + i, load(roots, i) * load(left, i) * load(right, i))
        add_gram(basis, length, last + 1, size, gram, width)
    for a in range(last + 1):
        for b in range(min(a + 1, last)):
            sums[a if a < last else len(sums) - 1, b] = gram[a * width + b]


@kernel
def draw_terms(
    table: np.ndarray, n_rows: int, terms: np.ndarray, sums: np.ndarray, rng: Generator
) -> None:
    """Draw the coefficients from measured sums; leave their changes in the last row."""
    steps = sums[-1]
    for a in range(len(terms)):
        sums[a, a] += terms[a].precision
        steps[a] -= terms[a].precision * terms[a].coefficient
    factorise(sums, steps, len(terms))
    draw_gaussian(sums, steps, len(terms), rng)
    is_allowed = True
    for a in range(len(terms)):
        is_allowed &= not abs(terms[a].coefficient + steps[a]) > terms[a].limit
    for a in range(len(terms)):
        term = terms[a]
        steps[a] *= is_allowed
        term.coefficient += steps[a]
        subtract_term(table, n_rows, term, steps[a])
        if term.cauchy_scale:  # a Cauchy is a normal with a gamma precision
            rate = (term.cauchy_scale**2 + term.coefficient**2) / 2
            term.precision = rng.standard_exponential() / rate


@step
def update_terms(state: State, rng: Generator) -> None:
    chain, table, n_rows = state.chain, state.rows.table, state.rows.plan[0].n_rows
    measure_terms(table, n_rows, chain.terms, state.grove, chain.term_sums)
    draw_terms(table, n_rows, chain.terms, chain.term_sums, rng)
