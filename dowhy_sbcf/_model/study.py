"""A study that is ready for MCMC, under any outcome family, on all of its rows or on some."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._data import Encoder, Sample, every_kth
from dowhy_sbcf._model import chains
from dowhy_sbcf._model.families import Family, Training
from dowhy_sbcf._model.posterior import BCFPosterior, EffectForest, PropensityTerm
from dowhy_sbcf._model.problem import state_problem
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._model.random_effects import RandomEffects
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.smooth import SmoothTerm
from dowhy_sbcf._model.standard_features import StandardFeatures
from dowhy_sbcf._model.treatments import ArmsByPeriod, Basis, DoseCurve
from dowhy_sbcf._sampler import Draws, Problem, pad_codes

_SHARE_ROWS = 64  # on which the variances of the forests and the curves are compared
_TREES_BY_PERIOD = 0.5  # a censored time says little, and more trees only cost time


@dataclass(frozen=True, eq=False)
class Study:
    sample: Sample
    settings: Settings
    basis: Basis
    propensity_model: PropensityModel
    scores: np.ndarray | None
    score_encoder: Encoder
    mundlak: np.ndarray  # [term, cluster]
    features: StandardFeatures
    heavy_tails: bool = False  # of the noise

    @property
    def query(self) -> Query:
        return Query(self.sample.x, self.sample.w, self.scores, self.sample.groups)

    @property
    def training(self) -> Training:
        scores = self.scores if self.settings.doubly_robust else None
        return Training(self.sample, self.query, self.settings.n_jobs, self._sample_part, scores)

    def take(self, rows: np.ndarray) -> Study:
        return replace(self, sample=self.sample.take(rows), scores=self.query.take(rows).propensity)

    def by_period(self, family: Family) -> Study:
        """The study as the sampler is to see it."""
        if (periods := family.periods()) is None:
            return self
        study, n_arms = self.take(periods[0]), self.basis.n_arms
        settings = chains.lighter(self.settings, _TREES_BY_PERIOD)
        sample = replace(study.sample, t=study.sample.t + n_arms * periods[1])
        return replace(study, sample=sample, basis=ArmsByPeriod(n_arms), settings=settings)

    def problem(self, family: Family) -> Problem:
        described = self.basis, self.scores, self.score_encoder, self.mundlak, self.features
        return state_problem(self.sample, self.settings, family, *described, self.heavy_tails)

    def sample_posterior(self, problem: Problem, seed: SeedSequence) -> tuple[BCFPosterior, Draws]:
        draws = chains.sample(problem, self.settings, seed)
        return self.posterior_of(problem, draws), draws

    def posterior_of(self, problem: Problem, draws: Draws) -> BCFPosterior:
        n_linear = int(np.count_nonzero(problem.regressor_sds))
        dose_curve, n_ripples = self._dose_curve(draws, n_linear)
        ends = n_linear - n_ripples - len(self.mundlak), n_linear - n_ripples, n_linear
        linear, mundlak_slopes, _, codings = np.split(draws.coefficients, ends, axis=1)
        intercepts, constants, slopes = self._linear_terms(linear, problem.offset)
        centres = np.zeros(slopes.shape[1]) if self.scores is None else self.scores.mean(axis=0)
        n_forests = 1 + self.basis.size
        levels = dose_curve.sum(axis=1) / max(dose_curve.shape[1], 1)
        prognostic = draws.forests[0].scaled(codings[:, 0], intercepts + levels)
        n_variables = len(problem.variables) - self.basis.is_curved
        effects = [
            EffectForest(forest, codings[:, 1 + 2 * a], codings[:, 2 + 2 * a], constants[:, a])
            for a, forest in enumerate(draws.forests[1:n_forests])
        ]
        codes = problem.codes[:, every_kth(len(self.sample.y), _SHARE_ROWS)]
        forests = [prognostic, *(effect.per_unit for effect in effects)]
        curves = draws.curves(problem.indexes)
        return BCFPosterior(
            basis=self.basis,
            uses_w=bool(len(self.sample.w)),
            prognostic=prognostic,
            effects=effects,
            dose_curve=(dose_curve - levels[:, None]).astype(np.float32),
            smooth=SmoothTerm.of(self.features, curves, draws.chances, codes, forests),
            propensity=PropensityTerm(self.propensity_model, self.score_encoder, slopes, centres),
            clusters=self._random_effects(draws, mundlak_slopes),
            log_precision=draws.forests[-1],
            split_shares=np.array([forest.shares[:n_variables] for forest in problem.forests[:2]]),
            concentrations=draws.concentrations[:, :n_forests].copy(),
        )

    def _dose_curve(self, draws: Draws, n_linear: int) -> tuple[np.ndarray, int]:
        """[draw, knot], without knots if the treatment has no curve, and the number of ripples."""
        basis, coefficients = self.basis, draws.coefficients
        if not isinstance(basis, DoseCurve):
            return np.zeros((len(coefficients), 0)), 0
        forest, ripples = draws.forests[-2].scaled(coefficients[:, -1]), basis.ripples(basis.knots)
        forest.splits["variable"] = 0
        curve = forest.predict(pad_codes(basis.codes(basis.knots)))[:, : len(basis.knots)]
        heights = coefficients[:, n_linear - len(ripples) : n_linear]
        return curve + np.einsum("dp,pk->dk", heights, ripples), len(ripples)

    def _sample_part(self, family: Family, rows: np.ndarray, seed: SeedSequence) -> BCFPosterior:
        """Fewer rows need fewer trees, whose cost does not shrink with the rows."""
        settings = chains.lighter(self.settings, max(len(rows) / len(self.sample.y), 0.4))
        part = replace(self.take(rows), settings=settings)
        return part.sample_posterior(part.problem(family), seed)[0]

    def _linear_terms(
        self, sampled: np.ndarray, offset: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The intercept, the constant effects and the propensity's slopes; 0 for those left out."""
        basis = self.basis
        n_terms = 1 + basis.size + basis.propensity_target.size
        linear = np.pad(sampled, [(0, 0), (0, n_terms - sampled.shape[1])])
        slopes, intercepts = linear[:, 1 + basis.size :] / basis.scale, offset + linear[:, 0]
        return intercepts, linear[:, 1 : 1 + basis.size], slopes

    def _random_effects(self, draws: Draws, slopes: np.ndarray) -> RandomEffects:
        """From here on, what the Mundlak terms explain is part of the clusters' intercepts."""
        effects, sds = draws.cluster_effects, draws.cluster_sds
        if len(self.mundlak):
            explained = np.einsum("dt,tg->dg", slopes, self.mundlak)
            effects[:, 0] += explained
            sds[:, 0] = np.hypot(sds[:, 0], explained.std(axis=1))
        return RandomEffects.of(effects, sds)
