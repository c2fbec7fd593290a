"""Rows with their outcomes and treatments, and refits of the model on some of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import Target, TargetOptions, check_options, target_of, treatments
from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.sample import check_variation
from dowhy_sbcf._effects import Cases, EffectModel, LazyDraws, Observations, Selection, recognised
from dowhy_sbcf._evidence.fingerprint import compare_rows
from dowhy_sbcf._model import Query, Settings
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.propensity import PropensityModel, fit_built_in
from dowhy_sbcf._model.targeting import ObservedRows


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

    def refit(self, rows: np.ndarray, settings: Settings, seed: int) -> EffectModel:
        part = self.sample.take(rows)
        try:
            check_variation(part.treatment, part.y, part.t, part.observed)
        except ValueError as error:
            raise ValueError(f"A refit on {len(rows):,} of the rows cannot work. {error}") from None
        if part.weights is not None:
            part = replace(part, weights=part.weights / part.weights.mean())
        if self.model.record.overlap is None:  # the user's own fit had no propensity
            part = replace(part, propensity=None)
        settings = replace(settings, progress=False)
        with muted(UserWarning):  # the first fit has said it all
            return self.model.refit(part, settings, np.random.SeedSequence(seed))

    def under(self, refit: EffectModel, rows: np.ndarray, with_clusters: bool) -> Target:
        """Some of the rows, as a refit sees them."""
        sample, target = self.sample, self.target
        propensities = None if refit.record.overlap is None else sample.propensity
        query = Query(sample.x, sample.w, propensities, sample.groups if with_clusters else None)
        weights = target.weights[rows] / target.weights[rows].sum()
        frame = target.frame.iloc[rows]
        return replace(target, model=refit, frame=frame, query=query.take(rows), weights=weights)


def observe(source: Any, X: Any, Y: Any, T: Any, event: Any, options: TargetOptions) -> Evidence:
    """From a model and any arguments of a fit, or from an estimate and perhaps a frame."""
    subject = subject_of(source)
    model, settings = subject.model, replace(subject.settings, n_jobs=subject.model.n_jobs)
    if reason := model.estimand.no_evidence:
        raise ValueError(reason)
    check_options(options)
    given: dict[str, Any] = {}
    if subject.source and isinstance(X, pd.DataFrame) and Y is None and T is None:
        given, X = subject.source.read(X), None
    passed = {**options, "X": X, "Y": Y, "T": T, "event": event, "T0": None, "T1": None}
    given |= {name: values for name, values in passed.items() if values is not None}
    given, seen = recognised(model, subject.training, given, settings)
    if seen is None or Selection.of(model, seen, given.get("sample_weight")).has_own_weights:
        seen = Observations.of(model, given, settings)
    contrast = treatments(subject, options.get("T0"), options.get("T1"))
    target = target_of(model, given, seen.kept, *contrast, Selection.of(model, seen))
    return Evidence(target, seen, settings, subject.training)


def propensity_model_for(model: EffectModel, sample: Sample) -> PropensityModel:
    """The model's own if it can score coded rows, or else the built-in one, fitted to these."""
    if model.propensity_model.reads_codes:
        return model.propensity_model
    allowed, seed = np.ones(len(sample.names), bool), np.random.SeedSequence(0)
    return fit_built_in(model.basis.propensity_target, sample, allowed, seed)[0]
