"""Rows that a model has not seen, with its predictions for them and their scores."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dowhy_sbcf._analysis.policies.guards import Effects
from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._evidence.observed import Evidence
from dowhy_sbcf._evidence.scores import Estimate, Ranking, weighted_sum
from dowhy_sbcf._model.schedules import MANY_ROWS

_REFIT_CHAINS, _FEW_DRAWS = 2, 40


class Fold(NamedTuple):
    effects: Effects
    rows: np.ndarray  # among those of the evidence
    scores: np.ndarray  # [arm, row]


@dataclass(frozen=True, eq=False)
class Trial:
    """Its arrays have the judged rows on their last axis: those of the folds that have scores."""

    seen: Evidence
    cv: int | None
    places: np.ndarray | None  # each row's fold
    folds: list[Fold]

    @classmethod
    def of(cls, seen: Evidence, cv: int | None, like: Trial | None = None) -> Trial:
        """Another outcome's trial may lend its folds."""
        places = like.places if like else None if cv is None else seen.folds(cv, True)
        folds = []
        for part, rows in _unseen_parts(seen, places):
            effects = Effects.of(part)
            folds.append(Fold(effects, rows, seen.scores(part, rows, effects.means)))
        trial = cls(seen, cv, places, folds)
        if not len(trial.rows):
            raise ValueError(
                "Too few of these rows can be compared between the treatments. Pass more rows, or "
                "fewer folds."
            )
        return trial

    @property
    def target(self) -> Target:
        return self.seen.target

    @cached_property
    def _offered(self) -> np.ndarray:
        return np.concatenate([fold.rows for fold in self.folds])

    @property
    def n_offered(self) -> int:
        return int(np.count_nonzero(self.target.weights[self._offered]))

    @cached_property
    def _kept(self) -> np.ndarray:
        lacks_score = np.isnan(np.hstack([fold.scores for fold in self.folds])).any(axis=0)
        return ~lacks_score & (self.target.weights[self._offered] > 0)

    def joined(self, by_fold: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(by_fold), axis=-1)[..., self._kept]

    @cached_property
    def rows(self) -> np.ndarray:
        return self._offered[self._kept]

    @cached_property
    def predicted(self) -> np.ndarray:
        return self.joined(fold.effects.means for fold in self.folds)

    @cached_property
    def scores(self) -> np.ndarray:
        return self.joined(fold.scores for fold in self.folds)

    @cached_property
    def shares(self) -> np.ndarray:
        return self.target.weights[self.rows] / self.target.weights[self.rows].sum()

    def ranking(self, priority: np.ndarray) -> Ranking:
        folds = np.zeros(len(self.rows)) if self.places is None else self.places[self.rows]
        return Ranking(priority, self.shares, folds)

    def estimate(self, loadings: np.ndarray, scores: np.ndarray) -> Estimate:
        return weighted_sum(loadings, scores, self.seen.units[self.rows])


def _unseen_parts(seen: Evidence, folds: np.ndarray | None) -> Iterator[tuple[Target, np.ndarray]]:
    """Folds come in sequence (Wager 2024). If each also trained on later ones, their errors would
    be correlated, and a test that pools them would raise three times too many false alarms.
    """
    if folds is None:
        yield seen.target, np.arange(len(seen.target))
        return
    settings = replace(seen.settings, n_chains=min(seen.settings.n_chains, _REFIT_CHAINS))
    if settings.soft and settings.n_draws is None and len(folds) >= MANY_ROWS:
        settings = replace(settings, n_draws=_FEW_DRAWS)
    parts = {fold: np.flatnonzero(folds < fold) for fold in range(1, folds.max() + 1)}
    for fold, refit in zip(parts, seen.refits(parts, settings), strict=True):
        rows = np.flatnonzero(folds == fold)
        yield seen.under(refit, rows, with_clusters=False), rows
