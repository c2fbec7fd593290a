"""The posterior of a Shrinkage BCF, evaluated on encoded rows.

With d the treatment's regressors, the outcome's mean is `centre + scale * link(score)`, where

    score = prognostic(x, w, propensity) + propensity @ propensity_slopes
            + sum over a of (levels[a] + contrasts[a] * d[a]) * moderators[a](x) + shifts[a] * d[a]
            + the cluster's intercept + its slopes @ d.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._data import PROPENSITY_NAME, Encoder, Variable
from .._sampler import ForestDraws, pad_codes
from .baseline import Baseline
from .cluster_draws import ClusterDraws
from .coding import Coding
from .own_propensity import OwnModel
from .propensity import predict_built_in
from .query import Query
from .score import Score
from .splits import Splits

Treatments = np.ndarray | float


@dataclass(eq=False)
class CausalPosterior:
    n_chains: int
    x_names: list[Hashable]
    w_names: list[Hashable]
    coding: Coding
    binary: bool  # whether the link is probit
    centre: float
    scale: float
    prognostic: ForestDraws
    moderators: list[ForestDraws]
    log_precision: ForestDraws
    levels: np.ndarray  # these four are [draw, regressor]
    contrasts: np.ndarray
    shifts: np.ndarray
    propensity_slopes: np.ndarray
    cluster_effects: ClusterDraws
    cluster_sds: np.ndarray
    shares: np.ndarray  # [prognostic or effect, variable]: prior mean split probabilities
    concentrations: np.ndarray  # [draw, forest]
    traces: dict[str, np.ndarray]
    propensity_encoder: Encoder  # has no columns if the propensity is not a covariate
    propensity_scores: list[Score]  # the built-in model
    baseline: Baseline | None = None
    propensity_model: OwnModel | None = None
    training_propensity: np.ndarray | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return len(self.prognostic)

    @property
    def n_draws(self) -> int:
        return self.size // self.n_chains

    @property
    def n_arms(self) -> int:
        return self.coding.n_arms

    @property
    def n_groups(self) -> int:
        return self.cluster_effects.values.shape[2]

    @property
    def uses_propensity(self) -> bool:
        return bool(self.propensity_encoder.names)

    @property
    def has_propensity_model(self) -> bool:
        return bool(self.propensity_scores)

    def effect_draws(
        self, query: Query, t0: Treatments, t1: Treatments, latent: bool = False
    ) -> np.ndarray:
        """[draw, row]. `latent` asks a binary outcome for the difference in probit scores."""
        if self.binary and not latent:
            before, after = self._risks(query, t0, t1)
            return self.scale * (after - before)
        steps = self.coding.regressors(t1) - self.coding.regressors(t0)
        steps, codes = steps * (1.0 if self.binary else self.scale), pad_codes(query.x)
        parts = [
            forest.predict(codes)[:, : len(query)] * step
            for forest, step in zip(self._effect_forests, steps, strict=True)
            if step.any()
        ]
        parts += self.cluster_parts(query, [0.0, *steps])
        return sum(parts[1:], parts[0]) if parts else np.zeros((self.size, len(query)))

    def effect_mean(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        if self.binary:
            return self.effect_draws(query, t0, t1).mean(axis=0)
        steps = self.scale * (self.coding.regressors(t1) - self.coding.regressors(t0))
        codes, mean = pad_codes(query.x), np.zeros(len(query))
        for forest, step in zip(self._effect_forests, steps, strict=True):
            if step.any():
                mean += forest.mean(codes)[: len(query)] * step
        return mean + sum(part.mean(axis=0) for part in self.cluster_parts(query, [0.0, *steps]))

    def outcome_draws(self, query: Query, t: Treatments) -> np.ndarray:
        means = self._risks(query, t)[0] if self.binary else self.scores(query, t)[0]
        return self.centre + self.scale * means

    def outcome_mean(self, query: Query, t: Treatments) -> np.ndarray:
        return self.outcome_draws(query, t).mean(axis=0)

    def replicate(
        self, query: Query, t: Treatments, draws: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Posterior predictive outcomes under some of the draws; 0 or 1 if the link is probit."""
        few = self.thinned(draws)
        if self.binary:
            risks = few._risks(query, t)[0]
            return 1.0 * (rng.random(risks.shape) < risks)
        arms = np.broadcast_to(self.coding.regressors(t), (self.coding.size, len(query)))
        codes = pad_codes(self._codes(query, self._propensity_of(query)), side_codes(arms))
        sds = np.exp(few.log_precision.predict(codes)[:, : len(query)] / -2)
        return few.outcome_draws(query, t) + self.scale * sds * rng.standard_normal(sds.shape)

    def thinned(self, draws: np.ndarray) -> CausalPosterior:
        arrays = {name: getattr(self, name)[draws] for name in BY_DRAW}
        return replace(
            self,
            n_chains=1,
            prognostic=self.prognostic.take(draws),
            moderators=[forest.take(draws) for forest in self.moderators],
            log_precision=self.log_precision.take(draws),
            cluster_effects=self.cluster_effects.take(draws),
            **arrays,
        )

    def scores(self, query: Query, *treatments: Treatments) -> list[np.ndarray]:
        """The score of the module's docstring, under each treatment."""
        propensity = self._propensity_of(query)
        common = self.prognostic.predict(pad_codes(self._codes(query, propensity)))
        common = common[:, : len(query)].astype(float)
        if propensity is not None:
            for slopes, values in zip(self.propensity_slopes.T, propensity.T, strict=True):
                common += slopes[:, None] * values
        fits = [forest.predict(pad_codes(query.x))[:, : len(query)] for forest in self.moderators]
        scores = []
        for t in treatments:
            score, d = common.copy(), self.coding.regressors(t)
            for a, fit in enumerate(fits):
                score += (self.levels[:, [a]] + self.contrasts[:, [a]] * d[a]) * fit
                score += self.shifts[:, [a]] * d[a]
            scores.append(sum(self.cluster_parts(query, [1.0, *d]), score))
        return scores

    def propensity(self, query: Query) -> np.ndarray:
        if not self.has_propensity_model:
            raise ValueError(
                "This model has no propensity model of its own: pass the scores as propensity=."
            )
        return predict_built_in(self.propensity_scores, self._covariates(query), self.n_arms > 0)

    def own_propensity(self, frame: pd.DataFrame, query: Query) -> np.ndarray:
        assert self.propensity_model is not None
        assert query.w is not None
        return self.propensity_model.predict(frame, query.x, query.w)

    def splits(self, forest: str, arm: int = 1) -> Splits:
        names, index = (
            (self.x_names, arm) if forest == "effect" else (self.x_names + self.w_names, 0)
        )
        shares = self.shares[min(index, 1)]
        counts = [self.prognostic, *self.moderators][index].count_splits(len(shares))
        kept, n_names = [counts[:, : len(names)], shares[: len(names)]], len(names)
        if index == 0 and self.uses_propensity:  # its columns, one for each arm, share a name
            names = [*names, PROPENSITY_NAME]
            kept = [
                np.concatenate([head, whole[..., n_names:].sum(axis=-1, keepdims=True)], axis=-1)
                for head, whole in zip(kept, (counts, shares), strict=True)
            ]
        return Splits(list(names), kept[0], kept[1], self.concentrations[:, index])

    @cached_property
    def _effect_forests(self) -> list[ForestDraws]:
        return [
            forest.scaled(self.contrasts[:, a], self.shifts[:, a])
            for a, forest in enumerate(self.moderators)
        ]

    def _covariates(self, query: Query) -> np.ndarray:
        if not self.w_names:
            return query.x
        if query.w is None:
            raise ValueError("This prediction depends on W, as the fit did: pass W too.")
        return np.concatenate([query.x, query.w])

    def _propensity_of(self, query: Query) -> np.ndarray | None:
        if not self.uses_propensity:
            return None
        return self.propensity(query) if query.propensity is None else query.propensity

    def _codes(self, query: Query, propensity: np.ndarray | None) -> np.ndarray:
        codes = self._covariates(query)
        if propensity is None:
            return codes
        return np.concatenate([codes, self.propensity_encoder.encode(propensity)])

    def _risks(self, query: Query, *treatments: Treatments) -> list[np.ndarray]:
        lacks_scores = self.uses_propensity and not self.has_propensity_model
        lacking = (self.w_names and query.w is None) or (lacks_scores and query.propensity is None)
        spread = np.ones((1, 1))
        if self.n_groups and query.groups is None:  # average over normal cluster effects
            factors = np.array([1.0] + [0.25] * self.coding.size)  # each regressor squared
            spread = np.sqrt(1 + self.cluster_sds**2 @ factors)[:, None]
        if not (lacking and self.baseline):
            return [ndtr(score / spread) for score in self.scores(query, *treatments)]
        at_control = self.cluster_parts(query, [1.0, *self.coding.regressors(0)])
        control = sum(at_control, self.baseline.score.predict(query.x))
        scores = [control + self.effect_draws(query, 0, t, latent=True) for t in treatments]
        return [self.baseline.risk(score / spread, spread.mean()) for score in scores]

    def cluster_parts(self, query: Query, factors: list[Any]) -> list[np.ndarray]:
        """Each kind of random effect times its factor. A new cluster's label seeds its draws."""
        if query.groups is None or not self.n_groups:
            return []
        labels, places = np.unique(query.groups, return_inverse=True)
        effects = self.cluster_effects.at(labels.clip(0))
        for index in np.flatnonzero(labels < 0):
            normals = np.random.default_rng(-int(labels[index])).normal(size=effects.shape[:2])
            effects[:, :, index] = self.cluster_sds * normals
        return [effects[:, kind, places] * factor for kind, factor in enumerate(factors)]


BY_DRAW = (
    "levels",
    "contrasts",
    "shifts",
    "propensity_slopes",
    "cluster_sds",
    "concentrations",
)
SIDE = Variable(np.array([32768.0], np.float32), 0, False, False)


def side_codes(regressors: np.ndarray) -> np.ndarray:
    """The treatment as two-valued variables, across which the noise may differ."""
    return np.where(regressors > 0, np.uint16(65535), np.uint16(1))
