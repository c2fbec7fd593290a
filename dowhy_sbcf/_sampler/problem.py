"""What the sampler is asked to fit: data as arrays, and the priors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Variable

from .arrays import pad_codes
from .jit import step
from .layout import STUMP


@dataclass(frozen=True)
class ForestPrior:
    """A forest enters the mean times its coding, `intercept + slope * regressor`.

    The forest's own prior sd is 1, so the coding sets the scale. With a regressor, the slope is
    N(0, scale**2) and the intercept N(0, intercept_scale**2). Without one, the intercept is Cauchy
    with this scale, or equal to it if the problem does not sample terms. A `cauchy_slope` suits a
    forest that is most likely not needed, but may be large.
    """

    n_trees: int
    depth_prior: tuple[float, float]
    shares: np.ndarray  # prior mean split probability of each variable; all 0 if it cannot split
    sparsity_prior: tuple[float, float, float] | None  # on the sum of the Dirichlet's parameters
    scale: float
    regressor: int | None = None
    intercept_scale: float = 0.0
    bandwidth_prior: tuple[float, float] | None = None  # None for hard trees
    birth_probability: float = 0.5
    grove_size: int = 0  # 0 is backfitting, which takes hard trees, and births and deaths alone
    min_leaf: float = 0.0
    cauchy_slope: bool = False
    largest_scale: float = np.inf  # at which the priors of the coding are cut off
    is_minor: bool = False  # so that on many rows, half of its trees sit out each sweep
    starts_late: bool = False  # in burn-in, with all forests after it
    first_shares: np.ndarray | None = None  # in place of `shares`, while burn-in begins


@dataclass(frozen=True)
class LinkPrior:
    regressor: int
    degree_probabilities: tuple[float, ...]  # from 0, which switches the link off
    sds: tuple[float, ...]  # of each power's coefficient


@dataclass(frozen=True)
class IndexPrior:
    """See `layout.INDEX`. Given how many features are used, any set is as likely as another."""

    features: range
    count_weights: np.ndarray  # in proportion to the probability that 0, 1, 2, ... are used
    links: list[LinkPrior]


class Likelihood(ABC):
    """Its kernels give each row a normal response and a precision. The trees see nothing else."""

    latent_steps: ClassVar[tuple[step, ...]] = ()  # before the forests, in each sweep
    noise_steps: ClassVar[tuple[step, ...]] = ()  # after everything else

    @abstractmethod
    def write_rows(self, problem: Problem, table: np.ndarray) -> None:
        """Put the outcomes where its kernels will look for them."""

    def write_prior(self, model: np.ndarray) -> np.ndarray:
        """Fill its own fields of the model, and return the stumps of its noise."""
        return np.zeros(0, STUMP)

    def thinning(self, problem: Problem) -> int:
        """How many of its sweeps move a chain as far as one would without latent responses."""
        return 1

    def merge_keys(self, response: np.ndarray) -> list[np.ndarray]:
        """What rows must share, beyond their covariates, before one can stand for several."""
        return [response]

    def merge(self, problem: Problem, cells: np.ndarray) -> dict[str, Any]:
        """The arrays of a problem that must be summarised when each cell becomes one row."""
        return {}


@dataclass(frozen=True)
class Problem:
    """Every array has the rows on its last axis, so `take` and `merged` also cover a new one."""

    codes: np.ndarray  # uint16 [variable, row], padded to whole lanes
    variables: list[Variable]
    response: np.ndarray  # as the likelihood reads it
    forests: list[ForestPrior]
    likelihood: Likelihood
    regressors: np.ndarray  # [regressor, row]
    regressor_sds: tuple[float, ...] = ()  # of the first regressors' coefficients; 0 for none
    offset: float = 0.0
    sample_terms: bool = True
    counts: np.ndarray | None = None  # the observations that a row stands for
    spread: np.ndarray | None = None  # their sum of squares about their mean
    groups: np.ndarray | None = None
    n_groups: int = 0
    cluster_regressors: tuple[int, ...] = ()
    cluster_scale: float = 0.5
    bounds: np.ndarray | None = None  # [lower and upper, row] of a latent response
    features: np.ndarray | None = None  # of the indexes; coded and padded as `codes` are
    indexes: tuple[IndexPrior, ...] = ()

    @property
    def row_counts(self) -> np.ndarray:
        return np.ones(len(self.response)) if self.counts is None else self.counts

    def take(self, rows: np.ndarray) -> Problem:
        taken: dict[str, Any] = {
            name: _take_codes(values, rows) if name in ("codes", "features") else values[..., rows]
            for name, values in self._arrays(but=set()).items()
        }
        return replace(self, **taken)

    def merged(self) -> Problem:
        """Replace equal rows by one that carries their count, if that halves the work."""
        n_rows, keys = len(self.response), self.likelihood.merge_keys(self.response)
        shared = self._arrays(but={"response", "counts", "spread", "features"}).values()
        cells = np.zeros(n_rows, np.int64)
        for column in [*(row for values in shared for row in np.atleast_2d(values)), *keys]:
            values, distinct = pd.factorize(column[:n_rows])
            cells, distinct = pd.factorize(cells * len(distinct) + values)
            if len(distinct) > n_rows / 2:
                return self
        firsts, counts = np.unique(cells, return_index=True)[1], np.bincount(cells, self.row_counts)
        return replace(self.take(firsts), counts=counts, **self.likelihood.merge(self, cells))

    def _arrays(self, but: set[str]) -> dict[str, np.ndarray]:
        return {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray) and k not in but}


def _take_codes(codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    taken = pad_codes(np.broadcast_to(np.uint16(0), (len(codes), len(rows))))
    for target, source in zip(taken, codes, strict=True):  # to avoid a second copy
        target[: len(rows)] = source[rows]
    return taken


@dataclass(frozen=True)
class Schedule:
    n_burnin: int
    n_draws: int
    thin: int
    uniform_share: float = 0.25  # of burn-in, while split probabilities stay at their prior mean
    starts_small: bool = False  # with a part of the trees, which finds the variables sooner
    resting_share: float = 0.0  # of the prognostic trees in each sweep, once all have joined

    @property
    def n_sweeps(self) -> int:
        return self.n_burnin + self.n_draws * self.thin
