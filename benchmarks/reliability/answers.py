"""Our answers to the questions, from a fit that remembers its rows, weights and clusters."""

import numpy as np
import pandas as pd

from dowhy_sbcf import interpret


def ask(model, study, contrast):
    """(estimate, lower, upper) by question, and the forests' own average where a table has it."""
    overall = model.summary(**contrast).table.xs("effect")
    groups = {}
    if not study.doses:
        arms = interpret.group_effects(model, by=study.T, T1=contrast["T1"])
        groups = {"treated": arms.loc[contrast["T1"]], "controls": arms.loc[contrast["T0"]]}
    groups["group"] = interpret.group_effects(model, by=study.planned_group, **contrast).loc[True]
    answers = {"all rows": _numbers(overall, "estimate")}
    answers |= {question: _numbers(row, "effect") for question, row in groups.items()}
    for question, values in [
        ("gap", 1.0 * study.planned_group),
        ("projection", study.projected_on),
    ]:
        covariates = pd.DataFrame({"z": values})
        table = interpret.linear_projection(model, covariates=covariates, **contrast)
        answers[question] = _numbers(table.iloc[1], "coefficient")
    return answers, {question: row["model_effect"] for question, row in groups.items()}


def _numbers(row, estimate):
    return np.asarray(row[[estimate, "lower", "upper"]], float).reshape(3)
