"""From the user's tables, at prediction, to counts of rows and codes."""

from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Encoder, as_frame, check_aligned
from dowhy_sbcf._data.tables import is_scalar


def side_by_side(x_encoder: Encoder, X: Any, w_encoder: Encoder, W: Any) -> pd.DataFrame:
    """Return the columns of X and then of W, as the user's own propensity model sees them."""
    frames = [
        encoder.frame(table).reset_index(drop=True)
        for encoder, table in ((x_encoder, X), (w_encoder, W))
        if encoder.names
    ]
    return pd.concat(frames, axis=1) if frames else pd.DataFrame()


def count_rows(**named: Any) -> int:
    """Return the common length of the arguments, or 1 if all are None or scalars."""
    given = {name: value for name, value in named.items() if not is_scalar(value)}
    check_aligned(**given)
    if not given:
        return 1
    name, value = next(iter(given.items()))
    n_rows = (value if hasattr(value, "shape") else as_frame(value, name)).shape[0]
    if n_rows == 0:
        raise ValueError(f"{name} has no rows.")
    return n_rows


def codes_of(encoder: Encoder, table: Any, argument: str, n_rows: int) -> np.ndarray:
    if encoder.names:
        return encoder.encode(table)
    if table is not None and as_frame(table, argument).shape[1]:
        raise ValueError(f"{argument} was passed, but the model was fitted without {argument}.")
    return np.empty((0, n_rows), np.uint16)
