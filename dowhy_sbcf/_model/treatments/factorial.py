"""Several treatments: a term for each main effect, and a shrunk one for each interaction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._model.treatments.arms import ArmIndicators
from dowhy_sbcf._model.treatments.base import EffectTerm, Treatments

# Of an interaction of two treatments. Each further treatment halves the scale and the trees.
_SCALE, _TREE_SHARE, _CONSTANT_SD = 0.2, 0.25, 1.0


@dataclass(frozen=True, eq=False)
class Factorial(ArmIndicators):
    """Its averages and their errors are those of the arms, which its terms span."""

    table: np.ndarray  # [term, arm]
    orders: list[int]  # the number of treatments in each term

    @classmethod
    def accepts(cls, treatment: Treatment) -> bool:
        return len(treatment.parts) > 1

    @classmethod
    def of(cls, sample: Sample) -> Factorial:
        _, orders, values = zip(*sample.treatment.terms, strict=True)  # type: ignore[attr-defined]
        return cls(len(sample.treatment.arms), np.array(values), list(orders))

    @property
    def effect_terms(self) -> list[EffectTerm]:
        return [
            EffectTerm(f"main effect {number}", None)
            if order == 1
            else EffectTerm(
                f"interaction {number}",
                None,
                (_SCALE / 2 ** (order - 2), _TREE_SHARE / 2 ** (order - 2)),
                indexed=False,
                largest_sd=_CONSTANT_SD,
                by_cluster=False,
            )
            for number, order in enumerate(self.orders, 1)
        ]

    def regressors(self, t: Treatments) -> np.ndarray:
        return self.table[:, np.ravel(t).astype(np.intp)]

    @property
    def straight(self) -> ArmIndicators:
        return ArmIndicators(self.n_arms)

    def constant_shifts(self, effects: np.ndarray) -> np.ndarray:
        inverse = np.linalg.inv((self.table[:, 1:] - self.table[:, :1]).T)
        return np.einsum("ta,a...->t...", inverse, effects)

    def terms_of(self, marginal: int) -> list[int]:
        return np.flatnonzero(self.steps(0, 1 + marginal)).tolist()

    def check(self) -> None:
        if self.table.shape != (len(self.orders), self.n_arms) or self.size != self.n_arms - 1:
            raise ValueError("Its combinations of treatments are damaged.")
