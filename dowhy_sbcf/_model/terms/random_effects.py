"""The draws of the clusters' random effects, in one byte each if there are very many."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_MOST_EXACT = 2_000_000  # 8 MB: a thousand clusters, by default
# In sds of the cluster's own draws. Rounding to it widens the cluster's interval by 1%.
_STEP = 0.5
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class RandomEffects:
    """A cluster's effect in a draw is `centres + steps * (values + dither)`."""

    values: np.ndarray  # [draw, intercept and then slopes, cluster]
    centres: np.ndarray  # these two are [intercept and then slopes, cluster]
    steps: np.ndarray
    dither: np.ndarray  # [draw]: moves the grid, so that rounded draws do not pile up on it
    sds: np.ndarray  # [draw, intercept and then slopes]: between clusters

    @classmethod
    def of(cls, effects: np.ndarray, between_sds: np.ndarray) -> RandomEffects:
        """Rounding at the fit, rather than on saving, leaves a loaded model exactly the same."""
        if effects.size <= _MOST_EXACT:
            zeros = np.zeros(effects.shape[1:], np.float32)
            return cls(effects, zeros, zeros + 1, np.zeros(len(effects), np.float32), between_sds)
        centres = effects.mean(axis=0, dtype=float).astype(np.float32)
        sds = np.sqrt(sum((draw - centres) ** 2 for draw in effects) / len(effects))
        reach = np.maximum(effects.max(axis=0) - centres, centres - effects.min(axis=0))
        steps = np.maximum(_STEP * sds, reach / 126)
        dither = (np.arange(len(effects)) * _GOLDEN_RATIO % 1 - 0.5).astype(np.float32)
        values, units = np.empty(effects.shape, np.int8), np.where(steps > 0, steps, 1)
        for draw, offset in enumerate(dither):
            values[draw] = np.rint((effects[draw] - centres) / units - offset)
        return cls(values, centres, steps, dither, between_sds)

    @property
    def n_clusters(self) -> int:
        return self.values.shape[2]

    def at(self, clusters: np.ndarray) -> np.ndarray:
        """[draw, intercept and then slopes, each of these clusters]."""
        values = self.values[:, :, clusters].astype(float) + self.dither[:, None, None]
        return self.centres[:, clusters] + self.steps[:, clusters] * values

    def terms(self, groups: np.ndarray | None, regressors: list[Any]) -> list[np.ndarray]:
        """Each kind of effect times its regressor. A new cluster's label seeds its draws."""
        if groups is None or not self.n_clusters:
            return []
        labels, places = np.unique(groups, return_inverse=True)
        effects = self.at(labels.clip(0))
        for index in np.flatnonzero(labels < 0):
            normals = np.random.default_rng(-int(labels[index])).normal(size=effects.shape[:2])
            effects[:, :, index] = self.sds * normals
        return [effects[:, kind, places] * factor for kind, factor in enumerate(regressors)]

    def take(self, draws: np.ndarray) -> RandomEffects:
        return replace(
            self, values=self.values[draws], dither=self.dither[draws], sds=self.sds[draws]
        )

    def check(self, n_draws: int, n_regressors: int) -> None:
        shape = (n_draws, 1 + n_regressors if self.n_clusters else 0, self.n_clusters)
        shapes = [array.shape for array in vars(self).values()]
        if not (
            shapes == [shape, shape[1:], shape[1:], shape[:1], shape[:2]]
            and (self.sds >= 0).all()
            and self.values.dtype == (np.int8 if self.dither.any() else np.float32)
        ):
            raise ValueError("Its clusters' effects are damaged.")
