"""Recognise training rows among others, in any order."""

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Sample

_DISTINCT_SHARE = 0.9  # with fewer distinct rows, new ones would match by chance
_SEEN_SHARE = 0.2
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def compare_rows(training: Sample, sample: Sample) -> tuple[bool, bool]:
    """Whether these are the training rows, and whether a good part of them are."""
    known, hashes = _hashes(training), _hashes(sample)
    is_same = np.array_equal(known, hashes)
    is_telling = np.mean(np.diff(known) != 0) >= _DISTINCT_SHARE
    return is_same, is_same or bool(is_telling and np.isin(hashes, known).mean() > _SEEN_SHARE)


def _hashes(sample: Sample) -> np.ndarray:
    y = sample.y if sample.observed is None else np.where(sample.observed, sample.y, np.inf)
    hashes = pd.util.hash_array(y + 0.0) * _MULTIPLIER + pd.util.hash_array(sample.t + 0.0)
    for codes in (*sample.x, *sample.w, *([] if sample.event is None else [sample.event])):
        hashes *= _MULTIPLIER
        hashes += codes
    return np.sort(hashes)
