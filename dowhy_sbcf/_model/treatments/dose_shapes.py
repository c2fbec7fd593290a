"""What a pilot's residuals say of the curve of a dose: where it may bend, and for whom.

Each covariate cuts the rows into bands. A score test asks whether the response follows a step or a
hump more in some bands than in others: first at all, which finds the covariates that matter, and
then beyond the curves that every row may already scale.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, expit

from dowhy_sbcf._data import Variable
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.regression import inner_products, standardised, strongest, unexplained
from dowhy_sbcf._model.treatments.base import Misfit
from dowhy_sbcf._model.treatments.support import nearest

_MOST_SHAPES, _N_TENTS = 3, 8
# Bounds on a p-value times the number of cuts: for a covariate to matter, for its first shape,
# and for further ones. With so many shapes to try, about 3% of fits pass the first by chance.
_MATTERS, _FIRST, _FURTHER = 2e-3, 3e-3, 0.05
_STEP_WIDTHS, _HUMP_WIDTHS = (0.007, 0.03, 0.08), (0.05, 0.12)  # in places, which run from 0 to 1
_MOST_COLUMNS, _N_BANDS, _N_STRETCHES, _FEWEST_ROWS = 30, 6, 16, 15
_LEAST_TESTED = 0.001  # of a shape's mean square in a band, that the known curves must leave
_LEAST_NEW, _LEAST_VARIANCE = 0.02, 0.001  # of a tent: that share of its variance, and the whole
_LARGEST_RESIDUAL = 2.5  # over their mean size, or heavy tails would drown the rest
_WAVES, _LARGEST_FAINT = np.arange(2, 5), 3.0  # orders of cosines; standard errors
_SEEN_SHARE, _UNSEEN_SHARE = 0.5, 0.65  # of a wave's estimate, and of its standard error


class Bands(NamedTuple):
    """Of one cut: each band against all other rows. The first three are [band, knot]."""

    scores: np.ndarray
    information: np.ndarray
    variances: np.ndarray  # of the scores, which assume nothing of the noise
    others: np.ndarray  # the share of the rows outside it


def faint_waves(
    misfit: Misfit, knots: np.ndarray, places: np.ndarray, line: np.ndarray
) -> np.ndarray:
    """[wave, knot], each at one sd of how far the average curve may stray from a straight line.

    Fitting curvature this faint would add more noise than it removes bias, but intervals must allow
    for it: for what the residuals show, and for what their noise could hide.
    """
    at, weights = nearest(knots, misfit.sample.t), misfit.precisions / misfit.precisions.sum()
    shares, terms = np.bincount(at, weights, len(knots)), weights * misfit.residuals
    waves = unexplained(np.cos(np.pi * _WAVES[: len(knots) - 2, None] * places), line, shares)
    gram = (waves * shares) @ waves.T + _LEAST_VARIANCE * np.eye(len(waves))
    waves = np.linalg.solve(np.linalg.cholesky(gram), waves)
    errors = np.sqrt(waves**2 @ np.bincount(at, terms**2, len(knots)))
    seen = waves @ np.bincount(at, terms, len(knots))
    seen = seen.clip(-_LARGEST_FAINT * errors, _LARGEST_FAINT * errors)
    doubts = np.vstack([_SEEN_SHARE * seen @ waves, _UNSEEN_SHARE * errors[:, None] * waves])
    return doubts * misfit.row_share**0.5


def differing_shapes(
    misfit: Misfit, knots: np.ndarray, places: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, tuple[int, ...]]:
    """[shape, knot] beyond the `known` ones, clearest first, and the covariates at work."""
    sample, at, shapes = misfit.sample, nearest(knots, misfit.sample.t), _candidates(places)
    codes = np.concatenate([sample.x, sample.w])
    roots, stretches = np.sqrt(misfit.precisions), (places * _N_STRETCHES).astype(np.intp)

    def weighted(residuals: np.ndarray) -> np.ndarray:
        limit = _LARGEST_RESIDUAL * np.abs(residuals * roots).mean()
        return np.asarray((residuals * roots).clip(-limit, limit) * roots)

    def cuts_of(columns: np.ndarray, terms: np.ndarray) -> list[tuple[int, Bands]]:
        return [
            (column, bands)
            for column in columns.tolist()
            for labels in _cuts(codes[column], sample.variables[column])
            if len((bands := _bands(labels, at, stretches, terms, misfit.precisions)).others) > 1
        ]

    terms = weighted(misfit.residuals + misfit.tilts)
    screened = _screened(misfit, codes, terms, places[at])
    if cuts := cuts_of(screened, terms):
        chances = _p_values(cuts, shapes, np.ones((1, len(knots)))).min(axis=1)
        matters = chances * len(cuts) * len(misfit.modifiers) / len(screened) < _MATTERS
        # Without the tilts: within a band, those of a confounder would look like a bend.
        columns = np.unique(np.array([column for column, _ in cuts])[matters])
        cuts = cuts_of(columns, weighted(misfit.residuals))
    chosen: list[int] = []
    found: set[int] = set()
    while cuts and len(chosen) < _MOST_SHAPES:
        bounds = np.array([_FURTHER if column in found else _FIRST for column, _ in cuts])
        ratios = _p_values(cuts, shapes, np.vstack([known, shapes[chosen]])) / bounds[:, None]
        if ratios.min() * len(cuts) >= 1:
            break
        cut, shape = divmod(int(ratios.argmin()), len(shapes))
        chosen.append(shape)
        found.add(cuts[cut][0])
    return shapes[chosen], tuple(sorted(found))


def local_bends(
    shapes: np.ndarray, known: np.ndarray, places: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """What is new in these shapes, and a row of tents, each with mean 0 and sd 1/2.

    The shapes were chosen on the same outcomes, so the tents keep the doubt about them. They also
    follow a threshold that moves by degrees, which no few shapes can.
    """
    n_known = len(known)
    spaced = (np.cumsum(shares) - shares / 2 + places) / 2 * (_N_TENTS + 1)
    tents = (1 - np.abs(spaced - np.arange(1, _N_TENTS + 1)[:, None])).clip(0)
    for number, curve in enumerate([*shapes, *tents]):
        curve = curve - shares @ curve
        new = unexplained(curve[None], known, shares)[0]
        if number < len(shapes):
            curve = new
        elif (
            shares @ new**2 < _LEAST_NEW * shares @ curve**2 or shares @ curve**2 < _LEAST_VARIANCE
        ):
            continue
        known = np.vstack([known, curve / np.sqrt(shares @ curve**2) / 2])
    return known[n_known:]


def _screened(
    misfit: Misfit, codes: np.ndarray, terms: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Of many columns, those that are most related to the residuals times waves of the dose."""
    if len(misfit.modifiers) <= _MOST_COLUMNS:
        return misfit.modifiers
    features = Features.of(misfit.sample.variables, misfit.modifiers.tolist())
    targets = terms * np.cos(np.pi * np.arange(2, 6)[:, None] * places)
    best = strongest(features, codes, standardised(targets), _MOST_COLUMNS)
    return np.unique(features.variables[best])


def _candidates(places: np.ndarray) -> np.ndarray:
    def gaps(width: float) -> np.ndarray:
        centres = np.linspace(0, 1, int(min(2 / width, 64)) + 1)
        return (places - centres[:, None]) / width

    steps = [expit(gaps(width)) for width in _STEP_WIDTHS]
    return np.vstack([*steps, *(np.exp(-(gaps(width) ** 2) / 2) for width in _HUMP_WIDTHS)])


def _cuts(codes: np.ndarray, variable: Variable) -> Iterator[np.ndarray]:
    """Each row's band: its level, or else its side of each quartile, and then its sextile."""
    if not variable.smooth:
        yield np.unique(codes, return_inverse=True)[1]
        return
    present = np.sort(codes[codes > 0]) if codes.any() else codes
    for edge in np.unique(present[np.arange(1, 4) * len(present) // 4]):
        yield (codes > edge).astype(np.intp)
    edges = present[np.arange(1, _N_BANDS) * len(present) // _N_BANDS]
    yield np.searchsorted(np.unique([0, *edges]), codes)


def _bands(
    labels: np.ndarray,
    at: np.ndarray,
    stretches: np.ndarray,
    terms: np.ndarray,
    precisions: np.ndarray,
) -> Bands:
    """Rows are compared with others of about the same dose, so the average curve drops out."""
    sizes, n_knots = np.bincount(labels), len(stretches)
    large = sizes >= _FEWEST_ROWS
    cells = np.where(large, np.cumsum(large), 0)[labels] * n_knots + at
    sums, weights, squares = (
        np.bincount(cells, each, (large.sum() + 1) * n_knots).reshape(-1, n_knots)
        for each in (terms, precisions, terms**2)
    )
    _, firsts, runs = np.unique(stretches, return_index=True, return_inverse=True)
    totals = np.add.reduceat(weights, firsts, axis=1)
    shares = (totals[1:] / totals.sum(axis=0).clip(1e-300))[:, runs]
    information, variances = (
        each[1:] * (1 - 2 * shares) + each.sum(axis=0) * shares**2 for each in (weights, squares)
    )
    others = 1 - weights[1:].sum(axis=1) / weights.sum()
    scores = sums[1:] - shares * sums.sum(axis=0)
    return Bands(scores, information, variances, others)


def _p_values(cuts: list[tuple[int, Bands]], shapes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[cut, shape], each for what the `known` curves leave unexplained of the shape."""
    tables = [table for _, table in cuts]
    bands = Bands(*map(np.concatenate, zip(*tables, strict=True)))

    def products(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weighted = (weights[:, None] * known).reshape(-1, known.shape[1])
        by_band = len(weights), len(known), -1
        gram, sums = (inner_products(weighted, each).reshape(by_band) for each in (known, shapes))
        return gram, sums

    gram, sums = products(bands.information)
    slopes = np.linalg.pinv(gram, 1e-9, hermitian=True) @ sums  # [band, known, shape]
    whole = inner_products(bands.information, shapes**2)
    is_new = whole - np.sum(slopes * sums, axis=1) > _LEAST_TESTED * whole
    scores = inner_products(bands.scores, shapes) - np.einsum(
        "bk,bks->bs", bands.scores @ known.T, slopes
    )
    gram, sums = products(bands.variances)
    variances = inner_products(bands.variances, shapes**2) + np.sum(
        slopes * (gram @ slopes - 2 * sums), axis=1
    )
    variances = np.where(is_new & (variances > 0), variances, np.inf)
    squares = bands.others[:, None] * scores**2 / variances  # which add up to a chi-square in a cut
    sizes = np.array([len(table.others) for table in tables])
    return np.asarray(chdtrc(sizes[:, None] - 1, np.add.reduceat(squares, sizes.cumsum() - sizes)))
