"""The draws of a term that is a function of the covariates: a forest, and curves of indexes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from typing_extensions import Self

from dowhy_sbcf._data import Variable
from dowhy_sbcf._model.splits import Splits
from dowhy_sbcf._model.terms.smooth import IndexFeatures, Smooth
from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._model.terms.statement import TermDraws
from dowhy_sbcf._sampler import UNIFORM, ForestDraws


@dataclass(frozen=True, eq=False)
class Surface:
    forest: ForestDraws
    smooth: Smooth
    split_shares: np.ndarray  # [variable]: the prior mean split probabilities
    concentrations: np.ndarray  # [draw]: of the Dirichlet prior on those

    def take(self, draws: np.ndarray) -> Self:
        forest, smooth = self.forest.take(draws), self.smooth.take(draws)
        return replace(
            self, forest=forest, smooth=smooth, concentrations=self.concentrations[draws]
        )

    def splits(self, names: list[Hashable], owners: np.ndarray, pools_rest: bool = False) -> Splits:
        """Among `names`. With `pools_rest`, the last stands for any further variables too."""
        size = len(names)
        counts, shares = self.forest.count_splits(len(self.split_shares)), self.split_shares.copy()
        for values in (counts, shares) if pools_rest and size else ():
            values[..., size - 1] += values[..., size:].sum(axis=-1)
        total = shares[:size].sum() or 1
        smooth = self.smooth.variable_shares(owners, size)
        concentrations = np.where(self.concentrations < UNIFORM, total, 1) * self.concentrations
        return Splits(names, counts[:, :size], shares[:size] / total, concentrations, smooth)

    def check(self, variables: list[Variable], owners: np.ndarray, n_draws: int) -> None:
        self.forest.check(variables, n_draws)
        self.smooth.check(owners, len(variables), n_draws)
        shaped = self.concentrations.shape == (n_draws,) and len(self.split_shares) > len(variables)
        if not (shaped and min(self.concentrations.min(), self.split_shares.min()) >= 0):
            raise ValueError("Its parts do not belong together.")


@dataclass(frozen=True, eq=False)
class EffectSurface(Surface):
    """With `d` its regressor: `(intercept + slope * d) * forest + (constant + curves) * d`."""

    coding_intercepts: np.ndarray
    coding_slopes: np.ndarray
    constants: np.ndarray

    @classmethod
    def of(
        cls,
        term: TermDraws,
        shares: np.ndarray,
        features: StandardFeatures,
        codes: np.ndarray,
        added: float = 0.0,
    ) -> EffectSurface:
        """With `added` to its constant. Its forest and curves are compared on `codes`."""
        trees, intercepts, slopes, concentrations = term.forest
        constants = term.coefficients[:, 0] + added
        smooth = Smooth.of(term.curves, trees.scaled(slopes, constants), features, codes)
        return cls(trees, smooth, shares, concentrations, intercepts, slopes, constants)

    @staticmethod
    def pooled_splits(
        surfaces: list[EffectSurface], names: list[Hashable], owners: np.ndarray
    ) -> Splits:
        """Each counts by how much it varies between rows."""
        squares = [np.sum(each.per_unit.splits["weight"] ** 2) for each in surfaces]
        forest_shares = 1 - np.array([each.smooth.shares.mean() for each in surfaces])
        sizes = np.divide(squares, forest_shares.clip(1e-3)) + 1e-30
        return Splits.pooled([each.splits(names, owners) for each in surfaces], sizes)

    @cached_property
    def per_unit(self) -> ForestDraws:
        """The change of the linear predictor for one unit of the regressor, without the curves."""
        return self.forest.scaled(self.coding_slopes, self.constants)

    def draws(self, codes: np.ndarray, indexes: IndexFeatures, features: np.ndarray) -> np.ndarray:
        """Of that change with the curves, padded as the codes are."""
        return self.smooth.add_to(self.per_unit.predict(codes), indexes, features)

    @property
    def coefficients(self) -> tuple[np.ndarray, ...]:
        return self.coding_intercepts, self.coding_slopes, self.constants

    def take(self, draws: np.ndarray) -> Self:
        intercepts, slopes, constants = (each[draws] for each in self.coefficients)
        taken = super().take(draws)
        return replace(
            taken, coding_intercepts=intercepts, coding_slopes=slopes, constants=constants
        )

    def check(self, variables: list[Variable], owners: np.ndarray, n_draws: int) -> None:
        super().check(variables, owners, n_draws)
        if any(each.shape != (n_draws,) for each in self.coefficients):
            raise ValueError("Its parts do not belong together.")
