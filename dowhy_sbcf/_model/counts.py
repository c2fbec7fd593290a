"""How many observations each row is worth to a likelihood.

A model of rows with given covariates has no use for the part of a weight that those covariates
explain: dividing it out leaves the model's target as it is, and wastes no rows. Averages keep the
weights whole.
"""

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.point_predictor import Regressors, fit_mean
from dowhy_sbcf._model.weights import effective_counts

_MOST_FEATURES = 100


def unexplained_counts(sample: Sample, given_treatment: bool) -> np.ndarray | None:
    """What the covariates and the cluster's size leave of the weights, scaled to Kish's size."""
    weights = sample.weights
    if weights is None or not np.ptp(weights[weights > 0]):
        return effective_counts(weights)
    known = {"(treatment)": sample.t} if given_treatment else {}
    if sample.groups is not None:
        known["(size)"] = np.log(np.bincount(sample.groups)[sample.groups])
    rows = np.flatnonzero(weights)
    counted = (sample.with_w(known) if known else sample).take(rows)
    codes, variables = np.concatenate([counted.x, counted.w]), counted.variables
    features = Features.of(variables, range(len(variables)))
    if len(features) > min(len(rows) / 10, _MOST_FEATURES):
        features = features.take(slice(0))
    regressors = Regressors(codes, variables, np.ones(len(codes), bool), features, None)
    logs, left = np.log(weights[rows]), np.zeros(len(weights))
    left[rows] = np.exp(logs - fit_mean(logs, regressors, SeedSequence(0)).predict(codes))
    return effective_counts(left)
