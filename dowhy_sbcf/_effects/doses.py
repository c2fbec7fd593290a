"""What a curve of the dose adds: its slope, and the doses at which it can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data import every_kth
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._data.treatments import UnitEnd
from dowhy_sbcf._model import Query
from dowhy_sbcf._model.treatments import DoseCurve, Treatments

MOST_UNSUPPORTED = 0.25  # of the rows
_CHECKED_ROWS = 500
ExpectedDoses = Callable[[Query], np.ndarray | None]


def slope(effect: Callable[..., Any], basis: DoseCurve, query: Query, t: Treatments) -> np.ndarray:
    before, after = basis.around(t)
    return effect(query, before, after) / (after - before)


def warn_if_unsupported(
    basis: DoseCurve, expected: ExpectedDoses, query: Query, *treatments: Treatments
) -> None:
    named = [t for t in treatments if not isinstance(t, UnitEnd)]
    if not named:
        return
    rows = every_kth(len(query), _CHECKED_ROWS)
    propensities, (lowest, highest) = expected(query.take(rows)), basis.knots[[0, -1]]
    for t in named:
        doses, near = np.broadcast_to(t, len(query)), basis.support.near
        beyond = doses[(doses < lowest - near[0]) | (doses > highest + near[-1])]
        unsupported = 1 - basis.was_given(doses[rows], propensities).mean()
        if len(beyond):
            fault = f"The dose {beyond[0]:.4g} lies outside the observed ones"
        elif unsupported > MOST_UNSUPPORTED:
            which = "the dose asked for" if np.ndim(t) else f"a dose near {float(t):.4g}"
            fault = f"For {unsupported:.0%} of these rows, no training row like them got {which}"
        else:
            continue
        warn(
            f"{fault}, so the answer is an extrapolation. The doses run from {lowest:.4g} to "
            f"{highest:.4g}: name some that such rows do get. See interpret.dose_response.",
            FitWarning,
        )
