"""Mediation's first stage: the distribution of the mediator, under any treatment, for any rows.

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
from dowhy_sbcf._designs.mediation.mediated import Shapes
from dowhy_sbcf._designs.two_stages.second_stage import few_draws
from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.families.base import Variables
from dowhy_sbcf._model.families.baseline import StandIn
from dowhy_sbcf._model.fit import BCFFit
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.treatments import Treatments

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

    def means(self, query: Query, *treatments: Treatments) -> np.ndarray:
        """[treatment, draw, row]."""
        return np.stack(self.family.means(self.posterior, query, *treatments))

    def values(self) -> list[np.ndarray]:
        """Those from which the tables of `expectations` are made."""
        return []

    def expectations(
        self, query: Query, tables: np.ndarray, shapes: Shapes, *treatments: Treatments
    ) -> np.ndarray:
        """[treatment, shape, draw, row]: the mean of each shape of the mediator."""
        return shapes.line(self.means(query, *treatments)).astype(np.float32)[:, None]

    def check(self, variables: Variables) -> None:
        self.posterior.check(*variables)
        self.family.check(self.posterior, variables)


@dataclass(frozen=True, eq=False)
class GradedMediator(Mediator):
    """One with more than two values. The last two fields are the axes of its tables."""

    stand_in: StandIn | None  # if it depends on more than X
    nodes: (
        np.ndarray
    )  # [arm, node]: equally likely noise, in its sds. Only two arms have their own.
    latent_means: np.ndarray  # evenly spaced
    latent_variances: np.ndarray  # likewise

    def values(self) -> list[np.ndarray]:
        """For each set of nodes, equally likely values of the mediator: [variance, mean, node]."""
        sds, family = np.sqrt(self.latent_variances)[:, None, None], self.family
        latents = (self.latent_means[:, None] + sds * nodes for nodes in self.nodes)
        return [
            family.curve(a) if family.curve else family.centre + family.scale * a for a in latents
        ]

    def expectations(
        self, query: Query, tables: np.ndarray, shapes: Shapes, *treatments: Treatments
    ) -> np.ndarray:
        """The `tables` are [set of nodes, draw, variance, mean, shape]."""
        shape = len(treatments), tables.shape[-1], self.posterior.size, len(query)
        out, axes = np.empty(shape, np.float32), (self.latent_means, self.latent_variances)
        origins_and_steps = np.array([[axis[0], axis[1] - axis[0]] for axis in axes])
        for own, t, (means, variances) in zip(
            out, treatments, self.latents(query, *treatments), strict=True
        ):
            which = np.broadcast_to(t * (len(tables) > 1), len(query)).astype(np.int64)
            _compiled_look_up()(tables, which, origins_and_steps, means, variances, own)
        return out

    def latents(self, query: Query, *treatments: Treatments) -> list[tuple[np.ndarray, np.ndarray]]:
        """The means and variances under each, as [draw, row]. What is left open adds noise."""
        posterior, basis = self.posterior, self.posterior.basis
        is_over_clusters = query.groups is None and posterior.clusters.n_clusters
        spread = posterior.cluster_variances if is_over_clusters else np.zeros((1, 1))
        if self.stand_in and not posterior.can_predict(query):
            predictors = self.stand_in.linear_predictors(posterior, query, *treatments)
            spread = spread + self.stand_in.gaps.deviations.var()
            query = self.stand_in.complete(query)
        else:
            if posterior.propensity.is_used:
                query = replace(query, propensity=posterior.propensities(query))
            predictors = posterior.linear_predictors(query, *treatments)
        if basis.n_arms:
            precisions = posterior.log_precisions(query, *treatments)
        else:  # the noise changes by steps with a dose, but the mean response must not
            low, high = posterior.log_precisions(query, *basis.anchors)
            shares = (np.float32(basis.loadings(t)[1].clip(0, 1)) for t in treatments)
            precisions = [low + share * (high - low) for share in shares]
        variances = (np.exp(-each) + np.float32(spread) for each in precisions)
        return list(zip(predictors, variances, strict=True))

    def check(self, variables: Variables) -> None:
        super().check(variables)
        if self.stand_in:
            self.stand_in.check(self.posterior, *variables)
        axes = self.latent_means, self.latent_variances
        rising = all(len(axis) > 1 and (np.diff(axis) > 0).all() for axis in axes)
        shaped = self.nodes.shape == (1 + (self.posterior.basis.n_arms == 2), _N_NODES)
        shaped &= [*map(len, axes)] == [_N_MEANS, _N_VARIANCES]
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
    some, query, anchors = sample.take(rows), fit.rows.take(rows), posterior.basis.anchors
    own, *latents = few.latents(query, some.t, *anchors)
    sets = [some.t == arm for arm in (0, 1)] if posterior.basis.n_arms == 2 else [slice(None)]
    nodes = [_nodes(family, some, each, *own) for each in sets]
    means, variances = zip(own, *latents, *few.latents(Query(some.x), *anchors), strict=True)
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
    by_arm = [np.flatnonzero(sample.strata == arm) for arm in np.unique(sample.strata)]
    size = _SURVEYED_ROWS // len(by_arm)
    return np.concatenate([rows[every_kth(len(rows), size)] for rows in by_arm])


def _nodes(
    family: Family,
    sample: Sample,
    rows: np.ndarray | slice,
    means: np.ndarray,
    variances: np.ndarray,
) -> np.ndarray:
    """A learnt curve has made the noise normal. Otherwise the residuals give its shape."""
    nodes = ndtri(_RANKS)
    if not family.curve:
        residuals = ((sample.y - family.centre) / family.scale - means) / np.sqrt(variances)
        weights = np.broadcast_to(sample.row_weights[rows], residuals[:, rows].shape).ravel()
        own = np.quantile(
            residuals[:, rows].ravel(), _RANKS, method="inverted_cdf", weights=weights
        )
        nodes = own if np.ptp(own) else nodes
    return (nodes - nodes.mean()) / nodes.std()


def _look_up(
    tables: np.ndarray,
    which: np.ndarray,
    axes: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    out: np.ndarray,
) -> None:
    """Straight between the table's points, and on along the mean beyond them."""
    last_variance, last_mean = tables.shape[2] - 1.000001, tables.shape[3] - 1.000001
    for draw in range(out.shape[1]):
        for row in range(out.shape[2]):
            table = tables[which[row], draw]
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
    tables = numba.types.Array(numba.float32, 5, "C", readonly=True)
    doubles, singles = (
        numba.types.Array(kind, 2, "A", readonly=True) for kind in (numba.float64, numba.float32)
    )
    types = tables, numba.int64[::1], doubles, doubles, singles, numba.float32[:, :, ::1]
    return compile_cached(_look_up, types, _SOURCE_DIGEST, nogil=True, error_model="numpy")
