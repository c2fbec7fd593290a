"""Recognise the training rows later, without keeping them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Sample

_KEPT_HASHES = 64
_DISTINCT_SHARE = 0.9  # with fewer distinct rows, new ones would match by chance
_SEEN_SHARE = 0.2
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Fingerprint:
    total: int  # of all the rows' hashes, whatever their order
    lowest: np.ndarray  # the lowest hashes, which are a random sample of the rows
    is_weighted: bool

    @classmethod
    def of(cls, sample: Sample) -> Fingerprint:
        hashes = _hashes(sample)
        distinct = np.unique(hashes)
        telling = len(distinct) >= _DISTINCT_SHARE * len(hashes)
        return cls(
            _total(hashes), distinct[: _KEPT_HASHES * telling].copy(), sample.weights is not None
        )

    def is_of(self, sample: Sample) -> bool:
        return self.total == _total(_hashes(sample))

    def overlaps(self, sample: Sample, n_training_rows: int) -> bool:
        """Whether a good part of these rows are training rows."""
        hashes = _hashes(sample)
        n_found = np.isin(self.lowest, hashes).sum()
        n_seen = n_found * n_training_rows / max(len(self.lowest), 1)
        return self.total == _total(hashes) or (n_found > 1 and n_seen > _SEEN_SHARE * len(hashes))


def _hashes(sample: Sample) -> np.ndarray:
    y = sample.y if sample.observed is None else np.where(sample.observed, sample.y, np.inf)
    hashes = pd.util.hash_array(y + 0.0) * _MULTIPLIER + pd.util.hash_array(sample.t + 0.0)
    for codes in (*sample.x, *sample.w, *([] if sample.event is None else [sample.event])):
        hashes *= _MULTIPLIER
        hashes += codes
    return pd.util.hash_array(hashes).view(np.int64)


def _total(hashes: np.ndarray) -> int:
    return int(hashes.view(np.uint64).sum()) % 2**31
