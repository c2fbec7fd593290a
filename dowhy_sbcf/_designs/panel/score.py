"""From a panel's comparisons to averages, with errors that hold when few clusters adopt.

Each cluster's term is enlarged by its leverage (Bell and McCaffrey). Where a handful of adopters
happen to agree, the noise of their comparisons stands in for part of their own (after Conley and
Taber), and for all of it where there is only one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dowhy_sbcf._designs.panel.comparisons import Changes, Comparisons, Question
from dowhy_sbcf._scores import Averaging, Estimates, SamplingError
from dowhy_sbcf._scores.correction import IMBALANCE_INFLATION

_BORROWED_FREEDOM = 4.0  # what the comparisons' noise counts for, beside the adopters' own


@dataclass(frozen=True, eq=False)
class PanelAverages:
    """Each array has an entry for each column of an `Averaging`."""

    rows: Estimates
    population: Estimates
    terms: sparse.csr_array  # [cluster, column]: each one's part in the population's error
    n_rows: np.ndarray  # these two are of each cell
    weights: np.ndarray

    def correlations(self, columns: np.ndarray) -> np.ndarray:
        terms = self.terms[:, columns] / (abs(self.terms).max() or 1)
        products = (terms.T @ terms).toarray() + 1e-30 * np.eye(terms.shape[1])
        return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))


class _Sums(NamedTuple):
    """What the waves add up to. The first three are [cluster, column]."""

    peers: sparse.csr_array
    peers_with_leverage: sparse.csr_array
    borrowed: sparse.csr_array  # the adopters' terms, if they were as noisy as their comparisons
    imbalances: np.ndarray  # [column, draw]: what the doubt about the trends adds to a sum


def average(comparisons: Comparisons, question: Question) -> PanelAverages:
    """For the rows at hand, the spread of the effects that the model explains is no error."""
    panel, n_cells = comparisons.panel, int(question.cells.max()) + 1
    adopters, sums = [], []
    for wave in panel.waves():
        if sides := comparisons.of_wave(wave, question):
            adopters.append(sides[0]._replace(steps=sides[0].units))
            sums.append(_sums(comparisons, *sides, n_cells))
    own = Changes(*map(np.concatenate, zip(*adopters, strict=True)))
    peers, peer_terms, _, imbalances = (sum(each[1:], each[0]) for each in zip(*sums, strict=True))

    design = _spread(
        own, np.ones(len(own.units)), np.arange(len(own.units)), len(own.units), n_cells
    )
    loadings = design.multiply(own.weights[:, None]).tocsr()
    inverse = _inverse(own, loadings, design, n_cells)
    values = inverse @ (loadings.T @ own.residuals - peers.sum(axis=0))
    clusters = panel.clusters[own.units]
    leverages = _totals((loadings @ inverse).multiply(design).sum(axis=1), clusters, own.cells)

    def terms_of(residuals: np.ndarray) -> sparse.csr_array:
        values = own.weights * residuals * _enlargement(leverages)
        return _spread(own, values, clusters, peers.shape[0], n_cells) @ inverse

    known = comparisons.effects[own.units, own.periods]
    explained = terms_of(known - design @ (inverse @ (loadings.T @ known)))
    terms, peer_terms = terms_of(own.residuals - design @ values), -(peer_terms @ inverse)
    borrowed = sum(((each.borrowed @ inverse) ** 2 for each in sums), 0 * terms).sqrt()
    n_clusters = _effective_clusters(own, clusters, n_cells).repeat(own.regressors.shape[1])
    doubt = IMBALANCE_INFLATION * np.mean((inverse @ imbalances) ** 2, axis=1)

    spread, usual = _squares(terms), _squares(borrowed)
    lacking = (usual - spread).clip(0) * _BORROWED_FREEDOM / (_BORROWED_FREEDOM + n_clusters - 1)
    borrowed = _scaled(borrowed, lacking)
    unexplained = np.maximum(spread - _squares(explained), np.minimum(spread, usual))
    return PanelAverages(
        _estimates(values, [_scaled(terms, unexplained) + peer_terms, borrowed], doubt),
        _estimates(values, [terms + peer_terms, borrowed], doubt),
        sparse.vstack([terms + peer_terms, borrowed], format="csr"),
        np.bincount(own.cells, minlength=n_cells),
        np.bincount(own.cells, own.weights, n_cells),
    )


def _sums(comparisons: Comparisons, own: Changes, peers: Changes, n_cells: int) -> _Sums:
    panel, doubts = comparisons.panel, comparisons.doubts
    clusters, n_clusters = panel.clusters[peers.units], int(panel.clusters.max()) + 1
    terms = peers.weights * peers.residuals
    shares = peers.weights / np.bincount(peers.blocks, peers.weights)[peers.blocks]
    enlarged = terms * _enlargement(_totals(shares, clusters, peers.blocks))
    # A cluster's mean change over the periods that a cell has of this wave.
    means = _totals(enlarged, clusters, peers.cells) / _totals(peers.weights, clusters, peers.cells)
    sizes = np.bincount(peers.cells, peers.weights).clip(1e-300)
    variances = np.bincount(peers.cells, peers.weights * means**2) / sizes
    sds = np.sqrt(variances[own.cells] + _noise_of_smallness(panel.clusters, own, peers, sizes))
    imbalances = sum(
        sign * _spread(side, side.weights * steps, side.units, len(doubt), n_cells).T @ doubt
        for side, sign in [(own, 1), (peers, -1)]
        for steps, doubt in zip(side.steps, doubts, strict=True)
    )
    return _Sums(
        _spread(peers, terms, clusters, n_clusters, n_cells),
        _spread(peers, enlarged, clusters, n_clusters, n_cells),
        _spread(own, own.weights * sds, panel.clusters[own.units], n_clusters, n_cells),
        np.asarray(imbalances),
    )


def _noise_of_smallness(
    clusters: np.ndarray, own: Changes, peers: Changes, sizes: np.ndarray
) -> np.ndarray | float:
    """For each adopter's change: its cluster's further variance, for having fewer units.

    `sizes` are the comparisons' weights in each cell (after Ferman and Pinto).
    """
    if clusters.max() + 1 == len(clusters):
        return 0.0

    def sums(side: Changes, values: np.ndarray) -> list[np.ndarray]:
        return [_totals(values, each, side.cells) for each in (side.units, clusters[side.units])]

    def inverse_sizes(side: Changes) -> np.ndarray:
        of_units, of_clusters = sums(side, side.weights)
        return sums(side, side.weights * of_units)[1] / of_clusters**2

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(peers.cells, peers.weights * values) / sizes)[own.cells]

    means = np.divide(sums(peers, peers.weights * peers.residuals), sums(peers, peers.weights))
    usual = mean(inverse_sizes(peers))
    within = mean((means[0] - means[1]) ** 2) / (1 - usual).clip(1e-6)
    return within * (inverse_sizes(own) - usual).clip(0)


def _spread(
    changes: Changes, values: np.ndarray, units: np.ndarray, n_units: int, n_cells: int
) -> sparse.csr_array:
    """[unit, column]: `values` times the regressors, summed within `units`."""
    width = changes.regressors.shape[1]
    places = units.repeat(width), np.ravel(changes.cells[:, None] * width + np.arange(width))
    entries = np.ravel(values[:, None] * changes.regressors)
    return sparse.csr_array((entries, places), shape=(n_units, n_cells * width))


def _inverse(
    own: Changes, loadings: sparse.csr_array, design: sparse.csr_array, n_cells: int
) -> sparse.csr_array:
    """[column, column]. It is 0 for a cell without adopters."""
    n_used = int(own.cells.max()) + 1
    averaging, width = (
        Averaging(own.weights, None, own.cells, sparse.csr_array(own.regressors)),
        (own.regressors.shape[1]),
    )
    used = slice(n_used * width)
    blocks = averaging.inverse(averaging.products(loadings[:, used], design[:, used]))
    inverse = sparse.csr_array(sparse.block_diag(list(blocks)))
    inverse.resize(n_cells * width, n_cells * width)
    return inverse


def _totals(values: np.ndarray, clusters: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """For each value: the sum of those that share its cluster and its set."""
    pairs = pd.factorize(clusters.astype(np.int64) * (sets.max() + 1) + sets)[0]
    return np.bincount(pairs, values)[pairs]


def _enlargement(leverages: np.ndarray) -> np.ndarray:
    return np.where(leverages < 1 - 1e-6, (1 - leverages).clip(1e-6) ** -0.5, 0)


def _effective_clusters(own: Changes, clusters: np.ndarray, n_cells: int) -> np.ndarray:
    """Kish's number of them, in each cell."""
    shares = own.weights / np.bincount(own.cells, own.weights)[own.cells]
    squares = np.bincount(own.cells, shares * _totals(shares, clusters, own.cells), n_cells)
    return 1 / squares.clip(1e-300)


def _squares(terms: sparse.csr_array) -> np.ndarray:
    return (terms**2).sum(axis=0)


def _scaled(terms: sparse.csr_array, squares: np.ndarray) -> sparse.csr_array:
    """So that each column has this sum of `squares`."""
    own = _squares(terms)
    return terms.multiply(np.sqrt(squares / np.where(own > 0, own, np.inf))).tocsr()


def _estimates(values: np.ndarray, layers: list[sparse.csr_array], doubt: np.ndarray) -> Estimates:
    """The variances of the `layers` [cluster, column] add, and so does the `doubt`."""
    listed = sum((each**2 for each in layers), 0 * layers[0]).tocoo()
    columns = np.append(listed.col, np.arange(len(values)))  # so that none is missing
    terms = np.append(np.sqrt(listed.data), np.zeros(len(values)))[None, None]
    cells, ones = Averaging(np.ones(len(columns)), None, columns), np.ones((len(values), 1, 1))
    error = SamplingError.of(terms, cells, ones, None)
    return Estimates(values, np.sqrt(error.sds[0] ** 2 + doubt), error.freedom[0].clip(2))
