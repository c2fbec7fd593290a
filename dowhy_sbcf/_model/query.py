"""Encoded rows at which a posterior is evaluated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Query:
    """Every field has the rows on its last axis, except `propensity`."""

    x: np.ndarray  # codes [column, row]
    w: np.ndarray | None = None
    propensity: np.ndarray | None = None  # [row, propensity]
    groups: np.ndarray | None = None  # negative for a cluster that was not in the training rows

    def __len__(self) -> int:
        return self.x.shape[1]

    def take(self, rows: slice | np.ndarray) -> Query:
        taken: dict[str, Any] = {
            name: values[rows] if name == "propensity" else values[..., rows]
            for name, values in vars(self).items()
            if values is not None
        }
        return replace(self, **taken)

    def columns(self) -> Iterator[np.ndarray]:
        """Everything that can tell two rows apart."""
        for name, values in vars(self).items():
            if values is not None:
                yield from np.atleast_2d(values.T if name == "propensity" else values)
