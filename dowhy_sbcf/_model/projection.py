"""The mean, among rows with the same X, of posterior draws that depend on W too.

A small forest is fitted once, to the posterior mean. Each draw then departs from it along a few
regressors, as far as its own values and the luck of having drawn these rows say.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Cases, Query, map_blocks
from dowhy_sbcf._data import Sample, Variable, every_kth
from dowhy_sbcf._data.privacy import blurred
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.point_predictor import PointPredictor, Regressors, fit_mean
from dowhy_sbcf._model.regression import Ridge, inner_products, standardised, strongest
from dowhy_sbcf._model.weights import effective_size

Quantities = Callable[[Query], np.ndarray]  # gives [quantity, draw, row]
_ROWS = 4000
_MOST_FEATURES = 20
_CLEAR = 10.0  # a chi-square on one degree of freedom


@dataclass(frozen=True, eq=False)
class Projection:
    features: Features
    predictors: list[PointPredictor]  # one for each quantity
    slopes: np.ndarray  # [quantity, draw, regressor]: a constant, the prediction, the features

    @classmethod
    def fit(
        cls, values_of: Quantities, sample: Sample, query: Query, n_jobs: int | None
    ) -> Projection:
        """In each draw, it has the same weighted average over these rows as the values have."""
        rng, weights = np.random.default_rng(0), sample.row_weights
        rows = rng.permutation(np.flatnonzero(weights))[:_ROWS]
        query, variables = replace(query, groups=None), sample.x_encoder.variables
        values, x = values_of(query.take(rows)).astype(float), sample.x[:, rows]
        units = rows if sample.groups is None else sample.groups[rows]
        counts = _counts(weights[rows], units, x)
        means = values.mean(axis=1)
        features = _related(variables, x, values, counts)
        regressors = Regressors(x, variables, np.ones(len(x), bool), features, counts)
        predictors = [fit_mean(each, regressors, SeedSequence(0)) for each in means]

        units = np.unique(units, return_inverse=True)[1]
        signs = rng.choice([-1.0, 1.0], (values.shape[1], units.max() + 1))[:, units]
        slopes = [
            _departures(draws + signs * (mean - design[1]), design, counts)
            for draws, mean, design in zip(
                values, means, _designs(features, predictors, x), strict=True
            )
        ]
        found = cls(features, predictors, np.array(slopes))
        if len(rows) == np.count_nonzero(weights):
            gaps = np.einsum("qdr,r->qd", values - found(x), counts / counts.sum())
        else:
            cases, left = Cases(query, (weights / weights.sum(),)), partial(_left, values_of, found)
            gaps = sum(part for _, part in map_blocks(left, cases, signs.shape[0], n_jobs))
        found.slopes[..., 0] += gaps
        return found

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """[quantity, draw, row]."""
        return np.einsum("qdk,qkr->qdr", self.slopes, _designs(self.features, self.predictors, x))

    def mean(self, x: np.ndarray) -> np.ndarray:
        return replace(self, slopes=self.slopes.mean(axis=1, keepdims=True))(x)[:, 0]

    def take(self, draws: np.ndarray) -> Projection:
        return replace(self, slopes=self.slopes[:, draws])

    def check(self, x: list[Variable], n_quantities: int, n_draws: int) -> None:
        for predictor in self.predictors:
            predictor.check(x)
        features = self.features
        if not (
            self.slopes.shape == (n_quantities, n_draws, 2 + len(features))
            and len(self.predictors) == n_quantities
            and features.codes.shape == features.variables.shape
            and np.isin(features.variables, np.arange(len(x))).all()
        ):
            raise ValueError("Its averages over W are damaged.")


def typical_w(sample: Sample) -> np.ndarray:
    """A code for each column: the commonest level, or about the median."""
    pairs = zip(
        sample.w[:, every_kth(len(sample.y), _ROWS)], sample.w_encoder.variables, strict=True
    )
    typical = [
        np.bincount(codes).argmax() if each.n_levels else blurred(np.sort(codes))[len(codes) // 2]
        for codes, each in pairs
    ]
    return np.array(typical, np.uint16)


def is_typical(codes: np.ndarray, w: list[Variable]) -> bool:
    """Whether codes from a file could be those of these columns."""
    highest = [variable.n_levels + 1 if variable.n_levels else 65535 for variable in w]
    return len(codes) == len(w) and bool((codes <= highest).all())


def _counts(weights: np.ndarray, units: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The weights, scaled to Kish's size. Rows that share a cluster and their X are as one."""
    alike = np.unique(np.vstack([units, x]), axis=1, return_inverse=True)[1].ravel()
    return weights * effective_size(np.bincount(alike, weights)) / weights.sum()


def _related(
    variables: list[Variable], x: np.ndarray, values: np.ndarray, counts: np.ndarray
) -> Features:
    """The features along which the values clearly change. Any others would only add noise."""
    shares, some = counts / counts.sum(), values[:, :: max(values.shape[1] // 16, 1)]
    centred = some - np.einsum("qdr,r->qd", some, shares)[..., None]
    sizes = np.sqrt(np.einsum("qdr,r->q", centred**2, shares) / some.shape[1]).clip(1e-300)
    targets = (centred * shares / sizes[:, None, None]).reshape(-1, len(shares))
    features = Features.of(variables, range(len(variables)))
    features = features.take(strongest(features, x, targets, _MOST_FEATURES))
    squares = inner_products(standardised(features.matrix(x)), targets) ** 2
    by_quantity = squares.reshape(len(features), *some.shape[:2]).mean(axis=2)
    return features.take(np.flatnonzero(by_quantity.max(axis=1) * counts.sum() > _CLEAR))


def _designs(features: Features, predictors: list[PointPredictor], x: np.ndarray) -> np.ndarray:
    """[quantity, regressor, row]."""
    ones, columns = np.ones(x.shape[1]), features.matrix(x)
    return np.array([np.vstack([ones, each.predict(x), columns]) for each in predictors])


def _departures(draws: np.ndarray, design: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[draw, regressor]: slopes whose mean gives the prediction itself, but for a constant."""
    centred = design - np.average(design, axis=1, weights=counts)[:, None]
    sds = centred.std(axis=1)
    centred /= np.where(sds > 1e-9 * np.abs(design).max(axis=1), sds, np.inf)[:, None]
    # The prediction may be a sum of the features, and the penalty then shares a slope among them.
    ridge = Ridge.of(inner_products(centred * counts, centred), 1e-3 * counts.sum())
    sums = inner_products(draws - draws.mean(axis=0), centred * counts)
    return np.einsum("dk,kj->dj", sums, ridge.inverse) / sds.clip(1e-300) + np.eye(len(sds))[1]


def _left(values_of: Quantities, projection: Projection, block: Cases) -> np.ndarray:
    gaps = values_of(block.query) - projection(block.query.x)
    return np.einsum("qdr,r->qd", gaps, *block.arguments)
