"""State a panel as named terms, and read their draws.

A row's outcome is its unit's level, plus its period's, plus *trends*, plus *effects* if it is
treated, plus noise. Each trend or effect is a surface of the unit's covariates times a profile
over the periods or the exposures. Only the effects may depend on the cohort: a trend that did
would not be parallel.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._data import Encoder, Sample, Variable, every_kth
from dowhy_sbcf._designs.panel.noise import Noise, after_first
from dowhy_sbcf._designs.panel.panel import Panel
from dowhy_sbcf._designs.panel.profiles import common_trend, exposure_profiles, hats
from dowhy_sbcf._model import Settings, chains, priors
from dowhy_sbcf._model.counts import unexplained_counts
from dowhy_sbcf._model.families import Covariates, additive_family, noise
from dowhy_sbcf._model.indexes import index_priors, learn_features
from dowhy_sbcf._model.posterior import TREATMENT_INDICATOR, treatment_indicators
from dowhy_sbcf._model.problem import baseline_prior, effect_prior
from dowhy_sbcf._model.splits import can_split
from dowhy_sbcf._model.terms import EffectSurface, Model, ModelDraws, Term
from dowhy_sbcf._model.terms.smooth import IndexFeatures
from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._sampler import ForestPrior, Problem, pad_codes

PERIODS, EXPOSURES, SHOCKS = "periods", "exposures", "shocks"
_LINEAR_SD = 3.0
_NO_INTERCEPT = 1e-4  # the sd of a coding's intercept, which would let a surface into other rows
_FURTHER_TREND, _GROWTH = (0.5, 0.3), (0.3, 0.4)  # as an effect term's `shrinkage`
_TREND_TREES = 0.8  # a share
_POOLING = 0.1  # of the noise, as in `noise.noise_pooling`
_SHARE_UNITS = 64


class Timing(NamedTuple):
    """What a pilot fit teaches the real one."""

    noise: Noise
    trends: np.ndarray  # [profile, period]
    # Of the average effect about its smooth profiles, in the user's units; None if it may be any.
    exposure_sd: float | None


class PanelDraws(NamedTuple):
    """A surface times its profile is in the user's units."""

    trends: list[EffectSurface]
    effects: list[EffectSurface]
    indexes: IndexFeatures
    trend_profiles: np.ndarray  # [surface, period]
    effect_profiles: np.ndarray  # [surface, exposure]
    by_period: np.ndarray  # [draw, period]: what all units share
    by_exposure: np.ndarray  # [draw, exposure]: what all adopters share
    model: Model
    draws: ModelDraws
    scale: float  # the user's units in one of the response

    def values(self, surfaces: list[EffectSurface], codes: np.ndarray, most: int) -> np.ndarray:
        """[surface, unit, draw], in a few draws."""
        few, padded = self._few(most), pad_codes(codes)
        indexes = replace(self.indexes, chances=self.indexes.chances[few])
        features = indexes.features.encode(codes)
        found = [each.take(few).draws(padded, indexes, features) for each in surfaces]
        return np.array(found)[..., : codes.shape[1]].swapaxes(1, 2)

    def outcomes(self, panel: Panel, codes: np.ndarray, most: int) -> np.ndarray:
        """[unit, period, draw]: their means in the same draws, but for each unit's level."""
        few, exposures = self._few(most), panel.exposures * panel.treated
        trends, effects = (self.values(each, codes, most) for each in (self.trends, self.effects))
        gains = np.einsum("sud,sup->upd", effects, self.effect_profiles[:, exposures])
        gains = (gains + self.by_exposure[few].T[exposures]) * panel.treated[..., None]
        return np.einsum("sud,sp->upd", trends, self.trend_profiles) + self.by_period[few].T + gains

    def _few(self, most: int) -> np.ndarray:
        size = len(self.by_period)
        return np.linspace(0, size - 1, min(most, size)).astype(np.intp)


@dataclass(frozen=True, eq=False)
class PanelStudy:
    panel: Panel
    units: Sample
    settings: Settings
    propensities: np.ndarray | None  # [unit, 1]: of adopting at all

    @cached_property
    def levels(self) -> np.ndarray:
        """Of the periods, at a first guess. The model need only correct it."""
        return common_trend(self.panel)

    @cached_property
    def exposures(self) -> tuple[np.ndarray, np.ndarray]:
        panel = self.panel
        sizes = np.bincount(panel.exposures[panel.treated], panel.weights[panel.treated])
        return exposure_profiles(sizes / sizes.sum())

    @cached_property
    def cohorts(self) -> Encoder:
        return Encoder.learn(self.panel.cohorts[self.units.t == 1], "cohort")

    @cached_property
    def codes(self) -> np.ndarray:
        """[variable, unit]: X, W, the cohort, and any propensity."""
        last = self.panel.cohorts[self.units.t == 1].max()
        codes = [self.units.x, self.units.w, self.cohorts.encode(self.panel.cohorts.clip(0, last))]
        known = self.propensities
        return np.vstack(codes if known is None else [*codes, self._chances.encode(known)])

    @cached_property
    def _chances(self) -> Encoder:
        return Encoder.learn(self.propensities, "propensity")

    @cached_property
    def _variables(self) -> list[Variable]:
        return self.units.variables + self.cohorts.variables + self._chances.variables

    @cached_property
    def _features(self) -> StandardFeatures:
        return learn_features(self.units, self.settings, additive_family(self.units), 6)

    @cached_property
    def _counts(self) -> np.ndarray | None:
        return unexplained_counts(self.units, given_treatment=True)

    def sample(
        self, timing: Timing, settings: Settings, seed: SeedSequence, units: np.ndarray
    ) -> PanelDraws:
        """The posterior, from the rows of some `units`."""
        smooth, rough = self.exposures
        periods, trends = hats(self.panel.n_periods)[1:], timing.trends
        blocks, places = self._filtered(timing.noise, units, [trends, periods], [smooth, rough])
        (response,), *regressors = blocks
        scale = _size(response)
        trend_sizes = np.array([_size(each) for each in regressors[0]])[:, None]
        effect_sizes = np.array([2 * _size(each) for each in regressors[2]])[:, None]
        exposure_sd = _LINEAR_SD if timing.exposure_sd is None else timing.exposure_sd / scale
        model = self._model(
            response / scale,
            places,
            regressors[0] / trend_sizes,
            regressors[2] / effect_sizes,
            {
                PERIODS: Term(regressors[1], [_LINEAR_SD] * len(periods)),
                EXPOSURES: Term(regressors[3], [exposure_sd] * len(rough)),
            },
        )
        draws = model.read(chains.sample(model.problem, settings, seed))
        return PanelDraws(
            [self._surface(model, draws, f"trend {k}") for k in range(len(trends))],
            [self._surface(model, draws, f"effect {k}") for k in range(len(smooth))],
            IndexFeatures(self._features, draws.chances),
            scale * trends / trend_sizes,
            scale * smooth / effect_sizes,
            self.levels
            + scale * np.einsum("dk,kp->dp", draws.terms[PERIODS].coefficients, periods),
            scale * np.einsum("dk,ke->de", draws.terms[EXPOSURES].coefficients, rough),
            model,
            draws,
            scale,
        )

    def _filtered(
        self,
        within: Noise,
        units: np.ndarray,
        by_period: list[np.ndarray],
        by_exposure: list[np.ndarray],
    ) -> tuple[list[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The outcome and each set of profiles as [column, row], and each row's unit and period."""
        panel = self.panel
        treated, exposures = panel.treated[units], panel.exposures[units]
        fitted = panel.fitted[units]
        blocks = [np.nan_to_num(panel.outcomes[units] - self.levels)[..., None]]
        blocks += [np.broadcast_to(each.T, (len(units), *each.T.shape)) for each in by_period]
        blocks += [each.T[exposures * treated] * treated[..., None] for each in by_exposure]
        rows = np.nonzero(after_first(fitted))
        filtered = [within.surprises(each, fitted, treated)[0][rows].T for each in blocks]
        return filtered, (units[rows[0]], rows[1])

    def _model(
        self,
        response: np.ndarray,
        places: tuple[np.ndarray, np.ndarray],
        trends: np.ndarray,
        effects: np.ndarray,
        linear: dict[str, Term],
    ) -> Model:
        sample, settings, (units, periods) = self.units, self.settings, places
        treated, n_rows = self.panel.treated[places][None], len(units)
        codes = pad_codes(self.codes[:, units], treatment_indicators(treated))
        terms = self._surface_terms(trends, effects) | linear
        response = response.astype(np.float32)
        covariates = Covariates(codes[:, :n_rows], self._variables, effects[:1], bool(sample.names))
        rows = sample.take(units)
        likelihood = noise.varying_noise(response, rows, settings, covariates, _POOLING)
        problem = Problem(
            codes,
            [*self._variables, TREATMENT_INDICATOR],
            response,
            [],
            likelihood,
            np.zeros((0, n_rows)),
            counts=None if self._counts is None else self._counts[units],
            features=self._features.encode(codes[:, :n_rows]),
        )
        model = Model(problem).plus(terms)
        indexed = {model.place_of(name): 1.0 for name in terms if terms[name].forest}
        first = model.place_of("trend 0")
        del indexed[first]
        model = model.changed(
            indexes=index_priors(sample, settings, self._features, first, indexed, False, 0.0)
        )
        if sample.groups is None:
            return model
        cells = np.unique(
            sample.groups[units] * self.panel.n_periods + periods, return_inverse=True
        )
        model = model.plus({SHOCKS: Term(np.ones((1, n_rows)), [0.0])})
        shocked = tuple(map(model.place_of, [SHOCKS, "effect 0"]))
        return model.changed(groups=cells[1], n_groups=len(cells[0]), cluster_regressors=shocked)

    def _surface_terms(self, trends: np.ndarray, effects: np.ndarray) -> dict[str, Term]:
        """The first trend comes first, as the sampler expects of a baseline."""
        sample, settings, cohort = self.units, self.settings, len(self.units.names)
        trend = baseline_prior(sample, settings, sample.variables + self._chances.variables)
        trend = replace(trend, shares=np.insert(trend.shares, cohort, 0))
        of_cohort = can_split(self._variables[cohort])
        effect = effect_prior(sample, settings, lambda usual: np.append(usual, of_cohort))
        found: dict[str, tuple[np.ndarray, ForestPrior]] = {}
        for k, regressor in enumerate(trends):
            shrinkage = _FURTHER_TREND if k else (priors.PROGNOSTIC_SCALE, _TREND_TREES)
            found[f"trend {k}"] = regressor, priors.shrunk_prior(trend, 1.0, *shrinkage)
        for k, regressor in enumerate(effects):
            growth = replace(priors.shrunk_prior(effect, 1.0, *_GROWTH), starts_late=True)
            found[f"effect {k}"] = regressor, growth if k else effect
        return {
            name: Term(values[None], [_LINEAR_SD], replace(prior, intercept_scale=_NO_INTERCEPT))
            for name, (values, prior) in found.items()
        }

    def _surface(self, model: Model, draws: ModelDraws, name: str) -> EffectSurface:
        codes = self.codes[:, every_kth(self.codes.shape[1], _SHARE_UNITS)]
        return EffectSurface.of(draws.terms[name], model.prior(name).shares, self._features, codes)


def _size(values: np.ndarray) -> float:
    """The root mean square of those that are not 0."""
    largest = float(np.abs(values).max())
    return (
        largest * float(np.sqrt(np.mean((values[values != 0] / largest) ** 2))) if largest else 1.0
    )
