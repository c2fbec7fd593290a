"""Check and code the exposures and cohorts that a question names."""

from typing import Any

import numpy as np

from dowhy_sbcf._data import labels
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._data.tables import as_series
from dowhy_sbcf._data.values import check_complete, read_finite
from dowhy_sbcf._designs.panel.effects import DatedQuery
from dowhy_sbcf._designs.panel.model import Rollout
from dowhy_sbcf._designs.panel.periods import period_values
from dowhy_sbcf._effects import Cases
from dowhy_sbcf._effects.tables import count_rows
from dowhy_sbcf._wording import listing


def dated_cases(
    model: Rollout, X: Any, T0: Any, T1: Any, W: Any, exposure: Any, cohort: Any
) -> Cases:
    n_rows = count_rows(X=X, W=W, exposure=exposure, cohort=cohort)
    cases = model.contrast_cases(X, T0, T1, W)
    if len(cases) == 1:  # without covariates, it stands for every row
        cases = cases.take(np.zeros(n_rows, np.intp))
    count_rows(X=cases.query.x.T, exposure=exposure, cohort=cohort)
    dates = [
        None if values is None else np.broadcast_to(read(model, values), len(cases))
        for read, values in [(_cohorts, cohort), (_exposures, exposure)]
    ]
    return Cases(DatedQuery(cases.query.x, cases.query.w, None, None, *dates), cases.arguments)


def _exposures(model: Rollout, exposure: Any) -> np.ndarray:
    values, last = (
        read_finite(as_series(exposure, "exposure"), "exposure"),
        model.posterior.n_exposures - 1,
    )
    if len(unseen := values[~np.isin(values, np.arange(last + 1))]):
        raise ValueError(
            f"exposure is {label(unseen[0])}, but must be a whole number from 0, the first treated "
            f"period, to {last}, the last that has comparison units. For the periods before "
            "adoption, see event_study."
        )
    return values.astype(np.intp)


def _cohorts(model: Rollout, cohort: Any) -> np.ndarray:
    events = model.events
    known = [events.period_labels[k] for k in events.cohorts.keys]
    series = as_series(cohort, "cohort")
    places, unseen = labels.match(series, known, "cohort")
    if unseen and not isinstance(known[0], str):  # they may be spelt as `time` was
        places, unseen = labels.match(period_values(series, "cohort"), known, "cohort")
    check_complete(places < 0, "cohort")
    if unseen:
        raise ValueError(
            f"cohort is {label(unseen[0])}, but the effect is known only for units that adopted in "
            f"{listing(list(map(label, known)))}. Name one of those, or leave it out."
        )
    return events.cohorts.keys[places]
