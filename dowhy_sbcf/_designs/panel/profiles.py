"""How things change with time: each is a *profile*, which multiplies a surface of the covariates.

A surface then has one value in each unit, so the filter of `noise` changes only its regressor.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from dowhy_sbcf._data import Sample
from dowhy_sbcf._designs.panel.panel import Panel, earlier_periods
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.regression import inner_products, standardised, strongest, unexplained

_MOST_KNOTS = 13
_MOST_BENDS, _MOST_FEATURES, _MOST_UNITS = 3, 60, 20_000
_N_FLIPS = 30
_ROUNDING = 1e-8


def common_trend(panel: Panel) -> np.ndarray:
    """The periods' levels that best fit the changes of unaffected units."""
    earlier = earlier_periods(panel.unaffected)
    units, ends = np.nonzero(panel.unaffected & (earlier >= 0))
    starts, each = earlier[units, ends], sparse.eye_array(panel.n_periods, format="csr")
    changes = panel.outcomes[units, ends] - panel.outcomes[units, starts]
    size = np.abs(changes).max() or 1.0
    return size * lsqr(each[ends] - each[starts], changes / size, atol=1e-12, btol=1e-12)[0]


def hats(n_points: int) -> np.ndarray:
    """[knot, point]: they span any profile of a few points, and a broken line through more."""
    knots = np.linspace(0, n_points - 1, min(n_points, _MOST_KNOTS))
    return np.array([np.interp(np.arange(n_points), knots, each) for each in np.eye(len(knots))])


def exposure_profiles(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A constant, a line and an early bend; and then the others that `hats` span.

    Each is [profile, exposure]. They are uncorrelated, and have variance 1, among the treated
    rows, of which each exposure has these `shares`.
    """
    exposures = np.arange(len(shares), dtype=float)
    profiles = np.ones((1, len(shares)))
    for each in [exposures, np.log1p(exposures), *hats(len(shares))]:
        left = unexplained(each[None], profiles, shares)
        if (variance := shares @ left[0] ** 2) > _ROUNDING:
            profiles = np.vstack([profiles, left / np.sqrt(variance)])
    return profiles[:3], profiles[3:]


def trend_profiles(
    panel: Panel, units: Sample, slopes: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The profiles of the trends that go with the covariates, as [profile, period], largest first.

    A pilot has given each unit a straight trend with these `slopes`, and left these `residuals`
    [unit, period]. The second result is what the bends explain of those.
    """
    line = np.arange(panel.n_periods, dtype=float)[None]
    known = panel.unaffected[:, 1:] & panel.unaffected[:, :-1]
    changes = _centred(np.diff(residuals, axis=1), known)
    indexes = _bending_indexes(units, slopes, changes, known)
    if not len(indexes):
        return line, np.zeros(residuals.shape)
    steps = []
    for rows, each in zip(known.T, changes.T, strict=True):
        design = _centred(indexes.T, rows[:, None])
        steps.append(np.linalg.solve(design.T @ design + np.eye(len(indexes)), design.T @ each))
    bends = np.cumsum([0 * steps[0], *steps], axis=0).T
    # Where one surface follows a bent profile, it should not be learnt once for each part of that.
    surfaces, profiles = np.vstack([slopes - slopes.mean(), indexes]), np.vstack([line, bends])
    root = np.linalg.qr(surfaces.T, "r")
    turned = np.linalg.svd(root @ (profiles - profiles.mean(axis=1, keepdims=True)), False)[2]
    return turned * np.where(turned[:, -1:] < turned[:, :1], -1, 1), indexes.T @ bends


def _centred(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[unit, column], less each column's mean where it is known, and 0 elsewhere."""
    values = np.where(known, values, 0)
    return known * (values - values.sum(axis=0) / known.sum(axis=0).clip(1))


def _bending_indexes(
    units: Sample, slopes: np.ndarray, changes: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """[index, unit]: sums of features that go with the `changes` more than chance would have it."""
    codes, features = (
        np.vstack([units.x, units.w]),
        Features.of(units.variables, range(len(units.names))),
    )
    most = min(_MOST_BENDS, known.shape[1] - 1)
    if not (len(features) and most):
        return np.zeros((0, len(slopes)))
    rng, scaled = np.random.default_rng(0), (changes / np.sqrt(known.sum(axis=0).clip(1))).T
    some = rng.permutation(len(slopes))[:_MOST_UNITS]
    scaled = scaled[:, some]
    features = features.take(strongest(features, codes[:, some], scaled, _MOST_FEATURES))
    lines = standardised(features.matrix(codes))
    values = standardised(np.vstack([slopes, lines, lines[features.codes < 0] ** 2]))
    clusters = some if units.groups is None else units.groups[some]
    flips = rng.choice([-1.0, 1.0], (_N_FLIPS, clusters.max() + 1))[:, clusters]
    chance = max(np.linalg.norm(inner_products(values[:, some], scaled * f), 2) for f in flips)
    directions, sizes, _ = np.linalg.svd(inner_products(values[:, some], scaled), False)
    found = directions[:, : min(most, np.sum(sizes > chance))]
    return standardised(np.einsum("fi,fu->iu", found, values))
