"""Random effects of clusters: an intercept, and an effect of each treatment.

The effects are integrated out while their sd and the terms are drawn. Otherwise the average effect
would hardly move when whole clusters share a treatment.
"""

import math

import numpy as np
from numpy.random import Generator

from ..jit import kernel, step
from ..layout import COUNT, NOISE, RESIDUAL, Clusters, State
from .cholesky import RIDGE
from .terms import draw_terms, measure_terms

# Half of the prior says that clusters share their effect. Otherwise the chance patterns of many
# small clusters would add up to certainty that they differ.
NARROW = 1e-3  # times the scale of the other half


@kernel
def _subtract_effects(
    table: np.ndarray, n_rows: int, clusters: Clusters, kind: int, sign: float
) -> None:
    regressor, effects = table[clusters.regressors[kind]], clusters.effects[kind]
    for i in range(n_rows):
        table[RESIDUAL, i] -= sign * effects[clusters.groups[i]] * regressor[i]


@kernel
def _measure(
    table: np.ndarray, n_rows: int, terms: np.ndarray, clusters: Clusters, kind: int
) -> None:
    sums, regressor = clusters.sums, table[clusters.regressors[kind]]
    for group in range(len(sums)):
        for a in range(len(terms) + 2):
            sums[group, a] = 0.0
    for i in range(n_rows):
        group, weighted = clusters.groups[i], table[COUNT, i] * table[NOISE, i] * regressor[i]
        for a in range(len(terms)):
            sums[group, a] += weighted * table[terms[a].left, i] * table[terms[a].right, i]
        sums[group, -2] += weighted * table[RESIDUAL, i]
        sums[group, -1] += weighted * regressor[i]


@kernel
def _log_likelihood(sums: np.ndarray, sd: float) -> float:
    total = 0.0
    for group in range(len(sums)):
        inflation = 1 + sums[group, -1] * sd**2
        total += ((sums[group, -2] * sd) ** 2 / inflation - math.log(inflation)) / 2
    return total


@kernel
def _log_prior(sd: float, scale: float, narrow: float) -> float:
    """Of the logarithm of the sd, under an even mixture of two half-normals."""
    ratio = scale / narrow * math.exp(-(sd**2) * (narrow**-2 - scale**-2) / 2)
    return math.log(sd) - (sd / scale) ** 2 / 2 + math.log1p(ratio)


@kernel
def _draw_sd(sums: np.ndarray, sd: float, scale: float, narrow: float, rng: Generator) -> float:
    """A proposal from the prior, which can cross between its parts, and then a step."""
    part = narrow if rng.random() < 0.5 else scale
    proposal = part * abs(rng.standard_normal())
    if math.log(rng.random()) < _log_likelihood(sums, proposal) - _log_likelihood(sums, sd):
        sd = proposal
    proposal = sd * math.exp(rng.standard_normal() * math.exp(-3 * rng.random()))
    gain = _log_likelihood(sums, proposal) - _log_likelihood(sums, sd)
    gain += _log_prior(proposal, scale, narrow) - _log_prior(sd, scale, narrow)
    return proposal if math.log(rng.random()) < gain else sd


@kernel
def _update_kind(state: State, kind: int, rng: Generator) -> None:
    chain, clusters, table = state.chain, state.clusters, state.rows.table
    n_rows, scale = state.rows.plan[0].n_rows, chain.model[0].cluster_scale
    terms, term_sums, sums, sd = chain.terms, chain.term_sums, clusters.sums, clusters.sds[kind]
    _subtract_effects(table, n_rows, clusters, kind, -1.0)
    _measure(table, n_rows, terms, clusters, kind)
    sd = clusters.sds[kind] = _draw_sd(sums, sd, scale, scale * NARROW if kind else scale, rng)

    measure_terms(table, n_rows, terms, state.grove, term_sums)
    for a in range(len(terms)):  # what follows may cancel all of it but the rounding error
        term_sums[a, a] *= 1 + RIDGE
    for group in range(len(sums)):
        variance = 1 / (sums[group, -1] + 1 / sd**2)
        for a in range(len(terms)):
            term_sums[-1, a] -= variance * sums[group, a] * sums[group, -2]
            for b in range(a + 1):
                term_sums[a, b] -= variance * sums[group, a] * sums[group, b]
    draw_terms(table, n_rows, terms, term_sums, rng)

    for group in range(len(sums)):
        variance, shift = 1 / (sums[group, -1] + 1 / sd**2), sums[group, -2]
        for a in range(len(terms)):
            shift -= sums[group, a] * term_sums[-1, a]
        noise = math.sqrt(variance) * rng.standard_normal()
        clusters.effects[kind, group] = variance * shift + noise
    _subtract_effects(table, n_rows, clusters, kind, 1.0)


@step
def update_clusters(state: State, rng: Generator) -> None:
    """It draws the terms too."""
    for kind in range(len(state.clusters.sds)):
        _update_kind(state, kind, rng)


@step
def rebuild_clusters(state: State, _: Generator) -> None:
    """Take the random effects off the residual."""
    for kind in range(len(state.clusters.sds)):
        _subtract_effects(state.rows.table, state.rows.plan[0].n_rows, state.clusters, kind, 1.0)
