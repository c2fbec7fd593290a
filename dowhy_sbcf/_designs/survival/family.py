"""Times to an event. An effect is a difference in restricted mean survival time.

Follow-up has an early and a late period. In each, a row's time is a rising function of a latent
normal, whose mean the forests model. Each arm has its own functions, so curves may cross. They are
fixed while the forests are sampled. Then each draw gets new ones, at which the arm's
propensity-weighted rows have its doubly robust survival curve.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Outcome, Sample
from dowhy_sbcf._designs.survival.mixtures import (
    BEYOND,
    FARTHEST,
    NormalMixtures,
    histogram,
    normal_chance,
)
from dowhy_sbcf._designs.survival.periods import ArmsByPeriod
from dowhy_sbcf._designs.survival.targets import target_risks
from dowhy_sbcf._designs.survival.thresholds import Cohort
from dowhy_sbcf._model.censoring.cells import Cells
from dowhy_sbcf._model.censoring.hazards import Histories, central_values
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
from dowhy_sbcf._model.priors import narrowing
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.targeting import without_propensity_model
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._model.weights import effective_size
from dowhy_sbcf._sampler import IntervalLikelihood

_LEAST_NOISE_SD = 0.15  # the cells could not show less
_MATCHED_ROWS = 10_000
_ROUNDING = 1e-7  # of a risk


@dataclass(frozen=True, eq=False)
class Survival(Family):
    cells: Cells
    sds: np.ndarray  # [draw, code of an arm and period]: of the noise
    # [without the clusters, from X alone, draw, arm, cell], where the fit had such routes. A row
    # that enters a period outlives the cells whose thresholds lie below its latent value.
    thresholds: np.ndarray
    stand_in: StandIn | None = None  # if the time depends on more than X
    unfollowed_share: float = 0.0  # of the training rows: for the record, which saves it
    histories: Histories | None = None  # of the training rows, until the fit is done
    _tables: dict[tuple[int, ...], list[NormalMixtures]] = field(default_factory=dict, init=False)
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
    def of(cls, sample: Sample, histories: Histories) -> Survival:
        cells = histories.cells
        share = float(np.average(histories.unfollowed(), weights=sample.weights))
        unknown = np.zeros((0, 0)), np.zeros((0,) * 5), None
        return cls(0.0, cells.horizon, cells, *unknown, share, histories)

    @property
    def description(self) -> str:
        return "the time to an event"

    @property
    def training_histories(self) -> Histories:
        assert self.histories is not None
        return self.histories

    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response:
        bounds = self.training_histories.bounds().astype(np.float32)
        values, by_arm = central_values(bounds), covariates._replace(splittable=False)
        likelihood = noise.varying_noise(values, sample, settings, by_arm, noise.LEAST_POOLING)
        within = IntervalLikelihood(**{**vars(likelihood), "floor": _LEAST_NOISE_SD**2})
        return Response(values, within, bounds=bounds)

    def effect_prior_factors(self, sample: Sample, basis: Basis) -> np.ndarray:
        """Below 1 with few events, since rows without one put no upper limit on their times."""
        histories = self.training_histories
        ended = histories.ended & (histories.last < self.cells.n_counted)
        weights = ended * histories.weights
        events = np.array([effective_size(weights[rows]) for rows in histories.arms]).clip(1)
        fewest = np.append(np.tile(np.minimum(events[1:], events[0]), 3), events[0])
        return narrowing(fewest)

    def with_thresholds(
        self, posterior: BCFPosterior, training: Training, weights: np.ndarray, seed: SeedSequence
    ) -> Survival:
        """`weights` make each arm's rows stand for all, and add up to 1 in each."""
        sample, query, arms = training.sample, training.query, range(2 * posterior.basis.n_arms)
        (stand_in_seed, error_seed), histories = seed.spawn(2), self.training_histories
        risks = target_risks(histories, weights, sample.groups, posterior.size, error_seed)
        sds = np.hstack([posterior.noise_sds(query.take(slice(1)), arm) for arm in arms])
        family = replace(self, sds=sds.astype(float), histories=None)
        if not posterior.can_predict(Query(query.x)):
            family = replace(family, stand_in=StandIn.fit(posterior, sample, query, stand_in_seed))
        return replace(family, thresholds=_solve(family, posterior, training, weights, risks))

    def take(self, draws: np.ndarray) -> Survival:
        return replace(self, sds=self.sds[draws], thresholds=self.thresholds[:, :, draws])

    def link_effects(self, posterior: BCFPosterior) -> list[Contrast]:
        return [partial(self._latent_effect, posterior), partial(self._log_hazard_ratio, posterior)]

    def survival_draws(
        self, posterior: BCFPosterior, query: Query, t: Treatments, times: np.ndarray
    ) -> Iterator[np.ndarray]:
        """[draw, row] at each of `times`."""
        ((early, late),), arms = self.latents(posterior, query, t), np.ravel(t).astype(np.intp)
        thresholds = self.thresholds[self._route(posterior, query)]
        first_late = self.cells.first_late
        entering = normal_chance(early, thresholds[:, arms, first_late - 1])

        def outliving(cell: int, weight: float) -> np.ndarray:
            is_late = cell >= first_late
            chances = normal_chance(late if is_late else early, thresholds[:, arms, cell])
            chances *= weight
            return np.multiply(chances, entering, out=chances) if is_late else chances

        for cell, share in zip(*self.cells.locate(times), strict=True):
            ends = [(cell, share), (cell - 1, 1 - share)]
            yield reduce(operator.iadd, (outliving(end, weight) for end, weight in ends if weight))

    def latents(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[list[np.ndarray]]:
        """By treatment and period: the latent mean, in sds of all that the query leaves out."""
        variances, predictors = self.sds**2, posterior.linear_predictors
        without_clusters, from_x = self._route(posterior, query)
        if without_clusters:
            variances = variances + posterior.cluster_variances
        if self.stand_in and from_x:
            variances = variances + self.stand_in.gaps.deviations.var()
            predictors = partial(self.stand_in.linear_predictors, posterior)
        codes = [t + late * posterior.basis.n_arms for t in treatments for late in (0, 1)]
        latents = predictors(query, *codes)
        for latent, code in zip(latents, codes, strict=True):
            latent *= variances[:, np.ravel(code).astype(np.intp)] ** -0.5
            latent.clip(-FARTHEST, FARTHEST, out=latent)
        return [latents[start : start + 2] for start in range(0, len(latents), 2)]

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:
        self.cells.check()
        size, n_arms = posterior.size, posterior.basis.n_arms
        shape = (*self.n_routes(posterior), size, n_arms, len(self.cells))
        shaped = self.thresholds.shape == shape and self.sds.shape == (size, 2 * n_arms)
        if not (shaped and self.sds.min() > 0 and isinstance(posterior.basis, ArmsByPeriod)):
            raise ValueError("Its survival curves are damaged.")
        if self.stand_in:
            self.stand_in.check(posterior, *variables)

    def n_routes(self, posterior: BCFPosterior) -> tuple[int, int]:
        return 1 + bool(posterior.clusters.n_clusters), 1 + bool(self.stand_in)

    def _route(self, posterior: BCFPosterior, query: Query) -> tuple[int, int]:
        without_clusters = query.groups is None and posterior.clusters.n_clusters > 0
        return int(without_clusters), int(bool(self.stand_in) and not posterior.can_predict(query))

    def means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        """Of the time without the event, up to the horizon."""
        means, route = [], self._route(posterior, query)
        for (early, late), t in zip(
            self.latents(posterior, query, *treatments), treatments, strict=True
        ):
            for arm in np.unique(t).astype(int).tolist():
                rows = t == arm if np.ndim(t) else slice(None)
                before, entering, after = self._tabulated(route, arm)
                own = early[:, rows]
                early[:, rows] = before(own) + entering(own) * after(late[:, rows])
            means.append(early)
        return means

    def _tabulated(self, route: tuple[int, int], arm: int) -> list[NormalMixtures]:
        """By latent mean: the time in the early period, the chance of the late, and its time."""
        if (key := (*route, arm)) not in self._tables:
            areas, first_late = self.cells.areas, self.cells.first_late
            ends = self.thresholds[route][:, arm, : len(areas)]
            parts = [
                (ends[:, :first_late], areas[:first_late]),
                (ends[:, first_late - 1 : first_late], np.ones(1)),
                (ends[:, first_late:], areas[first_late:]),
            ]
            self._tables[key] = [NormalMixtures.of(histogram(*part)) for part in parts]
        return self._tables[key]

    def _latent_effect(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        late = posterior.basis.n_arms
        return posterior.difference(query, t0, t1) + posterior.difference(
            query, t0 + late, t1 + late
        )

    def _log_hazard_ratio(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        """Of the cumulative hazards, with the sign of a gain in time.

        They are taken at the horizon, or while every arm still has survivors.
        """
        outlived = (self.thresholds[0, 0, ..., : self.cells.n_counted] < BEYOND).all(axis=(0, 1))
        end = self.cells.ends[[max(int(outlived.sum()) - 1, 0)]]
        alive = (next(self.survival_draws(posterior, query, t, end)) for t in (t0, t1))
        before, after = (np.log(1e-12 - np.log(each.clip(1e-300, 1))) for each in alive)
        return before - after


def _solve(
    family: Survival,
    posterior: BCFPosterior,
    training: Training,
    weights: np.ndarray,
    risks: np.ndarray,
) -> np.ndarray:
    """The thresholds. On every other route they give the training rows the same average curves."""
    sample, query = training.sample, training.query
    some = np.flatnonzero(sample.row_weights)
    some = np.random.default_rng(0).permutation(some)[:_MATCHED_ROWS]
    everybody, shares = query.take(some), sample.row_weights[some] / sample.row_weights[some].sum()
    routes = family.n_routes(posterior)
    thresholds = np.zeros((*routes, *risks.shape))

    def cohort(arm: int, query: Query, weights: np.ndarray) -> Cohort:
        light = posterior if query.propensity is None else without_propensity_model(posterior)
        latents, first_late = partial(_latents, family, light, arm), family.cells.first_late
        return Cohort(latents, query, weights, posterior.size, first_late, training.n_jobs)

    for arm in range(risks.shape[1]):
        rows = np.flatnonzero(sample.t == arm)
        own = cohort(arm, query.take(rows), weights[rows]).thresholds(risks[:, arm])
        thresholds[0, 0, :, arm], others = own, list(np.ndindex(routes))[1:]
        averages = cohort(arm, everybody, shares).risks(own) if others else own
        for no_clusters, from_x in others:
            less = Query(everybody.x) if from_x else everybody
            less = replace(less, groups=None if no_clusters else everybody.groups)
            thresholds[no_clusters, from_x, :, arm] = cohort(arm, less, shares).thresholds(averages)
    # Before the first event and after the last, a long stretch would multiply the slightest doubt.
    return np.select([risks < _ROUNDING, risks > 1 - _ROUNDING], [-BEYOND, BEYOND], thresholds)


def _latents(family: Survival, posterior: BCFPosterior, arm: int, query: Query) -> list[np.ndarray]:
    return family.latents(posterior, query, arm)[0]
