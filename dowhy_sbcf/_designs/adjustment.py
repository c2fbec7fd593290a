"""Adjustment for observed confounders: one BCF, whose contrasts are the effects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from dowhy_sbcf._checks import FitRecord, chain_problems, summarise_fit
from dowhy_sbcf._data import Sample
from dowhy_sbcf._effects import EffectModel, Fitted
from dowhy_sbcf._model import BCFFit, Query, Settings, Splits, fit_bcf
from dowhy_sbcf._model.families import Contrast
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._model.schedules import can_go_on
from dowhy_sbcf._model.targeting import ObservedRows, without_propensity_model
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._scores import Score


@dataclass(frozen=True, eq=False)
class Adjustment(EffectModel):
    posterior: BCFPosterior

    @classmethod
    def fit(
        cls,
        sample: Sample,
        settings: Settings,
        seed: np.random.SeedSequence,
        table: pd.DataFrame | None,
    ) -> Fitted:
        """The sampler judges its chains on a few rows. The record has the last word."""
        fitted = cls._fit_once(sample, settings, seed, table)
        record = fitted.model.record
        if chain_problems(record) and can_go_on(settings, record.n_rows, record.n_burnin):
            return cls._fit_once(sample, replace(settings, runs_long=True), seed, table)
        return fitted

    @classmethod
    def _fit_once(
        cls,
        sample: Sample,
        settings: Settings,
        seed: np.random.SeedSequence,
        table: pd.DataFrame | None,
    ) -> Fitted:
        fit = fit_bcf(sample, settings, seed, table)
        return cls.of(fit, summarise_fit(sample, fit, settings))

    @classmethod
    def of(cls, fit: BCFFit, record: FitRecord) -> Fitted:
        sample = fit.observed.sample
        described = sample.x_encoder, sample.w_encoder, sample.treatment, sample.outcome
        model = cls(*described, sample.group_labels, fit.family, record, fit.posterior)
        return Fitted(model, fit.observed, fit.is_targeted)

    @property
    def basis(self) -> Basis:
        """Arms are compared as arms, whichever terms the posterior has for them."""
        basis = self.posterior.basis
        return basis.straight if basis.n_arms else basis

    @property
    def propensity_model(self) -> PropensityModel:
        return self.posterior.propensity.model

    @property
    def uses_propensity(self) -> bool:
        return self.posterior.propensity.is_used

    def effect_draws(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        return next(iter(self.each_effect_draws(query, t0, [t1])))

    def each_effect_draws(
        self, query: Query, t0: Treatments, treatments: Sequence[Treatments]
    ) -> Iterable[np.ndarray]:
        return self.family.each_effect_draws(self.posterior, query, t0, treatments)

    def effect_mean(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self.family.effect_mean(self.posterior, query, t0, t1)

    def link_effects(self) -> list[Contrast]:
        return self.family.link_effects(self.posterior)

    def outcome_draws(self, query: Query, t: Treatments) -> np.ndarray:
        return self.family.outcome_draws(self.posterior, query, t)

    def score(self, rows: ObservedRows, treated_as: float | None) -> Score | None:
        residuals = partial(
            self.family.residuals, without_propensity_model(self.posterior), self.basis
        )
        representer = rows.representer(self.basis.widened, treated_as)
        return representer and rows.plain_score(residuals, representer, self.size)

    def can_predict_outcomes(self, query: Query) -> bool:
        return bool(self.family.link) or self.posterior.can_predict(query)

    def refit(
        self, sample: Sample, settings: Settings, seed: np.random.SeedSequence
    ) -> EffectModel:
        return replace(self.fit(sample, settings, seed, None).model, n_jobs=self.n_jobs)

    def risk_ratio(self) -> Contrast:
        return self.family.risk_ratio(self.posterior)

    def block_propensities(self, query: Query) -> np.ndarray:
        return self.posterior.propensities(query)

    def prognostic_splits(self) -> Splits:
        return Splits.pooled([each.prognostic_splits(self.covariate_names) for each in self._parts])

    def effect_splits(self, t0: Treatments, t1: Treatments) -> list[Splits]:
        steps, names = self.basis.straight.marginal_weights(t0, t1), list(self.x_encoder.names)
        changed = [a for a in np.argsort(steps) if steps[a]]
        return [
            Splits.pooled([each.effect_splits(a, names) for each in self._parts]) for a in changed
        ]

    def check(self) -> None:
        super().check()
        posterior = self.posterior
        variables = self.x_encoder.variables, self.w_encoder.variables
        posterior.check(*variables)
        self.family.check(posterior, variables)
        sizes = posterior.size, posterior.clusters.n_clusters
        if sizes != (self.size, len(self.group_labels)):
            raise ValueError("Its parts disagree on the number of draws or clusters.")

    @property
    def _parts(self) -> list[BCFPosterior]:
        return [self.posterior, *self.family.other_posteriors]
