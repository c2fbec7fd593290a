"""A model as named terms. Only this module knows where each lies in the sampler's arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._data import Variable
from dowhy_sbcf._sampler import (
    CurveDraws,
    Draws,
    ForestDraws,
    ForestPrior,
    Problem,
    Schedule,
    pad_codes,
)

BASELINE = "baseline"  # the term that every model starts with, whose regressor is 1


class Term(NamedTuple):
    """Regressors, each times a coefficient. A single one may multiply a forest as well."""

    regressors: np.ndarray | str  # [regressor, row], or the name of the term whose own it shares
    sds: Sequence[float] = ()  # of the coefficients; 0 leaves one out
    forest: ForestPrior | None = None
    splits_on_own_column: bool = False  # and not on the covariates


class CodedForest(NamedTuple):
    """It adds `(intercept + slope * regressor) * trees`. Each field has an entry for each draw."""

    trees: ForestDraws
    intercepts: np.ndarray
    slopes: np.ndarray
    concentrations: np.ndarray  # of the Dirichlet prior on its split probabilities


@dataclass(frozen=True)
class TermDraws:
    coefficients: np.ndarray  # [draw, regressor]
    curves: list[CurveDraws]  # of the indexes that multiply its regressor
    coded: CodedForest | None

    @property
    def forest(self) -> CodedForest:
        assert self.coded is not None
        return self.coded


class ModelDraws(NamedTuple):
    terms: dict[str, TermDraws]
    log_precision: ForestDraws  # of the noise
    cluster_effects: np.ndarray
    cluster_sds: np.ndarray
    chances: np.ndarray
    schedule: Schedule


class _Place(NamedTuple):
    regressors: range  # empty if it shares another term's
    forest: int | None
    splits_on_own_column: bool


@dataclass(frozen=True)
class Model:
    problem: Problem
    places: Mapping[str, _Place] = field(default_factory=dict)

    def plus(
        self, terms: Mapping[str, Term], column: tuple[Variable, np.ndarray] | None = None
    ) -> Model:
        """With further terms. `column` is a variable, and its codes, that only they may use."""
        problem, places = self.problem, dict(self.places)
        forests, blocks, sds = list(problem.forests), [problem.regressors], [*problem.regressor_sds]
        if column:
            codes = pad_codes(problem.codes[:, : len(problem.response)], column[1])
            problem = replace(problem, codes=codes, variables=[*problem.variables, column[0]])
        own_column = 1.0 * (np.arange(len(problem.variables)) == len(problem.variables) - 1)
        for name, (regressors, own_sds, prior, is_alone) in terms.items():
            first = len(sds)
            if not isinstance(regressors, str):
                blocks, sds = [*blocks, regressors], [*sds, *own_sds]
            places[name] = _Place(range(first, len(sds)), len(forests) if prior else None, is_alone)
            if prior:
                owner = regressors if isinstance(regressors, str) else name
                regressor = None if owner == BASELINE else places[owner].regressors[0]
                shares = own_column if is_alone else prior.shares
                forests.append(replace(prior, regressor=regressor, shares=shares))
        forests = [
            replace(each, shares=np.pad(each.shares, (0, len(own_column) - len(each.shares))))
            for each in forests
        ]
        table = np.vstack(blocks, dtype=np.float32)
        problem = replace(problem, forests=forests, regressors=table, regressor_sds=tuple(sds))
        return Model(problem, places)

    def changed(self, **fields: Any) -> Model:
        """With other values of the problem's fields, such as its response."""
        return replace(self, problem=replace(self.problem, **fields))

    def take(self, rows: np.ndarray) -> Model:
        return replace(self, problem=self.problem.take(rows))

    def place_of(self, name: str) -> int:
        """The number by which the sampler knows a term's regressor."""
        return self.places[name].regressors[0]

    def regressor(self, name: str) -> np.ndarray:
        return self.problem.regressors[self.place_of(name)]

    def with_regressor(self, name: str, values: np.ndarray) -> Model:
        regressors = self.problem.regressors.copy()
        regressors[self.place_of(name)] = values
        return self.changed(regressors=regressors)

    def prior(self, name: str) -> ForestPrior:
        forest = self.places[name].forest
        assert forest is not None
        return self.problem.forests[forest]

    def read(self, draws: Draws) -> ModelDraws:
        coefficients, forests, log_precision = unpack(self.problem, draws)
        curves, terms = draws.curves(self.problem.indexes), {}
        for name, (regressors, forest, is_alone) in self.places.items():
            coded = None if forest is None else forests[forest]
            if coded and is_alone:  # so that it can be evaluated on that column alone
                splits = coded.trees.splits.copy()
                splits["variable"] = 0
                coded = coded._replace(trees=replace(coded.trees, splits=splits))
            own = [curve for regressor, curve in curves if regressor in regressors]
            terms[name] = TermDraws(coefficients[:, regressors], own, coded)
        clusters = draws.cluster_effects, draws.cluster_sds
        return ModelDraws(terms, log_precision, *clusters, draws.chances, draws.schedule)


def unpack(problem: Problem, draws: Draws) -> tuple[np.ndarray, list[CodedForest], ForestDraws]:
    """The coefficients as [draw, regressor], the forests, and the noise's log precision."""
    sampled, zeros = iter(draws.coefficients.T), np.zeros(len(draws.coefficients))
    linear = [next(sampled) if sd else zeros for sd in problem.regressor_sds]
    *forests, log_precision = draws.forests
    coded = [
        CodedForest(trees, next(sampled), zeros if prior.regressor is None else next(sampled), each)
        for prior, trees, each in zip(problem.forests, forests, draws.concentrations.T, strict=True)
    ]
    return np.reshape(linear, (-1, len(zeros))).T, coded, log_precision
