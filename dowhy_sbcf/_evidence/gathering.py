"""From the arguments of a question to the evidence that can answer it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from dowhy_sbcf._analysis.arguments import TargetOptions, check_options, target_of, treatments
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._effects import Observations, Selection, recognised
from dowhy_sbcf._evidence.observed import Evidence
from dowhy_sbcf._evidence.stages import StagedEvidence, fitted_to

OBSERVED = "Y", "T", "event", "Z", "M"


def observe(source: Any, X: Any, observed: Mapping[str, Any], options: TargetOptions) -> Evidence:
    """From a model and any of the `OBSERVED` columns, or from an estimate and perhaps a frame."""
    subject = subject_of(source)
    model, settings = subject.model, replace(subject.settings, n_jobs=subject.model.n_jobs)
    if reason := model.estimand.no_evidence:
        raise ValueError(reason)
    check_options(options)
    passed = {**options, **observed, "X": X, "T0": None, "T1": None}
    given = {name: values for name, values in passed.items() if values is not None}
    if subject.source and isinstance(X, pd.DataFrame) and not given.keys() & {"Y", "T"}:
        read = subject.source.read(given.pop("X"))
        given = {name: values for name, values in read.items() if values is not None} | given
    for name in given.keys() & {"Z", "M"} - {model.estimand.further}:
        raise ValueError(f"{name} was passed, but the model was fitted without {name}.")
    contrast, seen = treatments(subject, options.get("T0"), options.get("T1")), None
    if model.estimand.takes_outcomes or not given.keys() & set(OBSERVED):
        given, seen = recognised(model, subject.training, given, settings)
    if seen and Selection.of(model, seen, given.get("sample_weight")).has_own_weights:
        seen = None
    if model.estimand.takes_outcomes:
        seen = seen or Observations.of(model, given, settings)
        target = target_of(model, given, seen.kept, *contrast, Selection.of(model, seen))
        return Evidence(target, seen, settings, subject.training)
    selection = Selection.of(model, seen) if seen else fitted_to(model, given, settings)
    assert selection.seen is not None
    target = target_of(model, given, selection.seen.kept, *contrast, None)
    target = replace(target, selection=selection, weights=selection.unit_shares)
    return StagedEvidence(target, selection.seen, settings, subject.training)
