"""Recognise the training rows later. Rows can be rebuilt from hashes, so never save these."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Sample

_DISTINCT_SHARE = 0.9  # with fewer distinct rows, new ones would match by chance
_SEEN_SHARE = 0.2
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Fingerprint:
    hashes: np.ndarray  # of every row, ascending

    @classmethod
    def of(cls, sample: Sample) -> Fingerprint:
        return cls(_hashes(sample))

    def __deepcopy__(self, memo: object) -> Fingerprint:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle has None in its place."""
        return _nothing, ()

    def is_of(self, sample: Sample) -> bool:
        return np.array_equal(self.hashes, _hashes(sample))

    def overlaps(self, sample: Sample) -> bool:
        """Whether a good part of these rows are training rows."""
        hashes = _hashes(sample)
        is_telling = np.mean(np.diff(self.hashes) != 0) >= _DISTINCT_SHARE
        is_seen = is_telling and np.isin(hashes, self.hashes).mean() > _SEEN_SHARE
        return bool(is_seen) or np.array_equal(self.hashes, hashes)


def _nothing() -> None:
    return None


def _hashes(sample: Sample) -> np.ndarray:
    y = sample.y if sample.observed is None else np.where(sample.observed, sample.y, np.inf)
    hashes = pd.util.hash_array(y + 0.0) * _MULTIPLIER + pd.util.hash_array(sample.t + 0.0)
    for codes in (*sample.x, *sample.w, *([] if sample.event is None else [sample.event])):
        hashes *= _MULTIPLIER
        hashes += codes
    return np.sort(hashes)
