"""What both kinds of second stage start from: a BCF of the outcome, in which effects add up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.responses import Responses
from dowhy_sbcf._model.families import Family, additive_family
from dowhy_sbcf._model.fit import BCFFit, new_study, sampler_traces, shaped_study
from dowhy_sbcf._model.pilots import Pilots
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.study import Study
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.terms import Model, ModelDraws
from dowhy_sbcf._model.treatments import choose_basis

FIRST_STAGE_TREES = 0.5  # a share; its errors are corrected, or matter only to second order
_FEW_DRAWS = 50


@dataclass(frozen=True, eq=False)
class StagedRows(ObservedRows):
    """The sample is the second of the `stages`."""

    stages: Stages
    responses: np.ndarray  # what the second stage was fitted to
    units: np.ndarray  # of each row's response, in those of the outcome


@dataclass(frozen=True, eq=False)
class SecondStage:
    first: BCFFit
    study: Study
    family: Family  # of the study, whose outcome is the responses
    pilots: Pilots
    responses: Responses

    @classmethod
    def after(
        cls,
        first: BCFFit,
        stages: Stages,
        settings: Settings,
        seed: SeedSequence,
        further_w: dict[str, np.ndarray] | None = None,
    ) -> SecondStage:
        """It shares the first stage's propensity."""
        responses = Responses.of(stages, settings, seed.spawn(1)[0])
        sample = responses.sample.with_w(further_w) if further_w else responses.sample
        family = responses.family if responses.family.is_coarse else additive_family(sample)
        basis = choose_basis(sample)
        propensity = first.posterior.propensity.model, first.rows.propensity
        study = new_study(sample, settings, family, basis, *propensity, first.clustering)
        pilots = Pilots(study, seed)
        return cls(
            first, shaped_study(pilots, family, sample, first.clustering), family, pilots, responses
        )

    def rows(self, stages: Stages, responses: np.ndarray) -> dict[str, Any]:
        """The fields of its `StagedRows`."""
        plain = ObservedRows.of(stages.second, self.first.rows)
        own = {"outcomes": self.responses.outcomes, "stages": stages, "responses": responses}
        return vars(plain) | own | {"units": self.family.scale * self.responses.slopes}

    def guarded(self, model: Model, seed: SeedSequence) -> Model:
        """Against rare large outcomes, if the averages will be corrected. A rare event is none."""
        study = self.study
        if not study.settings.doubly_robust or self.family.is_coarse:
            return model
        problem = self.family.guarded(model.problem, study.sample, study.heavy_tails, seed)
        return replace(model, problem=problem)

    def fit_of(
        self,
        model: Model,
        draws: ModelDraws,
        posterior: BCFPosterior,
        rows: StagedRows,
        added_means: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> BCFFit:
        """`added_means` are in the units of the responses."""
        family, responses = self.responses.family, self.responses
        traces = sampler_traces(model, draws, posterior, family)
        described = rows, self.first.clustering, traces, draws.schedule, responses.chances
        added = partial(_in_units, added_means, rows.units)
        return BCFFit(family, posterior, *described, added, None, self.study.settings.doubly_robust)


def _in_units(
    means: Callable[..., np.ndarray], units: np.ndarray, draws: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    return units[rows] * means(draws, rows)


def few_draws(size: int) -> np.ndarray:
    """Enough for a posterior mean that only serves as a regressor or a weight."""
    return np.linspace(0, size - 1, min(size, _FEW_DRAWS)).astype(np.intp)
