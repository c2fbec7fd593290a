"""Compare with EconML's estimators on held-out rows, by EconML's own `RScorer` and `DRTester`.

Neither needs the true effects, so the same steps work on real data. Here the truth is known, and
the last column shows whether the scores rank the estimators rightly.
"""

import argparse

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML, LinearDML
from econml.metalearners import XLearner
from econml.score import RScorer
from econml.validate import DRTester
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import ShrinkageBCF, datasets

options = argparse.ArgumentParser(description=__doc__)
options.add_argument("--quick", action="store_true", help="fewer rows and short chains")
args = options.parse_args()

n_rows = 400 if args.quick else 2000
study = datasets.make_comparison(2 * n_rows, random_state=0)
X, X_test = np.split(study.X.to_numpy(), 2)
(T, T_test), (Y, Y_test) = np.split(study.T, 2), np.split(study.Y, 2)

boosting = GradientBoostingRegressor(n_estimators=20 if args.quick else 100, random_state=0)
logistic = LogisticRegression()
nuisance = {"model_y": boosting, "model_t": logistic, "discrete_treatment": True, "random_state": 0}
schedule = {"n_chains": 2, "n_burnin": 60, "n_draws": 40} if args.quick else {}
models = {
    "ShrinkageBCF": ShrinkageBCF(random_state=0, **schedule),
    "CausalForestDML": CausalForestDML(**nuisance),
    "LinearDML": LinearDML(**nuisance),
    "XLearner": XLearner(models=boosting, propensity_model=logistic),
}

scorer = RScorer(**nuisance).fit(Y_test, T_test, X=X_test)
tester = DRTester(model_regression=boosting, model_propensity=logistic, cate=None, cv=3)
tester.fit_nuisance(X_test, T_test, Y_test, X, T, Y)

scores = {}
for name, model in models.items():
    tester.cate = model.fit(Y, T, X=X)
    tester.get_cate_preds(X_test, X)
    scores[name] = {
        "R score": scorer.score(model),
        "slope (1 is best)": tester.evaluate_blp().params[0],
        "calibration R2": tester.evaluate_cal().cal_r_squared[0],
        "true error": np.sqrt(np.mean((model.effect(X_test) - study.effect[n_rows:]) ** 2)),
    }
print(pd.DataFrame(scores).T.round(3).to_string())
