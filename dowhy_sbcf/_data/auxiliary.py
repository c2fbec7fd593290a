"""The optional values for each row: known propensities, survey weights and clusters."""

import zlib
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import labels, text
from dowhy_sbcf._data.messages import listing, rows_where
from dowhy_sbcf._data.tables import as_series, is_scalar, read_table
from dowhy_sbcf._data.treatments import Treatment
from dowhy_sbcf._data.values import check_complete, read_finite


def check_propensity(values: Any, treatment: Treatment, n_rows: int) -> np.ndarray:
    """Return the probabilities of the arms but the control, or the expected dose, by row."""
    scalar = is_scalar(values)
    frame, named = read_table(np.full(n_rows, values) if scalar else values, "propensity")
    _check_length(len(frame), n_rows, "propensity")
    return treatment.read_propensity(frame, named)


def check_weights(values: Any, n_rows: int) -> np.ndarray | None:
    """Return the weights with mean 1, or None if there are none or all are equal."""
    if values is None:
        return None
    weights = read_finite(as_series(values, "sample_weight"), "sample_weight")
    if not is_scalar(values):
        _check_length(len(weights), n_rows, "sample_weight")
    if (weights < 0).any():
        raise ValueError(
            f"sample_weight is negative in {rows_where(weights < 0)}. Weights must be 0 or more."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Some weights must be positive.")
    # Rounding removes the last bits, in which c * w / max(c * w) still depends on c.
    weights = (weights / weights.max()).astype(np.float32).astype(np.float64)
    return None if weights.min() == 1 else weights / weights.mean()


def row_shares(sample_weight: Any, n_rows: int) -> np.ndarray:
    weights = check_weights(sample_weight, n_rows)
    return np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum()


def read_groups(values: Any) -> tuple[np.ndarray | None, tuple[Any, ...]]:
    """Check the training clusters; return each row's index into their labels, and the labels."""
    if values is None:
        return None, ()
    series = as_series(values, "groups")
    codes, found = labels.factorize(series, "groups")
    check_complete(codes < 0, "groups")
    if series.dtype.kind == "O" and not isinstance(series.dtype, pd.CategoricalDtype):
        text.check_no_missing_marks(found, "groups")
    if len(found) < 2:
        raise ValueError(
            f"groups has only one cluster, {listing(found)}. Pass each row's cluster, or None."
        )
    order = sorted(range(len(found)), key=lambda i: labels.spelled_order(found[i]))
    return np.argsort(order).astype(np.int32)[codes], tuple(found[i] for i in order)


def encode_groups(values: Any, group_labels: tuple[Any, ...]) -> np.ndarray:
    """Return each row's cluster. A new one gets a negative code that depends on its label only."""
    if not group_labels:
        raise ValueError("The model was fitted without groups, so pass groups=None.")
    indexes, new = labels.match(as_series(values, "groups"), group_labels, "groups")
    check_complete(indexes < 0, "groups")
    digests = (zlib.crc32(labels.spelling(label).encode(errors="replace")) for label in new)
    codes = [*range(len(group_labels)), *(-1 - digest % (2**31 - 1) for digest in digests)]
    return np.array(codes, np.int32)[indexes]


def _check_length(length: int, n_rows: int, argument: str) -> None:
    if length != n_rows:
        raise ValueError(
            f"{argument} has length {length:,}, but there are {n_rows:,} rows. "
            "Pass one value for each row."
        )
