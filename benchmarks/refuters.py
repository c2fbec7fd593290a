"""False alarms of DoWhy's refuters on a sound study, and the move under a hidden confounder."""

import logging

import numpy as np
import pandas as pd
from dowhy import CausalModel
from scipy.special import expit
from scipy.stats import binomtest

from benchmarks import designs
from benchmarks.runner import FIRST_SEED, count, parser, rmse, run, show, source_digest, with_error
from dowhy_sbcf import ShrinkageBCF
from dowhy_sbcf._dowhy.refit import short_run
from dowhy_sbcf._estimators import effect_model_of

N_ROWS = 200
# The same sampler seed in every study: the hard case, because refits could share its error.
SAMPLER = {"random_state": 0, "n_jobs": 1}
DESIGNS = ["step effect", "poor overlap", "heavy tails", "five stars", "log-normal costs"]
REFUTERS = {
    "random_common_cause": {},
    "placebo_treatment_refuter": {"placebo_type": "permute"},
    "data_subset_refuter": {},
    "bootstrap_refuter": {},
    "dummy_outcome_refuter": {},
}


def _estimate(seed):
    logging.getLogger("dowhy").setLevel(logging.ERROR)
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(N_ROWS, 3)), columns=["a", "b", "c"])
    data["T"] = rng.binomial(1, expit(0.7 * data.a))
    data["Y"] = data.a + np.sin(data.b) + data["T"] * (2 + 0.5 * data.b) + rng.normal(size=N_ROWS)
    model = CausalModel(data, "T", "Y", common_causes=["a", "b", "c"])
    estimand = model.identify_effect()
    estimate = model.estimate_effect(
        estimand,
        method_name="backdoor.dowhy_sbcf.ShrinkageBCFEstimator",
        method_params={**SAMPLER, "progress": False},
    )
    return model, estimand, estimate


def refuter_p_value(refuter, seed, simulations, version):
    model, estimand, estimate = _estimate(seed)
    result = model.refute_estimate(
        estimand,
        estimate,
        refuter,
        num_simulations=simulations,
        random_seed=seed,
        **REFUTERS[refuter],
    )
    result = result[0] if isinstance(result, list) else result
    return {"p_value": result.refutation_result["p_value"]}


def hidden_confounder(seed, version):
    model, estimand, estimate = _estimate(seed)
    result = model.refute_estimate(
        estimand,
        estimate,
        "add_unobserved_common_cause",
        confounders_effect_on_treatment="binary_flip",
        confounders_effect_on_outcome="linear",
        effect_strength_on_treatment=0.3,
        effect_strength_on_outcome=2.0,
        random_seed=seed,
    )
    return {
        "before": estimate.value,
        "after": result.new_effect,
        "sd": estimate.get_standard_error(),
    }


def monte_carlo_error(name, seed, version):
    """Of a refit's average, in posterior sds: how it moves with the seed on the same data."""
    data, quiet = designs.load(name, seed), {"n_jobs": 1, "progress": False}
    first = ShrinkageBCF(random_state=0, **quiet).fit(data.Y, data.T, X=data.X)
    length = short_run(first, effect_model_of(first).record)
    refits = (ShrinkageBCF(random_state=k, **quiet, **length) for k in range(1, 13))
    averages = [refit.fit(data.Y, data.T, X=data.X).ate(data.X) for refit in refits]
    sd = first.ate_draws(data.X).std()
    return {
        "error": np.std(averages, ddof=1) / sd,
        "shift": (np.mean(averages) - first.ate(data.X)) / sd,
    }


def _alarms(refuter, p_values):
    alarms = int((p_values <= 0.05).sum())
    low, high = binomtest(alarms, len(p_values)).proportion_ci()
    return {
        "refuter": refuter,
        "false alarms": f"{alarms} of {len(p_values)}",
        "95% interval of the rate": f"{low:.2f} to {high:.2f}",
        "median p-value": f"{p_values.median():.2f}",
    }


def main():
    options = parser(__doc__, replications=15)
    options.add_argument(
        "--simulations", type=count, default=100, help="refits for each refutation"
    )
    args = options.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    version = source_digest()
    keys = [
        {"refuter": refuter, "seed": seed, "simulations": args.simulations, "version": version}
        for seed in seeds
        for refuter in REFUTERS
    ]
    results = run(refuter_p_value, keys, args.jobs).groupby("refuter", sort=False)["p_value"]
    show("False alarms at the 5% level", [_alarms(*group) for group in results])
    moves = run(
        hidden_confounder, [{"seed": seed, "version": version} for seed in seeds], args.jobs
    )
    row = {
        "estimate": with_error(moves.before),
        "with the confounder": with_error(moves.after),
        "move in posterior sds": with_error((moves.after - moves.before) / moves.sd, 1),
    }
    show("A strong simulated confounder", [row])
    keys = [
        {"name": name, "seed": seed, "version": version} for name in DESIGNS for seed in seeds[:4]
    ]
    rows = [
        {"design": name, "Monte Carlo error": f"{rmse(each['error'], 0):.2f}"}
        | {"distance from the first fit": f"{rmse(each['shift'], 0):.2f}"}
        for name, each in run(monte_carlo_error, keys, args.jobs).groupby("name", sort=False)
    ]
    show("A refit's average, in posterior sds", rows)


if __name__ == "__main__":
    main()
