"""Textbook estimates, to stand beside ours on real studies."""

import numpy as np
import pandas as pd
from statsmodels.duration.survfunc import SurvfuncRight


def two_stage_least_squares(y, t, Z, X=None):
    """The slope on `t`, and its robust standard error. With `t` as `Z`, it is least squares."""
    controls = np.ones((len(y), 1))
    if X is not None:
        controls = np.column_stack([controls, pd.get_dummies(X, drop_first=True)]).astype(float)

    def left(values, by):
        return values - by @ np.linalg.lstsq(by, values)[0]

    y, t, Z = (left(np.asarray(each, float).reshape(len(y), -1), controls) for each in (y, t, Z))
    moved = t - left(t, Z)
    slope = np.sum(moved * y) / np.sum(moved * t)
    return slope, np.linalg.norm(moved * (y - slope * t)) / np.sum(moved * t)


def restricted_mean(times, events, horizon):
    """The area under the Kaplan-Meier curve."""
    curve = SurvfuncRight(times, events)
    ends = np.concatenate([[0], curve.surv_times.clip(max=horizon), [horizon]])
    return np.diff(ends) @ np.append(1, curve.surv_prob)


def with_interval(estimate, interval, digits):
    estimate, low, high = (f"{float(each):,.{digits}f}" for each in (estimate, *interval))
    return f"{estimate} ({low} to {high})"


def beside_two_stages(name, model, Y, T, Z, X, digits):
    """A line of a table, for an estimator with instruments."""
    model.fit(Y, T, Z=Z, X=X)
    slope, error = two_stage_least_squares(Y, T, Z, X)
    return {
        "Study": name,
        "Ours, with its 95% interval": with_interval(model.late(), model.late_interval(), digits),
        (
            "Two-stage least squares, with its standard error"
        ): f"{slope:,.{digits}f} ({error:,.{digits}f})",
    }
