"""A study's training rows and new rows, with the true effect of each."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Split(NamedTuple):
    X: pd.DataFrame
    T: np.ndarray
    Y: np.ndarray
    effect: np.ndarray
    X_new: pd.DataFrame
    effect_new: np.ndarray


def split(X, T, Y, effect, n_train):
    train, new = slice(n_train), slice(n_train, None)
    return Split(X.iloc[train], T[train], Y[train], effect[train], X.iloc[new], effect[new])
