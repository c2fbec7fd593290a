"""A cheap, savable point prediction from codes: a dense linear index plus a small soft forest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy.special import erfcx

from dowhy_sbcf._data import Variable, every_kth
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.priors import LARGEST_SOFT_SCALE
from dowhy_sbcf._model.regression import Ridge, inner_products
from dowhy_sbcf._model.splits import can_split
from dowhy_sbcf._model.weights import mean_probit, standardise
from dowhy_sbcf._sampler import (
    Draws,
    ForestDraws,
    ForestPrior,
    IntervalLikelihood,
    Likelihood,
    NormalLikelihood,
    ProbitLikelihood,
    Problem,
    Schedule,
    guided,
    pad_codes,
    run_chain,
)

_FOREST_ROWS = 4000
_CALIBRATION_ROWS = 200_000
_NEWTON_STEPS, _SETTLED = 50, 1e-3
_LEAST_LATENT_SD = 0.15
_BLOCK_CELLS = 2**22
_SCHEDULE = Schedule(50, 20, 1, uniform_share=0.3, starts_small=True, resting_share=0.25)


@dataclass(frozen=True)
class PointPredictor:
    """Of a mean, or of a probit. It serves the propensity, baseline risks and censoring."""

    features: Features
    coefficients: np.ndarray
    forest: ForestDraws
    centre: float
    scale: float

    def predict(self, codes: np.ndarray) -> np.ndarray:
        n_rows = codes.shape[1]
        forest = self.forest.mean(pad_codes(codes))[:n_rows]
        return self.centre + self.scale * (_index(self.features, self.coefficients, codes) + forest)

    def check(self, variables: list[Variable]) -> None:
        self.forest.check(variables, max(len(self.forest), 1))
        used = self.features.variables
        matched = used.shape == self.features.codes.shape == self.coefficients.shape
        if not (matched and self.scale and np.isin(used, np.arange(len(variables))).all()):
            raise ValueError("Its propensity model is damaged.")


def _blocks(features: Features, n_rows: int) -> list[slice]:
    size = _BLOCK_CELLS // max(len(features), 1)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def _index(features: Features, coefficients: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Summed feature by feature: a matrix product would round differently in each block size."""
    index = np.zeros(codes.shape[1])
    for rows in _blocks(features, len(index)):
        for coefficient, values in zip(coefficients, features.matrix(codes[:, rows]), strict=True):
            index[rows] += coefficient * values
    return index


def _ridge(
    features: Features, codes: np.ndarray, response: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Least squares with a light penalty. It has a finite answer even if the arms separate."""
    size = len(features)
    gram, sums, products = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    response = response - np.average(response, weights=weights)
    for rows in _blocks(features, len(response)):
        values = features.matrix(codes[:, rows]).astype(float)
        weighted = values * weights[rows]
        gram += inner_products(weighted, values)
        sums += weighted.sum(axis=1)
        products += np.einsum("fr,r->f", weighted, response[rows])
    gram -= np.outer(sums, sums) / weights.sum()
    return Ridge.of(gram + np.diag(np.diag(gram) * 1e-3), 0.25).inverse @ products


class Regressors(NamedTuple):
    """What a predictor learns from."""

    codes: np.ndarray
    variables: list[Variable]
    allowed: np.ndarray  # for each variable, whether the forest may split on it
    features: Features  # of the linear index
    counts: np.ndarray | None


def fit_mean(response: np.ndarray, regressors: Regressors, seed: SeedSequence) -> PointPredictor:
    response, centre, scale = standardise(response, regressors.counts)
    predictor = _fit(response, regressors, NormalLikelihood(1.5, 0.1), 0.0, _subsample, seed)[0]
    return replace(predictor, centre=centre, scale=scale)


def latent_means(
    values: np.ndarray,
    bounds: np.ndarray,
    groups: np.ndarray | None,
    regressors: Regressors,
    seed: SeedSequence,
) -> np.ndarray:
    """Of a normal that lies within each row's bounds, as `values` do, in sds of its noise."""
    likelihood = IntervalLikelihood(1.5, 0.5, floor=_LEAST_LATENT_SD**2)
    extras: dict[str, Any] = {"bounds": bounds}
    if groups is not None:
        labels, groups = np.unique(groups, return_inverse=True)
        extras |= {"groups": groups, "n_groups": len(labels), "cluster_regressors": (0,)}
    predictor, draws = _fit(values, regressors, likelihood, 0.0, _subsample, seed, **extras)
    means = predictor.predict(regressors.codes)
    if groups is not None:
        means += draws.cluster_effects[:, 0].mean(axis=0)[groups]
    return means * np.exp(draws.forests[-1].constants.mean() / 2)


def fit_probit(response: np.ndarray, regressors: Regressors, seed: SeedSequence) -> PointPredictor:
    offset = mean_probit(response, regressors.counts)
    predictor = _fit(response, regressors, ProbitLikelihood(), offset, _balanced_subsample, seed)[0]
    if len(response) > _FOREST_ROWS:
        return _calibrated(predictor, response, regressors.codes, regressors.counts)
    return predictor


def _fit(
    response: np.ndarray,
    regressors: Regressors,
    likelihood: Likelihood,
    offset: float,
    subsample: Callable[[Problem, np.ndarray, np.random.Generator], Problem],
    seed: SeedSequence,
    **extras: Any,
) -> tuple[PointPredictor, Draws]:
    """The sampler rescales the index, and adds the forest to it."""
    codes, variables, allowed, features, counts = regressors
    n_rows = len(response)
    slopes = _ridge(features, codes, response, np.ones(n_rows) if counts is None else counts)
    index, index_centre, index_scale = standardise(_index(features, slopes, codes), counts)
    shares = allowed * np.array([can_split(variable) for variable in variables], float)
    prior = ForestPrior(
        n_trees=20,
        depth_prior=(0.95, 2.0),
        shares=shares / (shares.sum() or 1),
        sparsity_prior=(0.5, 1.0, float(shares.sum())) if shares.any() else None,
        scale=0.1,  # small, so that it stays out unless the index misses something
        bandwidth_prior=(3.0, 1.0),
        birth_probability=0.3,
        grove_size=5,
        largest_scale=LARGEST_SOFT_SCALE,
    )
    problem = Problem(
        pad_codes(codes),
        variables,
        response,
        [prior],
        likelihood,
        np.stack([np.ones(n_rows, np.float32), index]),
        regressor_sds=(1.0, 1.0),
        offset=offset,
        counts=counts,
        **extras,
    )
    row_seed, chain_seed = seed.spawn(2)
    if n_rows > _FOREST_ROWS:
        rng = np.random.default_rng(row_seed)
        rows = rng.permutation(n_rows)
        problem = subsample(problem, rows[problem.row_counts[rows] > 0], rng)
    draws = run_chain(guided(problem), _SCHEDULE, chain_seed)
    intercept, slope, forest_scale = draws.coefficients.T
    constants = problem.offset + intercept - slope * index_centre / index_scale
    forest = draws.forests[0].scaled(forest_scale, constants)
    return PointPredictor(features, slopes * slope.mean() / index_scale, forest, 0.0, 1.0), draws


def _subsample(problem: Problem, rows: np.ndarray, rng: np.random.Generator) -> Problem:
    return problem.take(rows[:_FOREST_ROWS])


def _balanced_subsample(problem: Problem, rows: np.ndarray, rng: np.random.Generator) -> Problem:
    """Of these shuffled rows, take 0 and 1 equally often, as far as possible."""
    rare, common = sorted((rows[problem.response[rows] == value] for value in (0, 1)), key=len)
    rare = rare[: _FOREST_ROWS // 2]
    rows = rng.permutation(np.concatenate([rare, common[: _FOREST_ROWS - len(rare)]]))
    return replace(problem.take(rows), offset=mean_probit(problem.response[rows], None))


def _calibrated(
    predictor: PointPredictor, response: np.ndarray, codes: np.ndarray, counts: np.ndarray | None
) -> PointPredictor:
    """Undo the subsample's balance, by a probit regression on the predictor."""
    rows = every_kth(len(response), _CALIBRATION_ROWS)
    signs, weights = 2 * response[rows] - 1, 1.0 if counts is None else counts[rows]
    design = signs * np.stack([np.ones(len(signs)), predictor.predict(codes[:, rows])])

    unchanged = np.array([0.0, 1.0])  # the mean of a unit normal prior
    coefficients = unchanged.copy()
    for _ in range(_NEWTON_STEPS):
        margins = np.einsum("a,ar->r", coefficients, design)
        hazards = np.sqrt(2 / np.pi) / erfcx(-margins / np.sqrt(2))
        gradient = np.sum(design * (weights * hazards), axis=1) - (coefficients - unchanged)
        curvature = inner_products(design * (weights * hazards * (hazards + margins)), design)
        step = np.linalg.solve(curvature + np.eye(2), gradient)
        coefficients += step
        if np.abs(step).max() <= _SETTLED:
            break
    centre, scale = coefficients
    return replace(predictor, centre=float(centre), scale=float(scale))
