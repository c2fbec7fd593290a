"""Where to look for the compliers' effect to vary, when the instrument alone is too weak to search.

Among rows with the same instrument, comparing the treated with the untreated gives the effect plus
confounding, and gives it precisely. This is the observational contrast. The effect gets its
pattern in X, and each leading covariate's part of that, times coefficients whose prior is centred
on 0. Only the instrument informs those, so mere confounding is not taken for an effect.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._data import every_kth
from dowhy_sbcf._designs.two_stages.responses import SHORT_RUN
from dowhy_sbcf._designs.two_stages.second_stage import SecondStage
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.study import Study
from dowhy_sbcf._model.terms import Model, ModelDraws, Term
from dowhy_sbcf._sampler import ForestDraws, pad_codes

_NAME = "observational contrast"
_SHARED_SD, _OWN_SD = 0.55, 0.65  # of the coefficients of the whole pattern, and of each part
_MOST_PARTS, _RANKED_ROWS = 5, 500


@dataclass(frozen=True, eq=False)
class ObservationalContrast:
    forest: ForestDraws
    variables: np.ndarray  # those with a part of their own
    values: np.ndarray  # [the whole and then each part, training row]
    centres: np.ndarray  # of those

    @classmethod
    def learn(cls, stage: SecondStage, model: Model, seed: SeedSequence) -> ObservationalContrast:
        """`model` has the first stage's residual as the effect's regressor."""
        study = replace(stage.study, settings=replace(stage.study.settings, **SHORT_RUN))
        effect = study.draws(model.changed(indexes=()), seed).terms[effect_name(stage)].forest
        forest, x = effect.trees.scaled(effect.slopes), np.vstack([study.sample.x, study.sample.w])
        forest = replace(forest, constants=np.zeros(len(forest)))
        some, used = pad_codes(x[:, every_kth(x.shape[1], _RANKED_ROWS)]), forest.splits["variable"]
        commonest = np.argsort(-np.bincount(used), kind="stable")[: 3 * _MOST_PARTS]
        sizes = np.array([_part(forest, used == each).mean(some).std() for each in commonest])
        variables = commonest[np.argsort(-sizes, kind="stable")[:_MOST_PARTS]]
        parts, codes = [forest, *(_part(forest, used == each) for each in variables)], pad_codes(x)
        values = np.array([part.mean(codes)[: x.shape[1]] for part in parts])
        return cls(forest, variables, values, np.average(values, 1, study.sample.row_weights))

    def added_to(self, model: Model, optimal_instrument: np.ndarray) -> Model:
        regressors = (self.values - self.centres[:, None]) * optimal_instrument.astype(np.float32)
        return model.plus({_NAME: Term(regressors, [_SHARED_SD] + [_OWN_SD] * len(self.variables))})

    def posterior_of(self, study: Study, model: Model, draws: ModelDraws) -> BCFPosterior:
        """Each draw of the effect forest takes in the trees of one draw of the contrast."""
        posterior = study.posterior_of(model, draws)
        (effect,), baseline, zeros = posterior.effects, posterior.baseline, np.zeros(posterior.size)
        codes = np.vstack([study.sample.x, study.sample.w])
        contrast = self._times(draws.terms[_NAME].coefficients, codes)
        forest = ForestDraws.total([effect.forest.scaled(effect.coding_slopes), contrast])
        both = ForestDraws.total([baseline.forest, effect.forest.scaled(effect.coding_intercepts)])
        effect = replace(effect, forest=forest, coding_intercepts=zeros, coding_slopes=zeros + 1)
        return replace(posterior, baseline=replace(baseline, forest=both), effects=[effect])

    def _times(self, coefficients: np.ndarray, x: np.ndarray) -> ForestDraws:
        """A draw of it for each draw of the coefficients, with its splits scaled by them."""
        factors, draws = np.tile(coefficients[:, :1], len(x)), np.arange(len(coefficients))
        factors[:, self.variables] += coefficients[:, 1:]
        contrast = self.forest.take(draws % len(self.forest))
        contrast.splits["weight"] *= factors[
            draws.repeat(contrast.sizes), contrast.splits["variable"]
        ]
        # A draw's own level is noise, which the coefficients never saw.
        rows = every_kth(x.shape[1], _RANKED_ROWS)
        some, seen = x[:, rows], self.values[:, rows].mean(axis=1) - self.centres
        levels = contrast.predict(pad_codes(some))[:, : some.shape[1]].mean(axis=1, dtype=float)
        return replace(contrast, constants=np.einsum("dp,p->d", coefficients, seen) - levels)


def effect_name(stage: SecondStage) -> str:
    """Of the one term that the instrument multiplies."""
    (term,) = stage.study.basis.effect_terms
    return term.name


def _part(forest: ForestDraws, kept: np.ndarray) -> ForestDraws:
    splits = forest.splits.copy()
    splits["weight"] *= kept
    return replace(forest, splits=splits)
