"""From the arguments of a question to its rows and treatments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.subject import Subject, subject_of
from dowhy_sbcf._analysis.target import Target, as_fitted
from dowhy_sbcf._data import check_aligned, check_weights
from dowhy_sbcf._data.rows import ROWS, with_weight
from dowhy_sbcf._data.tables import as_series, is_scalar, take_rows
from dowhy_sbcf._data.treatments import LeftOut
from dowhy_sbcf._data.values import read_finite
from dowhy_sbcf._effects import EffectModel, Selection, recognised
from dowhy_sbcf._effects.tables import count_rows


class TargetOptions(TypedDict, total=False):
    """The keywords that every function of rows accepts."""

    T0: Any
    T1: Any
    W: Any
    propensity: Any
    groups: Any
    sample_weight: Any


def resolve(
    source: Any,
    X: Any,
    options: TargetOptions,
    *,
    by_row: bool = False,
    observed: Mapping[str, Any] | None = None,
) -> Target:
    """From a model and rows, or a DoWhy estimate. Only a result `by_row` keeps rows of weight 0.

    Only such a result is given any W that the user passes, too. `observed` has any Y, T and event.
    """
    check_options(options)
    subject = subject_of(source)
    model, passed = subject.model, {**options, **(observed or {}), "X": X, "T0": None, "T1": None}
    contrast = treatments(subject, options.get("T0"), options.get("T1"))
    given = {name: values for name, values in passed.items() if values is not None}
    selection = subject.source.selection if subject.source and not given else None
    if X is None:
        given = {name: subject.rows.get(name) for name in ROWS} | given
    rows, seen = {name: given.get(name) for name in ROWS}, None
    if not selection:
        given, seen = recognised(model, subject.training, given, subject.settings)
        # Each row's effect stays that of `effect(X)`. Averages have all that the fit was told.
        unchanged = ["W", "propensity"] * (not model.uses_baseline)
        rows |= {name: given.get(name) for name in ["X", "sample_weight", *unchanged]}
    check_aligned(**rows)
    kept = model.filled_rows(*rows.values()) if not seen else seen.described
    kept = seen.filled if seen and by_row else kept
    weights: Any = rows["sample_weight"]
    if not (by_row or is_scalar(weights)):
        kept = with_weight(weights, np.ones(len(weights), bool) if kept is None else kept)
    if seen:
        selection = Selection.of(model, seen, weights)
    target = target_of(model, rows, kept, *contrast, selection)
    return replace(target, given_w=by_row and options.get("W") is not None)


def check_options(options: TargetOptions) -> None:
    if unknown := set(options) - set(TargetOptions.__annotations__):
        raise TypeError(f"Unexpected keyword argument {min(unknown)!r}.")


def target_of(
    model: EffectModel,
    rows: Mapping[str, Any],
    kept: np.ndarray | None,
    control: Any,
    arms: tuple[Any, ...],
    selection: Selection | None,
) -> Target:
    """Of the `ROWS` that are in the mask `kept`. Without a `selection`, no outcomes are known."""
    n_rows = None if kept is None else kept.sum()
    kept = None if kept is None or kept.all() else kept
    X, W, propensity, groups, sample_weight = (
        rows.get(name) if kept is None else take_rows(rows.get(name), kept) for name in ROWS
    )
    query = model.query(X, W=W, propensity=propensity, groups=groups)
    if len(query) == 1:  # without covariates, it stands for everybody
        query = query.take(np.zeros(n_rows or count_rows(sample_weight=sample_weight), np.intp))
    weights = None if sample_weight is None else check_weights(sample_weight, len(query))
    weights = np.ones(len(query)) if weights is None else weights
    selection = selection or Selection(model, query, weights)
    model = selection.described
    if (relevance := model.relevance(query)) is not None:
        weights = weights * relevance
    frame = pd.DataFrame(index=range(len(query)))
    if model.x_encoder.names:
        frame = as_fitted(model.x_encoder, X)
    given = rows.get("X")
    if not isinstance(given, pd.DataFrame | pd.Series):
        given = weights if kept is None else kept
    index = getattr(given, "index", pd.RangeIndex(len(given)))
    frame = frame.set_axis(index if kept is None else index[kept])
    model.check_support(query, control, *arms)
    counts = 1.0 if sample_weight is None else sample_weight
    counts = np.broadcast_to(read_finite(as_series(counts, "sample_weight"), ""), len(query))
    described = selection, W, None, kept, given
    target = Target(model, frame, query, weights / weights.sum(), control, arms, *described)
    return replace(target, table=rows.get("X"), n_people=float(counts.sum()))


def treatments(subject: Subject, T0: Any, T1: Any) -> tuple[Any, tuple[Any, ...]]:
    """The control and the treatments to compare with it, as labels."""
    stored = [subject.rows.get(name) for name in ("T0", "T1")]
    if T0 is not None or T1 is not None:  # an estimate lends only the end that its user named
        stored = [None if isinstance(T, LeftOut) else T for T in stored]
    return subject.model.comparisons(
        stored[0] if T0 is None else T0, stored[1] if T1 is None else T1
    )


def unsigned_treatments(subject: Subject, T0: Any, T1: Any) -> tuple[Any, tuple[Any, ...]]:
    """For a result that is the same whichever arm is the control."""
    treatment = subject.model.treatment
    if T0 is None and T1 is None and not (subject.rows or treatment.has_control):
        T0 = treatment.control
    return treatments(subject, T0, T1)
