"""Rows with their outcomes and treatments, and refits of the model on some of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.subject import Subject, subject_of
from dowhy_sbcf._analysis.target import Target, TargetOptions, check_options, target_of, treatments
from dowhy_sbcf._data import Sample, check_aligned
from dowhy_sbcf._data.follow_up import check_follow_up, read_event
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.outcome import fill_missing
from dowhy_sbcf._data.rows import counted
from dowhy_sbcf._data.sample import check_variation
from dowhy_sbcf._data.tables import is_scalar, take_rows
from dowhy_sbcf._effects import Cases, EffectModel, LazyDraws
from dowhy_sbcf._model import Query, Settings
from dowhy_sbcf._model.attrition import respondents, response_chances
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.propensity import PropensityModel, fit_built_in


@dataclass(frozen=True, eq=False)
class Observations:
    target: Target
    sample: Sample  # it always has propensities, and numbers its clusters afresh
    answering: Sample  # the same, with the weight of missing outcomes passed on to like rows
    settings: Settings

    @property
    def model(self) -> EffectModel:
        return self.target.model

    @cached_property
    def are_training_rows(self) -> bool:
        return self.model.record.overlaps(self.sample)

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
        return self._outcomes[rows] - predicted

    @cached_property
    def _outcomes(self) -> np.ndarray:
        return self.model.complete_outcomes(self.sample)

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


def observe(
    source: Any, X: Any, Y: Any, T: Any, event: Any, options: TargetOptions
) -> Observations:
    """From a model and the arguments of a fit, or from an estimate and perhaps a frame."""
    subject = subject_of(source)
    if reason := subject.model.estimand.no_evidence:
        raise ValueError(reason)
    check_options(options)
    rows = {name: value for name, value in options.items() if name not in ("T0", "T1")}
    given = _arguments(subject, X, Y, T, {**rows, "event": event})
    is_own_data = all(each is None for each in (X, Y, T, event, options.get("W")))
    model, has_weights = subject.model, "sample_weight" in given
    _check_complete(model, given)
    check_aligned(**given)
    kept = counted(given)
    given.setdefault("sample_weight", np.ones(len(kept)))
    contrast = treatments(subject, options.get("T0"), options.get("T1"))
    target = target_of(model, given, None if kept.all() else kept, *contrast)
    Y, T, event = (take_rows(given.get(name), kept) for name in ("Y", "T", "event"))
    settings = replace(subject.settings, n_jobs=model.n_jobs)
    sample = _sample(target, Y, T, event, settings.allows_missing_outcomes)
    is_fitted_data = model.record.may_be_of(sample)
    if is_own_data and not is_fitted_data:
        raise ValueError("The data has changed since the estimate was made. Estimate again.")
    lacks_weights = model.record.is_weighted and not has_weights
    has_more = len(sample.y) > model.record.n_rows  # rows of weight 0 may still be among them
    if lacks_weights and (is_fitted_data or (has_more and model.record.overlaps(sample))):
        raise ValueError("The model was fitted with sample_weight: pass sample_weight= too.")
    sample = replace(sample, propensity=_propensities(target, sample))
    answering = respondents(sample, response_chances(sample, np.random.SeedSequence(0)))
    return Observations(target, sample, answering, settings)


def propensity_model_for(model: EffectModel, sample: Sample) -> PropensityModel:
    """The model's own if it can score coded rows, or else the built-in one, fitted to these."""
    if model.propensity_model.reads_codes:
        return model.propensity_model
    allowed, seed = np.ones(len(sample.names), bool), np.random.SeedSequence(0)
    return fit_built_in(model.basis.propensity_target, sample, allowed, seed)[0]


def _arguments(subject: Subject, X: Any, Y: Any, T: Any, options: Mapping) -> dict[str, Any]:
    given: dict[str, Any] = {}
    if subject.source and (X is None or (isinstance(X, pd.DataFrame) and Y is None and T is None)):
        given |= subject.source.read(X)
        X = None
    given |= {k: v for k, v in {"X": X, "Y": Y, "T": T, **options}.items() if v is not None}
    return {name: value for name, value in given.items() if value is not None}


def _check_complete(model: EffectModel, given: Mapping[str, Any]) -> None:
    if is_scalar(given.get("Y")) or is_scalar(given.get("T")):
        raise TypeError("Pass each row's observed outcome and treatment, as Y= and T=.")
    had_propensity = model.record.overlap is not None and not model.propensity_model.can_run
    if had_propensity and "propensity" not in given:
        model.propensity_model.require()
    if "event" in given and not model.outcome.is_timed:
        raise ValueError("event was passed, but the model was fitted without event.")
    needed = {"W": model.w_encoder.names, "groups": model.group_labels}
    for argument, fitted in {**needed, "event": model.outcome.is_timed}.items():
        if fitted and argument not in given:
            raise ValueError(f"The model was fitted with {argument}: pass {argument}= too.")


def _sample(target: Target, Y: Any, T: Any, event: Any, allow_missing: bool) -> Sample:
    model, query = target.model, target.query
    filled, observed = fill_missing(Y, allow_missing and event is None)
    y, t = model.outcome.encode(filled), model.treatment.encode(T, "T")
    weights = target.weights * len(target) if np.ptp(target.weights) else None
    check_variation(model.treatment, y, t, observed)
    if event is not None:
        event = read_event(event)
        try:
            check_follow_up(model.outcome, y, event, model.treatment, t, weights)
        except ValueError as error:  # whose way out is for a fit
            raise ValueError(f"{str(error).split('. ')[0]}. Pass more rows.") from None
    groups, labels = None, ()
    if query.groups is not None:
        codes, groups = np.unique(query.groups, return_inverse=True)
        labels = tuple(codes.tolist())
        if len(labels) < 2:
            raise ValueError("groups has only one cluster, which cannot show any uncertainty.")
    assert query.w is not None
    described = model.x_encoder, model.w_encoder, model.treatment, model.outcome
    return Sample(
        y, t, query.x, query.w, *described, None, weights, groups, labels, observed, event
    )


def _propensities(target: Target, sample: Sample) -> np.ndarray:
    if target.query.propensity is not None:
        return target.query.propensity
    return propensity_model_for(target.model, sample).predict_codes(np.vstack([sample.x, sample.w]))
