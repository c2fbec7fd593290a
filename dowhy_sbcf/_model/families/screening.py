"""Which transformation makes an outcome most like a normal regression? A ridge fit says quickly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from dowhy_sbcf._data import Sample, every_kth
from dowhy_sbcf._model.families.shapes import Shape, staircase
from dowhy_sbcf._model.families.transformation import Transformation, log_mass
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.regression import Ridge, inner_products, standardised, strongest

_SCREENED_ROWS = 2000
_MOST_FEATURES, _MOST_BENT = 40, 10  # those most related to the outcome
_EM_STEPS, _CUT_STEPS = 4, 2
# The log likelihood a row by which another curve must beat the first, a logarithm. Gamma noise is
# more nearly normal under a root, but effects that multiply are simpler under the logarithm.
_FIRST_CHOICE, _FIRST_CHOICE_OF_AMOUNTS = 0.01, 0.06
_LEAST_SD = 0.05  # of the noise, as a share of the latent sd


class Candidate(NamedTuple):
    kind: str
    transformation: Transformation  # whose latent values have mean 0 and sd 1
    log_likelihood: float  # less a penalty for what was fitted
    gain: float  # over the straight transformation


class Screen:
    """For a few thousand rows, all with weight. Weights themselves do not bear on the shape."""

    def __init__(self, sample: Sample, shape: Shape, with_arms: bool = True) -> None:
        self.y, self.shape, self.widths = sample.y, shape, shape.widths(sample.y)
        probits = ndtri(rankdata(self.y) / (len(self.y) + 1))
        probits -= probits.mean()
        self.design = design = _design(sample, probits, with_arms)
        self.ridge = Ridge.of(inner_products(design, design)).tuned(design @ probits, probits)
        self.freedom = 1 + self.ridge.freedom

    def best(self, kind: str) -> Candidate:
        if kind == "ordinal":
            return self._ordinal()
        curves = self.shape.of_counts() if kind == "count" else self.shape.of_amounts()
        fits = [self._fit(curve) for curve in curves]
        fitness = np.array([self._log_likelihood(*fit) for fit in fits])
        plain_log = kind == "positive" and not (self.shape.has_floor or self.shape.has_cap)
        margin = _FIRST_CHOICE_OF_AMOUNTS if plain_log else _FIRST_CHOICE
        best = int(np.argmax(fitness + margin * len(self.y) * (np.arange(len(fits)) == 0)))
        found = [Candidate(kind, fits[best][0], fitness[best], fitness.max() - fitness[-1])]
        if kind == "count" and self.shape.has_few_values and self.shape.peters_out:
            found.append(self._ordinal()._replace(kind=kind))  # free cuts may suit it better
        return max(found, key=lambda candidate: candidate.log_likelihood)

    def _ordinal(self) -> Candidate:
        """Move the cuts until the regression gives each value its share of the rows."""
        curve, shape = self.shape.of_ratings(), self.shape
        targets = curve.knots[::2]
        for _ in range(_CUT_STEPS):
            _, means, sd = self._fit(curve)
            grid = np.linspace(means.min() - 5 * sd, means.max() + 5 * sd, 80)
            typical = np.quantile(means, (np.arange(200) + 0.5) / 200)
            shares = ndtr((grid[:, None] - typical) / sd).mean(axis=1)
            cuts = np.interp(targets, ndtri(shares.clip(1e-15, 1 - 1e-15)), grid)
            curve = staircase(cuts.round(4) + 1e-3 * np.arange(len(cuts)), shape.values)
        fit = self._fit(curve)
        penalty = (len(targets) - 2) * np.log(len(self.y)) / 2
        return Candidate("ordinal", fit[0], self._log_likelihood(*fit) - penalty, np.inf)

    def _fit(self, curve: Transformation) -> tuple[Transformation, np.ndarray, float]:
        """The latent means and the noise's sd, by expectation-maximisation."""
        curve = self.shape.standardised(curve)
        bounds = curve.bounds(self.y)
        tied, latent, variances = bounds[0] < bounds[1], bounds[0].copy(), np.zeros(len(self.y))
        latent[tied], variances[tied] = truncated_moments(*bounds[:, tied])
        for _ in range(_EM_STEPS if tied.mean() > 0.01 else 1):
            means = latent.mean() + self.ridge.inverse @ (self.design @ latent) @ self.design
            squares = np.sum((latent - means) ** 2) + variances.sum()
            sd = max(np.sqrt(squares / max(len(latent) - self.freedom, 1)), _LEAST_SD)
            noise, spread = truncated_moments(*(bounds[:, tied] - means[tied]) / sd)
            latent[tied], variances[tied] = means[tied] + sd * noise, sd**2 * spread
        return curve, means, sd

    def _log_likelihood(self, curve: Transformation, means: np.ndarray, sd: float) -> float:
        return float(curve.log_densities(self.y, self.widths, means, sd).sum() - self.freedom)


def screened(sample: Sample, among: np.ndarray | None = None) -> Sample:
    """Few enough of the rows for a `Screen`."""
    rows = np.arange(len(sample.y)) if among is None else np.flatnonzero(among)
    return sample.take(rows[every_kth(len(rows), _SCREENED_ROWS)])


def truncated_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of a standard normal between two bounds."""
    scale = log_mass(low, high) + np.log(2 * np.pi) / 2
    low, high = low.clip(-1e3), high.clip(max=1e3)
    at_low, at_high = (np.exp(-(end**2) / 2 - scale) for end in (low, high))
    mean = (at_low - at_high).clip(low, high)
    return mean, (1 + low * at_low - high * at_high - mean**2).clip(0, 1)


def _design(sample: Sample, probits: np.ndarray, with_arms: bool) -> np.ndarray:
    """[feature, row], centred: lines, some bends, the arms, and some lines for each arm."""
    features = Features.of(sample.variables, range(len(sample.variables)))
    codes = np.concatenate([sample.x, sample.w])
    features = features.take(strongest(features, codes, probits[None], _MOST_FEATURES))
    lines = standardised(features.matrix(codes))
    arms = standardised(sample.treatment.as_columns(sample.t))[: None if with_arms else 0]
    leaders = lines[:_MOST_BENT]
    bends = [standardised(np.abs(leaders)), standardised(np.sin(2 * leaders))]
    bends += [leaders * arm for arm in arms[:3]]
    design = np.vstack([lines, 3 * arms, 0.5 * np.vstack(bends)])
    return design - design.mean(axis=1, keepdims=True)
