"""What the families of amounts, counts and ratings share: a mean that is a curve, within limits."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._data import Outcome
from dowhy_sbcf._model.aipw import without_propensity_model
from dowhy_sbcf._model.calibration import Calibration, Means, calibrate
from dowhy_sbcf._model.families.base import Contrast, Family, Link, Training, Variables
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.treatments import AIPWWeights, Basis, Treatments

KINDS = {"positive": "an amount", "count": "a count", "ordinal": "a rating"}
_LARGEST_FACTOR = 2.0  # of a correction; more would blow up the rows whose means are large already
_LEVELLING = 2.0  # times the outcome's mean above its floor
_NOISE_ROWS, _NOISE_DRAWS = 20_000, 25


@dataclass(frozen=True, eq=False)
class Bounded(Family):
    """Its centre and scale are the outcome's mean and sd, which only the correction uses."""

    kind: str
    lowest: float | None
    highest: float | None
    calibration: Calibration | None
    link = Link("latent", "baseline level")
    doubly_robust = needs_correction = optional_propensity = True
    statistics = ("mean", "sd", "10th percentile", "90th percentile")

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return not (outcome.binary or outcome.is_timed) and bool(basis.n_arms)

    @property
    def name(self) -> str:
        return self.kind

    @property
    def description(self) -> str:
        ends = [("at least", self.lowest), ("at most", self.highest)]
        limits = " and ".join(f"{words} {end:g}" for words, end in ends if end is not None)
        return KINDS[self.kind] + f" of {limits}" * bool(limits)

    @abstractmethod
    def model_means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        """[draw, row] under each treatment, before the doubly robust correction."""

    def variance_function(self, means: np.ndarray) -> np.ndarray:
        """How far each mean moves in a correction: less near a limit, so that it stays within.

        Far above a floor it levels off, or the largest means would take most of the noise.
        """
        if self.highest is None:
            if self.lowest is None:
                return np.full(means.shape, self.scale)
            above, level = means - self.lowest, _LEVELLING * (self.centre - self.lowest)
            return above * level / (above + level)
        if self.lowest is None:
            return self.highest - means
        return (means - self.lowest) / (self.highest - self.lowest) * (self.highest - means)

    def corrected(
        self, posterior: BCFPosterior, training: Training, aipw: AIPWWeights, seed: SeedSequence
    ) -> tuple[Family, BCFPosterior]:
        means_of = partial(self.model_means, without_propensity_model(posterior))
        limits = (
            -1 if self.lowest is not None else -_LARGEST_FACTOR,
            1 if self.highest is not None else _LARGEST_FACTOR,
        )
        means = Means(means_of, self.variance_function, limits, self.scale)
        sample, query, n_jobs = training[:3]
        noise_seed, error_seed = seed.spawn(2)
        noise = self._noise_variances(posterior, training, noise_seed)
        calibration = calibrate(means, noise, posterior, sample, query, aipw, n_jobs, error_seed)
        return replace(self, calibration=calibration), posterior

    def take(self, draws: np.ndarray) -> Bounded:
        return replace(self, calibration=self.calibration and self.calibration.take(draws))

    def outcome_draws(self, posterior: BCFPosterior, query: Query, t: Treatments) -> np.ndarray:
        return self._means(posterior, query, t)[0]

    def effect_draws(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        before, after = self._means(posterior, query, t0, t1)
        return np.subtract(after, before, out=after)

    def link_effects(self, posterior: BCFPosterior) -> list[Contrast]:
        """A constant ratio comes through the baseline too, whichever curve fits the noise best."""
        ratios = [partial(self._log_ratio, posterior)] * (
            self.highest is None and self.lowest is not None
        )
        return [partial(self.latent_effect, posterior), *ratios]

    def latent_effect(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        return posterior.difference(query, t0, t1)

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        ordered = self.lowest is None or self.highest is None or self.lowest < self.highest
        above_floor = self.highest is not None or self.lowest is None or self.centre > self.lowest
        if self.kind not in KINDS or not (ordered and above_floor):
            raise ValueError("Its outcome family is damaged.")
        if self.calibration:
            self.calibration.check(posterior.size, posterior.basis.n_arms)

    def _noise_variances(
        self, posterior: BCFPosterior, training: Training, seed: SeedSequence
    ) -> np.ndarray:
        """Of each training row, in variances of the outcome. In large data, a few stand for all."""
        n_rows, rng = len(training.query), np.random.default_rng(seed)
        rows, few = (
            rng.permutation(n_rows)[:_NOISE_ROWS],
            rng.integers(posterior.size, size=_NOISE_DRAWS),
        )
        some = posterior.take(few), training.query.take(rows), training.sample.t[rows]
        outcomes, variances = self.take(few).posterior_predictive(*some, rng), np.zeros(n_rows)
        variances[rows] = np.var(outcomes / self.scale, axis=0, ddof=1) * n_rows / len(rows)
        return variances

    def _log_ratio(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        means, floor = self.model_means(posterior, query, t0, t1), self.lowest or 0.0
        before, after = (np.log((each - floor).clip(0) / self.scale + 1e-9) for each in means)
        return after - before

    def _means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        means = self.model_means(posterior, query, *treatments)
        if self.calibration:
            route = int(query.groups is None), int(not posterior.can_predict(query))
            for mean, t in zip(means, treatments, strict=True):
                self.calibration.apply(
                    mean, self.variance_function(mean), route, np.ravel(t).astype(np.intp)
                )
        return means
