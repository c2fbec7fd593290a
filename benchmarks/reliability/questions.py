"""The averages that are asked of a study, their true values, and how answers are scored."""

import numpy as np

QUESTIONS = ["all rows", "treated", "controls", "group", "gap", "projection"]


def regressors(study, contrast):
    """By question, the columns on which the effects' last coefficient is its answer."""
    ones, group = np.ones(len(study.Y)), study.planned_group
    columns = {"all rows": [ones]}
    if not study.doses:
        columns["treated"] = [contrast["T1"] == study.T]
        columns["controls"] = [contrast["T0"] == study.T]
    columns |= {"group": [group], "gap": [ones, group], "projection": [ones, study.projected_on]}
    return {question: np.column_stack(each).astype(float) for question, each in columns.items()}


def truths(study):
    """For each contrast, the true answers over the study's own rows, with their weights."""
    root = np.ones(len(study.Y)) if study.weights is None else np.sqrt(study.weights)
    return [
        {
            question: np.linalg.lstsq(root[:, None] * columns, root * effects, rcond=None)[0][-1]
            for question, columns in regressors(study, contrast).items()
        }
        for contrast, effects in zip(study.contrasts, study.effects, strict=True)
    ]


def score_answers(answers, study):
    """Scores such as "gap: coverage", in sds of the outcome and averaged over the contrasts.

    `answers` has a dict for each contrast, of (estimate, lower, upper) by question.
    """
    scores, true = {}, truths(study)
    for question in true[0]:
        truth = np.array([each[question] for each in true])
        estimate, low, high = np.array([each[question] for each in answers], float).T
        scores |= {
            f"{question}: coverage": np.mean((low <= truth) & (truth <= high)),
            f"{question}: width": np.mean(high - low) / study.sd,
            f"{question}: error": np.mean(np.abs(estimate - truth)) / study.sd,
            f"{question}: bias": np.mean(estimate - truth) / study.sd,
        }
    return scores


def score_refusal(study):
    """A question that gets no answer counts as missed."""
    return {f"{question}: coverage": 0.0 for question in regressors(study, study.contrasts[0])}
