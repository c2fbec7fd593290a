"""A study that is ready for MCMC, under any outcome family, on all of its rows or on some."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder, Sample, every_kth
from dowhy_sbcf._model import chains
from dowhy_sbcf._model.families import Family, Training
from dowhy_sbcf._model.posterior import BCFPosterior, PropensityTerm
from dowhy_sbcf._model.problem import CLUSTER_MEANS, PROPENSITY, state_model
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.terms import BASELINE, EffectSurface, Model, ModelDraws, Surface
from dowhy_sbcf._model.terms.random_effects import RandomEffects
from dowhy_sbcf._model.terms.smooth import IndexFeatures, Smooth
from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._model.treatments import Basis
from dowhy_sbcf._sampler import ForestDraws

_SHARE_ROWS = 64  # on which the variances of the forests and the curves are compared


@dataclass(frozen=True, eq=False)
class Study:
    sample: Sample
    settings: Settings
    basis: Basis
    propensity_model: PropensityModel
    propensities: np.ndarray | None
    propensity_encoder: Encoder
    mundlak: np.ndarray  # [term, cluster]
    features: StandardFeatures
    heavy_tails: bool = False  # of the noise

    @property
    def query(self) -> Query:
        return Query(self.sample.x, self.sample.w, self.propensities, self.sample.groups)

    @property
    def training(self) -> Training:
        return Training(self.sample, self.query, self.settings.n_jobs, self._sample_part)

    def take(self, rows: np.ndarray) -> Study:
        return replace(
            self, sample=self.sample.take(rows), propensities=self.query.take(rows).propensity
        )

    def model(self, family: Family) -> Model:
        described = (
            self.basis,
            self.propensities,
            self.propensity_encoder,
            self.mundlak,
            self.features,
        )
        return state_model(self.sample, self.settings, family, *described, self.heavy_tails)

    def draws(self, model: Model, seed: SeedSequence) -> ModelDraws:
        return model.read(chains.sample(model.problem, self.settings, seed))

    def sample_posterior(self, model: Model, seed: SeedSequence) -> BCFPosterior:
        return self.posterior_of(model, self.draws(model, seed))

    def posterior_of(self, model: Model, draws: ModelDraws) -> BCFPosterior:
        """Of the terms that every BCF has. A design reads any that it has added."""
        basis, terms = self.basis, draws.terms
        codes = model.problem.codes[:, every_kth(len(self.sample.y), _SHARE_ROWS)]
        n_variables = len(self.sample.names + self.propensity_encoder.names) + basis.size

        def described(name: str, forest: ForestDraws) -> tuple[Smooth, np.ndarray, np.ndarray]:
            smooth = Smooth.of(terms[name].curves, forest, self.features, codes)
            return smooth, model.prior(name).shares[:n_variables], terms[name].forest.concentrations

        def effect(name: str) -> EffectSurface:
            trees, intercepts, slopes, _ = terms[name].forest
            constants = terms[name].coefficients[:, 0]
            rest = described(name, trees.scaled(slopes, constants))
            return EffectSurface(trees, *rest, intercepts, slopes, constants)

        curve, (trees, scales, *_) = basis.shared_curve(terms), terms[BASELINE].forest
        levels = curve.sum(axis=1) / max(curve.shape[1], 1)
        intercepts = model.problem.offset + terms[BASELINE].coefficients[:, 0]
        prognostic = trees.scaled(scales, intercepts + levels)
        return BCFPosterior(
            basis=basis,
            uses_w=bool(len(self.sample.w)),
            baseline=Surface(prognostic, *described(BASELINE, prognostic)),
            effects=[effect(term.name) for term in basis.effect_terms],
            shared_curve=(curve - levels[:, None]).astype(np.float32),
            indexes=IndexFeatures(self.features, draws.chances),
            propensity=self._propensity_term(draws),
            clusters=self._random_effects(draws),
            log_precision=draws.log_precision,
        )

    def _sample_part(self, family: Family, rows: np.ndarray, seed: SeedSequence) -> BCFPosterior:
        """Fewer rows need fewer trees, whose cost does not shrink with the rows."""
        settings = chains.lighter(self.settings, max(len(rows) / len(self.sample.y), 0.4))
        part = replace(self.take(rows), settings=settings)
        return part.sample_posterior(part.model(family), seed)

    def _propensity_term(self, draws: ModelDraws) -> PropensityTerm:
        slopes = np.zeros((len(draws.chances), self.basis.propensity_target.size))
        if PROPENSITY in draws.terms:
            slopes = draws.terms[PROPENSITY].coefficients / self.basis.scale
        centres = (
            np.zeros(slopes.shape[1])
            if self.propensities is None
            else self.propensities.mean(axis=0)
        )
        return PropensityTerm(self.propensity_model, self.propensity_encoder, slopes, centres)

    def _random_effects(self, draws: ModelDraws) -> RandomEffects:
        """From here on, what the Mundlak terms explain is part of the clusters' intercepts."""
        effects, sds = draws.cluster_effects, draws.cluster_sds
        if term := draws.terms.get(CLUSTER_MEANS):
            explained = np.einsum("dt,tg->dg", term.coefficients, self.mundlak)
            effects[:, 0] += explained
            sds[:, 0] = np.hypot(sds[:, 0], explained.std(axis=1))
        return RandomEffects.of(effects, sds)
