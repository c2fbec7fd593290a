"""The posterior of a Shrinkage BCF's linear predictor, evaluated on encoded rows.

It is the sum of these terms:

    the baseline, a surface of x, w and the propensity
    the propensity, times its slopes
    for each of the treatment's effect terms, a surface of x and w times that term's regressor
    a curve of the treatment alone, if its basis has one
    the cluster's random intercept, and its random slope for each of those regressors.

For rows that come without w, an effect is its mean among rows with that x. The outcome's family
turns the sum into a mean in the user's units.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import PROPENSITY_NAME, Encoder, Sample, Variable
from dowhy_sbcf._model.projection import Projection, is_typical
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._model.splits import Splits
from dowhy_sbcf._model.terms import EffectSurface, Surface
from dowhy_sbcf._model.terms.random_effects import RandomEffects
from dowhy_sbcf._model.terms.smooth import IndexFeatures
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._model.treatments.dose_grid import Tabulated
from dowhy_sbcf._sampler import ForestDraws, pad_codes

# Whether a treatment regressor is positive. The noise, and nothing else, may split on it.
TREATMENT_INDICATOR = Variable(np.array([32768.0], np.float32), 0, False, False)


def treatment_indicators(regressors: np.ndarray) -> np.ndarray:
    return np.where(regressors > 0, np.uint16(65535), np.uint16(1))


@dataclass(frozen=True, eq=False)
class PropensityTerm:
    model: PropensityModel
    encoder: Encoder  # has no columns if the propensity is not a covariate
    slopes: np.ndarray  # [draw, propensity]
    centres: (
        np.ndarray
    )  # [propensity]: taken off first, or float32 would lose a dose with an offset

    @property
    def is_used(self) -> bool:
        return bool(self.encoder.names)


@dataclass(frozen=True, eq=False)
class BCFPosterior:
    basis: Basis
    uses_w: bool
    baseline: Surface
    effects: list[EffectSurface]  # one for each of the basis's `effect_terms`
    shared_curve: np.ndarray  # [draw, knot of the basis]
    indexes: IndexFeatures
    propensity: PropensityTerm
    clusters: RandomEffects
    log_precision: ForestDraws  # of the noise
    typical_w: np.ndarray  # a code for each column; empty if W may not modify the effects
    given_x: Projection | None = None  # of each effect, less its value at those codes

    @property
    def size(self) -> int:
        """The number of draws in all chains."""
        return len(self.baseline.forest)

    @property
    def cluster_variances(self) -> np.ndarray:
        """[draw, 1]: what the cluster adds to the variance of the linear predictor, in any arm."""
        return (self.clusters.sds**2 @ np.array([1.0] + [0.25] * self.basis.size))[:, None]

    def linear_predictors(self, query: Query, *treatments: Treatments) -> list[np.ndarray]:
        """[draw, row] under each treatment."""
        parts = self._evaluate_parts(query)
        totals = (self._combine_parts(*parts, query.groups, [t]) for t in treatments)
        return [total.astype(float) for total in totals]

    def own_and_typical(
        self, query: Query, t: Treatments, anchors: Sequence[Treatments]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The linear predictor under `t`, and its mean over the anchors without any cluster."""
        parts = self._evaluate_parts(query)
        own = self._combine_parts(*parts, query.groups, [t])
        return own, self._combine_parts(*parts, None, anchors)

    def _evaluate_parts(self, query: Query) -> tuple[np.ndarray, list[np.ndarray]]:
        """Float32 [draw, row]: what all treatments share, and the effect of each regressor."""
        propensities = self._propensities_if_used(query)
        codes, n_rows = self._codes(query, propensities), len(query)
        features = self.indexes.features.encode(codes)
        common = self.baseline.forest.predict(pad_codes(codes))
        common = self.baseline.smooth.add_to(common, self.indexes, features)[:, :n_rows]
        if propensities is not None:
            centred = propensities - self.propensity.centres
            for slopes, values in zip(self.propensity.slopes.T, centred.T, strict=True):
                common += np.float32(slopes[:, None]) * np.float32(values)
        per_unit, modifiers = [], self.modifiers(query)
        for effect in self.effects:
            fit = effect.forest.predict(modifiers)
            intercepts, slopes, constants = (np.float32(a[:, None]) for a in effect.coefficients)
            common += intercepts * fit[:, :n_rows]
            fit *= slopes
            fit += constants
            per_unit.append(effect.smooth.add_to(fit, self.indexes, features)[:, :n_rows])
        return common, per_unit

    def _combine_parts(
        self,
        common: np.ndarray,
        per_unit: list[np.ndarray],
        groups: np.ndarray | None,
        treatments: Sequence[Treatments],
    ) -> np.ndarray:
        """The mean over some treatments. It may be `common` itself."""
        total, regressors = common, np.mean([*map(self.basis.regressors, treatments)], axis=0)
        for fit, d in zip(per_unit, regressors, strict=True):
            total = total + fit * np.float32(d) if d.any() else total
        if self._curve:
            total = total + np.float32(sum(map(self._curve, treatments)) / len(treatments))
        for term in self.clusters.terms(groups, [1.0, *regressors]):
            total = np.add(total, term, dtype=float)
        return total

    def difference(
        self, query: Query, t0: Treatments, t1: Treatments, unit: float = 1.0
    ) -> np.ndarray:
        """[draw, row]: `unit` times the linear predictor's change, given X and any W."""
        return next(self.differences(query, t0, [t1], unit))

    def differences(
        self, query: Query, t0: Treatments, treatments: Sequence[Treatments], unit: float
    ) -> Iterator[np.ndarray]:
        """The `difference` for each of `treatments`, for which the forests are evaluated once."""
        codes = self.modifiers(query)
        features = self.indexes.features.encode(codes[:, : len(query)])
        gaps = self.given_x(query.x) if self.given_x and query.w is None else None

        @cache
        def per_unit(term: int) -> np.ndarray:
            fit = self.effects[term].draws(codes, self.indexes, features)[:, : len(query)]
            return fit if gaps is None else fit + gaps[term]

        for t1 in treatments:
            steps = self.basis.steps(t0, t1) * unit
            parts = [per_unit(term) * step for term, step in enumerate(steps) if step.any()]
            total = parts.pop(0) if parts else np.zeros((self.size, len(query)))
            parts += self.clusters.terms(query.groups, [0.0, *steps])
            for part in parts + self._curve_change(t0, t1, unit):
                total += part
            yield total

    def mean_difference(
        self, query: Query, t0: Treatments, t1: Treatments, unit: float
    ) -> np.ndarray:
        """The mean of `difference`, without its draws."""
        steps = self.basis.steps(t0, t1) * unit
        codes, mean = self.modifiers(query), np.zeros(len(query))
        if self.given_x and query.w is None:
            mean += np.sum(self.given_x.mean(query.x) * steps, axis=0)
        features = self.indexes.features.encode(codes[:, : len(query)])
        for effect, step in zip(self.effects, steps, strict=True):
            if step.any():
                curves = effect.smooth.total(self.indexes, features) / self.size
                mean += (effect.per_unit.mean(codes) + curves)[: len(query)] * step
        parts = self.clusters.terms(query.groups, [0.0, *steps])
        return mean + sum(part.mean(axis=0) for part in parts + self._curve_change(t0, t1, unit))

    def modifiers(self, query: Query) -> np.ndarray:
        """The padded codes on which the effects' forests split."""
        return _with_w(self.typical_w, query) if len(self.typical_w) else pad_codes(query.x)

    def projected(self, sample: Sample, query: Query, n_jobs: int | None) -> BCFPosterior:
        """With its effects given X alone, as these rows and their weights have them."""
        if not len(self.typical_w):
            return self
        gaps = partial(_gaps_to_typical, self.effects, self.indexes, self.typical_w)
        return replace(self, given_x=Projection.fit(gaps, sample, query, n_jobs))

    def log_precisions(self, query: Query, *treatments: Treatments) -> list[np.ndarray]:
        """Of the noise: [draw, row] under each treatment."""
        codes = self._codes(query, self._propensities_if_used(query))
        shape = (self.basis.size, len(query))
        arms = (np.broadcast_to(self.basis.regressors(t), shape) for t in treatments)
        padded = (pad_codes(codes, treatment_indicators(arm)) for arm in arms)
        return [self.log_precision.predict(each)[:, : len(query)] for each in padded]

    def noise_sds(self, query: Query, t: Treatments) -> np.ndarray:
        return np.exp(self.log_precisions(query, t)[0] / -2)

    def can_predict(self, query: Query) -> bool:
        """Whether these rows have all that `linear_predictors` needs."""
        needs_propensity = self.propensity.is_used and not self.propensity.model.reads_codes
        has_w = query.w is not None or not self.uses_w
        return has_w and (query.propensity is not None or not needs_propensity)

    def propensities(self, query: Query) -> np.ndarray:
        if query.propensity is not None:
            return query.propensity
        return self.propensity.model.predict_codes(self._codes(query, None))

    def take(self, draws: np.ndarray) -> BCFPosterior:
        return replace(
            self,
            baseline=self.baseline.take(draws),
            effects=[effect.take(draws) for effect in self.effects],
            shared_curve=self.shared_curve[draws],
            indexes=replace(self.indexes, chances=self.indexes.chances[draws]),
            propensity=replace(self.propensity, slopes=self.propensity.slopes[draws]),
            clusters=self.clusters.take(draws),
            log_precision=self.log_precision.take(draws),
            given_x=self.given_x and self.given_x.take(draws),
        )

    def shifted(self, effects: np.ndarray, levels: np.ndarray | float = 0.0) -> BCFPosterior:
        """With `effects` [marginal effect, draw] added to its constants, and `levels` to all."""
        pairs = zip(self.effects, self.basis.constant_shifts(effects), strict=True)
        moved = [replace(effect, constants=effect.constants + shift) for effect, shift in pairs]
        forest = replace(self.baseline.forest, constants=self.baseline.forest.constants + levels)
        return replace(self, baseline=replace(self.baseline, forest=forest), effects=moved)

    def effect_splits(self, marginal: int, names: list[Hashable]) -> Splits:
        """Of the terms of one marginal effect."""
        members = [self.effects[term] for term in self.basis.terms_of(marginal)]
        return EffectSurface.pooled_splits(members, names, self.indexes.owners)

    def prognostic_splits(self, names: list[Hashable]) -> Splits:
        """The propensity's columns count as one covariate."""
        names = names + [PROPENSITY_NAME] * self.propensity.is_used
        return self.baseline.splits(names, self.indexes.owners, pools_rest=True)

    def check(self, x: list[Variable], w: list[Variable]) -> None:
        """Refuse a posterior from a file unless every shape and index fits these covariates."""
        size, width, propensities = self.size, self.basis.size, self.propensity.encoder.variables
        target = self.basis.propensity_target
        if not (
            size > 0
            and self.uses_w == bool(w)
            and len(self.effects) == width
            and (not len(self.typical_w) or is_typical(self.typical_w, w))
            and len(propensities) in (0, target.size)
            and self.shared_curve.shape == (size, len(self._curve.knots) if self._curve else 0)
            and self.propensity.slopes.shape == (size, target.size)
            and self.propensity.centres.shape == (target.size,)
        ):
            raise ValueError("Its parts do not belong together.")
        self.indexes.check(len(x + w), size)
        self.baseline.check(x + w + propensities, self.indexes.owners, size)
        for effect in self.effects:
            effect.check(x + w[: len(self.typical_w)], self.indexes.owners, size)
        if self.given_x:
            self.given_x.check(x, width, size)
        self.log_precision.check(x + w + propensities + [TREATMENT_INDICATOR] * width, size)
        self.propensity.model.check(x + w, target)
        self.clusters.check(size, width)

    @cached_property
    def _curve(self) -> Tabulated | None:
        return self.basis.tabulated(self.shared_curve)

    def _curve_change(self, t0: Treatments, t1: Treatments, unit: float) -> list[Any]:
        curve, terms = self._curve, self.basis.contrast(t0, t1)
        return [sum(unit * weight * curve(t) for weight, t in terms)] if curve else []

    def _propensities_if_used(self, query: Query) -> np.ndarray | None:
        return self.propensities(query) if self.propensity.is_used else None

    def _codes(self, query: Query, propensities: np.ndarray | None) -> np.ndarray:
        if self.uses_w and query.w is None:
            raise ValueError("This prediction depends on W, as the fit did: pass W too.")
        coded = None if propensities is None else self.propensity.encoder.encode(propensities)
        return np.concatenate([block for block in (query.x, query.w, coded) if block is not None])


def _with_w(typical: np.ndarray, query: Query) -> np.ndarray:
    for_all = np.broadcast_to(typical[:, None], (len(typical), len(query)))
    return pad_codes(query.x, for_all if query.w is None else query.w)


def _gaps_to_typical(
    effects: list[EffectSurface], indexes: IndexFeatures, typical: np.ndarray, query: Query
) -> np.ndarray:
    def at(codes: np.ndarray) -> np.ndarray:
        features = indexes.features.encode(codes[:, : len(query)])
        return np.array([each.draws(codes, indexes, features)[:, : len(query)] for each in effects])

    return at(_with_w(typical, query)) - at(_with_w(typical, Query(query.x)))
