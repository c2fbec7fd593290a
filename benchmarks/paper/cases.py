"""The units of work. Each returns its scores as ``{"method|measure": value}``."""

import numpy as np
from econml.metalearners import SLearner, TLearner

import dowhy_sbcf
from benchmarks.paper import designs
from benchmarks.paper.peers import PEERS, effects_of
from benchmarks.runner import coverage, rmse

PROPENSITY = "(propensity)"
RELEVANT = ("X1", "X2", "X3", "X4", "X20")


def _chain(seed, burnin=3000, sweeps=7000, kept=250):
    """The paper's sweeps, thinned: more draws would only make prediction slower."""
    return {
        "n_burnin": burnin,
        "n_draws": kept,
        "thin": sweeps // kept,
        "random_state": seed,
        "n_jobs": 1,
        "progress": False,
    }


def _estimate_propensity(split, seed):
    _, T, X = split.training()
    model = dowhy_sbcf.BARTClassifier(**_chain(seed, 1000, 1000)).fit(X, T)
    return model.predict_proba(X)[:, 1]


def _fit(split, seed, propensity, kept=250, **options):
    Y, T, X = split.training()
    model = dowhy_sbcf.ShrinkageBCF.published(**_chain(seed, kept=kept), **options)
    return model.fit(Y, T, X=X, propensity=propensity)


def _dart(seed, sparse=True, **chain):
    return dowhy_sbcf.BARTRegressor(sparse=sparse, **_chain(seed, **chain))


def _errors(split, effects):
    truth = split.study.effect
    return {
        "train": rmse(effects[split.train], truth[split.train]),
        "test": rmse(effects[split.test], truth[split.test]),
    }


def _calibration(split, seed, propensity, **options):
    model = _fit(split, seed, propensity, kept=500, **options)
    draws, truth = model.effect_draws(split.study.X), split.study.effect
    return {
        "bias": draws.mean() - truth.mean(),
        "error": rmse(draws.mean(axis=0), truth),
        "coverage": coverage(*np.quantile(draws, [0.025, 0.975], axis=0), truth),
        "on propensity": model.split_probabilities_["prognostic"].get(PROPENSITY, np.nan),
    }


def oracle(split, seed):
    propensity = _estimate_propensity(split, seed)
    five = list(split.study.X.columns[:5])
    variants = {
        "BCF": {"sparse": False},
        "Oracle BCF": {"sparse": False, "prognostic_covariates": five, "effect_covariates": five},
        "SH-BCF": {},
    }
    return {
        name: _calibration(split, seed, propensity, **options) for name, options in variants.items()
    }


def split_probabilities(split, seed):
    Y, T, X = split.training()
    forests = _fit(split, seed, _estimate_propensity(split, seed)).split_probabilities_
    found = {
        "S-DART": _dart(seed).fit(X.assign(Z=T), Y).split_probabilities_,
        "T-DART, control": _dart(seed).fit(X[T == 0], Y[T == 0]).split_probabilities_,
        "T-DART, treated": _dart(seed).fit(X[T == 1], Y[T == 1]).split_probabilities_,
        "SH-BCF, prognostic": forests["prognostic"],
        "SH-BCF, effect": forests["effect"].drop(PROPENSITY),
    }
    return {name: values.to_dict() for name, values in found.items()}


def plain_and_shrinkage(split, seed):
    propensity = _estimate_propensity(split, seed)
    return {
        name: _errors(split, _fit(split, seed, propensity, sparse=sparse).effect(split.study.X))
        for name, sparse in [("BCF", False), ("SH-BCF", True)]
    }


def metalearners(split, seed):
    learners = {
        "S-BART": SLearner(overall_model=_dart(seed, sparse=False)),
        "T-BART": TLearner(models=_dart(seed, sparse=False)),
        "S-DART": SLearner(overall_model=_dart(seed)),
        "T-DART": TLearner(models=_dart(seed)),
    }
    return {name: _errors(split, effects_of(learner, split)) for name, learner in learners.items()}


def targeted_selection(split, seed):
    variants = {
        "BCF": {"sparse": False},
        "SH-BCF": {},
        "I-BCF, k = 50": {"prognostic_split_weights": {PROPENSITY: 50}},
        "I-BCF, k = 100": {"prognostic_split_weights": {PROPENSITY: 100}},
    }
    without = _calibration(split, seed, None, model_propensity=None)
    scores = {}
    for kind, propensity in [
        ("estimated", _estimate_propensity(split, seed)),
        ("known", split.study.propensity),
    ]:
        scores[f"SH-BCF, no propensity ({kind})"] = without
        for name, options in variants.items():
            scores[f"{name} ({kind})"] = _calibration(split, seed, propensity, **options)
    return scores


def _prediction(split, model):
    Y, _, X = split.training()
    model.fit(X, Y)
    error = rmse(model.predict(split.study.X.iloc[split.test]), split.study.Y[split.test])
    return {"RMSE": error, **{name: model.split_counts_[name] for name in RELEVANT}}


def bart_and_dart(split, seed):
    return {
        name: _prediction(split, _dart(seed, sparse, burnin=4000, sweeps=2000))
        for name, sparse in [("BART", False), ("DART", True)]
    }


def long_bart(split, seed):
    return {"long BART": _prediction(split, _dart(seed, False, burnin=40_000, sweeps=20_000))}


OURS = {
    task.__name__: task
    for task in [
        oracle,
        split_probabilities,
        plain_and_shrinkage,
        metalearners,
        targeted_selection,
        bart_and_dart,
        long_bart,
    ]
}


def paper_case(design, task, seed, version):
    split = designs.load(design, seed)
    if task in PEERS:
        scores = {task: _errors(split, PEERS[task](split, seed))}
    else:
        scores = OURS[task](split, seed)
    return {
        f"{method}|{measure}": value
        for method, measures in scores.items()
        for measure, value in measures.items()
    }
