"""What the smooth profiles miss: an effect that jumps at one exposure, or in one period.

The doubly robust averages assume no shape. Where they clearly differ from the model's, each
exposure and each period gets a random effect, and then each *cell* of the two. Their sds are the
likeliest ones.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

from dowhy_sbcf._designs.panel.panel import Panel
from dowhy_sbcf._effects.event_study import EventStudy
from dowhy_sbcf._scores import Estimates

_SDS = 0.0, 0.1, 0.2, 0.4, 0.8, 1.6  # as shares of the largest misfit
_LEAST_GAIN = 3.0  # in log likelihood, for each sd that is not 0
_MOST_CELLS = 3000


@dataclass(frozen=True, eq=False)
class Calendar:
    """What a row's period and cohort add to its effect. The mean at each exposure is 0."""

    by_period: np.ndarray  # each of the first three is [draw, ...]
    by_exposure: np.ndarray
    by_cell: np.ndarray
    cells: np.ndarray  # rising: the exposure times the number of periods, plus the period

    def draws(self, cohorts: np.ndarray, exposures: np.ndarray) -> np.ndarray | float:
        """[draw, row]. Beyond the last period it is 0."""
        if not (self.by_period.any() or self.by_cell.any()):
            return 0.0
        n_periods, periods = self.by_period.shape[1], cohorts + exposures
        draws = self.by_period[:, periods.clip(0, n_periods - 1)] + self.by_exposure[:, exposures]
        places = pd.Index(self.cells).get_indexer(exposures * n_periods + periods)
        draws[:, places >= 0] += self.by_cell[:, places[places >= 0]]
        return draws * (periods < n_periods)

    def is_whole(self, n_draws: int, n_exposures: int) -> bool:
        shapes = self.by_exposure.shape, self.by_cell.shape, len(self.by_period)
        is_shaped = shapes == ((n_draws, n_exposures), (n_draws, len(self.cells)), n_draws)
        return bool(is_shaped and self.by_period.size and (np.diff(self.cells) > 0).all())


def misfit_of(
    panel: Panel,
    events: EventStudy,
    effects: np.ndarray,
    averages: Callable[[np.ndarray], Estimates],
    n_draws: int,
) -> tuple[np.ndarray, Calendar]:
    """The first result is [draw, exposure], with mean 0 over the treated rows.

    `effects` are the model's, as [unit, period]. `averages` takes such a table of cells, and gives
    their doubly robust ones.
    """
    units, periods = np.nonzero(panel.treated)
    own, weights = (panel.exposures[units, periods], periods), panel.weights[units, periods]
    sizes, sums = np.zeros((2, own[0].max() + 1, panel.n_periods))
    np.add.at(sizes, own, weights)
    np.add.at(sums, own, weights * effects[units, periods])
    sums += sizes * (events.overall.values - sums.sum() / sizes.sum())
    by_exposure, by_period = np.split(_of_margins(sizes, sums, events, n_draws), [len(sizes)], 1)

    cells, by_cell = np.flatnonzero(sizes), np.zeros((n_draws, 0))
    if len(sizes) < len(cells) <= _MOST_CELLS:
        table = np.zeros(panel.outcomes.shape, int)
        table[units, periods] = cells.searchsorted(np.ravel_multi_index(own, sizes.shape))
        found, margins = averages(table), by_exposure.mean(0)[:, None] + by_period.mean(0)
        gaps = found.values - sums.flat[cells] / sizes.flat[cells] - margins.flat[cells]
        by_cell = _of_cells(gaps, _noise(found), n_draws)
    cells = cells[: by_cell.shape[1]]

    shares = sizes / sizes.sum(axis=1, keepdims=True).clip(1e-300)
    means = np.einsum("dp,ep->de", by_period, shares)
    np.add.at(means.T, cells // panel.n_periods, (by_cell * shares.flat[cells]).T)
    overall = np.average(by_exposure + means, axis=1, weights=sizes.sum(axis=1))
    return by_exposure + means - overall[:, None], Calendar(by_period, -means, by_cell, cells)


def _noise(estimates: Estimates) -> np.ndarray:
    """Twice the variance, as a row is in several averages. The interval allows for few clusters."""
    return np.ptp(estimates.interval(0.05), axis=0) ** 2 / 8


def _of_margins(
    sizes: np.ndarray, sums: np.ndarray, events: EventStudy, n_draws: int
) -> np.ndarray:
    """[draw, the exposures and then the periods]. The arrays are [exposure, period]."""
    n_exposures, totals = len(sizes), np.append(sizes.sum(axis=1), sizes.sum(axis=0))
    design = np.zeros((len(totals), len(totals)))
    design[:n_exposures, n_exposures:] = sizes
    design = (design + design.T) / totals.clip(1e-300)[:, None] + np.eye(len(totals))
    is_after = events.exposures.keys >= 0
    seen = np.append(events.exposures.keys[is_after], n_exposures + events.periods.keys)
    both = events.exposures.estimates.take(is_after), events.periods.estimates
    gaps = np.concatenate([each.values for each in both])
    gaps -= np.append(sums.sum(axis=1), sums.sum(axis=0))[seen] / totals[seen]
    noise = np.concatenate([_noise(each) for each in both])
    return _draws(gaps, noise, design[seen], np.arange(len(totals)) >= n_exposures, n_draws)


def _draws(
    gaps: np.ndarray, noise: np.ndarray, design: np.ndarray, is_period: np.ndarray, n_draws: int
) -> np.ndarray:
    """[draw, effect], where `gaps` are the `design` times the effects, plus `noise` (variances)."""
    if (gaps**2 <= noise).all():
        return np.zeros((n_draws, len(is_period)))
    scale = np.abs(gaps).max()
    gaps, noise = gaps / scale, noise / scale**2 + 1e-8

    def factor(sds: np.ndarray) -> tuple[np.ndarray, bool]:
        return cho_factor((design * sds**2) @ design.T + np.diag(noise))

    def loss(pair: tuple[float, float]) -> float:
        root = factor(np.take(pair, 1 * is_period))
        deviance = gaps @ cho_solve(root, gaps) + 2 * np.log(np.diag(root[0])).sum()
        return float(deviance / 2 + _LEAST_GAIN * np.count_nonzero(pair))

    sds, rng = np.take(min(product(_SDS, _SDS), key=loss), 1 * is_period), np.random.default_rng(0)
    prior = sds * rng.standard_normal((n_draws, len(sds)))
    left = gaps - prior @ design.T - np.sqrt(noise) * rng.standard_normal((n_draws, len(gaps)))
    draws = prior + cho_solve(factor(sds), left.T).T @ design * sds**2
    # Rounded, so that the number of threads cannot change the draws.
    return scale * draws.astype(np.float32).astype(float)


def _of_cells(gaps: np.ndarray, noise: np.ndarray, n_draws: int) -> np.ndarray:
    """[draw, cell], with no cell if the `gaps` may be noise."""
    scale = np.abs(gaps).max() or 1.0
    gaps, noise = gaps / scale, noise / scale**2 + 1e-8

    def loss(sd: float) -> float:
        deviance = np.sum(gaps**2 / (noise + sd**2) + np.log(noise + sd**2))
        return float(deviance / 2 + _LEAST_GAIN * bool(sd))

    if not (sd := min(_SDS, key=loss)):
        return np.zeros((n_draws, 0))
    kept = sd**2 / (sd**2 + noise)
    normals = np.random.default_rng(1).standard_normal((n_draws, len(gaps)))
    return scale * (kept * gaps + np.sqrt(kept * noise) * normals)
