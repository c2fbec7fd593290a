"""The average effect of each arm, and the mean outcome under it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._effects.model import EffectModel
from dowhy_sbcf._effects.observations import Observations
from dowhy_sbcf._effects.selection import Selection
from dowhy_sbcf._scores import Averages


@dataclass(frozen=True, eq=False)
class ArmMeans:
    n_rows: int
    effects: Averages  # [part, draw]: each marginal effect, unless the design has other parts
    control: Averages | None  # None for a dose, and if the rows lack what outcomes depend on
    doubly_robust: bool = False

    @classmethod
    def of(
        cls, selection: Selection, control: Any, arms: tuple[Any, ...], with_control: bool = True
    ) -> ArmMeans:
        """They answer for any contrast. But those of a curve answer for the first arm alone."""
        model, shares = selection.model, selection.shares
        asked = [model.encode_contrast(control, arm) for arm in arms]
        contrasts = asked[:1] if model.basis.is_curved else model.basis.unit_contrasts
        with_control &= bool(model.treatment.arms) and model.can_predict_outcomes(selection.query)
        draws_of = partial(_draws, model, with_control, contrasts)
        found = selection.own_averages(draws_of, shares)[:, 0]
        effects, level = (found[:-1], found[-1]) if with_control else (found, None)
        is_robust = all(selection.is_robust(contrast)[0] for contrast in asked)
        if is_robust and selection.needs_correction(asked[0]):
            effects, level = selection.corrected(effects, level, contrasts)
        return cls(int(np.count_nonzero(shares)), effects, level, is_robust)

    def between(self, model: EffectModel, T0: Any, T1: Any) -> ArmMeans:
        """For those that were saved, of which a curve has only the usual contrast."""
        usual = model.treatment.complete_contrast(None, None) if model.basis.is_curved else (T0, T1)
        if usual != (T0, T1) or is_one_unit(T0, T1) != is_one_unit(*usual):
            raise ValueError(
                "A loaded model has no training rows to average this contrast over: pass X."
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


@dataclass(frozen=True, eq=False)
class Memory:
    """What a fit remembers of its study. A pickle or a file holds the `means`, and no rows."""

    model: EffectModel
    observations: Observations

    @cached_property
    def means(self) -> ArmMeans:
        model = self.model
        control = None if model.basis.is_curved else model.treatment.control
        return ArmMeans.of(
            Selection.of(model, self.observations), *model.comparisons(control, None)
        )

    def __deepcopy__(self, memo: object) -> Memory:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return ArmMeans, tuple(vars(self.means).values())


def _draws(
    model: EffectModel, with_control: bool, contrasts: list[Any], query: Query
) -> np.ndarray:
    draws = [model.outcome_draws(query, 0)] if with_control else []
    return np.stack(model.part_draws(query, contrasts) + draws)
