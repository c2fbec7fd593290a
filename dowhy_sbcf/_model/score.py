"""A cheap, savable prediction from codes: a dense linear index plus a small soft forest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

from .._data import Variable, every_kth
from .._sampler import (
    ForestDraws,
    ForestPrior,
    NoisePrior,
    Problem,
    Schedule,
    pad_codes,
    run_chain,
)
from .features import Features
from .rows import standardise, take_rows
from .splits import can_split

_FOREST_ROWS = 4000
_CALIBRATION_ROWS = 200_000
_BLOCK_CELLS = 2**22
_SCHEDULE = Schedule(n_burnin=150, n_draws=20, thin=8, uniform_share=0.3)


@dataclass(frozen=True)
class Score:
    """On the probit scale if the response was binary."""

    features: Features
    coefficients: np.ndarray
    forest: ForestDraws
    centre: float
    scale: float

    def predict(self, codes: np.ndarray) -> np.ndarray:
        n_rows = codes.shape[1]
        forest = self.forest.mean(pad_codes(codes))[:n_rows]
        return self.centre + self.scale * (_index(self.features, self.coefficients, codes) + forest)

    def to_state(self) -> dict[str, Any]:
        return {**vars(self), "features": vars(self.features), "forest": self.forest.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Score:
        features = [np.array(state["features"][key], np.int64) for key in ("variables", "codes")]
        return cls(
            Features(*features),
            np.array(state["coefficients"], float),
            ForestDraws.from_state(state["forest"]),
            float(state["centre"]),
            float(state["scale"]),
        )

    def check(self, variables: list[Variable]) -> None:
        self.forest.check(variables, max(len(self.forest), 1))
        used = self.features.variables
        matched = used.shape == self.features.codes.shape == self.coefficients.shape
        if not matched or used.ndim != 1 or not np.isin(used, np.arange(len(variables))).all():
            raise ValueError("Its propensity model points out of bounds.")
        if not (np.isfinite([*self.coefficients, self.centre, self.scale]).all() and self.scale):
            raise ValueError("Its propensity model holds numbers that are not finite.")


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
        gram += weighted @ values.T
        sums += weighted.sum(axis=1)
        products += weighted @ response[rows]
    gram -= np.outer(sums, sums) / weights.sum()
    return np.linalg.solve(gram + np.diag(np.diag(gram) * 1e-3 + 0.25), products)


def fit_score(
    response: np.ndarray,
    codes: np.ndarray,
    variables: list[Variable],
    allowed: np.ndarray,
    features: Features,
    counts: np.ndarray | None,
    binary: bool,
    seed: np.random.SeedSequence,
) -> Score:
    """The forest splits on the `allowed` variables; it rescales the index and adds to it."""
    n_rows = len(response)
    centre, scale = 0.0, 1.0
    if not binary:
        response, centre, scale = standardise(response, counts)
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
    )
    problem = Problem(
        pad_codes(codes),
        variables,
        response,
        [prior],
        None if binary else NoisePrior(1.5, 0.1),
        np.stack([np.ones(n_rows, np.float32), index]),
        regressor_sds=(1.0, 1.0),
        offset=float(ndtri(np.average(response, weights=counts).clip(1e-6, 1 - 1e-6))) * binary,
        counts=counts,
        guided_start=True,
    )
    row_seed, chain_seed = seed.spawn(2)
    if n_rows > _FOREST_ROWS:
        problem = _subsample(problem, np.random.default_rng(row_seed))
    draws = run_chain(problem, _SCHEDULE, chain_seed)
    intercept, slope, level = draws.coefficients.T
    shifts = problem.offset + intercept - slope * index_centre / index_scale
    forest = draws.forests[0].scaled(level, shifts)
    score = Score(features, slopes * slope.mean() / index_scale, forest, centre, scale)
    if binary and n_rows > _FOREST_ROWS:
        return _calibrated(score, response, codes, counts)
    return score


def _subsample(problem: Problem, rng: np.random.Generator) -> Problem:
    """Of a binary response, take both values equally often as far as possible."""
    rows = rng.permutation(len(problem.response))
    if problem.counts is not None:
        rows = rows[problem.counts[rows] > 0]
    if problem.noise:
        return take_rows(problem, rows[:_FOREST_ROWS])
    rare, common = sorted((rows[problem.response[rows] == value] for value in (0, 1)), key=len)
    rare = rare[: _FOREST_ROWS // 2]
    rows = rng.permutation(np.concatenate([rare, common[: _FOREST_ROWS - len(rare)]]))
    share = problem.response[rows].mean().clip(1e-6, 1 - 1e-6)
    return replace(take_rows(problem, rows), offset=float(ndtri(share)))


def _calibrated(
    score: Score, response: np.ndarray, codes: np.ndarray, counts: np.ndarray | None
) -> Score:
    """Undo the subsample's balance, by a probit regression on the score."""
    rows = every_kth(len(response), _CALIBRATION_ROWS)
    signs, weights = 2 * response[rows] - 1, 1.0 if counts is None else counts[rows]
    design = signs * np.stack([np.ones(len(signs)), score.predict(codes[:, rows])])

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        margins, gaps = (coefficients[:, None] * design).sum(axis=0), coefficients - [0, 1]
        logs = log_ndtr(margins)
        hazards = weights * np.exp(-(margins**2) / 2 - logs) / np.sqrt(2 * np.pi)
        gradient = gaps - (design * hazards).sum(axis=1)
        return (gaps @ gaps / 2 - np.sum(weights * logs)) / len(signs), gradient / len(signs)

    centre, scale = minimize(loss, [0.0, 1.0], jac=True, tol=1e-7).x
    return replace(score, centre=float(centre), scale=float(scale))
