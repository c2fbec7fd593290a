"""The Dirichlet prior on split probabilities, with the probabilities integrated out.

What is left is a Polya urn: a split falls on a variable with probability proportional to its
Dirichlet parameter plus the splits present on it. No probability can underflow to zero.
"""

import math

import numpy as np
from numpy.random import Generator

from ..jit import inlined, kernel
from ..layout import Record, Urn

UNIFORM = 1e30  # the concentration of a forest that is not sparse
_EXPLORATION = 0.25  # share of proposals that ignore the counts, so that variables can come back


@inlined
def pick(rng: Generator, n: int) -> int:
    return int(rng.random() * n)


@inlined
def draw_by_share(cumulative: np.ndarray, rng: Generator) -> int:
    point, low, high = rng.random() * cumulative[-1], 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > point:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def prior_chance(forest: Record, share: float, count: int, n_splits: int) -> float:
    """Of a variable, given `n_splits` other splits of which `count` are on it."""
    return (forest.concentration * share + count) / (forest.concentration + n_splits)


@kernel
def proposal_chance(forest: Record, share: float, count: int, n_splits: int) -> float:
    """That `propose_variable` returns it, from a forest with these counts."""
    return _EXPLORATION * share + (1 - _EXPLORATION) * prior_chance(forest, share, count, n_splits)


@kernel
def variable_ratio(forest: Record, urn: Urn, proposal: Record) -> float:
    """The prior ratio times the Hastings ratio, of the variables that a move gains and loses."""
    gained, lost, ratio = proposal.gained, proposal.lost, 1.0
    if gained == lost:
        return ratio
    n_others = forest.n_splits - (lost >= 0)
    if gained >= 0:
        share, count = urn.shares[gained], urn.counts[gained]
        ratio *= prior_chance(forest, share, count, n_others)
        ratio /= proposal_chance(forest, share, count, forest.n_splits)
    if lost >= 0:
        share, count = urn.shares[lost], urn.counts[lost] - 1
        ratio /= prior_chance(forest, share, count, n_others)
        ratio *= proposal_chance(forest, share, count, n_others + (gained >= 0))
    return ratio


@kernel
def pending_ratio(forest: Record, urn: Urn, proposal: Record, variable: int) -> float:
    """The factor by which a proposal changes the chance that `variable` is proposed."""
    if variable < 0:
        return 1.0
    share, count, gained, lost = (
        urn.shares[variable],
        urn.counts[variable],
        proposal.gained,
        proposal.lost,
    )
    new_count = count + (gained == variable) - (lost == variable)
    after = proposal_chance(forest, share, new_count, forest.n_splits + (gained >= 0) - (lost >= 0))
    return after / proposal_chance(forest, share, count, forest.n_splits)


@inlined
def propose_variable(forest: Record, urn: Urn, rng: Generator) -> int:
    reuse = (1 - _EXPLORATION) * forest.n_splits / (forest.concentration + forest.n_splits)
    if rng.random() < reuse:
        return urn.balls[pick(rng, forest.n_splits)]
    return draw_by_share(urn.cumulative, rng)


@kernel
def put(forest: Record, urn: Urn, variable: int) -> None:
    urn.balls[forest.n_splits] = variable
    urn.counts[variable] += 1
    forest.n_splits += 1


@kernel
def take(forest: Record, urn: Urn, variable: int) -> None:
    forest.n_splits -= 1
    urn.counts[variable] -= 1
    for ball in range(forest.n_splits):
        if urn.balls[ball] == variable:
            urn.balls[ball] = urn.balls[forest.n_splits]
            return


@kernel
def _log_density(forest: Record, urn: Urn, concentration: float) -> float:
    """Of the logarithm of the concentration, given the counts."""
    a, b, rho = forest.sparsity_prior[0], forest.sparsity_prior[1], forest.sparsity_prior[2]
    density = a * math.log(concentration) - (a + b) * math.log(concentration + rho)
    density += math.lgamma(concentration) - math.lgamma(concentration + forest.n_splits)
    for variable in range(len(urn.counts)):
        if urn.counts[variable]:
            parameter = concentration * urn.shares[variable]
            density += math.lgamma(parameter + urn.counts[variable]) - math.lgamma(parameter)
    return density


@kernel
def update_concentration(forest: Record, urn: Urn, rng: Generator) -> None:
    proposal = forest.concentration * math.exp(1.2 * rng.standard_normal())
    gain = _log_density(forest, urn, proposal) - _log_density(forest, urn, forest.concentration)
    # Outside these bounds the differences of log gammas lose their digits.
    if math.log(rng.random()) < gain and 1e-12 < proposal < 1e10:
        forest.concentration = proposal
