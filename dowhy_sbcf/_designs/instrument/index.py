"""Several instruments, or one that acts along a curve, as the one index that moves the treatment.

The index is the first stage of two-stage least squares, but no row, or cluster, bears on its own
coefficients. Otherwise many weak instruments would predict a row's treatment from that treatment
itself, and lead back to the confounded comparison.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.instruments import Instruments
from dowhy_sbcf._model.propensity.built_in import fit_quickly, screened_features
from dowhy_sbcf._model.regression import Ridge, inner_products, standardised, unexplained

_CLEARLY_BENT = 1e-3  # a p-value
_LEAST_SHARE = 1e-6  # of an instrument's variance, that the covariates must leave
_LEAST_BEND = 1e-2  # the same, for a bend given the lines
_SLOPES = np.tan(np.pi * ((np.arange(201) + 0.5) / 201 - 0.5))


@dataclass(frozen=True, eq=False)
class Index:
    values: np.ndarray
    noise_share: float  # of its variance: what the error of its coefficients makes up
    lines: np.ndarray  # [instrument, row]: what the covariates leave unexplained of each

    @classmethod
    def of(
        cls, sample: Sample, t: np.ndarray, instruments: Instruments, may_bend: bool
    ) -> Index | None:
        """None if there is one instrument, and it acts along a straight line."""
        n_lines, weights = len(instruments.lines), sample.row_weights
        columns = standardised(
            np.vstack([instruments.lines, instruments.bends[: None if may_bend else 0]])
        )
        if len(columns) == 1:
            return None
        _check_not_nested(instruments, sample)
        codes = np.vstack([sample.x, sample.w])
        features = screened_features(sample, codes, np.ones(len(codes), bool), t, len(t))
        known = np.vstack([np.ones(len(t)), features.matrix(codes)])
        t = t - fit_quickly(sample, t).predict(codes)
        t, *rest = unexplained(np.vstack([t, columns]), known, weights / weights.sum())
        left = np.array(rest)
        left *= (np.mean(left**2, axis=1) > _LEAST_SHARE)[:, None]
        units = _units(sample)
        bends = unexplained(left[n_lines:], left[:n_lines], weights / weights.sum())
        mixes = _broad_mixes(bends, weights)
        if not _are_needed(mixes @ bends, left[:n_lines], t, weights, units):
            mixes = mixes[:0]
        columns, left = (np.vstack([c[:n_lines], mixes @ c[n_lines:]]) for c in (columns, left))
        if len(columns) == 1:
            return None
        values, noise_share = _jackknifed(columns, left, t, weights, units)
        if not values.any():
            raise ValueError(explained_away(instruments.name))
        if sample.groups is not None and np.allclose(_cluster_means(units, columns), columns):
            (values,) = _cluster_means(units, values[None])  # assigned by cluster, as they are
        return cls(values, noise_share, left[:n_lines])

    def take(self, rows: np.ndarray) -> Index:
        return Index(self.values[rows], self.noise_share, self.lines[:, rows])

    def agreement(self, sample: Sample, residuals: np.ndarray, t: np.ndarray) -> float | None:
        """The p-value of Hansen's test, at whichever effect suits the instruments best.

        That choice keeps it valid if they are weak. `t` is less its expected value.
        """
        units, lines = _units(sample), self.lines * sample.row_weights
        own, moved = (units @ (lines * each / each.std()).T for each in (residuals, t))
        freedom = min(np.linalg.matrix_rank(own), len(own) - 1) - 1
        if freedom < 1:
            return None
        sums, products = (
            (own.sum(axis=0), moved.sum(axis=0)),
            (own.T @ own, own.T @ moved, moved.T @ moved),
        )
        statistics = []
        for slope in _SLOPES * min(
            10 / np.sqrt(1 + sums[1] @ np.linalg.pinv(products[2]) @ sums[1]), 1
        ):
            gaps = sums[0] - slope * sums[1]
            variances = products[0] - slope * (products[1] + products[1].T) + slope**2 * products[2]
            statistics.append(gaps @ Ridge.of(variances).inverse @ gaps)
        return float(chdtrc(freedom, min(statistics)))


def explained_away(name: str) -> str:
    return (
        f"The covariates explain nearly all of the instrument {name}, so nothing is left of it to "
        "compare rows by. Drop the covariates that it was made from, or use another instrument."
    )


def _check_not_nested(instruments: Instruments, sample: Sample) -> None:
    if sample.groups is None or len(instruments.lines) == 1:
        return
    if np.mean([np.ptp(sample.groups[line != 0]) == 0 for line in instruments.lines]) > 0.5:
        raise ValueError(
            f"Most labels of the instrument {instruments.name} each occur in one cluster of "
            "groups, so no other rows say how they move the treatment. Leave out groups, or pass a "
            "number that measures each label's leaning."
        )


def _units(sample: Sample) -> sparse.csr_array:
    """[cluster, row]: the sum over each cluster. Without clusters, each row is one."""
    rows = np.arange(len(sample.t))
    return sparse.csr_array(
        (np.ones(len(rows)), (rows if sample.groups is None else sample.groups, rows))
    )


def _jackknifed(
    columns: np.ndarray,
    left: np.ndarray,
    t: np.ndarray,
    weights: np.ndarray,
    units: sparse.csr_array,
) -> tuple[np.ndarray, float]:
    """The index and its share of noise. `left` and `t` are less what the covariates explain."""
    ridge = Ridge.of(inner_products(left * weights, left))
    by_unit = units @ (left * weights * t).T
    slopes = ridge.inverse @ by_unit.sum(axis=0)
    own = np.einsum("rk,kr->r", units.T @ (by_unit @ ridge.inverse), left)
    variance = np.sum(weights * (slopes @ left - own) ** 2)
    noise_share = np.sum((by_unit @ ridge.inverse) * by_unit) / (variance or 1)
    # What the covariates fix, as courts do a sum of their judges, has no slope of its own.
    fixed = np.vstack(
        [np.ones(len(t)), columns - ridge.directions @ (ridge.directions.T @ columns)]
    )
    (values,) = unexplained((slopes @ columns - own)[None], fixed, weights / weights.sum())
    return values, float(min(noise_share, 1))


def _cluster_means(units: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    return (units.T @ (units @ values.T / units.sum(axis=1).clip(1)[:, None])).T


def _broad_mixes(bends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[mix, bend]: those that vary enough. Others would magnify the gaps between close values."""
    sizes, directions = np.linalg.eigh((bends * weights) @ bends.T / weights.sum())
    return directions[:, sizes > _LEAST_BEND].T


def _are_needed(
    bends: np.ndarray,
    lines: np.ndarray,
    t: np.ndarray,
    weights: np.ndarray,
    units: sparse.csr_array,
) -> bool:
    """A score test of the bends, which are less what the lines explain."""
    if not len(bends):
        return False
    (t,) = unexplained(t[None], lines, weights / weights.sum())
    terms = units @ (bends * weights * t).T
    sums, ridge = terms.sum(axis=0), Ridge.of(terms.T @ terms)
    return bool(chdtrc(max(len(ridge.sizes), 1), sums @ ridge.inverse @ sums) < _CLEARLY_BENT)
