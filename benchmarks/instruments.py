"""Instruments: error and coverage of the compliers' effect, beside grf's and EconML's."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri
from scipy.stats import norm

from benchmarks import runner
from benchmarks.doses import study_options
from benchmarks.references import beside_two_stages

N_COLUMNS = 10
# The least covariance of treatment and instrument: the best of three values on the tuning seeds.
CLIPS = {"ForestDRIV": 0.12, "LinearIntentToTreatDRIV": 0.2}


def smooth(X):
    return 1 + 0.7 * X[:, 1] + 0.6 * np.sin(1.5 * X[:, 2])


def step(X):
    return 0.3 + 1.5 * (X[:, 1] > 0.3) - 0.8 * (X[:, 2] > 0) * (X[:, 3] > 0)


def linear(X):
    return 0.5 + 0.6 * X[:, 1] - 0.4 * X[:, 2]


class Design(NamedTuple):
    effect: object
    compliance: float  # at the centre of the covariates
    one_sided: bool = False
    uneven: float = 0.3  # how much the compliance varies
    confounded: bool = False  # the instrument is valid only given the covariates
    outcome: str = "normal"


DESIGNS = {
    "80% comply": Design(smooth, 0.8),
    "20% comply": Design(smooth, 0.2),
    "one-sided, 60%, steps": Design(step, 0.6, one_sided=True),
    "one-sided, 25%, steps": Design(step, 0.25, one_sided=True),
    "linear effect": Design(linear, 0.5),
    "valid given covariates": Design(smooth, 0.5, confounded=True),
    "few comply at one end": Design(smooth, 0.35, uneven=2.0),
    "constant effect": Design(lambda X: np.ones(len(X)), 0.4),
    "binary outcome": Design(linear, 0.6, outcome="binary"),
    "skewed outcome": Design(linear, 0.6, one_sided=True, outcome="skewed"),
}


class Study(NamedTuple):
    Y: np.ndarray
    T: np.ndarray
    Z: np.ndarray
    X: np.ndarray
    effects: np.ndarray
    compliance: np.ndarray


def simulate(name, n_rows, seed):
    """A hidden trait decides who takes the treatment, and moves the outcome and the effect.

    How much it moves the outcome depends on a covariate that does not modify the effect.
    """
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    X, hidden = rng.normal(size=(n_rows, N_COLUMNS)), rng.normal(size=n_rows)
    Z = rng.binomial(1, expit(design.confounded * (0.8 * X[:, 0] + 0.5 * np.abs(X[:, 3]) - 0.4)))
    compliance = expit(
        np.log(design.compliance / (1 - design.compliance)) + design.uneven * X[:, 1]
    )
    always = (1 - compliance) * expit(0.8 * X[:, 0] - 0.3) * (not design.one_sided)
    T = 1 * (ndtr(hidden) > 1 - always - Z * compliance)
    baseline = X[:, 0] + np.abs(X[:, 3]) + 0.5 * X[:, 1] * X[:, 4] - 0.8
    confounding, own = 0.8 + 0.4 * np.tanh(X[:, 5]), design.effect(X)
    ends = 1 - always - compliance, 1 - always
    if design.outcome == "normal":
        low, high = (norm.pdf(ndtri(end.clip(0, 1))) for end in ends)
        Y = (
            baseline
            + confounding * hidden
            + T * (own + 0.3 * hidden)
            + 0.7 * rng.normal(size=n_rows)
        )
        return Study(Y, T, Z, X, own + 0.3 * (low - high) / compliance, compliance)
    mean = ndtr if design.outcome == "binary" else np.exp
    traits = ndtri(ends[0] + compliance * (np.arange(200)[:, None] + 0.5) / 200)
    scores = 0.4 * baseline + 0.5 * confounding * traits
    effects = np.mean(mean(scores + 0.6 * own) - mean(scores), axis=0)
    means = mean(0.4 * baseline + 0.5 * confounding * hidden + 0.6 * T * own)
    Y = rng.binomial(1, means) if design.outcome == "binary" else rng.gamma(3, means / 3)
    return Study(Y, T, Z, X, effects, compliance)


def grf_effects(study, seed):
    with tempfile.TemporaryDirectory() as folder:
        rows, answer = Path(folder, "rows.csv"), Path(folder, "answer.csv")
        pd.DataFrame(np.column_stack(study[:4])).to_csv(rows, index=False)
        script = Path(__file__).with_name("grf_instrument.R")
        subprocess.run(["Rscript", script, rows, answer, str(seed)], check=True)
        return pd.read_csv(answer).to_numpy().ravel()


def _econml(method, study, seed):
    """With boosting for the nuisance models."""
    from econml.iv.dr import ForestDRIV, LinearIntentToTreatDRIV
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from sklearn.linear_model import LassoCV

    boosting = {"max_iter": 60, "max_depth": 3, "min_samples_leaf": 40, "random_state": seed}
    regressor = HistGradientBoostingRegressor(**boosting)
    classifier = HistGradientBoostingClassifier(**boosting)
    shared = {"model_y_xw": regressor, "random_state": seed, "cv": 3}
    if method == "ForestDRIV":
        others = {"model_t_xw": classifier, "model_z_xw": classifier, "model_tz_xw": regressor}
        kinds = {"discrete_treatment": True, "discrete_instrument": True}
        forest = {
            "n_estimators": 400,
            "min_samples_leaf": 30,
            "n_jobs": 1,
            "cov_clip": CLIPS[method],
        }
        others["flexible_model_effect"] = LassoCV(cv=3)
        model = ForestDRIV(**shared, **others, **kinds, **forest)
    else:
        others = {"model_t_xwz": classifier, "flexible_model_effect": LassoCV(cv=3)}
        model = LinearIntentToTreatDRIV(**shared, **others, cov_clip=CLIPS[method])
    return model.fit(study.Y, study.T, Z=study.Z, X=study.X).effect(study.X)


def _ours(study, **options):
    from dowhy_sbcf import ShrinkageBCFIV

    return ShrinkageBCFIV(progress=False, **options).fit(study.Y, study.T, Z=study.Z, X=study.X)


PEERS = ("grf", "ForestDRIV", "LinearIntentToTreatDRIV")


def instrument_fit(method, design, n_rows, seed, version):
    study = simulate(design, n_rows, seed)
    if method in PEERS:
        effects = grf_effects(study, seed) if method == "grf" else _econml(method, study, seed)
        return {"error": runner.rmse(effects, study.effects)}
    model, tails = _ours(study, random_state=seed, n_jobs=1), [0.025, 0.975]
    draws, table = model.effect_draws(study.X), model.summary().table.droplevel("treatment")
    gains = study.effects * study.compliance
    truths = gains.sum() / study.compliance.sum(), gains.mean(), study.compliance.mean()
    covered = (table["lower"] <= truths) & (truths <= table["upper"])
    return {
        "error": runner.rmse(draws.mean(axis=0), study.effects),
        "rows": runner.coverage(*np.quantile(draws, tails, axis=0), study.effects),
        **dict(zip(["average", "encouragement", "compliers"], 1.0 * covered, strict=True)),
    }


def accuracy(args):
    seeds, table = range(args.first_seed, args.first_seed + args.replications), []
    for design in args.designs:

        def results(method, version, used, design=design):
            key = {"method": method, "design": design, "n_rows": args.rows, "version": version}
            return runner.run(instrument_fit, [{**key, "seed": seed} for seed in used], args.jobs)

        ours, few = results("ours", runner.source_digest(), seeds), seeds[: args.peer_replications]
        peers = {peer: results(peer, "", few)["error"].mean() for peer in PEERS}
        table.append(
            {
                "Design": design,
                "Error": runner.with_error(ours["error"]),
                **{peer: f"{error:.2f}" for peer, error in peers.items()},
                "Over the best": f"{ours['error'][: len(few)].mean() / min(peers.values()):.2f}",
                "Rows covered": runner.with_error(ours["rows"]),
                "Average covered": runner.with_error(ours["average"]),
                "Encouragement": f"{ours['encouragement'].mean():.2f}",
                "Share of compliers": f"{ours['compliers'].mean():.2f}",
            }
        )
    runner.show(f"Instruments, {args.rows:,} rows", table)


def public_studies(folder):
    """The 401(k) data of Chernozhukov and others, and JOBS II as in the R package mediation."""
    from dowhy_sbcf import ShrinkageBCFIV

    model = ShrinkageBCFIV(random_state=0, progress=False)
    data = pd.read_csv(folder / "pension_401k.csv")
    X = data[["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]]
    name = "Joining a 401(k), by eligibility"
    rows = [beside_two_stages(name, model, data["net_tfa"], data["p401"], data["e401"], X, 0)]
    data = pd.read_csv(folder / "jobs2.csv")
    X = data.drop(columns=["depress2", "treat", "job_seek", "comply"])
    given = data["depress2"], data["comply"], data["treat"]
    for which, own in {"no": None, "all": X}.items():
        name = f"Attending the JOBS II workshop, with {which} covariates"
        rows.append(beside_two_stages(name, model, *given, own, 3))
    runner.show("Real studies", rows)


def main():
    args = study_options(__doc__, DESIGNS, 8, n_rows=2000)
    if args.data:
        public_studies(args.data)
    else:
        accuracy(args)


if __name__ == "__main__":
    main()
