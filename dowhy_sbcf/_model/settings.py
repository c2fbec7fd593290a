"""An estimator's options, once checked."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ForestSettings:
    n_trees: int
    depth_prior: tuple[float, float]
    sparsity_prior: tuple[float, float, float | None]
    split_weights: Mapping[Hashable, float]
    covariates: Sequence[Hashable] | None


@dataclass(frozen=True)
class Settings:
    prognostic: ForestSettings
    n_chains: int
    n_burnin: int | None
    n_draws: int | None
    thin: int | None
    sparse: bool
    soft: bool
    min_samples_leaf: int
    progress: bool
    n_jobs: int | None
    # The rest is for causal models. The defaults are plain BART's.
    effect: ForestSettings | None = None
    outcome_family: str = "normal"
    allows_two_parts: bool = True  # a mediator needs one curve from a latent value
    allows_missing_outcomes: bool = False
    horizon: float | None = None
    dose_curve: bool = False
    linear: bool = False
    heteroskedastic: bool = False
    doubly_robust: bool = False
    heavy_tails: bool | None = None  # of the noise, if an earlier fit has found out
    runs_long: bool = False  # at once, since an earlier fit's chains disagreed
    is_checked: bool = True  # not so a refit, whose diagnostics nobody can read
    is_projected: bool = True  # not so one that is asked only about rows with their W
    model_propensity: Any = None
    propensity_covariates: Sequence[Hashable] | None = None
