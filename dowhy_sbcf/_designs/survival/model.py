"""Adjustment for confounders where the outcome is a time, and each row counts in each period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._checks import summarise_fit
from dowhy_sbcf._data import Sample
from dowhy_sbcf._designs.adjustment import Adjustment
from dowhy_sbcf._designs.survival.cells import Cells
from dowhy_sbcf._designs.survival.checks import summarise_follow_up
from dowhy_sbcf._designs.survival.family import Survival
from dowhy_sbcf._designs.survival.hazards import Histories
from dowhy_sbcf._designs.survival.periods import ArmsByPeriod
from dowhy_sbcf._model import BCFFit, Query, Settings, chains
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.fit import assignment_of, new_study, sampler_traces
from dowhy_sbcf._model.treatments import Basis, Treatments

_TREE_SHARE = 0.5  # a censored time says little, and more trees only cost time


@dataclass(frozen=True, eq=False)
class TimeToEvent(Adjustment):
    family: Survival

    @classmethod
    def fit(
        cls, sample: Sample, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> TimeToEvent:
        propensity_seed, chain_seed, last_seed, *_, hazard_seed = seed.spawn(7)
        basis, propensity_model, propensities = assignment_of(
            sample, settings, propensity_seed, table
        )
        family = Survival.of(sample, hazard_seed, settings.n_jobs)
        clustering = Clustering.of(sample, basis)
        study = new_study(
            sample, settings, family, basis, propensity_model, propensities, clustering
        )

        rows, is_late = family.training_histories.periods()
        by_period = replace(
            study.take(rows),
            sample=replace(sample.take(rows), t=sample.t[rows] + basis.n_arms * is_late),
            basis=ArmsByPeriod(basis.n_arms),
            settings=chains.lighter(settings, _TREE_SHARE),
        )
        model = by_period.model(family)
        draws = by_period.draws(model, chain_seed)
        posterior = by_period.posterior_of(model, draws)
        traces = sampler_traces(model, draws, posterior, family)
        family = family.after_sampling(posterior, study.training, last_seed)

        described = study.query, clustering, traces, draws.schedule, np.ones(len(sample.y))
        fit = BCFFit(family, posterior, *described, heavy_tails=False)
        return cls.of(sample, fit, summarise_fit(sample, fit, settings, summarise_follow_up))

    @property
    def basis(self) -> Basis:
        return self.posterior.basis.straight

    def complete_outcomes(self, sample: Sample) -> np.ndarray:
        cells = Cells.of(sample, self.family.cells.horizon)
        return Histories.fit(sample, cells, SeedSequence(0), self.n_jobs).restricted_times()

    def survival_draws(
        self, query: Query, t: Treatments, times: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Of the chance of outliving each of `times`."""
        return self.family.survival_draws(self.posterior, query, t, times)
