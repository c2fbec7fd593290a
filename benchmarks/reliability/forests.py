"""The peer for individual effects, a causal forest: grf's, or else EconML's."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reliability.learners import (
    assigned_by_row,
    features,
    outcome_model,
    row_weights,
    treatment_model,
)
from benchmarks.reliability.study import Estimate


def _from_effects(effects, study):
    return Estimate(np.average(effects, axis=1, weights=study.weights), effects=effects)


def grf(study, seed):
    clusters = np.zeros(len(study.Y)) if study.groups is None else study.groups
    columns = [study.Y / study.Y.std(), study.T, row_weights(study), clusters, features(study)]
    with tempfile.TemporaryDirectory() as folder:
        rows, effects = Path(folder, "rows.csv"), Path(folder, "effects.csv")
        pd.DataFrame(np.column_stack(columns)).to_csv(rows, index=False)
        script = Path(__file__).with_name("causal_forest.R")
        subprocess.run(["Rscript", script, rows, effects, str(seed)], check=True)
        return _from_effects(study.Y.std() * pd.read_csv(effects).to_numpy().T, study)


def causal_forest_dml(study, seed):
    from econml.dml import CausalForestDML
    from sklearn.impute import SimpleImputer

    X = SimpleImputer(add_indicator=True).fit_transform(features(study))
    model = CausalForestDML(
        model_y=outcome_model(),
        model_t=treatment_model(),
        discrete_treatment=True,
        n_estimators=400,
        n_jobs=1,
        random_state=seed,
    )
    groups = None if assigned_by_row(study) else study.groups
    model.fit(study.Y, study.T, X=X, sample_weight=study.weights, groups=groups)
    return _from_effects(model.const_marginal_effect(X).T, study)


def available_forest():
    command = ["Rscript", "-e", "library(grf)"]
    found = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    return "grf" if found else "CausalForestDML"


FORESTS = {"grf": grf, "CausalForestDML": causal_forest_dml}
