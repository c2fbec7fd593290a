"""Whole tasks on all cores, against EconML's causal forest."""

import multiprocessing
import os
import signal
import time
import warnings

from econml.dml import CausalForestDML

from benchmarks import designs
from benchmarks.runner import FIRST_SEED, rmse, show
from dowhy_sbcf import ShrinkageBCF, datasets

NHEFS_CONFOUNDERS = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs"]
NHEFS_CONFOUNDERS += ["exercise", "active", "wt71"]


def study(n_rows, n_features=25, seed=FIRST_SEED):
    return datasets.make_comparison(n_rows, n_features, random_state=seed)


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def ours(data, n_chains=4):
    model = ShrinkageBCF(n_chains=n_chains, random_state=0, progress=False)
    return model.fit(data.Y, data.T, X=data.X)


def causal_forest(data):
    return CausalForestDML(discrete_treatment=True, random_state=0).fit(data.Y, data.T, X=data.X)


def fit_with_intervals(fit, data):
    model = fit(data)
    model.effect_interval(data.X)
    return rmse(model.effect(data.X), data.effect)


def families(args):
    """The default over the normal family with neither pilots nor indexes."""
    rows = []
    for name in [
        "step effect",
        "linear in 60",
        "log-normal costs",
        "over-dispersed counts",
        "five stars",
        "a floor",
        "rare purchases",
    ]:
        data, seconds = designs.load(name, FIRST_SEED), []
        for options in [{}, {"outcome_family": "normal", "linear": False}] * 4:
            model = ShrinkageBCF(random_state=0, progress=False, **options)
            seconds.append(timed(model.fit, data.Y, data.T, data.X)[0])
        default, plain = min(seconds[::2]), min(seconds[1::2])
        rows.append(
            {
                "design": name,
                "rows": len(data.Y),
                "seconds": f"{default:.2f}",
                "over forests alone": f"{default / plain:.2f}",
            }
        )
    show("What families and indexes cost", rows)


def _time_peer(n_rows, pipe):
    os.setpgrp()
    warnings.simplefilter("ignore")
    data = study(n_rows)
    pipe.send("started")
    pipe.send(timed(fit_with_intervals, causal_forest, data))


def peer_within(patience, n_rows):
    """Its seconds and error, or None if it takes longer."""
    context = multiprocessing.get_context("spawn")
    results, pipe = context.Pipe()
    process = context.Process(target=_time_peer, args=(n_rows, pipe))
    process.start()
    results.recv()
    result = results.recv() if results.poll(patience) else None
    os.killpg(process.pid, signal.SIGTERM)
    process.join()
    return result


def fits(args):
    rows = []
    for n_rows in (1000, 5000, 50_000, 300_000):
        seconds, error = timed(fit_with_intervals, ours, study(n_rows))
        peer = peer_within(args.patience, n_rows)
        theirs, bound = (peer[0], "") if peer else (args.patience, "over ")
        rows.append(
            {"rows": n_rows, "ours, s": f"{seconds:.1f}", "peer, s": f"{bound}{theirs:.1f}"}
            | {"ratio": f"{bound}{theirs / seconds:.1f}", "our error": f"{error:.3f}"}
            | {"its error": f"{peer[1]:.3f}" if peer else "-"}
        )
    show("Fit, effects and intervals, against CausalForestDML", rows)


def _refute(method_name, method_params, simulations):
    from causaldata import nhefs_complete
    from dowhy import CausalModel

    data = nhefs_complete.load_pandas().data[["wt82_71", "qsmk", *NHEFS_CONFOUNDERS]]
    data = data.astype(float).astype({"qsmk": int})
    model = CausalModel(data, "qsmk", "wt82_71", common_causes=NHEFS_CONFOUNDERS)
    estimand = model.identify_effect()
    estimate = model.estimate_effect(
        estimand, method_name, effect_modifiers=NHEFS_CONFOUNDERS, method_params=method_params
    )
    start = time.perf_counter()
    for refuter, options in [
        ("placebo_treatment_refuter", {"placebo_type": "permute"}),
        ("random_common_cause", {}),
        ("data_subset_refuter", {}),
    ]:
        model.refute_estimate(estimand, estimate, refuter, num_simulations=simulations, **options)
    return time.perf_counter() - start


def refuters(args):
    warnings.simplefilter("ignore")
    mine = _refute("backdoor.dowhy_sbcf.ShrinkageBCFEstimator", {}, args.simulations)
    options = {"init_params": {"discrete_treatment": True}, "fit_params": {}}
    theirs = _refute("backdoor.econml.dml.CausalForestDML", options, args.simulations)
    row = {"ours, s": f"{mine:.0f}", "peer, s": f"{theirs:.0f}", "ratio": f"{theirs / mine:.1f}"}
    show(f"Three refuters on NHEFS, {args.simulations} simulations each", [row])


def prediction(_):
    data, new = study(5000), study(10**6, seed=FIRST_SEED + 1).X
    mine, theirs = (timed(fit(data).effect, new)[0] for fit in (ours, causal_forest))
    row = {"ours, s": f"{mine:.1f}", "peer, s": f"{theirs:.1f}", "ratio": f"{theirs / mine:.1f}"}
    show("Effects of a million new rows, after a fit on 5,000", [row])
