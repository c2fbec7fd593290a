"""Recognise a panel that was passed as clusters of rows."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from dowhy_sbcf._data import Sample

_LEAST_SHARE = 0.9  # of the clusters that have both arms
_LOG_CHANCE = np.log(1e-4)
_SURVEYED_CLUSTERS = 300


def rollout_column(sample: Sample) -> str:
    """The name of one along which the treatment switches on for good in each cluster, if any."""
    if sample.groups is None or len(sample.treatment.arms) != 2:
        return ""
    sizes, treated = np.bincount(sample.groups), np.bincount(sample.groups, sample.t)
    mixed = np.flatnonzero((treated > 0) & (treated < sizes))[:_SURVEYED_CLUSTERS]
    rows = np.flatnonzero(np.isin(sample.groups, mixed))
    groups, t = sample.groups[rows], sample.t[rows]
    log_orders = (gammaln(sizes + 1) - gammaln(treated + 1) - gammaln(sizes - treated + 1))[mixed]
    for name, codes in zip(sample.names, (*sample.x, *sample.w), strict=True) if len(rows) else ():
        if 2 * len(np.unique(codes[rows])) > len(rows):  # periods recur, as a score's values do not
            continue
        by_arm = pd.Series(codes[rows]).groupby([t, groups])
        is_ordered = (by_arm.max().loc[0] < by_arm.min().loc[1]).to_numpy()
        is_clear = np.log(len(sample.names)) - log_orders[is_ordered].sum() < _LOG_CHANCE
        if is_ordered.mean() >= _LEAST_SHARE and is_clear:
            return str(name)
    return ""
