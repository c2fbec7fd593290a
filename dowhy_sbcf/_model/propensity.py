"""The built-in propensity model."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._data import Sample, Variable, every_kth
from .features import Features
from .rows import effective_counts
from .score import Score, fit_score

_ROWS_A_FEATURE = 8
_MOST_FEATURES = 250
_SCREENING_ROWS = 20_000


def _arm_responses(sample: Sample) -> list[np.ndarray]:
    """With several arms every arm gets a score, the control's first, and they are normalised."""
    n_arms = len(sample.treatment.levels)
    return [sample.t] if n_arms <= 2 else [(sample.t == arm) * 1.0 for arm in range(n_arms)]


def fit_built_in(
    sample: Sample,
    codes: np.ndarray,
    variables: list[Variable],
    allowed: np.ndarray,
    seed: np.random.SeedSequence,
) -> list[Score]:
    """Fitted in sample and dense, so that it carries the weak confounders that forests drop."""
    counts, discrete = effective_counts(sample.weights), sample.treatment.discrete
    features = _screen(Features.of(variables, np.flatnonzero(allowed)), sample, codes)
    responses = _arm_responses(sample)
    return [
        fit_score(response, codes, variables, allowed, features, counts, discrete, own_seed)
        for response, own_seed in zip(responses, seed.spawn(len(responses)), strict=True)
    ]


def predict_built_in(scores: list[Score], codes: np.ndarray, discrete: bool) -> np.ndarray:
    values = np.stack([score.predict(codes) for score in scores], axis=1)
    if not discrete:
        return values
    chances = ndtr(values).clip(1e-6, 1 - 1e-6)
    return chances if len(scores) == 1 else chances[:, 1:] / chances.sum(axis=1, keepdims=True)


def _screen(features: Features, sample: Sample, codes: np.ndarray) -> Features:
    """With many features an in-sample index would just repeat the treatment.

    Keep those most related to the outcome: only they can confound, and the choice does not favour
    chance relations with the treatment.
    """
    n_rows = len(sample.t)
    if sample.treatment.discrete:
        n_rows = 2 * int(np.bincount(sample.t.astype(int)).min())
    most = min(max(n_rows // _ROWS_A_FEATURE, 10), _MOST_FEATURES)
    if len(features) <= most:
        return features
    rows = every_kth(len(sample.t), _SCREENING_ROWS)
    outcome = pd.Series(sample.y[rows]).rank(pct=True)
    arms = sample.t[rows] if sample.treatment.discrete else np.zeros(len(outcome))
    centred = (outcome - outcome.groupby(arms).transform("mean")).to_numpy(np.float32)
    strengths = []
    for start in range(0, len(features), 64):
        values = features.take(slice(start, start + 64)).matrix(codes[:, rows])
        strengths.append(np.abs(values @ centred) / (values.std(axis=1) + 1e-9))
    return features.take(np.sort(np.argsort(-np.concatenate(strengths), kind="stable")[:most]))
