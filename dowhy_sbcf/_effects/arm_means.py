"""The average effect of each arm, and the mean outcome under it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._effects.averages import Averages, average
from dowhy_sbcf._effects.blocks import Cases
from dowhy_sbcf._effects.model import EffectModel
from dowhy_sbcf._model import Query


@dataclass(frozen=True, eq=False)
class ArmMeans:
    n_rows: int
    effects: Averages  # [part, draw]: each marginal effect, unless the design has other parts
    control: Averages | None  # None for a dose, and if the rows lack what outcomes depend on

    @classmethod
    def of(
        cls, model: EffectModel, query: Query, shares: np.ndarray, T0: Any = None, T1: Any = None
    ) -> ArmMeans:
        """They answer for any contrast. But those of a curve answer for `T0` and `T1` alone."""
        contrasts = model.basis.unit_contrasts
        if model.basis.is_curved:
            contrasts = [model.encode_contrast(*model.treatment.complete_contrast(T0, T1))]
        with_control = bool(model.treatment.arms) and model.can_predict_outcomes(query)
        draws_of = partial(_draws, model, with_control, contrasts)
        found = average(draws_of, Cases(query), shares, model.size, model.n_jobs)
        rows, population, n_rows = found.rows, found.population, int(np.count_nonzero(shares))
        if not with_control:
            return cls(n_rows, found, None)
        return cls(n_rows, Averages(rows[1:], population[1:]), Averages(rows[0], population[0]))

    def computed(self) -> ArmMeans:
        return self

    def between(self, model: EffectModel, T0: Any, T1: Any) -> ArmMeans:
        if not _are_usual(model, T0, T1):
            raise ValueError(
                "A loaded or copied model has no training rows to average this contrast over: "
                "pass X."
            )
        return self

    def measures(
        self, model: EffectModel, T0: Any, T1: Any, population: bool
    ) -> dict[str, np.ndarray]:
        return model.measures(self.effects.of(population), *model.encode_contrast(T0, T1))

    def effect(self, model: EffectModel, T0: Any, T1: Any, population: bool) -> np.ndarray:
        return self.measures(model, T0, T1, population)[model.estimand.measure]

    def mean(self, model: EffectModel, T: Any, population: bool) -> np.ndarray:
        assert self.control is not None
        effect = self.effect(model, model.treatment.control, T, population)
        return self.control.of(population) + effect

    def check(self, model: EffectModel) -> None:
        """Refuse those from a file unless they belong with this model."""
        parts: list[tuple[Averages, tuple[int, ...]]]
        parts = [(self.effects, (model.n_parts, model.size))]
        parts += [(self.control, (model.size,))] if self.control else []
        if any(not part.rows.shape == part.population.shape == shape for part, shape in parts):
            raise ValueError("Its averages over the training rows are damaged.")


class PendingMeans:
    """Those of the training rows. They cost a pass over the rows, which few refits ever need.

    The coded rows are kept until then, or for good if a curve's other contrasts may need them. A
    pickle or a copy holds the result, and no rows.
    """

    def __init__(self, model: EffectModel, query: Query, shares: np.ndarray) -> None:
        self._state: ArmMeans | tuple[EffectModel, Query, np.ndarray] = model, query, shares
        self._rows = (query, shares) if model.basis.is_curved else None

    def between(self, model: EffectModel, T0: Any, T1: Any) -> ArmMeans:
        if self._rows and not _are_usual(model, T0, T1):
            model.check_support(self._rows[0], T0, T1)
            return ArmMeans.of(model, *self._rows, T0, T1)
        return self.computed()

    def computed(self) -> ArmMeans:
        state = self._state
        if isinstance(state, tuple):
            state = self._state = ArmMeans.of(*state)
        return state

    def __reduce__(self) -> tuple[Any, ...]:
        means = self.computed()
        return ArmMeans, (means.n_rows, means.effects, means.control)


def _are_usual(model: EffectModel, T0: Any, T1: Any) -> bool:
    if not model.basis.is_curved:
        return True
    usual = model.treatment.complete_contrast(None, None)
    return usual == (T0, T1) and is_one_unit(T0, T1) == is_one_unit(*usual)


def _draws(
    model: EffectModel, with_control: bool, contrasts: list[Any], query: Query
) -> np.ndarray:
    draws = [model.outcome_draws(query, 0)] if with_control else []
    return np.stack(draws + model.part_draws(query, contrasts))
