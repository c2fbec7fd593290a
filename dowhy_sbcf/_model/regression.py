"""BART and DART: one forest, with a normal or a probit likelihood."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._data import Encoder
from .._sampler import ForestDraws, Problem, pad_codes
from .chains import sample
from .priors import forest_prior, noise_prior
from .rows import standardise
from .settings import Settings
from .splits import Splits, check_names, split_weights


@dataclass(frozen=True)
class RegressionPosterior:
    forest: ForestDraws
    binary: bool
    centre: float
    scale: float
    noise_sd: np.ndarray | None
    names: list[Hashable]
    shares: np.ndarray
    concentrations: np.ndarray

    @property
    def size(self) -> int:
        return len(self.forest)

    def draws(self, x: np.ndarray) -> np.ndarray:
        fit = self.forest.predict(pad_codes(x))[:, : x.shape[1]].astype(float)
        values = self.centre + self.scale * fit
        return ndtr(values) if self.binary else values

    def mean(self, x: np.ndarray) -> np.ndarray:
        if self.binary:
            return self.draws(x).mean(axis=0)
        return self.centre + self.scale * self.forest.mean(pad_codes(x))[: x.shape[1]]

    def splits(self) -> Splits:
        counts = self.forest.count_splits(len(self.names))
        return Splits(self.names, counts, self.shares, self.concentrations)


def fit_regression(
    y: np.ndarray,
    x: np.ndarray,
    encoder: Encoder,
    binary: bool,
    settings: Settings,
    seed: np.random.SeedSequence,
) -> RegressionPosterior:
    """With the priors of Chipman, George and McCulloch: two sds of the forest span the data."""
    check_names(settings.prognostic.split_weights, encoder.names, "split_weights")
    no_regressors = np.zeros((0, len(y)))
    if binary:
        centre = float(ndtri(np.clip(y.mean(), 1e-6, 1 - 1e-6)))
        response, scale, forest_sd, noise = y, 1.0, 1.5, None
    else:
        response, centre, scale = standardise(y, None)
        forest_sd = float(np.ptp(response)) / 4 or 1e-12
        noise = noise_prior(response, x, encoder.variables, no_regressors)
    k = split_weights(settings.prognostic, encoder.names, encoder.variables)
    prior = forest_prior(settings.prognostic, settings, k, 1.0, forest_sd)
    problem = Problem(
        pad_codes(x),
        encoder.variables,
        response,
        [prior],
        noise,
        no_regressors,
        offset=centre if binary else 0.0,
        sample_terms=False,
    )
    draws = sample(problem, settings, seed)
    return RegressionPosterior(
        forest=draws.forests[0].scaled(draws.coefficients[:, 0]),
        binary=binary,
        centre=centre,
        scale=scale,
        noise_sd=None if binary else scale * np.exp(-draws.forests[-1].constants / 2),
        names=list(encoder.names),
        shares=prior.shares,
        concentrations=draws.concentrations[:, 0],
    )
