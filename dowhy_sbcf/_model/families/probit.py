"""Binary outcomes, by probit. Effects are risk differences."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtr

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Outcome, Sample
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._model.families.base import (
    Contrast,
    Covariates,
    Link,
    Response,
    Training,
    Variables,
)
from dowhy_sbcf._model.families.baseline import Baseline
from dowhy_sbcf._model.families.linked import Linked
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.priors import narrowing
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._model.weights import effective_size, mean_probit
from dowhy_sbcf._sampler import ProbitLikelihood

_LEAST_RISK = 1e-9  # so that ratios of risks exist
_EVENTS_TO_CORRECT = 100  # with fewer, a full correction adds more noise than it removes bias
_LOGITS_A_PROBIT = 1.7
_SPARE_ROWS = 40  # so that a small study of a common event can still find a large effect


@dataclass(frozen=True, eq=False)
class Probit(Linked):
    baseline: Baseline | None = None  # if the risk depends on more than X
    name = "binary"
    link = Link("probit", "baseline risk")
    smooth = False  # they gained nothing on real outcomes, and stall if a covariate separates them
    mixes_slowly = is_coarse = True
    statistics = ("share of successes",)

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return outcome.binary and basis.allows_link

    @classmethod
    def of(cls, sample: Sample) -> Probit:
        return cls(*sample.outcome.units)

    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response:
        return Response(sample.y, ProbitLikelihood(), mean_probit(sample.y, sample.weights))

    def effect_prior_factors(self, sample: Sample, basis: Basis) -> np.ndarray:
        """Below 1 if either arm of a comparison neither has nor can expect many events.

        An arm without events puts no lower limit on its probit, so a wide prior would make its
        risk all but certainly 0, and any other arm's significantly higher.
        """
        rows, events = _rows_and_events(sample)
        events = np.maximum(events, events.sum() / rows.sum() * (rows + _SPARE_ROWS))
        if basis.n_arms and basis.straight is basis:
            return narrowing(np.minimum(events[1:], events[0]))
        return narrowing(np.full(basis.size, events.sum() / 2))  # every row bears on each term

    def working_residuals(
        self, posterior: BCFPosterior, query: Query, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        risks = (
            self.outcome_draws(posterior, query, sample.t).mean(axis=0) - self.centre
        ) / self.scale
        precisions = (risks * (1 - risks)).clip(0.01)
        return (sample.y - risks) / (_LOGITS_A_PROBIT * precisions), precisions

    def corrected_share(self, sample: Sample) -> float:
        return min(_rows_and_events(sample)[1].sum() / _EVENTS_TO_CORRECT, 1.0)

    def after_sampling(
        self, posterior: BCFPosterior, training: Training, seed: SeedSequence
    ) -> Probit:
        if posterior.can_predict(Query(training.query.x)):
            return self
        baseline = Baseline.of(posterior, training.sample, training.query, seed)
        return replace(self, baseline=baseline)

    @property
    def limits(self) -> tuple[float, float]:
        return self.centre, self.centre + self.scale

    def model_means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        risks = self._risks(posterior, query, *treatments)
        is_plain = self.limits == (0, 1)
        return risks if is_plain else [self.centre + self.scale * each for each in risks]

    def means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        """With few events, a draw of the correction may take a risk past its limits."""
        means, (low, high) = super().means(posterior, query, *treatments), self.limits
        least = _LEAST_RISK * self.scale
        return (
            [each.clip(low + least, high - least) for each in means] if self.calibration else means
        )

    def risk_ratio(self, posterior: BCFPosterior) -> Contrast:
        return partial(self._risk_ratio, posterior)

    def posterior_predictive(
        self, posterior: BCFPosterior, query: Query, t: Treatments, rng: np.random.Generator
    ) -> np.ndarray:
        risks = (self.outcome_draws(posterior, query, t) - self.centre) / self.scale
        return self.centre + self.scale * (rng.random(risks.shape) < risks)

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        super().check(posterior, variables)
        if self.baseline:
            self.baseline.check(variables[0])

    def _risk_ratio(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        if is_one_unit(t0, t1):
            raise ValueError("0 and 1 lie outside the observed doses: name two, as T0 and T1.")
        # An outcome coded 1 and 2 is reported as 1 + risk.
        before, after = (each - self.centre for each in self.means(posterior, query, t0, t1))
        return after / before

    def _risks(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        """Averaged over whatever the query leaves out: clusters, W or the propensity."""
        clusters, basis, spread = posterior.clusters, posterior.basis, np.ones((1, 1))
        if clusters.n_clusters and query.groups is None:
            spread = np.sqrt(1 + posterior.cluster_variances)
        if posterior.can_predict(query) or not self.baseline:
            probits = posterior.linear_predictors(query, *treatments)
            return [ndtr(np.divide(each, spread, out=each), out=each) for each in probits]
        at_reference = clusters.terms(query.groups, [1.0, *basis.regressors(basis.reference)])
        reference = sum(at_reference, self.baseline.predictor.predict(query.x))
        changes = posterior.differences(replace(query, w=None), basis.reference, treatments, 1.0)
        return [self.baseline.risk((reference + each) / spread, spread.mean()) for each in changes]


def _rows_and_events(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Their effective numbers in each arm. An event is the rarer value."""
    weights, arms = sample.row_weights, sample.treatment.strata(sample.t)
    is_event = sample.y == (np.average(sample.y, weights=weights) < 0.5)
    by_arm = [weights * (arms == arm) for arm in range(arms.max() + 1)]
    rows, events = np.transpose([[effective_size(w), effective_size(w * is_event)] for w in by_arm])
    return rows, events
