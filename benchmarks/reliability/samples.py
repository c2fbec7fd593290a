"""How a finished study of any design reaches the analyst: thinned, in strata, hidden or copied."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from benchmarks.reliability.study import standard, standard_ranks

STRATA_KEEP = 0.5  # about this share of a stratified study's rows is sampled
_BY_ROW = ["Y", "T", "weights", "groups", "event"]


def as_sampled(study, rng):
    traits = study.traits
    if traits["weights"] == "thinned":
        study = _thinned(study, rng)
    if traits["weights"] == "stratified":
        study = _stratified(study, rng)
    if traits["modifiers"] in ("readings", "only W") and not study.adjusted_only:
        study = _behind_readings(study, rng)
    if traits["clusters"] == "copies":
        people = np.arange(len(study.Y))
        copies = rng.integers(2, 6, size=len(people) if traits["weights"] == "1 / size" else None)
        study = _take(study._replace(groups=people), np.repeat(people, copies))
    if traits["weights"] == "1 / size":
        if study.groups is None:
            return study._replace(traits=traits | {"weights": "none"})
        study = study._replace(weights=1 / np.bincount(study.groups)[study.groups])
    return study


def _take(study, rows):
    fields = {name: getattr(study, name) for name in [*_BY_ROW, "effects", "effects_given_x"]}
    taken = {name: values[..., rows] for name, values in fields.items() if values is not None}
    return study._replace(X=study.X.iloc[rows].reset_index(drop=True), **taken)


def _thinned(study, rng):
    """Some rows are a sample of 5 to 20% from a large stratum in which little happens."""
    n_rows = len(study.Y)
    dull = rng.random(n_rows) < rng.uniform(0.3, 0.5)
    share = np.where(dull, 0.0 if study.horizon else 0.05, 1.0)  # of the outcome, or of its chance
    idle = rng.random(n_rows) >= share
    values, counts = np.unique(study.Y, return_counts=True)
    if study.horizon:
        study = study._replace(event=study.event & ~idle)
        Y = np.where(idle, 1.1 * study.horizon, study.Y)
    elif len(values) == n_rows:
        Y = share * study.Y
    else:
        Y = np.where(idle, values[counts.argmax()], study.Y)
    given_x = study.effects_given_x
    return study._replace(
        Y=Y,
        X=study.X.assign(dormant=1.0 * dull),
        effects=share * study.effects,
        effects_given_x=None if given_x is None else share * given_x,
        weights=np.where(dull, 1 / rng.uniform(0.05, 0.2), 1.0),
    )


def _stratified(study, rng):
    """The chance of being sampled follows a covariate and the arm, or the half of the doses."""
    ranks = standard_ranks(study.covariates["X"].iloc[:, 0])
    arms = 1 * (np.median(study.T) < study.T) if study.doses else study.T
    # The commonest arm is the one that is thinned most, as it would be in a survey.
    by_arm = np.where(arms == np.bincount(arms).argmax(), rng.uniform(0.3, 0.6), 1.0)
    chances = by_arm * np.where(ranks > 0, rng.uniform(0.25, 0.6), 1.0)
    kept = np.flatnonzero(rng.random(len(chances)) < chances)
    return _take(study._replace(weights=1 / chances), kept)


def _behind_readings(study, rng):
    """Every covariate moves to W. X is noisy readings of three of them, or noise alone.

    With the study's rows as the population, Bayes' rule gives the mean effect given the readings.
    """
    ranks = np.array([standard_ranks(column) for _, column in study.X.items()])
    leaders = np.argsort(-np.abs(ranks @ standard(study.effects[0])), kind="stable")[:3]
    signal = (study.traits["modifiers"] == "readings") * ranks[leaders].T
    readings = signal + rng.normal(size=signal.shape)
    log_prior = 0.0 if study.weights is None else np.log(study.weights)
    chances = softmax(readings @ signal.T - (signal**2).sum(axis=1) / 2 + log_prior, axis=1)
    return study._replace(
        X=study.X.join(pd.DataFrame(readings).add_prefix("reading")),
        adjusted_only=tuple(study.X),
        effects_given_x=study.effects @ chances.T,
    )
