"""One method on one study, as the cached tasks of the runner."""

import time
import warnings

import numpy as np

import dowhy_sbcf
from benchmarks.reliability import clusters, composed, peers, real
from benchmarks.reliability.study import Estimate, score


def load(name, seed, folder):
    return composed.make(seed) if name == "composed" else real.make(*name.split(": "), seed, folder)


def ours(study, seed, **options):
    model = dowhy_sbcf.ShrinkageBCF(random_state=seed, n_jobs=1, progress=False, **options)
    design = {"sample_weight": study.weights, "groups": study.groups}
    model.fit(study.Y, study.T, X=study.X, **design)
    arms, tails = range(1, len(study.effects) + 1), [0.025, 0.975]
    averages = np.array([model.ate_draws(study.X, T1=arm, **design) for arm in arms])
    # The peers' effects are not given a row's cluster, so only our intervals are.
    effects = np.array([model.effect(study.X, T1=arm) for arm in arms])
    rows = np.array([model.effect_interval(study.X, T1=arm, groups=study.groups) for arm in arms])
    return Estimate(averages.mean(axis=1), np.quantile(averages, tails, axis=1).T, effects, rows)


def reliability_of_ours(name, seed, version, folder):
    study, start = load(name, seed, folder), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scores = score(ours(study, seed), study)
        except (ValueError, ArithmeticError) as error:
            scores = {"absurd": 1.0, "coverage": 0.0, "refusal": str(error)}
    said = [str(each.message) for each in caught if each.category is dowhy_sbcf.FitWarning]
    return {**study.traits, **scores, "warnings": said, "seconds": time.process_time() - start}


def reliability_of_peer(method, name, seed, folder):
    study = load(name, seed, folder)
    return score(peers.PEERS[method](study, seed), study)


def confounding_clusters(n_clusters, size, seed, version):
    study = clusters.make(n_clusters, size, seed)
    mine = ours(study, seed)
    return {
        "error": mine.averages[0] - clusters.EFFECT,
        "coverage": score(mine, study)["coverage"],
        "within": clusters.within_least_squares(study).averages[0] - clusters.EFFECT,
    }
