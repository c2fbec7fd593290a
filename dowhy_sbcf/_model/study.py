"""A study that is ready for MCMC, under any outcome family, on all of its rows or on some."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder, Sample, every_kth
from dowhy_sbcf._model import chains
from dowhy_sbcf._model.clusters import ClusterTerms
from dowhy_sbcf._model.families import Family, Training
from dowhy_sbcf._model.posterior import BCFPosterior, PropensityTerm
from dowhy_sbcf._model.problem import CLUSTER_RATES, PROPENSITY, by_size, state_model
from dowhy_sbcf._model.projection import typical_w
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.terms import BASELINE, EffectSurface, Model, ModelDraws, Surface
from dowhy_sbcf._model.terms.random_effects import RandomEffects
from dowhy_sbcf._model.terms.smooth import IndexFeatures, Smooth
from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._model.treatments import Basis

_SHARE_ROWS = 64  # on which the variances of the forests and the curves are compared


@dataclass(frozen=True, eq=False)
class Study:
    sample: Sample
    settings: Settings
    basis: Basis
    propensity_model: PropensityModel
    propensities: np.ndarray | None
    propensity_encoder: Encoder
    clusters: ClusterTerms | None
    counts: np.ndarray | None  # how many observations each row is worth
    features: StandardFeatures
    heavy_tails: bool = False  # of the noise

    @property
    def query(self) -> Query:
        return Query(self.sample.x, self.sample.w, self.propensities, self.sample.groups)

    @property
    def counted(self) -> np.ndarray:
        """The positions of the rows that the sampler heeds."""
        return np.arange(len(self.sample.y)) if self.counts is None else np.flatnonzero(self.counts)

    @property
    def training(self) -> Training:
        return Training(self.sample, self.query, self.settings.n_jobs, self._sample_part)

    def take(self, rows: np.ndarray) -> Study:
        sample, propensities = self.sample.take(rows), self.query.take(rows).propensity
        counts = None if self.counts is None else self.counts[rows]
        return replace(self, sample=sample, propensities=propensities, counts=counts)

    def model(self, family: Family) -> Model:
        described = (
            self.basis,
            self.propensities,
            self.propensity_encoder,
            self.clusters,
            self.counts,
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

        def shares(name: str) -> np.ndarray:
            return model.prior(name).shares[:n_variables]

        def effect(name: str, of_clusters: float) -> EffectSurface:
            return EffectSurface.of(terms[name], shares(name), self.features, codes, of_clusters)

        curve = basis.shared_curve(terms)
        trees, scales, _, concentrations = terms[BASELINE].forest
        levels = curve.sum(axis=1) / max(curve.shape[1], 1)
        intercepts = model.problem.offset + terms[BASELINE].coefficients[:, 0]
        names = [term.name for term in basis.effect_terms]
        clusters, shared = self._random_effects(draws, [BASELINE, *names])
        prognostic = trees.scaled(scales, intercepts + levels + shared[0])
        of_w = model.prior(names[0]).shares[len(self.sample.x) :]
        smooth = Smooth.of(terms[BASELINE].curves, prognostic, self.features, codes)
        return BCFPosterior(
            basis=basis,
            uses_w=bool(len(self.sample.w)),
            baseline=Surface(prognostic, smooth, shares(BASELINE), concentrations),
            effects=list(map(effect, names, shared[1:])),
            shared_curve=(curve - levels[:, None]).astype(np.float32),
            indexes=IndexFeatures(self.features, draws.chances),
            propensity=self._propensity_term(draws),
            clusters=clusters,
            log_precision=draws.log_precision,
            typical_w=typical_w(self.sample) if of_w.any() else np.zeros(0, np.uint16),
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

    def _random_effects(
        self, draws: ModelDraws, names: list[str]
    ) -> tuple[RandomEffects, np.ndarray]:
        """With all that the clusters' terms explain, and less their mean over the rows.

        That mean, for each of the named terms, comes second. It belongs to the term's constant, so
        that a question without clusters counts them as the rows and their weights do.
        """
        effects, sds, clusters = draws.cluster_effects, draws.cluster_sds, self.clusters
        if clusters is None:
            return RandomEffects.of(effects, sds), np.zeros(len(names))
        absent = [(0, 0), (0, len(names) - sds.shape[1])]
        effects = effects.reshape(*sds.shape, len(clusters.shares))
        effects, sds = np.pad(effects, [*absent, (0, 0)]), np.pad(sds, absent)
        predictors = [(0, CLUSTER_RATES, clusters.rates)]
        predictors += [(k, by_size(name), clusters.log_sizes[None]) for k, name in enumerate(names)]
        for kind, name, values in predictors:
            if term := draws.terms.get(name):
                explained = np.einsum("dt,tg->dg", term.coefficients, values)
                effects[:, kind] += explained
                sds[:, kind] = np.hypot(sds[:, kind], explained.std(axis=1))
        shared = np.einsum("kg,g->k", effects.mean(axis=0, dtype=float), clusters.shares)
        effects -= shared[:, None].astype(np.float32)
        return RandomEffects.of(effects, sds), shared
