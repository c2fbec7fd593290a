"""Our fit of one study and its scores, also as the cached tasks of the runner."""

import contextlib
import re
import time
import warnings
from functools import cache

import numpy as np

import dowhy_sbcf
from benchmarks.reliability import answers, cases, clusters, questions, troubles
from benchmarks.reliability.study import Estimate, score
from dowhy_sbcf import interpret

REFUSALS = (ValueError, ArithmeticError)
# Between them, these load the compiled code of every kind of fit.
WARM_UPS = [
    ("composed", {"outcome": "normal", "arms": 3, "weights": "survey", "clusters": "confounding"}),
    ("composed", {"outcome": "binary"}),
    ("composed", {"outcome": "skewed"}),
    ("composed", {"outcome": "mostly zero"}),
    ("doses", {"outcome": "heavy tails", "response": "curved"}),
    ("times", {}),
]


def fit(study, seed, **options):
    """The fitted model, and the process time that `fit` took."""
    options |= {"discrete_treatment": not study.doses, "horizon": study.horizon}
    model = dowhy_sbcf.ShrinkageBCF(random_state=seed, n_jobs=1, progress=False, **options)
    design = {"sample_weight": study.weights, "groups": study.groups, "event": study.event}
    covariates, start = study.covariates, time.process_time()
    model.fit(study.Y, study.T, **covariates, **design)
    return model, time.process_time() - start


def estimate(model, study, row_intervals=True):
    """From methods that earlier commits have too, so that they can be compared."""
    asked = [study.covariates | contrast for contrast in study.contrasts]
    design = {"sample_weight": study.weights, "groups": study.groups}
    averages = np.array([model.ate_draws(**each, **design) for each in asked])
    intervals = np.quantile(averages, [0.025, 0.975], axis=1).T
    if study.effects_given_x is not None:
        asked = [each | {"W": None} for each in asked]
    # The peers' effects are not given a row's cluster, so only our intervals are.
    effects, rows = np.array([model.effect(**each) for each in asked]), None
    if row_intervals:
        rows = np.array([model.effect_interval(**each, groups=study.groups) for each in asked])
    return Estimate(averages.mean(axis=1), intervals, effects, rows)


def ours(study, seed, **options):
    return estimate(fit(study, seed, **options)[0], study)


def evaluate(study, seed, **options):
    """Every score of one study, from one fit. What is refused counts as absurd, and as missed."""
    scores = {"coverage": 0.0, **questions.score_refusal(study)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model, scores["fit seconds"] = fit(study, seed, **options)
            scores |= score(estimate(model, study), study)
            scores |= _score_questions(model, study)
            scores["detected"] = detects_variation(model, study)
        except REFUSALS as error:
            scores |= {"absurd": 1.0, "refusal": str(error)}
    said = [str(each.message) for each in caught if each.category is dowhy_sbcf.FitWarning]
    scores["chain warning"] = any(re.search(r"\bchains?\b|R-hat", text) for text in said)
    facts = {"cases": troubles.cases_of(study.traits), "constant": study.is_constant}
    return {**study.traits, **facts, **scores, "warnings": said}


def detects_variation(model, study):
    """The share of the contrasts in which the effect is said to vary, with X or by cluster."""
    rows = {"X": study.covariates["X"], "sample_weight": study.weights}
    if study.effects_given_x is None:  # which, for a dose or a time, is a mean over clusters too
        rows["groups"] = study.groups
    results = [interpret.heterogeneity(model, **rows, **each) for each in study.contrasts]
    return np.mean([result.detected for result in results])


def _score_questions(model, study):
    asked = [answers.ask(model, study, contrast) for contrast in study.contrasts]
    corrected, uncorrected = zip(*asked, strict=True)
    scores, truths = questions.score_answers(corrected, study), questions.truths(study)
    for name in uncorrected[0]:
        errors = [own[name] - true[name] for own, true in zip(uncorrected, truths, strict=True)]
        scores[f"{name}: model error"] = np.abs(errors).mean() / study.sd
    return scores


@cache
def warm_up():
    """Once in each process, so that no fit's time includes loading compiled code."""
    plain = {"rows": 300, "columns": 6, "clusters": "none", "weights": "none", "modifiers": "all"}
    for part, traits in WARM_UPS:
        with contextlib.suppress(*REFUSALS):
            fit(cases.MAKERS[part](0, **plain | traits), 0)


def reliability_of_ours(name, seed, version, folder, edition=None):
    warm_up()
    study, start = cases.load(name, seed, folder), time.process_time()
    return {**evaluate(study, seed), "seconds": time.process_time() - start}


def reliability_of_checkout(name, seed, version, folder, edition=None):
    warm_up()
    study = cases.load(name, seed, folder)
    try:
        model, seconds = fit(study, seed)
        return {**score(estimate(model, study, row_intervals=False), study), "fit seconds": seconds}
    except REFUSALS as error:
        return {"absurd": 1.0, "coverage": 0.0, "refusal": str(error)}


def confounding_clusters(n_clusters, size, seed, version):
    study = clusters.make(n_clusters, size, seed)
    mine = ours(study, seed)
    return {
        "error": mine.averages[0] - clusters.EFFECT,
        "coverage": score(mine, study)["coverage"],
        "within": clusters.within_least_squares(study).averages[0] - clusters.EFFECT,
    }
