"""Whole tasks on all cores, against EconML's causal forest."""

import time
import warnings
from functools import partial

import numpy as np
from econml.dml import CausalForestDML
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks.runner import FIRST_SEED, rmse, show
from dowhy_sbcf import ShrinkageBCF, datasets

NHEFS_CONFOUNDERS = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs"]
NHEFS_CONFOUNDERS += ["exercise", "active", "wt71"]


def study(n_rows, n_features=25, seed=FIRST_SEED):
    return datasets.make_comparison(n_rows, n_features, random_state=seed)


def timed(function, *arguments):
    time.sleep(0.15)  # the threads of BLAS and OpenMP go on spinning after whatever came before
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def ours(data, n_chains=4):
    model = ShrinkageBCF(n_chains=n_chains, random_state=0, progress=False)
    return model.fit(data.Y, data.T, X=data.X)


def tuned():
    """The forest's default would spend most of the time choosing among nuisance models."""
    models = {
        "model_y": HistGradientBoostingRegressor(),
        "model_t": HistGradientBoostingClassifier(),
    }
    return {"discrete_treatment": True, "random_state": 0, "n_jobs": -1, **models}


def causal_forest(data):
    return CausalForestDML(**tuned()).fit(data.Y, data.T, X=data.X)


def fit_with_intervals(fit, data):
    model = fit(data)
    model.effect_interval(data.X)
    return rmse(model.effect(data.X), data.effect)


def fits(_):
    """The two take turns on each data set. Means, so that a fit which runs again counts."""
    rows = []
    fit_with_intervals(causal_forest, study(200))  # loads its libraries
    for n_rows, n_studies in [(1000, 40), (5000, 20), (50_000, 3)]:
        studies = (study(n_rows, seed=FIRST_SEED + i) for i in range(n_studies))
        results = [
            [timed(fit_with_intervals, fit, data) for fit in (ours, causal_forest)]
            for data in studies
        ]
        (seconds, error), (theirs, their_error) = np.mean(results, axis=0)
        rows.append(
            {"rows": f"{n_rows:,}", "ours, s": f"{seconds:.3f}", "peer, s": f"{theirs:.2f}"}
            | {"ratio": f"{theirs / seconds:.1f}", "our error": f"{error:.3f}"}
            | {"its error": f"{their_error:.3f}"}
        )
    show("Fit, effects and intervals, against CausalForestDML", rows)


def outcomes(_):
    """Five outcomes of different kinds, fitted together and one after another."""
    rows = []
    for n_rows, n_studies in [(1000, 8), (5000, 4), (50_000, 1)]:
        seconds = np.zeros(2)
        for seed in range(FIRST_SEED, FIRST_SEED + n_studies):
            data, rng = study(n_rows, seed=seed), np.random.default_rng([seed, 1])
            signal = np.asarray(data.Y - data.Y.mean()) / data.Y.std()
            a, b, c, d, e = signal + rng.normal(scale=0.5, size=(5, n_rows))
            Y = np.column_stack([a, b, c > 0, rng.poisson(np.exp(d / 2)), np.exp(e)])
            fit = partial(ShrinkageBCF(random_state=0, progress=False).fit, T=data.T, X=data.X)
            seconds += timed(fit, Y)[0], sum(timed(fit, each)[0] for each in Y.T)
        together, apart = seconds / n_studies
        times = {"together, s": f"{together:.1f}", "apart, s": f"{apart:.1f}"}
        rows.append({"rows": f"{n_rows:,}", **times, "ratio": f"{together / apart:.2f}"})
    show("Five outcomes, over five fits", rows)


def refuters(args):
    from causaldata import nhefs_complete
    from dowhy import CausalModel

    warnings.simplefilter("ignore")
    data = nhefs_complete.load_pandas().data[["wt82_71", "qsmk", *NHEFS_CONFOUNDERS]]
    # DoWhy's EconML methods take no categories, so both get their codes.
    data = data.astype(float).astype({"qsmk": int})
    model = CausalModel(data, "qsmk", "wt82_71", common_causes=NHEFS_CONFOUNDERS)
    estimand, rows = model.identify_effect(), []
    forest = model.estimate_effect(
        estimand,
        "backdoor.econml.dml.CausalForestDML",
        effect_modifiers=NHEFS_CONFOUNDERS,
        method_params={"init_params": tuned(), "fit_params": {}},
    )

    def first_fit(seed):
        method = "backdoor.dowhy_sbcf.ShrinkageBCFEstimator"
        return model.estimate_effect(estimand, method, method_params={"random_state": seed})

    first_fit(0)  # loads the compiled code
    for refuter, options in [
        ("placebo_treatment_refuter", {"placebo_type": "permute"}),
        ("random_common_cause", {}),
        ("data_subset_refuter", {}),
    ]:
        seconds, estimates = zip(*(timed(first_fit, seed) for seed in range(10)), strict=True)
        refute = partial(model.refute_estimate, num_simulations=args.simulations, **options)
        total, theirs = (
            timed(refute, estimand, each, refuter)[0] for each in (estimates[0], forest)
        )
        rows.append(
            {"refuter": f"`{refuter}`", "ours, s": f"{total:.1f}", "peer, s": f"{theirs:.1f}"}
            | {"ratio": f"{theirs / total:.1f}"}
            | {"a first fit, s": f"{np.mean(seconds):.2f}"}
            | {"in first fits": f"{total / np.mean(seconds):.0f}"}
        )
    show(f"Refuters on NHEFS, {args.simulations} simulations each", rows)


def prediction(_):
    data, new = study(5000), study(10**6, seed=FIRST_SEED + 1).X
    mine, theirs = (timed(fit(data).effect, new)[0] for fit in (ours, causal_forest))
    row = {"ours, s": f"{mine:.1f}", "peer, s": f"{theirs:.1f}", "ratio": f"{theirs / mine:.1f}"}
    show("Effects of a million new rows, after a fit on 5,000", [row])
