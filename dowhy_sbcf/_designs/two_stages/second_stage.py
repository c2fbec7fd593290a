"""What both kinds of second stage start from: a BCF of the outcome, on its own scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.families import Family, additive_family
from dowhy_sbcf._model.fit import BCFFit, new_study, sampler_traces
from dowhy_sbcf._model.pilots import Pilots
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.study import Study
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.terms import Model, ModelDraws
from dowhy_sbcf._parallel import map_tasks

FIRST_STAGE_TREES = 0.5  # a share; its errors are corrected, or matter only to second order
_FEW_DRAWS, _BLOCK_ROWS = 50, 20_000


@dataclass(frozen=True, eq=False)
class SecondStage:
    first: BCFFit
    study: Study
    family: Family
    pilots: Pilots

    @classmethod
    def after(
        cls, first: BCFFit, sample: Sample, settings: Settings, seed: SeedSequence
    ) -> SecondStage:
        """It shares the first stage's propensity."""
        family, posterior = additive_family(sample), first.posterior
        propensity = posterior.propensity.model, first.rows.propensity
        study = new_study(sample, settings, family, posterior.basis, *propensity, first.clustering)
        pilots = Pilots(study, seed)
        study = replace(study, heavy_tails=pilots.find_heavy_tails(family))
        return cls(first, study, family, pilots)

    @property
    def effect(self) -> str:
        """The name of the term that the assigned arm multiplies."""
        (term,) = self.study.basis.effect_terms
        return term.name

    def guarded(self, model: Model, seed: SeedSequence) -> Model:
        """Against rare large outcomes, if the averages will be corrected."""
        study = self.study
        if not study.settings.doubly_robust:
            return model
        problem = self.family.guarded(model.problem, study.sample, study.heavy_tails, seed)
        return replace(model, problem=problem)

    def fit_of(
        self,
        model: Model,
        draws: ModelDraws,
        posterior: BCFPosterior,
        rows: ObservedRows,
        added_means: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> BCFFit:
        traces = sampler_traces(model, draws, posterior, self.family)
        described = rows, self.first.clustering, traces, draws.schedule, self.first.response_chances
        return BCFFit(
            self.family, posterior, *described, added_means, None, self.study.settings.doubly_robust
        )


def few_draws(size: int) -> np.ndarray:
    """Enough for a posterior mean that only serves as a regressor or a weight."""
    return np.linspace(0, size - 1, min(size, _FEW_DRAWS)).astype(np.intp)


def by_row(function: Callable[[Query], np.ndarray], query: Query, n_jobs: int | None) -> np.ndarray:
    """`function` gives [..., row], and holds only a few draws."""
    blocks = (query.take(slice(at, at + _BLOCK_ROWS)) for at in range(0, len(query), _BLOCK_ROWS))
    return np.concatenate(list(map_tasks(function, blocks, n_jobs)), axis=-1)
