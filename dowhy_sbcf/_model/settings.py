"""An estimator's options, once checked."""

from __future__ import annotations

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
    effect: ForestSettings | None
    n_chains: int
    n_burnin: int | None
    n_draws: int | None
    thin: int | None
    sparse: bool
    soft: bool
    linear: bool
    heteroskedastic: bool
    doubly_robust: bool
    min_samples_leaf: int
    model_propensity: Any
    propensity_covariates: Sequence[Hashable] | None
    progress: bool
    n_jobs: int | None
