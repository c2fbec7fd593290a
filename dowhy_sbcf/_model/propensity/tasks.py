"""The tasks that a user's scikit-learn model may be set, to learn the treatment."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._model.propensity.inputs import is_frozen, parts_of


class Regression:
    def responses(self, t: np.ndarray) -> list[np.ndarray]:
        """One model is fitted to each."""
        return [t.copy()]

    def scores(self, models: list[Any], inputs: Any) -> np.ndarray:
        return np.asarray(models[0].predict(inputs), float).reshape(-1, 1)


@dataclass(frozen=True)
class Classification:
    classes: list[Any]  # what the model calls each arm

    def responses(self, t: np.ndarray) -> list[np.ndarray]:
        return [np.take(self.classes, t.astype(int))]

    def scores(self, models: list[Any], inputs: Any) -> np.ndarray:
        chances = self._all_chances(models, inputs)
        if len(self.classes) > 2:
            chances /= chances.sum(axis=1, keepdims=True)
        return chances[:, 1:]

    def _all_chances(self, models: list[Any], inputs: Any) -> np.ndarray:
        return _chances(models[0], inputs, self.classes)


class OneAgainstRest(Classification):
    """Some classifiers, ours among them, know only two classes."""

    def responses(self, t: np.ndarray) -> list[np.ndarray]:
        return [(t == arm).astype(int) for arm in range(len(self.classes))]

    def _all_chances(self, models: list[Any], inputs: Any) -> np.ndarray:
        return np.column_stack([_chances(model, inputs, [0, 1])[:, 1] for model in models])


Task = Regression | Classification


def classifications(template: Any, arms: list[Any]) -> Iterator[Task]:
    classes = _classes(template, arms)
    yield Classification(classes)
    if len(classes) > 2 and not is_frozen(template):
        yield OneAgainstRest(classes)


def _chances(model: Any, inputs: Any, classes: list[Any]) -> np.ndarray:
    known = list(getattr(model, "classes_", classes))
    chances = np.asarray(model.predict_proba(inputs), float)
    return chances[:, [known.index(label) for label in classes]].clip(1e-6, 1 - 1e-6)


def _classes(template: Any, arms: list[Any]) -> list[Any]:
    """The arms' places, as in EconML, unless a frozen classifier already knows their labels."""
    places = list(range(len(arms)))
    for part in parts_of(template):
        known = list(getattr(part, "classes_", ())) if is_frozen(part) else []
        if known and set(known) == set(arms):
            return [known[known.index(arm)] for arm in arms]
        if known and known != places:
            raise ValueError(
                f"model_propensity was fitted to the classes {listing(known)}, but the arms are "
                f"{listing(arms)}. Fit it to the same labels as T."
            )
    return places
