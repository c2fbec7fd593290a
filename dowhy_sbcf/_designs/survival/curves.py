"""Survival curves and their differences, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._blocks import Cases, map_blocks
from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data import check_draws_size
from dowhy_sbcf._data.messages import label, warn
from dowhy_sbcf._data.tables import as_series
from dowhy_sbcf._data.values import read_finite
from dowhy_sbcf._designs.survival.model import TimeToEvent
from dowhy_sbcf._effects.lazy_draws import column_quantiles

_N_TIMES = 21


def read_times(model: TimeToEvent, times: Any) -> np.ndarray:
    cells = model.family.cells
    if times is None:
        return np.linspace(0, cells.horizon, _N_TIMES)
    times = read_finite(as_series(times, "times"), "times")
    if not len(times) or times.min() < 0 or times.max() > cells.ends[-1]:
        raise ValueError(
            f"times must list some from 0 to {label(float(cells.ends[-1]))}. Later, too few rows "
            "of some arm were still followed."
        )
    return times


def curves(
    model: TimeToEvent,
    cases: Cases,
    times: np.ndarray,
    shares: np.ndarray | None,
    tails: tuple[float, float],
) -> pd.DataFrame:
    """The mean and the interval by row and time or, if the rows have `shares`, by time alone.

    With one treatment in the cases it is the survival. With two, the second's less the first's.
    """
    name = "survival" if len(cases.arguments) == 1 else "difference"
    index: pd.Index = pd.Index(times, name="time")
    if shares is None:
        if times.max() > (horizon := model.family.cells.horizon):
            warn(
                f"The forests saw nothing after the horizon, {label(horizon)}, so later the rows' "
                "own curves are extrapolated, and their bands too narrow. Fit with a later "
                "horizon. The average curve of rows like the training rows needs no refit.",
                FitWarning,
            )
        check_draws_size(3 * len(times), len(cases))
        parts = map_blocks(partial(_by_row, model, times, tails), cases, model.size, model.n_jobs)
        values = np.concatenate([part for _, part in parts]).reshape(-1, 3)
    else:
        parts = map_blocks(
            partial(_sums, model, times), cases.plus(shares), model.size, model.n_jobs
        )
        values = _summarise(np.asarray(sum(part for _, part in parts)), tails)
    index = index if shares is not None else index[np.tile(np.arange(len(times)), len(cases))]
    return pd.DataFrame(values, index, [name, "lower", "upper"])


def _draws(model: TimeToEvent, times: np.ndarray, block: Cases) -> Iterator[np.ndarray]:
    each = [model.survival_draws(block.query, t, times) for t in block.arguments]
    return each[0] if len(each) == 1 else map(np.subtract, each[1], each[0])


def _by_row(
    model: TimeToEvent, times: np.ndarray, tails: tuple[float, float], block: Cases
) -> np.ndarray:
    return np.stack([_summarise(draws, tails) for draws in _draws(model, times, block)], axis=1)


def _sums(model: TimeToEvent, times: np.ndarray, block: Cases) -> np.ndarray:
    *treatments, shares = block.arguments
    by_time = _draws(model, times, Cases(block.query, tuple(treatments)))
    return np.transpose([np.einsum("dr,r->d", draws, shares) for draws in by_time])


def _summarise(draws: np.ndarray, tails: tuple[float, float]) -> np.ndarray:
    return np.column_stack([draws.mean(axis=0), *column_quantiles(draws, tails)])
