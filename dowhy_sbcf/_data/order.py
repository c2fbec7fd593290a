"""Find out whether the order of a column's whole numbers means anything.

The levels' mean outcome, treatment and effect are each modelled as a random walk along the order,
plus a deviation of each level's own, plus sampling noise. A column is *rough* if the likelihood
needs the deviations, and *ordered* if it needs the walk.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from dowhy_sbcf._data.columns import Column
from dowhy_sbcf._data.limits import MAX_LEVELS
from dowhy_sbcf._data.values import NUMBERS

_Trend = tuple[np.ndarray, np.ndarray]  # a slope for each response, and a value for each row

_FEWEST_LEVELS = 10  # trees tell fewer apart in any order
_FEWEST_ROWS_A_LEVEL = 2.5  # on average
_ROWS, _MOST_ADJUSTED = 20_000, 40
_LARGEST_CODE = 2.0**50
_LEAST_WITHIN_SHARE = 0.1  # of the treatment's variance
# Log likelihood ratios. A little sign of order keeps it, since a rough column loses little by that.
_ROUGH, _ORDERED = 5.0, 1.5
# Variances, over that of a row's residual: of the whole walk, and of a deviation.
_WALKS = np.append(0, np.geomspace(4e-3, 1e3, 19))[:, None, None]
_DEVIATIONS = np.append(0, np.geomspace(2e-3, 4, 40))[:, None]


def rough_columns(
    columns: list[Column],
    series: list[pd.Series],
    codes: list[np.ndarray],
    y: np.ndarray,
    causes: list[np.ndarray],
    groups: np.ndarray | None,
) -> Iterator[tuple[int, np.ndarray, bool]]:
    """The place and the values of each rough column, and whether it is ordered too.

    `causes` are the treatment's indicators or its dose, and whatever else a design explains. The
    roughest column comes first, and the others are judged by what it leaves: a site's size is not
    rough just because sites differ.
    """
    rows: slice | np.ndarray = slice(None)
    if len(y) > _ROWS:  # not every k-th, which would miss most sites if they take turns
        rows = np.sort(np.random.default_rng(0).choice(len(y), _ROWS, replace=False))
    responses = np.array([rankdata(y[rows]), *(each[rows] for each in causes)], float)
    candidates = dict(_candidates(columns, series, rows, responses[1:]))
    if not candidates:
        return
    for column, own in zip(columns, codes, strict=True):
        if column.n_levels:
            responses = _within(responses, own[rows])
    places = [j for j, column in enumerate(columns) if len(column.knots) > 1]
    if len(places) > _MOST_ADJUSTED:
        targets = _standard(responses)
        places.sort(key=lambda j: -np.abs(targets @ _standard(codes[j][None, rows])[0]).max())
    lines = np.array([codes[j][rows] for j in places[:_MOST_ADJUSTED]], float)
    clusters, needed = None if groups is None else groups[rows], _ROUGH + np.log(len(candidates))
    while candidates:
        residuals, trends = _adjusted(responses, lines)
        by = dict(zip(places, trends, strict=False))
        found = {j: _evidence(residuals, by.get(j), at, clusters) for j, at in candidates.items()}
        candidates = {j: levels for j, levels in candidates.items() if found[j][0] > needed}
        if candidates:
            best = max(candidates, key=found.__getitem__)
            values, levels = columns[best].to_floats(series[best], ""), candidates.pop(best)
            if _are_whole(values):
                yield best, values, found[best][1] > _ORDERED
                responses, lines = _within(responses, levels), _within(lines, levels)


def _candidates(
    columns: list[Column], series: list[pd.Series], rows: slice | np.ndarray, causes: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Places, and each row's level: from 1 in rising order, with 0 for a missing value."""
    for j, column in enumerate(columns):
        if column.kind != NUMBERS or len(column.knots) < _FEWEST_LEVELS:
            continue
        values = column.to_floats(series[j], "")[rows]
        if not (_are_whole(values[:64]) and _are_whole(values)):
            continue
        levels = pd.factorize(values, sort=True)[0] + 1
        most = min(np.count_nonzero(levels) / _FEWEST_ROWS_A_LEVEL, MAX_LEVELS)
        if not _FEWEST_LEVELS <= levels.max() <= most:
            continue
        # Levels that fix the treatment cannot be adjusted for one by one. They are clusters.
        if (_within(causes, levels).var(axis=1) >= _LEAST_WITHIN_SHARE * causes.var(axis=1)).all():
            yield j, levels.astype(np.uint16)


def _are_whole(values: np.ndarray) -> bool:
    return not ((np.floor(values) < values) | (np.abs(values) > _LARGEST_CODE)).any()


def _sums(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(levels, each) for each in values])


def _within(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[quantity, row], less the mean of each row's level."""
    return values - (_sums(values, levels) / np.bincount(levels).clip(1))[:, levels]


def _standard(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / centred.std(axis=1, keepdims=True).clip(1e-9)


def _adjusted(responses: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, list[_Trend]]:
    """A linear regression's residuals, and each line with its slopes, in residual sds."""
    responses, lines = _standard(responses), _standard(lines)
    gram, products = (np.einsum("ar,br->ab", lines, each) for each in (lines, responses))
    slopes = np.linalg.solve(gram + np.eye(len(lines)), products)
    residuals = responses - np.einsum("ab,ar->br", slopes, lines)
    sds = residuals.std(axis=1, keepdims=True).clip(1e-3)
    return residuals / sds, list(zip(slopes / sds.T, lines, strict=True))


def _evidence(
    residuals: np.ndarray, trend: _Trend | None, levels: np.ndarray, groups: np.ndarray | None
) -> tuple[float, float]:
    """The log likelihood ratios for roughness and for order."""
    y, *causes = inside = _within(residuals, levels)
    effects = _standard(np.array([t * (y - t * (t @ y) / (t @ t + 1e-9)) for t in causes]))
    residuals, counts = np.vstack([residuals, effects]), np.bincount(levels)[1:]
    # Neither a few odd rows nor one cluster make a level differ.
    variances = np.maximum(_sandwich(residuals, levels, groups), counts) / counts**2
    means = _sums(residuals, levels)[:, 1:] / counts
    if (means**2 / variances).mean(axis=1).max() < 1 + 2 * np.sqrt(2 / len(counts)):
        return 0.0, 0.0  # the usual case, which so costs little
    if trend is not None:
        means[: len(inside)] += np.outer(trend[0], np.bincount(levels, trend[1])[1:] / counts)
    # A measurement's neighbouring values are also alike in how common they are.
    sizes, noise = np.sqrt(counts / counts.mean()), np.full(len(counts), 0.25 / counts.mean())
    fits = _log_likelihoods(np.vstack([means, sizes]), np.vstack([variances, noise]))
    best = fits.max(axis=(0, 1))
    roughness, order = best - fits[:, 0].max(axis=0), best - fits[0].max(axis=0)
    return np.sort(roughness[:-1])[-3:].sum(), order.max()


def _sandwich(residuals: np.ndarray, levels: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """The variance of each level's sum."""
    if groups is not None:
        size = levels.max() + 1
        cells, pairs = pd.factorize(groups.astype(np.int64) * size + levels)
        residuals, levels = _sums(residuals, cells), pairs % size
    return _sums(residuals**2, levels)[:, 1:]


def _log_likelihoods(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """[walk, deviation, response], by a Kalman filter that starts at the first level."""
    steps = _WALKS / means.shape[1]
    state, doubt = means[:, 0], variances[:, 0] + _DEVIATIONS
    total = np.zeros(1)
    for mean, variance in zip(means.T[1:], variances.T[1:], strict=True):
        doubt, surprise = doubt + steps, mean - state
        spread = doubt + (variance + _DEVIATIONS)
        total = total + np.log(spread) + surprise**2 / spread
        gain = doubt / spread
        state, doubt = state + gain * surprise, doubt * (1 - gain)
    return -total / 2
