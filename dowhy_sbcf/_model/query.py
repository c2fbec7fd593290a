"""Encoded rows at which a posterior is evaluated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Query:
    x: np.ndarray  # codes [column, row]
    w: np.ndarray | None = None
    propensity: np.ndarray | None = None  # [row, treatment]
    groups: np.ndarray | None = None  # negative for a cluster that was not in the training rows

    def __len__(self) -> int:
        return self.x.shape[1]

    def take(self, rows: slice | np.ndarray) -> Query:
        return Query(
            self.x[:, rows],
            None if self.w is None else self.w[:, rows],
            None if self.propensity is None else self.propensity[rows],
            None if self.groups is None else self.groups[rows],
        )
