"""An average over the rows at hand, and over the population that they were drawn from.

The population's is a Bayesian bootstrap: each posterior draw reweights the rows, or whole clusters,
at random. The weights are the same for every quantity, so differences and ratios stay coherent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dowhy_sbcf._effects.blocks import Cases, map_blocks
from dowhy_sbcf._model.weights import effective_size


@dataclass(frozen=True, eq=False)
class Averages:
    """Each is [..., draw]."""

    rows: np.ndarray
    population: np.ndarray

    def of(self, population: bool) -> np.ndarray:
        return self.population if population else self.rows


def average(
    draws_of: Callable[..., np.ndarray],
    cases: Cases,
    shares: np.ndarray,
    n_draws: int,
    n_jobs: int | None,
) -> Averages:
    """`draws_of` gives [..., draw, row] for a query and the cases' arguments."""
    if not shares.all():  # such rows must not even use up random numbers
        cases, shares = cases.take(np.flatnonzero(shares)), shares[shares > 0]
    groups = cases.query.groups
    units = np.arange(len(cases)) if groups is None else np.unique(groups, return_inverse=True)[1]
    parts = map_blocks(partial(_sums, draws_of), cases.plus(shares).plus(units), n_draws, n_jobs)
    totals: list[np.ndarray] = []
    for _, part in parts:
        totals = list(map(np.add, totals, part)) if totals else part
    means, reweighted, weights = totals
    moves = reweighted / weights - means
    moves -= moves.mean(axis=-1, keepdims=True)
    # The bootstrap is too sure of a few units. This gives it the variance of Student's t.
    n_units = effective_size(np.bincount(units, shares))
    return Averages(means, means + moves * np.sqrt((n_units + 1) / max(n_units - 3, 1)))


def _sums(draws_of: Callable[..., np.ndarray], block: Cases) -> list[np.ndarray]:
    """`einsum` avoids BLAS, which would start threads of its own inside each worker."""
    *arguments, shares, units = block.arguments
    draws = draws_of(block.query, *arguments)
    n_draws = draws.shape[-2]
    if block.query.groups is None:
        weights = np.random.default_rng(units[0]).standard_exponential((n_draws, len(units)))
    else:  # a cluster may span several blocks
        labels, places = np.unique(units, return_inverse=True)
        by_cluster = [np.random.default_rng(each).standard_exponential(n_draws) for each in labels]
        weights = np.transpose(by_cluster)[:, places]
    weights *= shares
    means = np.einsum("...dr,r->...d", draws, shares)
    return [means, np.einsum("...dr,dr->...d", draws, weights), weights.sum(axis=1)]
