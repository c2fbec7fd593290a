"""Clusters that confound: better clinics treat more often. The noise has sd 1."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.reliability.study import Estimate, Study

SIZES = [(150, 4), (40, 15), (20, 50)]  # clusters, and rows in each
EFFECT = 0.5


def make(n_clusters, size, seed):
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(n_clusters), size)
    quality, x = rng.normal(size=n_clusters)[groups], rng.normal(size=(3, len(groups)))
    x[1] += 0.5 * quality  # they see different patients, too
    T = rng.binomial(1, expit(quality + 0.5 * x[0] + 0.3 * x[1]))
    Y = quality + x[0] + 0.5 * x[1] + EFFECT * T + rng.normal(size=len(T))
    X = pd.DataFrame(x.T).add_prefix("x")
    return Study(Y, T, X, np.full((1, len(T)), EFFECT), {}, groups=groups)


def within_least_squares(study):
    columns = pd.DataFrame(np.column_stack([study.Y, study.T, study.X]))
    deviations = (columns - columns.groupby(study.groups).transform("mean")).to_numpy()
    return Estimate(np.linalg.lstsq(deviations[:, 1:], deviations[:, 0])[0][:1])
