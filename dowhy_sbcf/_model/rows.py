"""The rows that the sampler sees: weighted, merged where they repeat, and shuffled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._sampler import WARM_UP_ROWS, Problem, pad_codes

_MERGE_FROM_ROWS = 20_000


def effective_counts(weights: np.ndarray | None) -> np.ndarray | None:
    """Weights that add up to Kish's effective sample size."""
    return None if weights is None else weights * weights.sum() / np.sum(weights**2)


def standardise(values: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, float, float]:
    """Return float32 scores, the mean and the sd."""
    centre = float(np.average(values, weights=weights))
    reach = float(np.abs(values - centre).max()) or 1.0  # keeps the squares from overflowing
    scale = reach * float(np.sqrt(np.average(((values - centre) / reach) ** 2, weights=weights)))
    return ((values - centre) / (scale or 1.0)).astype(np.float32), centre, scale or 1.0


def arrange_rows(problem: Problem, rng: np.random.Generator) -> Problem:
    if len(problem.response) >= _MERGE_FROM_ROWS:
        problem = merge_repeats(problem)
    if len(problem.response) >= WARM_UP_ROWS:
        problem = take_rows(problem, rng.permutation(len(problem.response)))
    return problem


def take_rows(problem: Problem, rows: np.ndarray) -> Problem:
    codes = pad_codes(np.broadcast_to(np.uint16(0), (len(problem.codes), len(rows))))
    for target, source in zip(codes, problem.codes, strict=True):
        target[: len(rows)] = source[rows]
    columns = {name: getattr(problem, name) for name in ("response", "counts", "spread", "groups")}
    taken = {name: values[rows] for name, values in columns.items() if values is not None}
    return replace(problem, codes=codes, regressors=problem.regressors[:, rows], **taken)


def merge_repeats(problem: Problem) -> Problem:
    """Replace equal rows by one, with their count, mean and spread, if that halves the work."""
    n_rows = len(problem.response)
    columns = [*problem.codes[:, :n_rows], *problem.regressors]
    columns += [] if problem.groups is None else [problem.groups]
    columns += [] if problem.noise else [problem.response]
    cells = np.zeros(n_rows, np.int64)
    for column in columns:
        values, distinct = pd.factorize(column)
        cells, distinct = pd.factorize(cells * len(distinct) + values)
        if len(distinct) > n_rows / 2:
            return problem
    weights = np.ones(n_rows) if problem.counts is None else problem.counts
    counts = np.bincount(cells, weights)
    merged = take_rows(problem, np.unique(cells, return_index=True)[1])
    if problem.noise is None:
        return replace(merged, counts=counts)
    means = np.bincount(cells, weights * problem.response) / np.where(counts > 0, counts, 1)
    squares = weights * (problem.response - means[cells]) ** 2
    spread = np.bincount(cells, squares if problem.spread is None else squares + problem.spread)
    return replace(merged, counts=counts, response=means, spread=spread)
