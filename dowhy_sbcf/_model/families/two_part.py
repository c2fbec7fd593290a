"""A hurdle model: one BCF for who rises above the floor, and another for how far."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.families.base import Covariates, Response, Training, Variables
from dowhy_sbcf._model.families.bounded import Bounded
from dowhy_sbcf._model.families.latent import Latent
from dowhy_sbcf._model.families.probit import Probit
from dowhy_sbcf._model.families.shapes import staircase
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.targeting import without_propensity_model
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._model.weights import standardise

_PROBIT = Probit(0.0, 1.0)


@dataclass(frozen=True, eq=False)
class TwoPart(Bounded):
    """The posterior that it is given is the chance's. It keeps the amount's itself."""

    floor: float
    chance: Latent
    amount: Latent
    amount_posterior: BCFPosterior | None = None
    mixes_slowly = True

    @classmethod
    def chosen(cls, sample: Sample, kind: str, floor: float, amount: Latent) -> TwoPart:
        step = staircase(np.zeros(1), np.arange(2.0))
        chance = Latent(0.0, 1.0, "ordinal", 0.0, 1.0, step)
        _, centre, sd = standardise(sample.y, sample.weights)
        return cls(centre, sd, kind, floor, amount.highest, floor, chance, amount)

    @property
    def description(self) -> str:
        return f"{super().description}, in two parts: who is above {self.floor:g}, and how far"

    @property
    def other_posteriors(self) -> list[BCFPosterior]:
        return [self.amount_posterior] if self.amount_posterior else []

    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response:
        return _PROBIT.response(self._as_events(sample), settings, covariates)

    def effect_prior_factors(self, sample: Sample, basis: Basis) -> np.ndarray:
        return _PROBIT.effect_prior_factors(self._as_events(sample), basis)

    def completed(self, posterior: BCFPosterior, training: Training, seed: SeedSequence) -> TwoPart:
        above = np.flatnonzero(training.sample.y > self.floor)
        amounts = training.sample_part(self.amount, above, seed.spawn(1)[0])
        return replace(self, amount_posterior=amounts)

    def after_sampling(
        self, posterior: BCFPosterior, training: Training, seed: SeedSequence
    ) -> TwoPart:
        chance_seed, amount_seed = seed.spawn(2)
        chance = self.chance.after_sampling(posterior, training, chance_seed)
        amount = self.amount.after_sampling(self._amounts, training, amount_seed)
        # It is handed the propensities, so that a file need not hold their model twice.
        amounts = without_propensity_model(self._amounts)
        return replace(self, chance=chance, amount=amount, amount_posterior=amounts)

    def take(self, draws: np.ndarray) -> TwoPart:
        return replace(super().take(draws), amount_posterior=self._amounts.take(draws))

    def model_means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        if posterior.propensity.is_used and posterior.can_predict(query):
            query = replace(query, propensity=posterior.propensities(query))
        chances = self.chance.model_means(posterior, query, *treatments)
        amounts = self.amount.model_means(self._amounts, query, *treatments)
        return [self.floor + p * (a - self.floor) for p, a in zip(chances, amounts, strict=True)]

    def latent_effect(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        """A probit and a standardised amount, whose sum is constant if each of them is."""
        return posterior.difference(query, t0, t1) + self._amounts.difference(query, t0, t1)

    def log_densities(
        self, posterior: BCFPosterior, query: Query, sample: Sample, widths: np.ndarray
    ) -> np.ndarray:
        above = np.flatnonzero(sample.y > self.floor)
        events, spread = self._as_events(sample), np.where(sample.y > self.floor, 1, widths)
        densities = self.chance.log_densities(posterior, query, events, spread)
        part = query.take(above), sample.take(above), widths[above]
        densities[:, above] += self.amount.log_densities(self._amounts, *part)
        return densities

    def working_residuals(
        self, posterior: BCFPosterior, query: Query, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.chance.working_residuals(posterior, query, self._as_events(sample))

    def posterior_predictive(
        self, posterior: BCFPosterior, query: Query, t: Treatments, rng: np.random.Generator
    ) -> np.ndarray:
        above = self.chance.posterior_predictive(posterior, query, t, rng) > 0
        amounts = self.amount.posterior_predictive(self._amounts, query, t, rng)
        return np.where(above, amounts, self.floor)

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        super().check(posterior, variables)
        amounts = self._amounts
        amounts.check(*variables)
        self.chance.check(posterior, variables)
        self.amount.check(amounts, variables)
        first, second = (
            (p.size, p.basis.size, p.clusters.n_clusters) for p in (posterior, amounts)
        )
        if first != second:
            raise ValueError("The two parts of its outcome do not belong together.")

    @property
    def _amounts(self) -> BCFPosterior:
        assert self.amount_posterior is not None
        return self.amount_posterior

    def _as_events(self, sample: Sample) -> Sample:
        return replace(sample, y=1.0 * (sample.y > self.floor))
