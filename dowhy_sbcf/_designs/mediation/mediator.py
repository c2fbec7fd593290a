"""Mediation's first stage: the distribution of the mediator, under each arm, for any rows.

Unless it is binary, the mediator is a rising function of a latent value, which has a mean and a
variance for each row. So the mean of any curve of the mediator can be tabulated by those two.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numba
import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtri
from typing_extensions import Self

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._compile import compile_cached, digest_of
from dowhy_sbcf._data import Sample, every_kth
from dowhy_sbcf._designs.two_stages.second_stage import few_draws
from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.families.base import Variables
from dowhy_sbcf._model.families.baseline import StandIn
from dowhy_sbcf._model.fit import BCFFit
from dowhy_sbcf._model.posterior import BCFPosterior

_SOURCE_DIGEST = digest_of([Path(__file__).read_bytes()])
_N_NODES, _N_MEANS, _N_VARIANCES = 256, 65, 6
_SURVEYED_ROWS = 4000
_RANKS = (np.arange(_N_NODES) + 0.5) / _N_NODES


@dataclass(frozen=True, eq=False)
class Mediator:
    """The means say all that there is to say of a binary one."""

    family: Family
    posterior: BCFPosterior

    def take(self, draws: np.ndarray) -> Self:
        return replace(self, family=self.family.take(draws), posterior=self.posterior.take(draws))

    def means(self, query: Query) -> np.ndarray:
        """[arm, draw, row]."""
        return np.stack([self.family.outcome_draws(self.posterior, query, arm) for arm in (0, 1)])

    def check(self, variables: Variables) -> None:
        self.posterior.check(*variables)
        self.family.check(self.posterior, variables)


@dataclass(frozen=True, eq=False)
class GradedMediator(Mediator):
    """One with more than two values. The last two fields are the axes of its tables."""

    stand_in: StandIn | None  # if it depends on more than X
    nodes: np.ndarray  # [arm, node]: equally likely values of the latent noise, in its own sds
    latent_means: np.ndarray  # evenly spaced
    latent_variances: np.ndarray  # likewise

    def values(self, arm: int) -> np.ndarray:
        """[variance, mean, node]: equally likely values of the mediator, in its units."""
        sds = np.sqrt(self.latent_variances)[:, None, None]
        latents = self.latent_means[:, None] + sds * self.nodes[arm]
        family = self.family
        return family.curve(latents) if family.curve else family.centre + family.scale * latents

    def expectations(self, query: Query, tables: np.ndarray) -> np.ndarray:
        """[arm, curve, draw, row], from tables of [arm, draw, variance, mean, curve]."""
        out = np.empty((2, tables.shape[-1], self.posterior.size, len(query)), np.float32)
        axes = self.latent_means, self.latent_variances
        origins_and_steps = np.array([[axis[0], axis[1] - axis[0]] for axis in axes])
        for arm, (means, variances) in enumerate(self.latents(query)):
            _compiled_look_up()(tables[arm], origins_and_steps, means, variances, out[arm])
        return out

    def latents(self, query: Query) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each arm, the means and variances as [draw, row]. What X leaves open adds noise."""
        posterior, spread = self.posterior, 0.0
        if self.stand_in and not posterior.can_predict(query):
            predictors = self.stand_in.linear_predictors(posterior, query, 0, 1)
            spread, query = self.stand_in.gaps.deviations.var(), self.stand_in.complete(query)
        else:
            if posterior.propensity.is_used:
                query = replace(query, propensity=posterior.propensities(query))
            predictors = posterior.linear_predictors(query, 0, 1)
        pairs = predictors, posterior.log_precisions(query, 0, 1)
        return [
            (means, np.exp(-log_precisions) + np.float32(spread))
            for means, log_precisions in zip(*pairs, strict=True)
        ]

    def check(self, variables: Variables) -> None:
        super().check(variables)
        if self.stand_in:
            self.stand_in.check(self.posterior, *variables)
        axes = self.latent_means, self.latent_variances
        rising = all(len(axis) > 1 and (np.diff(axis) > 0).all() for axis in axes)
        shaped = self.nodes.shape == (2, _N_NODES) and [*map(len, axes)] == [_N_MEANS, _N_VARIANCES]
        if not (shaped and rising and axes[1][0] > 0 and not self.family.other_posteriors):
            raise ValueError("Its model of the mediator is damaged.")


def mediator_of(fit: BCFFit, sample: Sample, seed: SeedSequence) -> Mediator:
    family, posterior = fit.family, fit.posterior
    if family.name == "binary":
        return Mediator(family, posterior)
    stand_in = getattr(family, "stand_in", None)
    if stand_in is None and not posterior.can_predict(Query(sample.x)):
        stand_in = StandIn.fit(posterior, sample, fit.rows, seed)
    unfinished = GradedMediator(family, posterior, stand_in, *np.zeros((3, 0)))
    few, rows = unfinished.take(few_draws(posterior.size)), _surveyed(sample)
    latents = few.latents(fit.rows.take(rows))
    nodes = [_nodes(family, sample.take(rows), arm, *latents[arm]) for arm in (0, 1)]
    means, variances = zip(*latents, *few.latents(Query(sample.x[:, rows])), strict=True)
    lowest, highest = float(np.min(variances)), float(np.max(variances))
    margin = np.sqrt(lowest)
    return replace(
        unfinished,
        nodes=np.array(nodes),
        latent_means=np.linspace(np.min(means) - margin, np.max(means) + margin, _N_MEANS),
        latent_variances=np.linspace(0.9 * lowest, 1.1 * highest, _N_VARIANCES),
    )


def _surveyed(sample: Sample) -> np.ndarray:
    """A few thousand rows, from each arm however small."""
    by_arm = (np.flatnonzero(sample.t == arm) for arm in (0, 1))
    return np.concatenate([rows[every_kth(len(rows), _SURVEYED_ROWS // 2)] for rows in by_arm])


def _nodes(
    family: Family, sample: Sample, arm: int, means: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """A learnt curve has made the noise normal. Otherwise the residuals give its shape."""
    nodes, rows = ndtri(_RANKS), sample.t == arm
    if not family.curve:
        residuals = ((sample.y - family.centre) / family.scale - means) / np.sqrt(variances)
        weights = np.broadcast_to(sample.row_weights[rows], residuals[:, rows].shape).ravel()
        own = np.quantile(
            residuals[:, rows].ravel(), _RANKS, method="inverted_cdf", weights=weights
        )
        nodes = own if np.ptp(own) else nodes
    return (nodes - nodes.mean()) / nodes.std()


def _look_up(
    tables: np.ndarray, axes: np.ndarray, means: np.ndarray, variances: np.ndarray, out: np.ndarray
) -> None:
    """Straight between the table's points, and on along the mean beyond them."""
    last_variance, last_mean = tables.shape[1] - 1.000001, tables.shape[2] - 1.000001
    for draw in range(out.shape[1]):
        table = tables[draw]
        for row in range(out.shape[2]):
            a = (variances[draw, row] - axes[1, 0]) / axes[1, 1]
            b = (means[draw, row] - axes[0, 0]) / axes[0, 1]
            a = min(a, last_variance) if a > 0 else 0.0
            i, j = np.uint64(a), np.uint64(min(b, last_mean) if b > 0 else 0.0)
            up, right, one = a - i, b - j, np.uint64(1)
            for k in range(out.shape[0]):
                low = table[i, j, k] + right * (table[i, j + one, k] - table[i, j, k])
                high = table[i + one, j, k]
                high += right * (table[i + one, j + one, k] - high)
                out[k, draw, row] = low + up * (high - low)


@cache
def _compiled_look_up() -> Callable[..., None]:
    tables = numba.types.Array(numba.float32, 4, "C", readonly=True)
    doubles, singles = (
        numba.types.Array(kind, 2, "A", readonly=True) for kind in (numba.float64, numba.float32)
    )
    types = tables, doubles, doubles, singles, numba.float32[:, :, ::1]
    return compile_cached(_look_up, types, _SOURCE_DIGEST, nogil=True, error_model="numpy")
