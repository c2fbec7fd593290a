"""Shapley values of the effects, for tables of any width and type.

The explainers of the shap package reseed NumPy's global generator, stop at 249 columns, and take
values that are merely close, such as dates, to be equal. Only its container for results is used.
"""

import math
from collections.abc import Callable

import numpy as np

# Maps rows, as [rows, columns], to their effects, as [rows, arms].
Effect = Callable[[np.ndarray], np.ndarray]

MAX_EXACT_COLUMNS = 10
_EVALUATIONS = 500  # for each pair of a row and a background row, if one walk needs no more
_BLOCK_CELLS = 2**24


def shapley_values(
    effect: Effect, rows: np.ndarray, n_background: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, as [rows, columns, arms], and the background's mean effect.

    The two add up to each row's effect, also where the values are a Monte Carlo estimate.
    """
    rng = np.random.default_rng(0)
    background = rows
    if n_background is not None and n_background < len(rows):
        background = rows[np.sort(rng.choice(len(rows), n_background, replace=False))]
    n_columns = rows.shape[1]
    if n_columns <= MAX_EXACT_COLUMNS:
        values = [_over_all_subsets(effect, row, background) for row in rows]
    else:
        # A walk for each background row, rather than the same few for all, has less error.
        n_pairs = max(_EVALUATIONS // (2 * n_columns), 1)
        starts = np.repeat(background, n_pairs, axis=0)
        turns = rng.permuted(np.tile(np.arange(n_columns), (len(starts), 1)), axis=1)
        starts, turns = np.vstack([starts, starts]), np.vstack([turns, n_columns - 1 - turns])
        values = [_over_walks(effect, row, starts, turns) for row in rows]
    return np.array(values), effect(background).mean(axis=0)


def _over_all_subsets(effect: Effect, row: np.ndarray, background: np.ndarray) -> np.ndarray:
    n_columns = len(row)
    inside = (np.arange(2**n_columns)[:, None] >> np.arange(n_columns)) % 2 == 1
    worth = sum(
        _effects_of_mixes(effect, row, background[block], inside).sum(axis=0)
        for block in _blocks(len(background), inside.size)
    )
    # A subset of k others precedes a column in this share of all orders.
    shares = np.array([1 / (n_columns * math.comb(n_columns - 1, k)) for k in range(n_columns)])
    others = inside.sum(axis=1, keepdims=True) - inside
    return (np.where(inside, 1, -1) * shares[others]).T @ worth / len(background)


def _over_walks(
    effect: Effect, row: np.ndarray, starts: np.ndarray, turns: np.ndarray
) -> np.ndarray:
    """Walk from each start to the row, changing each column at its turn."""
    steps, total = np.arange(len(row) + 1)[:, None], np.zeros(())
    for block in _blocks(len(starts), len(steps) * len(row)):
        changed = turns[block, None, :] < steps
        gains = np.diff(_effects_of_mixes(effect, row, starts[block], changed), axis=1)
        total = total + np.take_along_axis(gains, turns[block, :, None], axis=1).sum(axis=0)
    return total / len(starts)


def _effects_of_mixes(
    effect: Effect, row: np.ndarray, others: np.ndarray, from_row: np.ndarray
) -> np.ndarray:
    """[other row, mix, arm], where a mix takes the marked columns from `row`."""
    mixes = np.where(from_row, row, others[:, None, :])
    return effect(mixes.reshape(-1, len(row))).reshape(*mixes.shape[:2], -1)


def _blocks(n_items: int, cells_each: int) -> list[slice]:
    size = max(_BLOCK_CELLS // cells_each, 1)
    return [slice(start, start + size) for start in range(0, n_items, size)]
