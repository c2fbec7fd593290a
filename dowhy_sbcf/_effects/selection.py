"""The rows that an average is over, and its draws: doubly robust wherever their outcomes allow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from dowhy_sbcf._blocks import Cases, Query
from dowhy_sbcf._data import check_draws_size, check_weights
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._data.tables import as_series, take_rows
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._effects.model import EffectModel
from dowhy_sbcf._effects.observations import Observations
from dowhy_sbcf._scores import Averages, Averaging, Correction, correct, model_averages

Contrast = tuple[Any, Any]  # two coded treatments


@dataclass(frozen=True, eq=False)
class Selection:
    """With `treated_as`, only the rows of that arm are averaged. The others are their comparisons.

    Its results have an entry for each column of an `Averaging` with its `cells` and `basis`.
    """

    model: EffectModel
    query: Query
    weights: np.ndarray
    seen: Observations | None = None
    places: np.ndarray | None = None  # of these rows among those of `seen`
    treated_as: float | None = None
    cells: np.ndarray | None = None
    basis: sparse.csr_array | None = None

    @classmethod
    def of(
        cls,
        model: EffectModel,
        seen: Observations,
        sample_weight: Any = None,
        chosen: np.ndarray | None = None,
        alike: np.ndarray | None = None,
    ) -> Selection:
        """Of the rows in the mask `chosen`. All three arrays are over the rows that were given.

        If those have one arm, `alike` are the rows that would be chosen if they had it too.
        """
        sample, kept = seen.rows.sample, seen.kept
        weights = check_weights(take_rows(sample_weight, kept), len(sample.t))
        if weights is None:
            weights = sample.row_weights if sample_weight is None else np.ones(len(sample.t))
        weights = weights if chosen is None else weights * chosen[kept]
        wider = np.ones(len(weights), bool) if alike is None else alike[kept]
        arm = None
        t = sample.t
        if sample.treatment.arms and weights.any():
            of_arm = wider & (t == t[weights > 0][0])
            if _are_in_proportion(weights, sample.row_weights * of_arm) and (wider > of_arm).any():
                weights, arm = sample.row_weights * wider, float(t[of_arm][0])
        places = np.flatnonzero(weights)
        query = seen.rows.query.take(places)
        return model.selected(cls(model, query, weights[places], seen, places, arm))

    def take(self, rows: np.ndarray) -> Selection:
        places = None if self.places is None else self.places[rows]
        return replace(self, query=self.query.take(rows), weights=self.weights[rows], places=places)

    @property
    def described(self) -> EffectModel:
        """The model, for the words of a result about these rows."""
        return self.model if self.seen else self.model.for_other_rows()

    @property
    def t(self) -> np.ndarray:
        assert self.seen is not None
        return self.seen.rows.sample.t[self.places]

    @property
    def shares(self) -> np.ndarray:
        """Of each row among those that are averaged."""
        weights = self.weights * (1 if self.treated_as is None else self.t == self.treated_as)
        return weights / weights.sum()

    @cached_property
    def unit_shares(self) -> np.ndarray:
        """The same among the estimand's units, such as compliers."""
        relevance = self.model.relevance(self.query)
        return (
            self.shares
            if relevance is None
            else self.shares * relevance / (self.shares @ relevance)
        )

    def given(self, argument: str) -> Any:
        """These rows of one of the user's arguments."""
        assert self.seen is not None
        return self.of_given_rows(self.seen.given.get(argument))

    def of_given_rows(self, values: Any) -> Any:
        assert self.seen is not None
        positions = np.flatnonzero(self.seen.kept)[self.places]
        return take_rows(values, np.isin(np.arange(len(self.seen.kept)), positions))

    def own_averages(self, draws_of: Callable[[Query], np.ndarray], shares: np.ndarray) -> Averages:
        """The model's own, as [quantity, column, draw]."""
        model, averaging = self.model, self._averaging(shares)
        check_draws_size(model.size, averaging.n_cells * averaging.width)
        return model_averages(
            draws_of, Cases(self._scored), averaging, model.size, model.n_jobs, model.n_parts
        )

    def own_mean(self, contrast: Contrast) -> float:
        """The posterior mean of the model's own average effect, without its draws."""
        model, (t0, t1) = self.model, contrast
        parts = model.map_blocks(partial(model.effect_mean, t0=t0, t1=t1), self._scored)
        mean = np.sum(np.concatenate([part for _, part in parts]) * self.shares)
        model.guard.check_sum(mean[None], np.ones(1), *contrast)
        return float(mean)

    @property
    def _scored(self) -> Query:
        return self.seen.rows.scored(self.query) if self.seen else self.query

    def effects(self, contrast: Contrast) -> tuple[np.ndarray, np.ndarray]:
        """[column, draw] for these rows: doubly robust where `is_robust`, and the model's own."""
        draws_of = partial(_effect_draws, self.model, *contrast)
        own = self.own_averages(draws_of, self.unit_shares).rows[0]
        return own + self.shifts(contrast), own

    def shifts(self, contrast: Contrast) -> np.ndarray:
        """[column, draw]: what makes the model's own averages of this effect doubly robust."""
        return self._shifts(contrast, self.model.steps(*contrast))

    def control_means(self, contrast: Contrast) -> np.ndarray:
        """[column, draw]: the mean outcome under its first arm, corrected as the `effects` are."""
        draws_of = partial(_outcome_draws, self.model, contrast[0])
        steps = self.model.steps(0.0, contrast[0])
        steps[-1] = 1  # the last error is that of the level
        return self.own_averages(draws_of, self.unit_shares).rows[0] + self._shifts(contrast, steps)

    def _shifts(self, contrast: Contrast, steps: np.ndarray) -> np.ndarray:
        """Of this combination of the errors, in the columns where the effect is corrected."""
        if not self.needs_correction(contrast) or not self.correction:
            return np.zeros((self._n_columns, self.model.size))
        is_robust = self.is_robust(contrast) & self.correction.measures(steps)
        return np.where(is_robust[:, None], np.einsum("e,ecd->cd", steps, self.correction.draws), 0)

    def corrected(
        self, parts: Averages, level: Averages | None, contrasts: list[Contrast]
    ) -> tuple[Averages, Averages | None]:
        """The model's own averages of its parts and of the control's mean, made doubly robust."""
        assert self.correction is not None
        errors = self.correction.draws[:, 0]
        shifts = self.model.part_shifts(parts.rows, errors, contrasts)
        return parts + shifts, level and level + errors[-1]

    def needs_correction(self, contrast: Contrast) -> bool:
        """Not for the average at which the fit has aimed its draws."""
        seen = self.seen
        if not (seen and seen.is_targeted) or self._n_columns > 1:
            return True
        is_usual = is_one_unit(*contrast) or not self.model.basis.is_curved
        return self.has_own_weights or not is_usual

    @property
    def has_own_weights(self) -> bool:
        """Whether it differs from all the observed rows, weighted as they came."""
        assert self.seen is not None
        is_whole = _are_in_proportion(self.weights, self.seen.rows.sample.row_weights)
        return self.treated_as is not None or not is_whole

    def is_robust(self, contrast: Contrast) -> np.ndarray:
        if not self.needs_correction(contrast):
            return np.ones(1, bool)
        if not self.correction:
            return np.zeros(self._n_columns, bool)
        return self.correction.measures(self.model.steps(*contrast))

    def carriers(self, contrast: Contrast) -> list[str]:
        """For each column: the row or cluster on which much of it rests, if there is one."""
        if not (self.seen and self.correction):
            return [""] * self._n_columns
        assert self.places is not None
        rows, clusters = self.correction.leaders(self.model.steps(*contrast))
        names = [""] * len(rows)
        for column in np.flatnonzero(self.is_robust(contrast)):
            if rows[column] >= 0:
                names[column] = f"row {label(self.seen.name_of(self.places[rows[column]]))}"
            elif clusters[column] >= 0:
                groups = as_series(self.given("groups"), "groups")
                names[column] = f"cluster {label(groups.iloc[clusters[column]])}"
        return names

    @cached_property
    def correction(self) -> Correction | None:
        seen, model = self.seen, self.model
        if not (seen and seen.doubly_robust and (score := model.score(seen.rows, self.treated_as))):
            return None
        assert self.places is not None
        averaging = self._averaging(self.weights / self.weights.sum())
        seed = np.random.SeedSequence(0)
        return correct(score.take(self.places), averaging, model.n_jobs, seed)

    @property
    def _n_columns(self) -> int:
        averaging = self._averaging(self.weights)
        return averaging.n_cells * averaging.width

    def _averaging(self, weights: np.ndarray) -> Averaging:
        return Averaging(weights, self.query.groups, self.cells, self.basis)


def _effect_draws(model: EffectModel, t0: Any, t1: Any, query: Query) -> np.ndarray:
    return model.effect_draws(query, t0, t1)[None]


def _outcome_draws(model: EffectModel, t: Any, query: Query) -> np.ndarray:
    return model.outcome_draws(query, t)[None]


def _are_in_proportion(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape or not second.any():
        return False
    return np.allclose(first / first.sum(), second / second.sum(), rtol=1e-5, atol=0)
