"""Does quitting smoking make people gain weight, and who gains most?

The data is the NHEFS cohort: 1,566 smokers, weighed in 1971 and again in 1982.
"""

import argparse

import networkx as nx
from causaldata import nhefs_complete
from dowhy import CausalModel

TREATMENT, OUTCOME = "qsmk", "wt82_71"  # quit smoking; weight gain in kg
CONFOUNDERS = [
    "sex",
    "race",
    "age",
    "education",
    "smokeintensity",
    "smokeyrs",
    "exercise",
    "active",
    "wt71",
]
REFUTERS = {
    "placebo_treatment_refuter": {"placebo_type": "permute"},
    "random_common_cause": {},
    "data_subset_refuter": {"subset_fraction": 0.8},
}


def main(simulations=100, **sampler):
    print("1. Model: each confounder affects both quitting and weight gain.\n")
    data = nhefs_complete.load_pandas().data[[*CONFOUNDERS, TREATMENT, OUTCOME]]
    graph = nx.DiGraph([(TREATMENT, OUTCOME)])
    graph.add_edges_from((name, node) for name in CONFOUNDERS for node in (TREATMENT, OUTCOME))
    model = CausalModel(data.astype({TREATMENT: int}), TREATMENT, OUTCOME, graph=graph)

    estimand = model.identify_effect()
    print(f"2. Identify: adjust for {', '.join(sorted(estimand.get_adjustment_set()))}.\n")

    print("3. Estimate.\n")
    estimate = model.estimate_effect(
        estimand,
        method_name="backdoor.dowhy_sbcf.ShrinkageBCFEstimator",
        method_params={"random_state": 0, **sampler},
    )
    estimate.interpret()

    print("\n4. Which covariates modify the effect?\n")
    importance = estimate.effect_modifier_importance
    print(importance[["importance", "split_probability", "selected"]].round(2))

    print(f"\n5. Refute, with {simulations} refits each. A p-value above 0.05 passes.\n")
    refutations = []
    for name, options in REFUTERS.items():
        refutation = model.refute_estimate(
            estimand, estimate, name, num_simulations=simulations, random_seed=0, **options
        )
        p_value = refutation.refutation_result["p_value"]
        verdict = "passed" if p_value > 0.05 else "FAILED"
        print(
            f"{name:26} {refutation.new_effect:5.2f} kg, p = {p_value:.2f}: {verdict}", flush=True
        )
        refutations.append(refutation)
    return estimate, refutations


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short chains and few refits")
    if parser.parse_args().quick:
        main(simulations=5, n_chains=2, n_burnin=100, n_draws=100)
    else:
        main()
