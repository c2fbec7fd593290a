"""Times to an event. An effect is a difference in restricted mean survival time.

A row's time is a rising function of a latent normal, whose mean the forests model. Each arm has its
own function, so curves may cross. It is fixed while the forests are sampled. Then each draw gets a
new one, at which the arm's propensity-weighted rows have its doubly robust survival curve.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.random import SeedSequence
from scipy.special import log_ndtr, ndtr

from dowhy_sbcf._data import Outcome, Sample, every_kth
from dowhy_sbcf._data.follow_up import TimeOutcome
from dowhy_sbcf._model.aipw import aipw_weights, without_propensity_model
from dowhy_sbcf._model.families import noise
from dowhy_sbcf._model.families.base import (
    Contrast,
    Covariates,
    Family,
    Link,
    Response,
    Training,
    Variables,
)
from dowhy_sbcf._model.families.baseline import StandIn
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.survival.cells import Cells
from dowhy_sbcf._model.survival.hazards import Histories, central_values
from dowhy_sbcf._model.survival.ogives import Ogives, histogram
from dowhy_sbcf._model.survival.targets import target_risks
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._model.weights import effective_counts
from dowhy_sbcf._parallel import map_tasks
from dowhy_sbcf._sampler import Draws, IntervalLikelihood, Problem

_LEAST_NOISE_SD = 0.15  # the cells could not show less
_AMPLE_EVENTS = 200
_BLOCK_CELLS, _MATCHED_ROWS = 2**20, 10_000


@dataclass(frozen=True, eq=False)
class Survival(Family):
    cells: Cells
    sds: np.ndarray  # [draw, arm]: of the noise
    thresholds: np.ndarray  # [given all or X alone, draw, arm, cell]: a row outlives those below it
    stand_in: StandIn | None = None  # if the time depends on more than X
    unfollowed_share: float = 0.0  # of the training rows: see `Histories.unfollowed`
    histories: Histories | None = None  # of the training rows, until the fit is done
    _tables: dict[tuple[int, bool, bool], Ogives] = field(default_factory=dict, init=False)
    link = Link("latent", "baseline risk")
    optional_propensity = mixes_slowly = True
    assumptions = (
        "Whether the rows that were censored would have fared like the others with the same "
        "covariates and arm. Nor does the effect say anything of the time after the horizon.",
    )
    statistics = ("Kaplan-Meier survival halfway", "Kaplan-Meier survival at the horizon")

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return outcome.is_timed and bool(basis.n_arms)

    @classmethod
    def of(cls, sample: Sample) -> Survival:
        assert isinstance(sample.outcome, TimeOutcome)
        horizon = sample.outcome.horizon
        return cls(0.0, horizon, Cells.of(sample, horizon), np.zeros((0, 0)), np.zeros((0,) * 4))

    @property
    def description(self) -> str:
        return "the time to an event"

    def before_sampling(self, training: Training, seed: SeedSequence) -> Survival:
        histories = Histories.fit(training.sample, self.cells, seed, training.n_jobs)
        share = float(np.average(histories.unfollowed(), weights=training.sample.weights))
        return replace(self, histories=histories, unfollowed_share=share)

    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response:
        assert self.histories is not None
        bounds = self.histories.bounds().astype(np.float32)
        values, by_arm = central_values(bounds), covariates._replace(splittable=False)
        likelihood = noise.varying_noise(values, sample, settings, by_arm, noise.LEAST_POOLING)
        within = IntervalLikelihood(**{**vars(likelihood), "floor": _LEAST_NOISE_SD**2})
        return Response(values, within, bounds=bounds)

    def effect_prior_factors(self, sample: Sample, basis: Basis) -> np.ndarray:
        """Below 1 with few events, since rows without one put no upper limit on their times."""
        assert sample.event is not None
        counts, early = effective_counts(sample.weights), sample.y <= self.cells.horizon
        events = (sample.event & early) * (1.0 if counts is None else counts)
        events = np.bincount(sample.t.astype(np.intp), events, basis.n_arms).clip(1)
        return np.sqrt(np.minimum(np.minimum(events[1:], events[0]) / _AMPLE_EVENTS, 1))

    def traces(self, problem: Problem, draws: Draws) -> dict[str, np.ndarray]:
        return {"latent_noise_sd": noise.sd_trace(problem, draws)}

    def after_sampling(
        self, posterior: BCFPosterior, training: Training, seed: SeedSequence
    ) -> Survival:
        assert self.histories is not None
        sample, query, arms = training.sample, training.query, range(posterior.basis.n_arms)
        stand_in_seed, error_seed = seed.spawn(2)
        aipw = aipw_weights(sample, posterior.basis, training.scores, None)
        assert aipw is not None
        weights = np.where(sample.t == 0, aipw.control, aipw.effects.max(axis=0))
        risks = target_risks(self.histories, weights, sample.groups, posterior.size, error_seed)
        sds = np.hstack([posterior.noise_sds(query.take(slice(1)), arm) for arm in arms])
        family = replace(self, sds=sds.astype(float), histories=None)
        if not posterior.can_predict(Query(query.x)):
            family = replace(family, stand_in=StandIn.fit(posterior, sample, query, stand_in_seed))
        return replace(family, thresholds=_solve(family, posterior, training, weights, risks))

    def take(self, draws: np.ndarray) -> Survival:
        return replace(self, sds=self.sds[draws], thresholds=self.thresholds[:, draws])

    def complete_outcomes(self, sample: Sample, n_jobs: int | None) -> np.ndarray:
        cells = Cells.of(sample, self.cells.horizon)
        return Histories.fit(sample, cells, SeedSequence(0), n_jobs).restricted_times()

    def outcome_draws(self, posterior: BCFPosterior, query: Query, t: Treatments) -> np.ndarray:
        return self._restricted_means(posterior, query, t)[0]

    def effect_draws(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        before, after = self._restricted_means(posterior, query, t0, t1)
        return after - before

    def link_effects(self, posterior: BCFPosterior) -> list[Contrast]:
        return [posterior.difference, partial(self._log_hazard_ratio, posterior)]

    def survival_draws(
        self, posterior: BCFPosterior, query: Query, t: Treatments, times: np.ndarray
    ) -> Iterator[np.ndarray]:
        """[draw, row] at each of `times`."""
        (latent,), arms = self.latents(posterior, query, t), np.ravel(t).astype(np.intp)
        sds = self.spreads(posterior, query)[:, arms]
        thresholds = self.thresholds[int(self._rests_on_x(posterior, query))]
        for cell, share in zip(*self.cells.locate(times), strict=True):
            ends = [(share, cell), (1 - share, cell - 1)]
            parts = (w * ndtr((latent - thresholds[:, arms, end]) / sds) for w, end in ends if w)
            yield np.asarray(sum(parts))

    def latents(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        if not (self.stand_in and self._rests_on_x(posterior, query)):
            return posterior.linear_predictors(query, *treatments)
        offsets, query = (
            self.stand_in.gaps.predictor.predict(query.x),
            self.stand_in.complete(query),
        )
        return [each + offsets for each in posterior.linear_predictors(query, *treatments)]

    def spreads(self, posterior: BCFPosterior, query: Query) -> np.ndarray:
        """[draw, arm]: the sd of the noise, and of whatever the query leaves out."""
        variances = self.sds**2
        if self.stand_in and self._rests_on_x(posterior, query):
            variances = variances + self.stand_in.gaps.deviations.var()
        if query.groups is None and posterior.clusters.n_clusters:
            variances = variances + posterior.cluster_variances
        return np.sqrt(variances)

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        self.cells.check()
        shape = (1 + bool(self.stand_in), posterior.size, posterior.basis.n_arms, len(self.cells))
        if self.thresholds.shape != shape or self.sds.shape != shape[1:3] or self.sds.min() <= 0:
            raise ValueError("Its survival curves are damaged.")
        if self.stand_in:
            self.stand_in.check(posterior, *variables)

    def _rests_on_x(self, posterior: BCFPosterior, query: Query) -> bool:
        return self.stand_in is not None and not posterior.can_predict(query)

    def _restricted_means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        means, sds = self.latents(posterior, query, *treatments), self.spreads(posterior, query)
        from_x = self._rests_on_x(posterior, query)
        for mean, t in zip(means, treatments, strict=True):
            for arm in np.unique(t).astype(int).tolist():
                rows, sd = t == arm if np.ndim(t) else slice(None), sds[:, [arm]]
                if (key := (arm, from_x, query.groups is None)) not in self._tables:
                    early = self.thresholds[int(from_x), :, arm, : self.cells.n_early]
                    self._tables[key] = Ogives.of(histogram(early / sd, self.cells.areas))
                mean[:, rows] = self._tables[key](mean[:, rows] / sd)
        return means

    def _log_hazard_ratio(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        """Of the cumulative hazards at the horizon, with the sign of a gain in time."""
        thresholds = self.thresholds[int(self._rests_on_x(posterior, query))]
        ends, sds, logs = (
            thresholds[..., self.cells.n_early - 1],
            self.spreads(posterior, query),
            [],
        )
        for latent, t in zip(self.latents(posterior, query, t0, t1), (t0, t1), strict=True):
            arms = np.ravel(t).astype(np.intp)
            logs.append(np.log(1e-12 - log_ndtr((latent - ends[:, arms]) / sds[:, arms])))
        return logs[0] - logs[1]


def _solve(
    family: Survival,
    posterior: BCFPosterior,
    training: Training,
    weights: np.ndarray,
    risks: np.ndarray,
) -> np.ndarray:
    """The thresholds. Those for X alone give the training rows the same average curves."""
    sample, query = training.sample, training.query
    some = every_kth(len(query), _MATCHED_ROWS)
    everybody, shares = query.take(some), sample.row_weights[some] / sample.row_weights[some].sum()
    from_x = Query(everybody.x, groups=everybody.groups)
    ogives = partial(_ogives, family, without_propensity_model(posterior), training.n_jobs)
    thresholds = np.zeros((1 + bool(family.stand_in), *risks.shape))
    for arm in range(risks.shape[1]):
        rows = np.flatnonzero(sample.t == arm)
        scores = ogives(query.take(rows), arm, weights[rows]).inverse(risks[:, arm])
        thresholds[0, :, arm] = scores * family.sds[:, [arm]]
        if family.stand_in:
            averages = ogives(everybody, arm, shares)(scores)
            matched = _ogives(family, posterior, training.n_jobs, from_x, arm, shares)
            sds = family.spreads(posterior, from_x)[:, [arm]]
            thresholds[1, :, arm] = matched.inverse(averages) * sds
    return thresholds


def _ogives(
    family: Survival,
    posterior: BCFPosterior,
    n_jobs: int | None,
    query: Query,
    arm: int,
    weights: np.ndarray,
) -> Ogives:
    """The rows' weighted chance of an event, as a function of a threshold in sds of the noise."""
    size = max(_BLOCK_CELLS // posterior.size, 64)
    spans = [slice(start, start + size) for start in range(0, len(query), size)]
    blocks = ((query.take(span), weights[span]) for span in spans)
    counts = map_tasks(partial(_histogram, family, posterior, arm), blocks, n_jobs)
    return Ogives.of(np.asarray(sum(counts)))


def _histogram(
    family: Survival, posterior: BCFPosterior, arm: int, block: tuple[Query, np.ndarray]
) -> np.ndarray:
    query, weights = block
    sds = family.spreads(posterior, query)[:, [arm]]
    return histogram(family.latents(posterior, query, arm)[0] / sds, weights)
