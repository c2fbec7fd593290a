"""Scores from the user's own propensity model, cross-fitted if it memorises the treatment.

A flexible model nearly repeats the treatment of its training rows, which leaves nothing to compare.
A simple one is better left in sample, where it also balances what differs between arms by chance.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._model.propensity.base import PropensityModel
from dowhy_sbcf._model.propensity.inputs import is_frozen, is_ours
from dowhy_sbcf._model.propensity.recipes import Recipe, first_that_fits, noting_failure
from dowhy_sbcf._model.propensity.targets import PropensityTarget
from dowhy_sbcf._model.query import Query
from dowhy_sbcf._parallel import SKLEARN_LOCK

_FOLDS = 5
# A model memorises if its squared error in sample is under this share of that on held-out rows.
_MEMORISING = 0.85


@dataclass(frozen=True)
class CustomPropensity(PropensityModel):
    recipe: Recipe
    models: list[Any]  # fitted to all the rows
    # The training rows' cross-fitted scores, by a hash of their codes.
    held_out: pd.DataFrame | None
    savable = False

    def score_table(self, table: Callable[[], pd.DataFrame], query: Query) -> np.ndarray:
        """Training rows keep their held-out scores."""
        assert query.w is not None
        scores = self.recipe.predict(self.models, table())
        if self.held_out is not None:
            places = self.held_out.index.get_indexer(_hashes(query.x, query.w))
            scores = np.where(places[:, None] >= 0, self.held_out.to_numpy()[places], scores)
        return scores


def fit_custom(
    template: Any,
    target: PropensityTarget,
    sample: Sample,
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    seed: np.random.SeedSequence,
) -> tuple[CustomPropensity, np.ndarray]:
    """The model, and its scores of the training rows."""
    model_seed, fold_seed = (int(each.generate_state(1)[0] >> 1) for each in seed.spawn(2))
    frame = frame.loc[:, list(names)]
    tasks = target.tasks(template, sample.treatment.arms)
    recipe, models, scores = first_that_fits(_seeded(template, model_seed), tasks, sample, frame)
    if sample.weights is not None and not (recipe.weight_arguments or is_frozen(template)):
        warn(
            "model_propensity takes no sample_weight, so it was fitted without the weights. "
            "Choose a model that takes them, or pass your own scores as propensity=."
        )
    # The paper scores its BART in sample, and the mean of a posterior does not memorise.
    if is_frozen(template) or is_ours(template):
        return CustomPropensity(recipe, models, None), scores
    crossed = _cross_fit(recipe, sample, frame, scores, fold_seed)
    errors = (np.sum((target.observed(sample.t) - each) ** 2, axis=1) for each in (scores, crossed))
    in_sample, held_out_error = (np.average(each, weights=sample.weights) for each in errors)
    if in_sample >= _MEMORISING * held_out_error:
        return CustomPropensity(recipe, models, None), scores
    # Equal rows must share a score later. Not in the fit: each has learnt the others' treatment.
    held_out = pd.DataFrame(crossed).groupby(_hashes(sample.x, sample.w)).mean()
    return CustomPropensity(recipe, models, held_out), crossed


def _cross_fit(
    recipe: Recipe, sample: Sample, frame: pd.DataFrame, in_sample: np.ndarray, seed: int
) -> np.ndarray:
    crossed = in_sample.copy()
    errors: list[Exception] = []
    with SKLEARN_LOCK:
        folds = list(_folds(sample, seed))
    for train, test in folds:
        weights = None if sample.weights is None else sample.weights[train]
        with noting_failure(errors):  # such as a level that only the held-out rows have
            models = recipe.fit(frame.iloc[train], sample.t[train], weights)
            crossed[test] = recipe.predict(models, frame.iloc[test])
    if errors:
        warn(
            f"model_propensity failed in {len(errors)} of the folds that check it on held-out "
            f"rows, so those rows keep their in-sample scores. Its error was: {errors[0]}"
        )
    return crossed


def _folds(sample: Sample, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """As in EconML, each has its share of every arm, and clusters stay whole."""
    arms = sample.treatment.strata(sample.t)
    n_folds = min(_FOLDS, len(arms))
    if len(sample.group_labels) < 2 * n_folds:
        return StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(arms, arms)
    return StratifiedGroupKFold(n_folds).split(arms, arms, sample.groups)


def _hashes(x: np.ndarray, w: np.ndarray) -> np.ndarray:
    codes = pd.DataFrame(np.concatenate([x, w]).T)
    return pd.util.hash_pandas_object(codes, index=False).to_numpy()


def _seeded(template: Any, seed: int) -> Any:
    """An unseeded model would use, and change, the global random state."""
    model = clone(template, safe=False)
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    for name, value in parameters.items():
        if name.split("__")[-1] == "random_state" and value is None:
            model.set_params(**{name: seed})
        elif name.split("__")[-1] == "cv" and getattr(value, "random_state", 0) is None:
            value.random_state = seed  # a splitter, which `clone` has copied
    return model
