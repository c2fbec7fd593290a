"""The peer for averages: cross-fitted AIPW with boosting, and partialling out for a dose."""

import numpy as np
from scipy.stats import t as student

from benchmarks.reliability import learners
from benchmarks.reliability.questions import regressors

LEAST_PROPENSITY, LEAST_FOLLOWED = 0.02, 0.05
PERIODS = 5  # within each of which a row's hazard of censoring is constant


def answers(study, seed):
    """For each contrast, (estimate, lower, upper) by question."""
    folds = learners.folds(study, seed)
    return [_partial_out(study, folds)] if study.doses else _compare_arms(study, folds)


def _compare_arms(study, folds):
    weights, arms = learners.row_weights(study), np.eye(len(study.effects) + 1)[study.T].T
    Y, seen = study.Y, np.ones(len(study.Y))
    if study.horizon:
        Y, seen = np.minimum(Y, study.horizon), _censoring_weights(study, folds)
    Y = (Y - Y.mean()) / study.sd
    means, chances = _cross_fit(study, Y, seen, folds)
    inverse = arms * seen / chances.clip(LEAST_PROPENSITY)

    def scores(arm, rows, chance):
        """Of the mean effect in `rows`, which a row has this `chance` of being among."""
        ratios = chance * inverse
        ratios *= (weights @ rows) / (ratios @ weights)[:, None]
        outcomes = rows * means + ratios * (Y - means)
        return study.sd * (outcomes[arm] - outcomes[0])

    found, ones = [], np.ones(len(Y))
    for arm, contrast in enumerate(study.contrasts, start=1):
        overall, among, solved = scores(arm, ones, 1.0), {"treated": arm, "controls": 0}, {}
        for question, columns in regressors(study, contrast).items():
            if question in among:
                own = scores(arm, arms[among[question]], chances[among[question]])
                solved[question] = _solve(own, columns, study, instruments=ones[:, None])
            else:
                solved[question] = _solve(overall, columns, study)
        found.append(solved)
    return found


def _cross_fit(study, Y, seen, folds):
    """Each row's expected outcome in each arm, and its chance of each: [arm, row]."""
    X, T, weights = learners.features(study), study.T, learners.row_weights(study)
    arms = np.eye(len(study.effects) + 1)
    means, chances = np.zeros((2, len(arms), len(Y)))
    for train, test in folds:
        treatment = learners.treatment_model().fit(X[train], T[train], weights[train])
        chances[:, test] = treatment.predict_proba(X[test]).T
        known = train[seen[train] > 0]
        outcome = learners.outcome_model()
        outcome.fit(np.hstack([X, arms[T]])[known], Y[known], (weights * seen)[known])
        for arm in range(len(arms)):
            means[arm, test] = outcome.predict(np.hstack([X[test], arms[[arm] * len(test)]]))
    return means, chances


def _censoring_weights(study, folds):
    """0 where the restricted time is unknown, and otherwise 1 over the chance of knowing it."""
    length, X = study.horizon / PERIODS, np.column_stack([learners.features(study), study.T])
    exposure = (study.Y[:, None] / length - np.arange(PERIODS)).clip(0, 1)
    rows, periods = np.nonzero(exposure)
    censored = ~study.event & (study.horizon > study.Y)
    ended = censored[rows] & np.append(rows[1:] != rows[:-1], True)
    X, exposure = np.column_stack([X[rows], periods]), exposure[rows, periods]
    hazards = np.zeros(len(rows))
    for train, _ in folds:
        fitted = np.isin(rows, train)
        if ended[fitted].any():
            # A rate weighted by its exposure has the piecewise exponential's likelihood.
            model = learners.hazard_model()
            model.fit(X[fitted], (ended / exposure)[fitted], exposure[fitted])
            hazards[~fitted] = model.predict(X[~fitted])
    followed = np.exp(-np.bincount(rows, hazards * exposure, len(study.Y)))
    return ~censored / followed.clip(LEAST_FOLLOWED)


def _partial_out(study, folds):
    """Robinson's regression of residuals on residuals, with a slope that is linear in columns."""
    X, weights = learners.features(study), learners.row_weights(study)

    def residuals(values):
        scaled, fitted = (values - values.mean()) / values.std(), np.zeros(len(values))
        for train, test in folds:
            model = learners.outcome_model().fit(X[train], scaled[train], weights[train])
            fitted[test] = model.predict(X[test])
        return values.std() * (scaled - fitted)

    Y, steps = residuals(study.Y), residuals(study.T) / np.ptp(study.doses)
    return {
        question: _solve(Y, steps[:, None] * columns, study)
        for question, columns in regressors(study, study.contrasts[0]).items()
    }


def _solve(scores, columns, study, instruments=None):
    """The last coefficient of weighted least squares, with its cluster-robust 95% interval."""
    weighted = (columns if instruments is None else instruments).T * learners.row_weights(study)
    solver = np.linalg.solve(weighted @ columns, weighted)
    coefficients = solver @ scores
    influence = solver[-1] * (scores - columns @ coefficients)
    if study.groups is not None:
        influence = np.bincount(np.unique(study.groups, return_inverse=True)[1], influence)
    n = len(influence)
    reach = student.ppf(0.975, n - 1) * np.sqrt(n / (n - 1) * np.sum(influence**2))
    return coefficients[-1], coefficients[-1] - reach, coefficients[-1] + reach
