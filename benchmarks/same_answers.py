"""Check that a change left every answer alone: seeded fits of each kind, here and in a checkout.

Each checkout runs in its own process, and answers again after saving and loading each model.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from dowhy import CausalModel
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression

import dowhy_sbcf
from dowhy_sbcf import BARTClassifier, BARTRegressor, ShrinkageBCF, interpret

SHORT = {"n_chains": 2, "n_burnin": 40, "n_draws": 20, "progress": False, "random_state": 0}
OUTCOMES = {
    "normal": lambda y: y,
    "binary": lambda y: y > y.median(),
    "two numbers": lambda y: 10 + 90.0 * (y > y.median()),
    "rare and large": lambda y: (y > y.quantile(0.9)) * np.exp(y),
}
# By name: the constructor's arguments, the columns passed to `fit`, and the number of rows.
SETUPS = {
    "default": ({}, [], 300),
    "weights and clusters": ({}, ["sample_weight", "groups"], 300),
    "known propensity": ({}, ["propensity"], 300),
    "no propensity": ({"model_propensity": None, "linear": False}, [], 300),
    "simple model": ({"model_propensity": LogisticRegression()}, [], 300),
    "flexible model": ({"model_propensity": RandomForestClassifier(5)}, [], 300),
    "published": (ShrinkageBCF.published(**SHORT, thin=1).get_params(deep=False), [], 300),
    "repeated rows": ({}, [], 21_000),
}


def study(n_rows, treatment):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=n_rows), "town": rng.choice(list("abc"), n_rows)})
    W = pd.DataFrame({"health": rng.normal(size=n_rows)})
    if n_rows > 20_000:
        X, W = X.round(), W.round()
    leaning = W["health"] / 2 + rng.normal(size=n_rows)
    T, T0, T1, propensity = {
        "two arms": (1 * (leaning > 0), 0, 1, 0.5),
        "three arms": (pd.cut(leaning, [-9, -0.4, 0.4, 9], labels=False), 2, 1, [1 / 3] * 2),
        "dose": (leaning.round(0 if n_rows > 20_000 else 2), 0.5, 2.0, 0.1),
    }[treatment]
    Y = W["health"] + T * (1 + X["age"]) + (X["town"] == "a") + rng.normal(size=n_rows)
    X.loc[::9, "age"] = np.nan
    columns = {
        "sample_weight": rng.uniform(1, 3, n_rows),
        "groups": np.arange(n_rows) % 12,
        "propensity": np.tile(propensity, (n_rows, 1)),
    }
    return Y, T, X, W, {"T0": T0, "T1": T1}, columns


def digest(question):
    """Of the answer, or of the refusal."""
    try:
        answer = question()
    except ValueError:
        return "refused"
    if isinstance(answer, pd.DataFrame):
        answer = answer.to_numpy(float)
    content = answer.encode() if isinstance(answer, str) else np.asarray(answer).tobytes()
    return hashlib.sha256(content).hexdigest()


def answers(model, X, contrast, rows):
    questions = {
        "draws": lambda: model.effect_draws(X, **contrast, **rows),
        "draws from X alone": lambda: model.effect_draws(X, **contrast),
        "effects": lambda: model.effect(X, **contrast, **rows),
        "marginal": lambda: model.const_marginal_effect_interval(X),
        "outcomes": lambda: model.outcome_draws(X, T=contrast["T1"], **rows),
        "prognosis": lambda: model.prognostic_score(X, **rows),
        "propensity": lambda: model.predict_propensity(X, W=rows["W"]),
        "risk ratios": lambda: model.risk_ratio(X, **contrast, **rows),
        "splits": lambda: model.split_probabilities_,
        "importance": lambda: interpret.importance(model, X, **contrast, **rows),
        "prognostic importance": lambda: interpret.importance(
            model, X, forest="prognostic", **contrast, **rows
        ),
        "heterogeneity": lambda: str(interpret.heterogeneity(model, X, **contrast, **rows)),
        "diagnostics": lambda: str(interpret.diagnostics(model, **contrast)),
        "convergence": lambda: interpret.diagnostics(model, **contrast).convergence,
        "predictive check": lambda: interpret.diagnostics(model, **contrast).predictive_check,
    }
    return {name: digest(question) for name, question in questions.items()}


def causal_fits(folder):
    for treatment in ("two arms", "three arms", "dose"):
        for setup, (params, passed, n_rows) in SETUPS.items():
            Y, T, X, W, contrast, columns = study(n_rows, treatment)
            params = {**SHORT, **params, "discrete_treatment": treatment != "dose"}
            if treatment == "dose" and params.get("model_propensity") is not None:
                params["model_propensity"] = LinearRegression()
            if isinstance(params.get("model_propensity"), BARTClassifier):
                params["model_propensity"] = BARTClassifier(**SHORT)
            given = {name: columns[name] for name in passed}
            rows = {k: v[:40] for k, v in {"W": W, **given}.items() if k != "sample_weight"}
            for outcome, shape in OUTCOMES.items():
                name = f"{treatment}, {setup}, {outcome}"
                model = ShrinkageBCF(**params).fit(shape(Y), T, X, W, **given)
                yield name, answers(model, X[:40], contrast, rows)
                model.save(folder / name)
                loaded = ShrinkageBCF.load(folder / name)
                yield f"{name}, loaded", answers(loaded, X[:40], contrast, rows)


def design_fits(folder):
    """Times, an instrument and mediators, also with the default length of run."""
    Y, T, X, W, contrast, columns = study(600, "two arms")
    rng, rows = np.random.default_rng(1), {"W": W[:40]}
    took, M = T * (rng.random(len(T)) < 0.7), T + X["age"].fillna(0) + rng.normal(size=len(T))
    timed = {"Y": np.exp(Y / 2), "T": T, "event": rng.random(len(T)) < 0.7}
    clustered = {name: columns[name] for name in ("sample_weight", "groups")}
    for name, kind, given in [
        ("times", "", timed),
        ("times in clusters", "", timed | clustered),
        ("instrument", "IV", {"Y": Y + took, "T": took, "Z": T}),
        ("instrument in clusters", "IV", {"Y": Y + took, "T": took, "Z": T, **clustered}),
        ("mediator", "Mediation", {"Y": Y + M**2 + T * M, "T": T, "M": M}),
        ("binary mediator", "Mediation", {"Y": Y + (M > 0), "T": T, "M": M > 0}),
        ("front door", "FrontDoor", {"Y": Y + M, "T": T, "M": np.exp(M)}),
        ("amounts", "", {"Y": np.exp(Y / 2), "T": T}),
    ]:
        for length, params in [("short", SHORT), ("default", {"random_state": 0})]:
            model = getattr(dowhy_sbcf, f"ShrinkageBCF{kind}")(**params).fit(X=X, W=W, **given)
            yield f"{name}, {length}", answers(model, X[:40], contrast, rows)
            model.save(folder / name)
            loaded = type(model).load(folder / name)
            yield f"{name}, {length}, loaded", answers(loaded, X[:40], contrast, rows)
    dose = W["health"] / 2 + rng.normal(size=len(T))
    model = ShrinkageBCF(discrete_treatment=False, random_state=0)
    model.fit(Y + 3 * np.sin(2 * dose), dose, X, W, **clustered)
    yield "bent dose", answers(model, X[:40], contrast, rows)


def other_fits():
    Y, T, X, W, *_ = study(300, "two arms")
    for kind, target in [(BARTRegressor, Y), (BARTClassifier, T)]:
        model = kind(sparse=True, **SHORT).fit(X, target)
        yield kind.__name__, {"draws": digest(lambda model=model: model.predict_draws(X))}
    graph = CausalModel(X.join(W).assign(T=T, Y=Y), "T", "Y", common_causes=["health", "age"])
    estimand = graph.identify_effect()
    estimate = graph.estimate_effect(estimand, "backdoor.shrinkage_bcf", method_params=dict(SHORT))
    refuted = graph.refute_estimate(
        estimand, estimate, "data_subset_refuter", num_simulations=3, random_seed=1
    )
    yield "DoWhy", {"estimate": str(estimate.value), "refuted": str(refuted.new_effect)}


def run_in(checkout):
    environment = {**os.environ, "PYTHONPATH": str(checkout), "PYTHONHASHSEED": "0"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, __file__, "--digests", folder]
        return json.loads(subprocess.check_output(command, env=environment))


def main():
    options = argparse.ArgumentParser(description=__doc__)
    choice = options.add_mutually_exclusive_group(required=True)
    choice.add_argument("--against", type=Path, help="a checkout of another commit")
    choice.add_argument("--digests", type=Path, help=argparse.SUPPRESS)
    args = options.parse_args()
    if args.digests:
        warnings.simplefilter("ignore")
        fits = [*causal_fits(args.digests), *design_fits(args.digests), *other_fits()]
        print(json.dumps({f"{fit}: {k}": v for fit, found in fits for k, v in found.items()}))
        return
    if not (args.against / "dowhy_sbcf").is_dir():
        options.error(f"{args.against} is not a checkout of this project")
    theirs, ours = run_in(args.against), run_in(Path(__file__).parents[1])
    different = [name for name in ours if ours[name] != theirs[name]]
    print(*different, f"{len(different)} of {len(ours)} answers differ.", sep="\n")
    sys.exit(bool(different))


if __name__ == "__main__":
    main()
