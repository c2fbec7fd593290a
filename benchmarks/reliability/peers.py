"""The peers on one study, as tasks that stay cached when our package changes."""

from benchmarks.reliability import aipw, cases, forests
from benchmarks.reliability.questions import score_answers
from benchmarks.reliability.study import score


def reliability_of_aipw(name, seed, folder, edition=None):
    study = cases.load(name, seed, folder)
    return score_answers(aipw.answers(study, seed), study)


def reliability_of_forest(method, name, seed, folder, edition=None):
    study = cases.load(name, seed, folder)
    return score(forests.FORESTS[method](study, seed), study)
