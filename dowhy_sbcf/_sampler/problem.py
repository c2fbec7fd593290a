"""What the sampler is asked to fit: data as arrays, and the priors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._data import Variable


@dataclass(frozen=True)
class ForestPrior:
    """A forest enters the mean times `level + contrast * regressor`.

    Its own prior sd is 1, so the coding sets the scale. With a regressor the contrast is
    N(0, scale**2) and the level N(0, level_scale**2). Without one the level is Cauchy with this
    scale, or equal to it if the problem does not sample terms.
    """

    n_trees: int
    depth_prior: tuple[float, float]
    shares: np.ndarray  # prior mean split probability of each variable; all 0 if it cannot split
    sparsity_prior: tuple[float, float, float] | None  # on the sum of the Dirichlet's parameters
    scale: float
    regressor: int | None = None
    level_scale: float = 0.0
    bandwidth_prior: tuple[float, float] | None = None  # None for hard trees
    birth_probability: float = 0.5
    min_leaf: float = 0.0


@dataclass(frozen=True)
class NoisePrior:
    shape: float
    rate: float
    fixed_stumps: tuple[int, ...] = ()  # two-valued variables across which the noise differs
    n_free_stumps: int = 0
    factor_shape: float = 1.0
    floor: float = 0.0  # the least variance, roughly: see `noise`
    pooling: float = 0.0  # how far each row's variance is drawn to the mean of all


@dataclass(frozen=True)
class Problem:
    codes: np.ndarray  # uint16 [variable, row], padded to whole lanes
    variables: list[Variable]
    response: np.ndarray  # standardised, or 0 and 1 for probit
    forests: list[ForestPrior]
    noise: NoisePrior | None  # None for probit
    regressors: np.ndarray  # [regressor, row]
    regressor_sds: tuple[float, ...] = ()  # of the first regressors' coefficients; 0 for none
    offset: float = 0.0
    sample_terms: bool = True
    guided_start: bool = False
    counts: np.ndarray | None = None
    spread: np.ndarray | None = None
    groups: np.ndarray | None = None
    n_groups: int = 0
    cluster_regressors: tuple[int, ...] = ()
    cluster_scale: float = 0.5


@dataclass(frozen=True)
class Schedule:
    n_burnin: int
    n_draws: int
    thin: int
    uniform_share: float  # of burn-in, during which split probabilities stay at their prior mean

    @property
    def n_sweeps(self) -> int:
        return self.n_burnin + self.n_draws * self.thin
