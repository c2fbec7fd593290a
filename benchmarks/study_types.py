"""Binary outcomes, three arms, doses, weights, clusters and messy covariates, against EconML.

Each design is one change to a confounded study with ten covariates. Individual effects are
scored on the training rows, and the average effect against the mean of their true effects.
With survey weights both are weighted, so they refer to the population.
"""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from benchmarks.runner import FIRST_SEED, count, parser, run, show, source_digest, with_error


class Study(NamedTuple):
    Y: np.ndarray
    T: np.ndarray
    X: pd.DataFrame
    effects: np.ndarray  # a row for each arm but the control, or the slope of a dose
    sample_weight: np.ndarray | None = None
    groups: np.ndarray | None = None
    discrete_treatment: bool = True


def _base(rng, n=1000):
    """Covariates, prognostic score, effect and the treatment's logit."""
    x = rng.standard_normal((10, n))
    x[7:] = x[7:] > 0.3
    prognostic = x[0] + np.sin(2 * x[1]) + 0.5 * x[2] * x[3] + x[7]
    effect = 1 + np.tanh(x[0]) + 0.5 * x[4] * x[8]
    logit = 0.6 * x[0] - 0.4 * x[1] + 0.4 * x[7] - 0.3
    return pd.DataFrame(x.T).add_prefix("x"), prognostic, effect, logit


def _observe(rng, X, prognostic, effect, logit):
    T = rng.binomial(1, expit(logit))
    return Study(prognostic + effect * T + rng.standard_normal(len(X)), T, X, effect[None])


def binary_outcome(rng):
    X, prognostic, effect, logit = _base(rng, 2000)
    risks = expit([prognostic - 1, prognostic - 1 + effect])
    T = rng.binomial(1, expit(logit))
    return Study(rng.binomial(1, np.choose(T, risks)), T, X, np.diff(risks, axis=0))


def three_arms(rng):
    X, prognostic, effect, logit = _base(rng, 1500)
    effects = np.array([0 * effect, effect, np.where(X["x5"] > 0, 1.0, -0.5)])
    shares = softmax([0 * logit, logit, -0.5 * logit], axis=0)
    T = rng.multinomial(1, shares.T).argmax(axis=1)
    return Study(
        prognostic + np.choose(T, effects) + rng.standard_normal(len(X)), T, X, effects[1:]
    )


def dose(rng):
    X, prognostic, effect, logit = _base(rng)
    T = 2 + logit + rng.standard_normal(len(X))
    Y = prognostic + effect * T + rng.standard_normal(len(X))
    return Study(Y, T, X, effect[None], discrete_treatment=False)


def survey_weights(rng):
    """An unrecorded stratum, whose effect is larger by 1, is sampled at four times the rate."""
    X, prognostic, effect, logit = _base(rng)
    oversampled = rng.integers(0, 2, len(X))
    study = _observe(rng, X, prognostic, effect + oversampled, logit)
    weights = np.where(oversampled, 1.0, 4.0) * rng.lognormal(0, 0.3, len(X))
    return study._replace(effects=effect[None] + 1 / 5, sample_weight=weights)


def treatment_by_cluster(rng):
    X, prognostic, effect, _ = _base(rng)
    groups = np.arange(len(X)) % 40
    T = rng.permutation(40)[groups] % 2
    intercept, slope = rng.normal(0, [[0.7], [0.3]], (2, 40))[:, groups]
    Y = prognostic + intercept + (effect + slope) * T + rng.standard_normal(len(X))
    return Study(Y, T, X, effect[None] + slope.mean(), groups=groups)


def missing_covariates(rng):
    """A fifth of the cells are missing. That x0 is missing matters, but not a value unseen."""
    X, *_ = _base(rng)
    X = X.mask(rng.random(X.shape) < 0.2)
    x, gap = X.fillna(0).to_numpy().T, X["x0"].isna().to_numpy()
    prognostic = x[0] + np.sin(2 * x[1]) + 0.5 * x[2] * x[3] + x[7] + gap
    effect = 1 + np.tanh(x[0]) + 0.5 * x[4] * x[8] + gap
    return _observe(rng, X, prognostic, effect, 0.6 * x[0] - 0.4 * x[1] + 0.8 * gap - 0.3)


def many_levels(rng):
    X, prognostic, effect, logit = _base(rng, 4000)
    shop = rng.integers(0, 500, len(X))
    level, slope = rng.normal(0, 0.5, (2, 500))[:, shop]
    X["shop"] = [f"shop {i}" for i in shop]
    return _observe(rng, X, prognostic + level, effect + slope, logit)


DESIGNS = {
    "binary outcome": binary_outcome,
    "three arms": three_arms,
    "dose": dose,
    "survey weights": survey_weights,
    "treatment by cluster": treatment_by_cluster,
    "missing covariates": missing_covariates,
    "500 levels": many_levels,
}
PEERS = ["CausalForestDML", "LinearDML", "LinearDRLearner", "XLearner"]


def _peers_for(design):
    """LinearDRLearner and XLearner need arms, and XLearner takes no weights."""
    unable = {"dose": ["LinearDRLearner", "XLearner"], "survey weights": ["XLearner"]}
    return [peer for peer in PEERS if peer not in unable.get(design, [])]


def _numeric(study, seed):
    """What EconML needs: gaps filled and flagged, and a cross-fitted mean outcome for a level."""
    from sklearn.impute import SimpleImputer
    from sklearn.preprocessing import TargetEncoder

    X = study.X.copy()
    if "shop" in X:
        X["shop"] = TargetEncoder(random_state=seed).fit_transform(X[["shop"]], study.Y)
    return SimpleImputer(add_indicator=True).fit_transform(X)


def _fit_peer(method, study, X, seed):
    from econml import dml, dr
    from econml.metalearners import XLearner
    from sklearn.ensemble import GradientBoostingRegressor

    if method == "XLearner":
        learner = XLearner(models=GradientBoostingRegressor(random_state=seed))
        return learner.fit(study.Y, study.T, X=X)
    options = {"random_state": seed, "discrete_outcome": len(np.unique(study.Y)) == 2}
    if method == "LinearDRLearner":
        model = dr.LinearDRLearner(min_propensity=0.01, **options)
    else:
        options |= {"n_jobs": 1} if method == "CausalForestDML" else {}
        model = getattr(dml, method)(discrete_treatment=study.discrete_treatment, **options)
    return model.fit(study.Y, study.T, X=X, sample_weight=study.sample_weight, groups=study.groups)


def _score(study, estimates, intervals, average_intervals):
    """Average over the arms. Each argument has an entry for each arm, or is None."""

    def mean(values):
        return np.average(values, axis=-1, weights=study.sample_weight)

    errors = np.reshape(estimates, study.effects.shape) - study.effects
    scores = {"error": np.sqrt(mean(errors**2)).mean(), "average error": abs(mean(errors)).mean()}
    if intervals is not None:
        low, high = np.reshape(intervals, (len(errors), 2, -1)).swapaxes(0, 1)
        scores["coverage"] = mean((low <= study.effects) & (study.effects <= high)).mean()
        low, high = np.reshape(average_intervals, (-1, 2)).T
        truth = mean(study.effects)
        scores["average coverage"] = np.mean((low <= truth) & (truth <= high))
        scores["average width"] = np.mean(high - low)
    return scores


def new_design_of_ours(design, seed, version):
    from dowhy_sbcf import ShrinkageBCF

    study = DESIGNS[design](np.random.default_rng(seed))
    start = time.process_time()
    options = {"discrete_treatment": study.discrete_treatment, "dose_curve": False}
    model = ShrinkageBCF(random_state=seed, n_jobs=1, progress=False, **options)
    model.fit(study.Y, study.T, X=study.X, sample_weight=study.sample_weight, groups=study.groups)
    draws = np.array([model.effect_draws(study.X, T1=i + 1) for i in range(len(study.effects))])
    averages = np.average(draws, axis=2, weights=study.sample_weight)
    intervals = ([np.quantile(arm, [0.025, 0.975], axis=0) for arm in d] for d in (draws, averages))
    return {**_score(study, draws.mean(axis=1), *intervals), "seconds": time.process_time() - start}


def new_design_of_peer(method, design, seed):
    study = DESIGNS[design](np.random.default_rng(seed))
    start = time.process_time()
    X, arms = _numeric(study, seed), range(1, len(study.effects) + 1)
    model = _fit_peer(method, study, X, seed)
    intervals = averages = None
    if method != "XLearner":
        intervals = [model.effect_interval(X, T1=arm) for arm in arms]
        # ate_interval takes no weights, so it gets rows repeated in proportion to them.
        rows = X if study.sample_weight is None else X.repeat(_copies(study.sample_weight), axis=0)
        averages = [model.ate_interval(rows, T1=arm) for arm in arms]
    scores = _score(study, [model.effect(X, T1=arm) for arm in arms], intervals, averages)
    return {**scores, "seconds": time.process_time() - start}


def _copies(weights):
    return np.rint(4 * weights / weights.mean()).astype(int)


def report(ours, peers):
    alone, paired = [], []
    columns = ["error", "coverage", "average error", "average coverage", "average width"]
    for design, mine in ours.groupby("design", sort=False):
        means = {column: with_error(mine[column], 3) for column in columns}
        seconds = f"{mine.seconds.mean():.1f}"
        alone.append({"design": design, "data sets": len(mine), **means, "CPU seconds": seconds})
        theirs = peers[peers.design == design]
        same = mine[mine.seed.isin(theirs.seed)]
        row = {"design": design, "data sets": len(same)}
        table = theirs.groupby("method")[columns].mean()
        for column in ["error", "average error"]:
            best = table[column].idxmin()
            row[f"{column}: ours"] = f"{same[column].mean():.3f}"
            row[f"{column}: EconML's best"] = f"{table[column][best]:.3f} ({best})"
        best = table.dropna()["error"].idxmin()
        for column in ["coverage", "average coverage"]:
            row[f"{column}: ours"] = f"{same[column].mean():.2f}"
            row[f"{column}: EconML's best"] = f"{table[column][best]:.2f} ({best})"
        paired.append(row)
    show("Ours: root mean squared error of individual effects, and 95% intervals", alone)
    show("Against EconML on the same data", paired)
    print("\nEconML's coverage is that of its most accurate estimator with intervals.")


def main():
    options = parser(__doc__, replications=20)
    options.add_argument("--peer-replications", type=count, default=3)
    options.add_argument("--designs", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    options = options.parse_args()

    def cases(replications):
        seeds = range(FIRST_SEED, FIRST_SEED + replications)
        return [{"design": design, "seed": seed} for design in options.designs for seed in seeds]

    peer_cases = [
        {"method": method, **case}
        for case in cases(min(options.peer_replications, options.replications))
        for method in _peers_for(case["design"])
    ]
    peers = run(new_design_of_peer, peer_cases, options.jobs)
    own_cases = [{**case, "version": source_digest()} for case in cases(options.replications)]
    report(run(new_design_of_ours, own_cases, options.jobs), peers)


if __name__ == "__main__":
    main()
