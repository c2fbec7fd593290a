"""Propensity scores: the built-in model, or the user's own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.validation import has_fit_parameter

from .._data import Encoder, Sample, Variable, every_kth
from .features import Features
from .rows import effective_counts
from .score import Score, fit_score

_ROWS_A_FEATURE = 8
_MOST_FEATURES = 250
_SCREENING_ROWS = 20_000


def arm_responses(sample: Sample) -> list[np.ndarray]:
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
    responses = arm_responses(sample)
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


@dataclass(frozen=True)
class OwnModel:
    """A user's scikit-learn model, with the preparation of its columns."""

    models: list[Any]
    names: list[Hashable]
    encoder: Encoder | None  # None if the model takes the frame as it is
    preparation: Any
    discrete: bool

    def inputs(self, frame: pd.DataFrame) -> Any:
        frame = frame.loc[:, self.names]
        if self.encoder is None:
            return frame
        return self.preparation.transform(self.encoder.to_numeric(frame).to_numpy(float))

    def predict(self, frame: pd.DataFrame) -> np.ndarray:
        inputs = self.inputs(frame)
        if not self.discrete:
            return np.asarray(self.models[0].predict(inputs), float).reshape(-1, 1)
        chances = np.hstack([model.predict_proba(inputs)[:, 1:] for model in self.models])
        if not np.isfinite(chances).all():
            raise ValueError("model_propensity returned scores that are not finite: try another.")
        chances = chances.astype(float).clip(1e-6, 1 - 1e-6)
        if len(self.models) == 1:
            return chances
        return chances[:, 1:] / chances.sum(axis=1, keepdims=True)


def fit_own(
    template: Any,
    sample: Sample,
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    seed: np.random.SeedSequence,
) -> OwnModel:
    """Most models get numbers: levels one-hot, and gaps filled and flagged."""
    frame, encoder, preparation = frame.loc[:, list(names)], None, None
    if not _takes_frames(template):
        encoder = Encoder.learn(frame, "X")
        levels = [index for index, variable in enumerate(encoder.variables) if variable.n_levels]
        preparation = make_column_transformer(
            (OneHotEncoder(handle_unknown="ignore", sparse_output=False), levels),
            remainder=SimpleImputer(add_indicator=True, keep_empty_features=True),
        ).fit(encoder.to_numeric(frame).to_numpy(float))
    own = OwnModel([], list(names), encoder, preparation, sample.treatment.discrete)
    inputs = own.inputs(frame)
    weighted = sample.weights is not None and has_fit_parameter(template, "sample_weight")
    for response in arm_responses(sample):
        model = _seeded(clone(template), seed.spawn(1)[0])
        target = response.astype(int) if own.discrete else response
        model.fit(inputs, target, **({"sample_weight": sample.weights} if weighted else {}))
        own.models.append(model)
    return own


def _takes_frames(model: Any) -> bool:
    """Our own estimators do, and so does a pipeline that starts by choosing columns."""
    first = model.steps[0][1] if isinstance(model, Pipeline) else model
    return type(first).__module__.startswith("dowhy_sbcf") or hasattr(first, "transformers")


def _seeded(model: Any, seed: np.random.SeedSequence) -> Any:
    """An unseeded model would use, and change, the global random state."""
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    return model.set_params(**dict.fromkeys(unseeded, int(seed.generate_state(1)[0] >> 1)))
