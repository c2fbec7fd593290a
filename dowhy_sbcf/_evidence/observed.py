"""Rows with their outcomes and treatments, and refits of the model on some of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.sample import check_variation
from dowhy_sbcf._effects import Cases, EffectModel, LazyDraws, Observations, Selection
from dowhy_sbcf._evidence.fingerprint import compare_rows
from dowhy_sbcf._evidence.scores import doubly_robust_scores, residual_weights
from dowhy_sbcf._model import Query, Settings
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.propensity import PropensityModel, fit_built_in
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._parallel import run_together


@dataclass(frozen=True, eq=False)
class Evidence:
    target: Target
    observations: Observations
    settings: Settings
    training: Observations | None  # unless the model was loaded

    @property
    def model(self) -> EffectModel:
        return self.target.model

    @cached_property
    def rows(self) -> ObservedRows:
        """They have propensities, even if the fit had none."""
        rows = self.observations.rows
        if (propensities := rows.query.propensity) is None:
            codes = np.vstack([rows.sample.x, rows.sample.w])
            propensities = propensity_model_for(self.model, rows.sample).predict_codes(codes)
        sample = replace(rows.sample, propensity=propensities)
        return replace(rows, sample=sample, query=replace(rows.query, propensity=propensities))

    @property
    def sample(self) -> Sample:
        return self.rows.sample

    @cached_property
    def answering(self) -> Sample:
        return self.rows.answering

    @property
    def may_be_fitted_data(self) -> bool:
        """A loaded model knows only the number of its rows."""
        return self._compared[0] if self.training else len(self.target) == self.model.record.n_rows

    @property
    def are_training_rows(self) -> bool:
        return bool(self.training) and self._compared[1]

    @cached_property
    def _compared(self) -> tuple[bool, bool]:
        assert self.training is not None
        return compare_rows(self.training.rows.sample, self.sample)

    @cached_property
    def clustering(self) -> Clustering | None:
        return Clustering.of(self.answering, self.model.basis)

    @property
    def units(self) -> np.ndarray:
        """What is independent: each row's cluster, or else the row itself."""
        return np.arange(len(self.target)) if self.sample.groups is None else self.sample.groups

    def residuals(self, part: Target, rows: np.ndarray) -> np.ndarray:
        """What the model of `part`, which holds these rows, gets wrong, in the user's units."""
        model, cases = part.model, Cases(part.query, (self.sample.t[rows],))
        predicted = LazyDraws(model.outcome_draws, None, cases, model.size, model.n_jobs).mean()
        return self.rows.outcomes[rows] - predicted

    def folds(self, n_folds: int, whole_clusters: bool) -> np.ndarray:
        """Each row's fold. Every fold gets its share of each arm."""
        sample = self.sample
        units = self.units if whole_clusters else np.arange(len(sample.y))
        sides = sample.treatment.sides(sample.t, sample.weights)[0]
        mean_sides = np.bincount(units, sides) / np.bincount(units)
        counts = np.bincount(units, self.answering.row_weights) > 0
        if counts.sum() < n_folds:
            raise ValueError(f"{n_folds} folds need as many clusters; there are {counts.sum()}.")
        order = np.lexsort([np.random.default_rng(0).random(len(counts)), mean_sides, counts])
        return (np.argsort(order) % n_folds)[units]

    def refits(self, parts: dict[int, np.ndarray], settings: Settings) -> list[EffectModel]:
        """One on the rows of each part, by its seed."""
        settings = replace(settings, is_checked=False)

        def refit(seed: int, n_jobs: int | None) -> EffectModel:
            return self.refit(parts[seed], replace(settings, n_jobs=n_jobs), seed)

        return run_together([partial(refit, seed) for seed in parts], settings.n_jobs)

    def refit(self, rows: np.ndarray, settings: Settings, seed: int) -> EffectModel:
        part = self.sample.take(rows)
        self.check_part(part)
        if part.weights is not None:
            part = replace(part, weights=part.weights / part.weights.mean())
        if self.model.record.overlap is None:  # the user's own fit had no propensity
            part = replace(part, propensity=None)
        settings = replace(settings, progress=False)
        with muted(UserWarning):  # the first fit has said it all
            return self.model.refit(part, settings, np.random.SeedSequence(seed))

    @staticmethod
    def check_part(part: Sample) -> None:
        try:
            check_variation(part.treatment, part.y, part.t, part.observed)
        except ValueError as error:
            raise ValueError(
                f"A refit on {len(part.y):,} of the rows cannot work. {error}"
            ) from None

    def scores(self, part: Target, rows: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """[arm, row]: doubly robust, for rows that the model of `part` has not seen."""
        (weights, exposures), residuals = self._residual_weights, self.residuals(part, rows)
        return np.array(
            [
                doubly_robust_scores(
                    effects, residuals, weights[k, rows], exposures[k, rows], part.weights
                )
                for k, effects in enumerate(predicted)
            ]
        )

    def compared(
        self, selection: Selection, arm: Target
    ) -> tuple[Evidence, float, np.ndarray | None]:
        """What a hidden confounder would bias this average through: see `Comparison`."""
        return self, 1.0, None

    @cached_property
    def _residual_weights(self) -> tuple[np.ndarray, np.ndarray]:
        return residual_weights(
            self.rows, self.model.basis, [arm.contrast for arm in self.target.each_arm()]
        )

    def under(self, refit: EffectModel, rows: np.ndarray, with_clusters: bool) -> Target:
        """Some of the rows, as a refit sees them."""
        sample, target = self.sample, self.target
        propensities = None if refit.record.overlap is None else sample.propensity
        query = Query(sample.x, sample.w, propensities, sample.groups if with_clusters else None)
        weights = target.weights[rows] / target.weights[rows].sum()
        frame = target.frame.iloc[rows]
        return replace(target, model=refit, frame=frame, query=query.take(rows), weights=weights)


def propensity_model_for(model: EffectModel, sample: Sample) -> PropensityModel:
    """The model's own if it can score coded rows, or else the built-in one, fitted to these."""
    if model.propensity_model.reads_codes:
        return model.propensity_model
    allowed, seed = np.ones(len(sample.names), bool), np.random.SeedSequence(0)
    return fit_built_in(model.basis.propensity_target, sample, allowed, seed)[0]
