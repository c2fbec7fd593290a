"""The coefficients of the model's terms, drawn together: intercepts, scales and codings."""

import numpy as np
from numpy.random import Generator

from ..compiler.simd import LANES, load, splat, store, total
from ..jit import kernel, step
from ..layout import BLOCK, COUNT, NOISE, RESIDUAL, TARGET, Record, State
from .cholesky import draw_gaussian, factorise


@kernel
def subtract_term(table: np.ndarray, n_rows: int, term: Record, amount: float) -> None:
    for i in range(0, n_rows, LANES):
        values = load(table[term.left], i) * load(table[term.right], i)
        store(table[RESIDUAL], i, load(table[RESIDUAL], i) - splat(amount) * values)


@kernel
def measure_terms(table: np.ndarray, n_rows: int, terms: np.ndarray, sums: np.ndarray) -> None:
    """Fill `sums` with the terms' Gram matrix, and its last row with their gradient."""
    for a in range(len(terms)):
        sums[-1, a] = 0.0
        for b in range(a + 1):
            sums[a, b] = 0.0
    weighted = table[TARGET]
    for start in range(0, n_rows, BLOCK):
        stop = min(start + BLOCK, n_rows)
        for a in range(len(terms)):
            left, right, summed = table[terms[a].left], table[terms[a].right], splat(0.0)
            for i in range(start, stop, LANES):
                values = load(table[COUNT], i) * load(table[NOISE], i)
                values = values * load(left, i) * load(right, i)
                store(weighted, i, values)
                summed += values * load(table[RESIDUAL], i)
            sums[-1, a] += total(summed)
            for b in range(a + 1):
                left, right, summed = table[terms[b].left], table[terms[b].right], splat(0.0)
                for i in range(start, stop, LANES):
                    summed += load(weighted, i) * load(left, i) * load(right, i)
                sums[a, b] += total(summed)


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
    measure_terms(table, n_rows, chain.terms, chain.term_sums)
    draw_terms(table, n_rows, chain.terms, chain.term_sums, rng)
