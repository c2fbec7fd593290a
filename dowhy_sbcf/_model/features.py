"""Codes as columns of a linear model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dowhy_sbcf._data import Variable

_POSITION = -1
_MIDDLE = 32768


@dataclass(frozen=True)
class Features:
    """Each is an ordered variable's position, or an indicator of one code (0 for missing)."""

    variables: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, variables: Sequence[Variable], indexes: Iterable[int]) -> Features:
        pairs: list[tuple[int, int]] = []
        for index in indexes:
            variable = variables[index]
            pairs += [(index, _POSITION)] * bool(len(variable.cuts))
            first = 0 if variable.has_missing else 1
            pairs += [(index, code) for code in range(first, variable.n_levels + 1)]
            pairs += [(index, code) for code in variable.marks]
        return cls(*np.array(pairs, np.int64).reshape(-1, 2).T)

    def __len__(self) -> int:
        return len(self.variables)

    def take(self, features: np.ndarray | slice) -> Features:
        return Features(self.variables[features], self.codes[features])

    def matrix(self, codes: np.ndarray) -> np.ndarray:
        """Float32 [feature, row]. A missing value sits in the middle."""
        codes = codes[self.variables]
        values = (codes - np.float32(_MIDDLE)) * (codes > 0) / np.float32(2 * _MIDDLE)
        indicators = self.codes != _POSITION
        values[indicators] = codes[indicators] == self.codes[indicators, None]
        return values
