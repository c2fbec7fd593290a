"""An index's links: the degree and the coefficients of each polynomial, and their common scale."""

import math

import numpy as np
from numpy.random import Generator

from ..compiler.simd import LANES, load, splat, store, total
from ..jit import kernel
from ..layout import BLOCK, COUNT, DEGREE, NOISE, RESIDUAL, Record
from ..linear.cholesky import draw_gaussian, factorise

# A link of degree d has the first _SIZES[d] of these powers, so each is nested in the next. The
# constant only centres a curve: the model has its own intercepts.
_POWERS = (1, 0, 2, 3, 4)
_SIZES = (0, 1, 3, 4, 5)
# The powers of an index with few values are redundant, and float32 rounds their sums more than a
# tree's. So they need a larger ridge than `cholesky` gives.
_RIDGE = 5e-5


@kernel
def subtract_link(table: np.ndarray, n_rows: int, index: Record, link: Record, sign: float) -> None:
    if link.degree == 0:
        return
    c, values, regressor = link.coefficients, table[index.row], table[link.regressor]
    c0, c1, c2 = splat(sign * c[0]), splat(sign * c[1]), splat(sign * c[2])
    c3, c4 = splat(sign * c[3]), splat(sign * c[4])
    for i in range(0, n_rows, LANES):
        u = load(values, i)
        curve = c0 + u * (c1 + u * (c2 + u * (c3 + u * c4)))
        store(table[RESIDUAL], i, load(table[RESIDUAL], i) - curve * load(regressor, i))


@kernel
def _sum_powers(
    table: np.ndarray, n_rows: int, index: Record, link: Record, moments: np.ndarray
) -> None:
    """The weighted sums of each power of the index: alone in row 0, times the residual in row 1."""
    values, regressor = table[index.row], table[link.regressor]
    for power in range(2 * DEGREE + 1):
        moments[0, power] = moments[1, power] = 0.0
    for start in range(0, n_rows, BLOCK):
        for kind in range(3):  # five sums at a time fit in the registers
            other = table[RESIDUAL] if kind == 2 else regressor
            s0 = s1 = s2 = s3 = s4 = splat(0.0)
            for i in range(start, min(start + BLOCK, n_rows), LANES):
                u = load(values, i)
                term = load(table[COUNT], i) * load(table[NOISE], i)
                term, square = term * load(regressor, i) * load(other, i), u * u
                if kind == 1:
                    term = term * square * square
                s0, s1, s2 = s0 + term, s1 + term * u, s2 + term * square
                term = term * square
                s3, s4 = s3 + term * u, s4 + term * square
            sums = moments[kind // 2, DEGREE if kind == 1 else 0 :]
            sums[0] += 0.0 if kind == 1 else total(s0)
            sums[1] += total(s1)
            sums[2] += total(s2)
            sums[3] += total(s3)
            sums[4] += total(s4)


@kernel
def _draw_degree(link: Record, factor: np.ndarray, shift: np.ndarray, rng: Generator) -> int:
    """With the coefficients integrated out. The largest log odds plus a Gumbel is a draw."""
    evidence, best, chosen = 0.0, -math.inf, 0
    for degree in range(DEGREE + 1):
        for a in range(_SIZES[max(degree - 1, 0)], _SIZES[degree]):
            shrinkage = factor[a, a] * link.precisions[_POWERS[a]]
            evidence += (shift[a] ** 2 * factor[a, a] + math.log(shrinkage)) / 2
        perturbed = evidence + link.log_prior[degree] - math.log(rng.standard_exponential())
        if perturbed > best:
            best, chosen = perturbed, degree
    return chosen


@kernel
def update_link(
    table: np.ndarray, n_rows: int, index: Record, link: Record, work: Record, rng: Generator
) -> None:
    moments, factor, shift = work.moments, work.factor, work.shift
    subtract_link(table, n_rows, index, link, -1.0)
    _sum_powers(table, n_rows, index, link, moments)
    for a in range(DEGREE + 1):
        for b in range(a + 1):
            factor[a, b] = moments[0, _POWERS[a] + _POWERS[b]]
        factor[a, a] += _RIDGE * factor[a, a] + link.precisions[_POWERS[a]]
        shift[a] = moments[1, _POWERS[a]]
    factorise(factor, shift, np.int64(DEGREE + 1))
    link.degree = _draw_degree(link, factor, shift, rng)
    draw_gaussian(factor, shift, _SIZES[link.degree], rng)
    for a in range(DEGREE + 1):
        link.coefficients[_POWERS[a]] = shift[a] if a < _SIZES[link.degree] else 0.0
    subtract_link(table, n_rows, index, link, 1.0)


@kernel
def rescale(index: Record, links: np.ndarray, slopes: np.ndarray, rng: Generator) -> None:
    """Stretch the index and shrink its links to match, which only the prior can tell apart.

    The index's row of the table is left for the caller to rebuild.
    """
    log_factor = rng.standard_normal() * 1.5 / math.sqrt(2.0 * index.n_used + 4)
    factor = math.exp(log_factor)
    gain = index.n_used * (log_factor - index.squares * (factor**2 - 1) / 2)
    for k in range(len(links)):
        link, shrinkage = links[k], 1.0
        for power in range(1, link.degree + 1):
            shrinkage /= factor**2
            penalty = link.precisions[power] * link.coefficients[power] ** 2 / 2
            gain -= power * log_factor + penalty * (shrinkage - 1)
    if not -rng.standard_exponential() < gain:
        return
    for j in range(index.n_features):
        slopes[j] *= factor
    for k in range(len(links)):
        shrinkage = 1.0
        for power in range(1, DEGREE + 1):
            shrinkage /= factor
            links[k].coefficients[power] *= shrinkage
