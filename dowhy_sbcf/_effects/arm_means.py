"""The average effect of each arm, and the mean outcome under it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dowhy_sbcf._effects.averages import Averages, average
from dowhy_sbcf._effects.blocks import Cases
from dowhy_sbcf._effects.model import EffectModel
from dowhy_sbcf._model import Query


@dataclass(frozen=True, eq=False)
class ArmMeans:
    n_rows: int
    effects: Averages  # [marginal effect, draw]
    control: Averages | None  # None for a dose, and if the rows lack what outcomes depend on

    @classmethod
    def of(cls, model: EffectModel, query: Query, shares: np.ndarray) -> ArmMeans:
        with_control = bool(model.treatment.arms) and model.can_predict_outcomes(query)
        draws_of = partial(_draws, model, with_control)
        found = average(draws_of, Cases(query), shares, model.size, model.n_jobs)
        rows, population = found.rows, found.population
        if not with_control:
            return cls(len(query), found, None)
        return cls(len(query), Averages(rows[1:], population[1:]), Averages(rows[0], population[0]))

    def computed(self) -> ArmMeans:
        return self

    def effect(self, model: EffectModel, T0: Any, T1: Any, population: bool) -> np.ndarray:
        steps = model.basis.marginal_weights(*model.encode_contrast(T0, T1))
        return np.einsum("a,ad->d", steps, self.effects.of(population))

    def mean(self, model: EffectModel, T: Any, population: bool) -> np.ndarray:
        assert self.control is not None
        effect = self.effect(model, model.treatment.control, T, population)
        return self.control.of(population) + effect

    def check(self, model: EffectModel) -> None:
        """Refuse those from a file unless they belong with this model."""
        parts: list[tuple[Averages, tuple[int, ...]]]
        parts = [(self.effects, (len(model.basis.unit_contrasts), model.size))]
        parts += [(self.control, (model.size,))] if self.control else []
        if any(not part.rows.shape == part.population.shape == shape for part, shape in parts):
            raise ValueError("Its averages over the training rows are damaged.")


class PendingMeans:
    """Those of the training rows. They cost a pass over the rows, which few refits ever need.

    The coded rows are kept until then. A pickle or a copy holds the result, and no rows.
    """

    def __init__(self, model: EffectModel, query: Query, shares: np.ndarray) -> None:
        self._state: ArmMeans | tuple[EffectModel, Query, np.ndarray] = model, query, shares

    def computed(self) -> ArmMeans:
        state = self._state
        if isinstance(state, tuple):
            state = self._state = ArmMeans.of(*state)
        return state

    def __reduce__(self) -> tuple[Any, ...]:
        means = self.computed()
        return ArmMeans, (means.n_rows, means.effects, means.control)


def _draws(model: EffectModel, with_control: bool, query: Query) -> np.ndarray:
    draws = [model.outcome_draws(query, 0)] if with_control else []
    draws += [model.effect_draws(query, *pair) for pair in model.basis.unit_contrasts]
    return np.stack(draws)
