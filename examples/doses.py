"""How much fertiliser should each field get? Simulated: too much lowers the yield, and sandy soil
needs more. Farmers give more where it rains more, which confounds the comparison.
"""

import argparse

import numpy as np
import pandas as pd

from dowhy_sbcf import ShrinkageBCF, interpret, plots

options = argparse.ArgumentParser(description=__doc__)
options.add_argument("--quick", action="store_true", help="short chains")
schedule = {"n_chains": 2, "n_burnin": 150, "n_draws": 50} if options.parse_args().quick else {}

rng, n = np.random.default_rng(0), 1500
X = pd.DataFrame({"rain": rng.normal(size=n), "soil": rng.choice(["clay", "sand"], n)})
kg = pd.Series(np.clip(120 + 15 * X["rain"] + 45 * rng.normal(size=n), 20, 220), name="kg")
peak = np.where(X["soil"] == "sand", 160, 120)
tonnes = (8 + 0.6 * X["rain"] - ((kg - peak) / 70) ** 2 + rng.normal(0, 0.5, n)).rename("tonnes")

model = ShrinkageBCF(discrete_treatment=False, random_state=0, **schedule).fit(tonnes, kg, X=X)
print(model.summary(T0=60, T1=120))

best = interpret.policy(model, cost=0.005)  # a kg costs as much as 5 kg of the crop earn
print(best)
plots.dose_response(model, by="soil").figure.savefig("doses.png")
