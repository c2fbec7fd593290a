"""A study's rows with their treatments and outcomes: as the user gave them, and coded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Sample, check_aligned, check_propensity, check_weights, encode_groups
from dowhy_sbcf._data.follow_up import check_follow_up, read_event
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.outcome import fill_missing
from dowhy_sbcf._data.rows import counted, filled
from dowhy_sbcf._data.sample import check_variation
from dowhy_sbcf._data.tables import as_frame, at_positions, is_scalar, take_rows
from dowhy_sbcf._effects.model import EffectModel
from dowhy_sbcf._model import Query, Settings
from dowhy_sbcf._model.targeting import ObservedRows

Arguments = dict[str, Any]  # some of those of `fit`, by name


@dataclass(frozen=True, eq=False)
class Observations:
    given: Arguments
    kept: np.ndarray  # the mask of the rows that count, which are those of `rows`
    filled: np.ndarray  # the mask of those that are not empty, whatever their weight
    rows: ObservedRows
    doubly_robust: bool  # whether the fit's settings ask for that
    is_targeted: bool = False  # whether the model's draws are so already, over all these rows

    @classmethod
    def of(cls, model: EffectModel, given: Arguments, settings: Settings) -> Observations:
        """Of any rows that come with all the arguments that the fit had."""
        _check_complete(model, given)
        check_aligned(**given)
        kept = counted(given)
        rows = {name: take_rows(values, kept) for name, values in given.items()}
        query = model.cases(
            *map(rows.get, ("X", "W", "propensity", "groups")), for_outcomes=True
        ).query
        query = query.take(np.arange(kept.sum()) % len(query))  # without covariates there is one
        if model.uses_propensity:
            query = replace(query, propensity=model.propensities(query))
        sample = _sample(model, query, rows, settings.allows_missing_outcomes)
        seen = model.observe(sample, query)
        return cls(given, kept, filled(given), seen, settings.doubly_robust)

    @property
    def described(self) -> np.ndarray:
        """The mask of the rows that a result describes, unless it has a line for each."""
        return self.filled

    def matching(self, model: EffectModel, given: Arguments) -> Observations | None:
        """These, if every argument is theirs, in the same order. Weights may choose among them."""
        try:
            seen = self._laid_out_as({name: v for name, v in given.items() if not is_scalar(v)})
            with muted(UserWarning):
                return (
                    seen if seen and all(seen.has(model, *pair) for pair in given.items()) else None
                )
        except (ValueError, TypeError):  # reading them as other rows will name the fault
            return None

    def _laid_out_as(self, tables: Arguments) -> Observations | None:
        """The user's `tables` may lack the rows that do not count, or have other empty ones."""
        lengths = {len(as_frame(table, name)) for name, table in tables.items()}
        if lengths <= {len(self.kept)} or len(lengths) > 1:
            return None if len(lengths) > 1 else self
        kept = np.ones(min(lengths), bool) if lengths == {self.kept.sum()} else filled(tables)
        if kept.sum() != self.kept.sum():
            return None
        positions = np.flatnonzero(self.kept)[(np.cumsum(kept) - 1).clip(0)]
        given = {name: at_positions(values, positions) for name, values in self.given.items()}
        return replace(self, given=given, kept=kept, filled=kept)

    def has(self, model: EffectModel, argument: str, values: Any) -> bool:
        if argument == "sample_weight":
            others = np.broadcast_to(np.ravel(np.asarray(values, float)), self.kept.shape)
            return not (others[~self.kept] > 0).any()
        sample, query, values = self.rows.sample, self.rows.query, take_rows(values, self.kept)
        known = slice(None) if sample.observed is None else sample.observed
        read, own = {
            "X": (model.x_encoder.encode, sample.x),
            "W": (model.w_encoder.encode, sample.w),
            "groups": (lambda v: encode_groups(v, model.group_labels), query.groups),
            "propensity": (
                lambda v: check_propensity(v, model.assigned, len(query)),
                query.propensity,
            ),
            "Y": (lambda v: model.outcome.encode(fill_missing(v, True)[0])[known], sample.y[known]),
            "T": (lambda v: model.treatment.encode(v, "T"), sample.t),
            "event": (read_event, sample.event),
        }[argument]
        return own is not None and own.size > 0 and np.array_equal(read(values), own)

    def completed(self, given: Arguments) -> Arguments:
        """Arguments that are `matching`, with the rest of these on the same index."""
        tables = (pd.Series, pd.DataFrame)
        index = next((each.index for each in given.values() if isinstance(each, tables)), None)
        return {
            name: values.set_axis(index)
            if index is not None and isinstance(values, tables)
            else values
            for name, values in self.given.items()
        } | given

    def as_read(self, model: EffectModel, given: Arguments) -> Arguments:
        """If they are some of these rows, and the fit read other covariates for them: those."""
        return given

    def name_of(self, row: int) -> Any:
        """Its label in the user's index, or else its position."""
        position, tables = np.flatnonzero(self.kept)[row], (pd.Series, pd.DataFrame)
        indexes = (each.index for each in self.given.values() if isinstance(each, tables))
        return next(indexes, range(len(self.kept)))[position]


def recognised(
    model: EffectModel, training: Observations | None, given: Mapping[str, Any], settings: Settings
) -> tuple[Arguments, Observations | None]:
    """The arguments of a question, and their rows' observations if those can be had.

    They can for the training rows, whose arguments need not be passed again, and with Y and T.
    """
    given = {name: values for name, values in given.items() if values is not None}
    has_outcomes = bool(given.keys() & {"Y", "T", "event"})
    if has_outcomes and not model.estimand.takes_outcomes:
        raise ValueError(
            "With an instrument, a mediator or a panel, only averages over the training rows can "
            "be corrected, and the fit remembers those: leave out Y and T."
        )
    if training and (seen := training.matching(model, given)):
        return seen.completed(given), seen
    given = training.as_read(model, given) if training else given
    return given, Observations.of(model, given, settings) if has_outcomes else None


def _check_complete(model: EffectModel, given: Arguments) -> None:
    if is_scalar(given.get("Y")) or is_scalar(given.get("T")):
        raise TypeError("Pass each row's observed outcome and treatment, as Y= and T=.")
    if model.uses_propensity and "propensity" not in given:
        model.propensity_model.require()
    if "event" in given and not model.outcome.is_timed:
        raise ValueError("event was passed, but the model was fitted without event.")
    needed: Arguments = {"W": model.w_encoder.names, "groups": model.group_labels}
    # A loaded model knows its training rows only by their number.
    is_as_many = len(as_frame(given["Y"], "Y")) == model.record.n_rows
    needed |= {
        "event": model.outcome.is_timed,
        "sample_weight": model.record.is_weighted and is_as_many,
    }
    for argument, fitted in needed.items():
        if fitted and argument not in given:
            raise ValueError(f"The model was fitted with {argument}: pass {argument}= too.")


def _sample(model: EffectModel, query: Query, rows: Arguments, allow_missing: bool) -> Sample:
    """It numbers its clusters afresh."""
    event, weights = rows.get("event"), check_weights(rows.get("sample_weight"), len(query))
    values, observed = fill_missing(rows["Y"], allow_missing and event is None)
    y, t = model.outcome.encode(values), model.treatment.encode(rows["T"], "T")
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
