"""The draws of the clusters' random effects, in one byte each if there are very many."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

_MOST_EXACT = 2_000_000  # 8 MB: a thousand clusters, by default
# In sds of the cluster's own draws. Rounding to it widens the cluster's interval by 1%.
_STEP = 0.5
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class ClusterDraws:
    """An effect is `centres + steps * (values + dither)`."""

    values: np.ndarray  # [draw, intercept and then slopes, cluster]
    centres: np.ndarray  # these two are [intercept and then slopes, cluster]
    steps: np.ndarray
    dither: np.ndarray  # [draw]: moves the grid, so that rounded draws do not pile up on it

    @classmethod
    def exact(cls, effects: np.ndarray) -> ClusterDraws:
        zeros = np.zeros(effects.shape[1:], np.float32)
        return cls(effects, zeros, zeros + 1, np.zeros(len(effects), np.float32))

    @classmethod
    def of(cls, effects: np.ndarray) -> ClusterDraws:
        """Rounding at the fit, rather than on saving, leaves a loaded model exactly the same."""
        if effects.size <= _MOST_EXACT:
            return cls.exact(effects)
        centres = effects.mean(axis=0, dtype=float).astype(np.float32)
        sds = np.sqrt(sum((draw - centres) ** 2 for draw in effects) / len(effects))
        reach = np.maximum(effects.max(axis=0) - centres, centres - effects.min(axis=0))
        steps = np.maximum(_STEP * sds, reach / 126)
        dither = (np.arange(len(effects)) * _GOLDEN_RATIO % 1 - 0.5).astype(np.float32)
        values, units = np.empty(effects.shape, np.int8), np.where(steps > 0, steps, 1)
        for draw, offset in enumerate(dither):
            values[draw] = np.rint((effects[draw] - centres) / units - offset)
        return cls(values, centres, steps, dither)

    def at(self, clusters: np.ndarray) -> np.ndarray:
        """[draw, intercept and then slopes, each of these clusters]."""
        values = self.values[:, :, clusters].astype(float) + self.dither[:, None, None]
        return self.centres[:, clusters] + self.steps[:, clusters] * values

    def take(self, draws: np.ndarray) -> ClusterDraws:
        return replace(self, values=self.values[draws], dither=self.dither[draws])

    def check(self, n_draws: int, n_kinds: int) -> None:
        shape = (n_draws, n_kinds, self.values.shape[-1])
        shapes = [array.shape for array in vars(self).values()]
        if not (
            shapes == [shape, shape[1:], shape[1:], shape[:1]]
            and all(np.isfinite(array).all() for array in vars(self).values())
            and self.values.dtype == (np.int8 if self.dither.any() else np.float32)
        ):
            raise ValueError("Its clusters' effects are damaged.")
