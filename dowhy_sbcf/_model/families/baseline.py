"""The control's linear predictor from X alone, for effects asked without W or the propensity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtr

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample, Variable
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.point_predictor import PointPredictor, Regressors, fit_mean
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.projection import is_typical, typical_w
from dowhy_sbcf._model.treatments import Treatments

_REACH, _STEPS = 12.0, 2400
_N_DEVIATIONS = 64
_ROWS, _DRAWS = 4000, 50


@dataclass(frozen=True)
class Baseline:
    """A row's linear predictor is taken as the prediction from x plus one of `deviations`."""

    predictor: PointPredictor
    deviations: np.ndarray

    @classmethod
    def of(
        cls,
        posterior: BCFPosterior,
        sample: Sample,
        query: Query,
        seed: SeedSequence,
        less: Callable[[Query], Query] | None = None,
    ) -> Baseline:
        """Of the control's linear predictor, less that of the rows that `less` makes of them."""
        row_seed, predictor_seed = seed.spawn(2)
        rows = np.random.default_rng(row_seed).permutation(len(query))[:_ROWS]
        query = replace(query, groups=None).take(rows)
        few = posterior.take(np.linspace(0, posterior.size - 1, _DRAWS).astype(int))
        predictors = few.linear_predictors(query, posterior.basis.reference)[0].mean(axis=0)
        if less:
            predictors -= few.linear_predictors(less(query), posterior.basis.reference)[0].mean(
                axis=0
            )
        weights = None if sample.weights is None else sample.weights[rows]
        return cls.fit(predictors, query.x, sample.x_encoder.variables, weights, predictor_seed)

    @classmethod
    def fit(
        cls,
        predictors: np.ndarray,
        x: np.ndarray,
        variables: list[Variable],
        weights: np.ndarray | None,
        seed: SeedSequence,
    ) -> Baseline:
        features = Features.of(variables, range(len(variables)))
        if len(features) > len(predictors) / 10:
            features = features.take(slice(0))
        everything = np.ones(len(variables), bool)
        predictor = fit_mean(
            predictors, Regressors(x, variables, everything, features, weights), seed
        )
        ranks = (np.arange(_N_DEVIATIONS) + 0.5) / _N_DEVIATIONS
        gaps = predictors - predictor.predict(x)
        return cls(predictor, np.quantile(gaps, ranks, method="inverted_cdf", weights=weights))

    def check(self, x: list[Variable]) -> None:
        self.predictor.check(x)
        if not 0 < len(self.deviations) <= _N_DEVIATIONS:
            raise ValueError("Its baseline risks are damaged.")

    def risk(self, predictors: np.ndarray, spread: float) -> np.ndarray:
        """Averaged over the deviations, which are divided by `spread` as these have been."""
        grid = np.linspace(-_REACH, _REACH, _STEPS + 1)
        table = ndtr(grid[:, None] + self.deviations / spread).mean(axis=1)
        places = ((predictors + _REACH) * (_STEPS / 2 / _REACH)).clip(0, _STEPS - 1e-6)
        below = places.astype(np.intp)
        return table[below] + (places - below) * np.diff(table)[below]


@dataclass(frozen=True, eq=False)
class StandIn:
    """Typical values of W and the propensity, and how far a row's own would move its predictor.

    Unlike a `Baseline` alone, this keeps the posterior's uncertainty about the part that X plays.
    """

    w: np.ndarray  # a code for each column
    propensity: np.ndarray  # empty if the fit had none
    gaps: Baseline

    @classmethod
    def fit(
        cls, posterior: BCFPosterior, sample: Sample, query: Query, seed: SeedSequence
    ) -> StandIn:
        w = posterior.typical_w if len(posterior.typical_w) else typical_w(sample)
        propensities = (
            np.zeros(0) if query.propensity is None else query.propensity.mean(axis=0, dtype=float)
        )
        return cls(
            w,
            propensities,
            Baseline.of(posterior, sample, query, seed, partial(_with, w, propensities)),
        )

    def complete(self, query: Query) -> Query:
        return _with(self.w, self.propensity, query)

    def linear_predictors(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        """Their means among rows with this X, as [draw, row] under each treatment."""
        basis, offsets = posterior.basis, self.gaps.predictor.predict(query.x)
        gaps = posterior.given_x(query.x) if posterior.given_x else np.zeros(0)
        predictors = posterior.linear_predictors(self.complete(query), *treatments)
        for predictor, t in zip(predictors, treatments, strict=True):
            steps = basis.regressors(t) - basis.regressors(basis.reference)
            predictor += sum(map(np.multiply, gaps, steps), offsets)
        return predictors

    def check(self, posterior: BCFPosterior, x: list[Variable], w: list[Variable]) -> None:
        self.gaps.check(x)
        shaped = len(self.propensity) == len(posterior.propensity.encoder.names)
        if not (shaped and is_typical(self.w, w)):
            raise ValueError("Its typical covariates are damaged.")


def _with(w: np.ndarray, propensity: np.ndarray, query: Query) -> Query:
    propensities = np.tile(propensity, (len(query), 1)) if len(propensity) else None
    return replace(query, w=np.repeat(w[:, None], len(query), axis=1), propensity=propensities)
