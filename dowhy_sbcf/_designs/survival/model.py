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
from dowhy_sbcf._designs.survival.checks import summarise_follow_up
from dowhy_sbcf._designs.survival.family import Survival
from dowhy_sbcf._designs.survival.periods import ArmsByPeriod
from dowhy_sbcf._designs.survival.shared_curve import LatentTime
from dowhy_sbcf._effects import Fitted
from dowhy_sbcf._model import BCFFit, Query, Settings, chains, fit_bcf
from dowhy_sbcf._model.censoring.hazards import Histories
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.fit import assignment_of, new_study, sampler_traces
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.treatments import Basis, Treatments

_TREE_SHARE = 0.5  # a censored time says little, and more trees only cost time


@dataclass(frozen=True, eq=False)
class TimeToEvent(Adjustment):
    family: Survival | LatentTime

    @classmethod
    def _fit_once(
        cls, sample: Sample, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> Fitted:
        histories, treatment = Histories.fit(sample, settings.n_jobs), sample.treatment
        if treatment.arms and len(treatment.parts) == 1:
            fit = cls._by_arm_and_period(sample, settings, seed, table, histories)
        else:
            known = LatentTime.of(sample, histories), histories.restricted_times()
            fit = fit_bcf(sample, settings, seed, table, *known)
        return cls.of(fit, summarise_fit(sample, fit, settings, summarise_follow_up))

    @staticmethod
    def _by_arm_and_period(
        sample: Sample,
        settings: Settings,
        seed: SeedSequence,
        table: pd.DataFrame | None,
        histories: Histories,
    ) -> BCFFit:
        propensity_seed, chain_seed, last_seed = seed.spawn(3)
        basis, propensity_model, propensities = assignment_of(
            sample, settings, propensity_seed, table
        )
        family = Survival.of(sample, histories)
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
        posterior = posterior.projected(sample, study.query, settings.n_jobs)
        traces = sampler_traces(model, draws, posterior, family)
        outcomes = family.training_histories.restricted_times()
        observed = replace(ObservedRows.of(sample, study.query), outcomes=outcomes)
        weights = _arm_weights(observed, basis, settings.doubly_robust)
        family = family.with_thresholds(posterior, study.training, weights, last_seed)

        described = observed, clustering, traces, draws.schedule, np.ones(len(sample.y))
        return BCFFit(family, posterior, *described, None, False, settings.doubly_robust)

    def observe(self, sample: Sample, query: Query) -> ObservedRows:
        outcomes = Histories.fit(sample, self.n_jobs).restricted_times()
        return replace(super().observe(sample, query), outcomes=outcomes)

    def survival_draws(
        self, query: Query, t: Treatments, times: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Of the chance of outliving each of `times`."""
        return self.family.survival_draws(self.posterior, query, t, times)


def _arm_weights(rows: ObservedRows, basis: Basis, by_propensity: bool) -> np.ndarray:
    """Those with which each arm's rows give its curve."""
    rows = rows if by_propensity else replace(rows, query=replace(rows.query, propensity=None))
    representer, weights = rows.representer(basis, within_clusters=False), rows.sample.row_weights
    assert representer is not None  # arms always have one
    return representer.weights.max(axis=0) * weights / weights.sum()
