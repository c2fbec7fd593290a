"""Propensities from the user's own propensity model, cross-fitted if it memorises the treatment.

A flexible model nearly repeats the treatment of its training rows, which leaves nothing to compare.
A simple one is better left in sample, where it also balances what differs between arms by chance.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.propensity.base import PropensityModel
from dowhy_sbcf._model.propensity.inputs import is_ours
from dowhy_sbcf._model.propensity.learner import Learner
from dowhy_sbcf._model.propensity.targets import PropensityTarget

_FOLDS = 5
# A model memorises if its squared error in sample is under this share of that on held-out rows.
_MEMORISING = 0.85


@dataclass(frozen=True)
class Folds:
    """A row's fold follows from its covariates, so no record of the training rows is needed."""

    columns: np.ndarray  # of X and then W
    seed: int

    @classmethod
    def cut(cls, sample: Sample, seed: int) -> tuple["Folds", np.ndarray]:
        """And each training row's fold. Clusters stay whole if their covariates tell them apart."""
        codes = np.concatenate([sample.x, sample.w])
        folds, units = cls(np.arange(len(codes)), seed), np.arange(len(sample.y))
        if sample.groups is not None:
            _, firsts, clusters = np.unique(sample.groups, return_index=True, return_inverse=True)
            shared = cls(np.flatnonzero((codes == codes[:, firsts[clusters]]).all(axis=1)), seed)
            if len(np.unique(shared.hashes(codes[:, firsts]))) >= 2 * _FOLDS:
                folds, units, codes = shared, clusters, codes[:, firsts]
        hashes = pd.Series(folds.hashes(codes))
        # Equal rows go round the folds, or a common kind of row would be unknown to its model.
        return folds, ((hashes + hashes.groupby(hashes).cumcount()) % _FOLDS).to_numpy()[units]

    def hashes(self, codes: np.ndarray) -> np.ndarray:
        table = pd.DataFrame(codes[self.columns].T).assign(seed=self.seed)
        return (pd.util.hash_pandas_object(table, index=False).to_numpy() >> 2).astype(np.int64)


@dataclass(frozen=True)
class CustomPropensity(PropensityModel):
    learner: Learner
    models: list[Any]  # one that was fitted to all the rows, or one without each fold
    folds: Folds | None = None
    savable = False

    def predict_table(self, table: Callable[[], pd.DataFrame], query: Query) -> np.ndarray:
        """With folds, a training row is scored by the model that did not see it."""
        assert query.w is not None
        folds = np.zeros(len(query), int)
        if self.folds is not None:
            folds = self.folds.hashes(np.concatenate([query.x, query.w])) % _FOLDS
        return self.propensities(table(), folds)

    def propensities(self, frame: pd.DataFrame, folds: np.ndarray) -> np.ndarray:
        propensities = np.empty((len(frame), max(len(self.learner.classes) - 1, 1)))
        for fold in np.unique(folds):
            propensities[folds == fold] = self.learner.predict(
                self.models[fold], frame[folds == fold]
            )
        return propensities


def fit_custom(
    template: Any,
    target: PropensityTarget,
    sample: Sample,
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    seed: np.random.SeedSequence,
) -> tuple[CustomPropensity, np.ndarray]:
    """The model, and its propensities of the training rows."""
    model_seed, fold_seed = (int(each.generate_state(1)[0] >> 1) for each in seed.spawn(2))
    frame = frame.loc[:, list(names)]
    learner = Learner.of(template, sample, frame, model_seed)
    whole = CustomPropensity(learner, [learner.fit(frame, sample.t, sample.weights)])
    propensities = learner.predict(whole.models[0], frame)
    # The paper uses its BART in sample, and the mean of a posterior does not memorise.
    if isinstance(template, FrozenEstimator) or is_ours(template):
        return whole, propensities
    folds, own = Folds.cut(sample, fold_seed)
    parts = ((frame[own != k], sample.take(np.flatnonzero(own != k))) for k in range(_FOLDS))
    models = [learner.fit(features, part.t, part.weights) for features, part in parts]
    cross_fitted = CustomPropensity(learner, models, folds)
    crossed = cross_fitted.propensities(frame, own)
    errors = (
        np.sum((target.observed(sample.t) - each) ** 2, axis=1) for each in (propensities, crossed)
    )
    in_sample, held_out = (np.average(each, weights=sample.weights) for each in errors)
    return (whole, propensities) if in_sample >= _MEMORISING * held_out else (cross_fitted, crossed)
