"""Mediation and the front door: bias, error and coverage, beside DoWhy's two-stage regression."""

from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from benchmarks import runner
from benchmarks.doses import study_options
from benchmarks.references import two_stage_least_squares, with_interval

N_COLUMNS = 6
NOISES = ndtri((np.arange(400)[:, None] + 0.5) / 400)  # over which the true effects are averaged


def _linear_mediator(X, t, noise):
    return 0.6 * X[:, 0] - 0.4 * X[:, 1] + 0.8 * t + noise


def _plain_mediator(X, t, noise):
    """DoWhy finds a front door only if the covariates leave the mediator alone."""
    return 0.8 * t + noise + np.zeros(len(X))


def _curved_mediator(X, t, noise):
    return np.sin(X[:, 0]) + 0.3 * np.abs(X[:, 2]) + t * (0.7 + 0.4 * X[:, 1]) + 0.8 * noise - 0.5


def _binary_mediator(X, t, noise):
    return 1.0 * (0.5 * X[:, 0] + t * (0.9 + 0.4 * X[:, 1]) - 0.5 + noise > 0)


def _skewed_mediator(X, t, noise):
    return np.exp(0.4 * X[:, 0] + t * (0.5 + 0.2 * X[:, 1]) + 0.6 * noise)


def _linear(X, t, m):
    return X[:, 0] + 0.5 * X[:, 2] - 0.3 * X[:, 3] + 0.5 * t + 0.6 * m


def _baseline(X):
    return X[:, 0] + np.abs(X[:, 2]) + 0.4 * X[:, 1] * X[:, 3]


def _saturating(X, t, m):
    return _baseline(X) + t * (0.5 + 0.4 * (X[:, 3] > 0)) + (1.2 + 0.8 * t) * np.tanh(m)


def _parabola(X, t, m):
    return _baseline(X) + 0.5 * t + m * (0.4 + 0.3 * X[:, 3] + 0.4 * t) + 0.3 * m**2


def _threshold(X, t, m):
    return _baseline(X) + 0.4 * t * X[:, 3] + (m > 0.4) * (1.0 + 0.7 * t)


def _logarithm(X, t, m):
    return _baseline(X) + 0.3 * t + (1.0 + 0.5 * t) * np.log(m)


def _risk(X, t, m):
    return ndtr(0.4 * _saturating(X, t, m) - 0.5)


def _linear_front_door(X, trait, m):
    return X[:, 0] + 0.5 * X[:, 2] - 0.3 * X[:, 3] + 1.2 * trait + 0.6 * m


class Design(NamedTuple):
    mediator: object
    outcome: object  # its mean. By the front door, a hidden trait takes the treatment's place.
    front_door: bool = False
    binary: bool = False


DESIGNS = {
    "saturating": Design(_curved_mediator, _saturating),
    "parabola": Design(_curved_mediator, _parabola),
    "threshold": Design(_curved_mediator, _threshold),
    "binary mediator": Design(_binary_mediator, _parabola),
    "skewed mediator": Design(_skewed_mediator, _logarithm),
    "binary outcome": Design(_curved_mediator, _risk, binary=True),
    "linear": Design(_linear_mediator, _linear),
    "front door, saturating": Design(_curved_mediator, _saturating, True),
    "front door, parabola": Design(_curved_mediator, _parabola, True),
    "front door, binary mediator": Design(_binary_mediator, _parabola, True),
    "front door, linear": Design(_plain_mediator, _linear_front_door, True),
}


class Study(NamedTuple):
    data: pd.DataFrame
    X: pd.DataFrame
    effects: dict  # for each row, by the estimator's attribute


def simulate(name, n_rows, seed):
    """The covariates confound all three pairs of the treatment, the mediator and the outcome."""
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    X, trait = rng.normal(size=(n_rows, N_COLUMNS)), rng.integers(2, size=n_rows)
    T = rng.binomial(1, expit(0.5 * X[:, 0] - 0.3 * X[:, 2] + design.front_door * (2 * trait - 1)))
    M = design.mediator(X, T, rng.normal(size=n_rows))
    means = design.outcome(X, trait if design.front_door else T, M)
    Y = rng.binomial(1, means) if design.binary else means + rng.normal(size=n_rows)
    mean = {
        (t, arm): design.outcome(X, t, design.mediator(X, arm, NOISES)).mean(axis=0)
        for t, arm in np.ndindex(2, 2)
    }
    effects = {"direct": mean[1, 0] - mean[0, 0], "indirect": mean[1, 1] - mean[1, 0]}
    if design.front_door:
        effects = {"total": (effects["indirect"] + mean[0, 1] - mean[0, 0]) / 2}
    X = pd.DataFrame(X).add_prefix("X")
    return Study(X.assign(T=T, M=M, Y=Y), X, effects)


def _ours(study, **options):
    from dowhy_sbcf import ShrinkageBCFFrontDoor, ShrinkageBCFMediation

    kind = ShrinkageBCFFrontDoor if "total" in study.effects else ShrinkageBCFMediation
    data = study.data
    model = kind(progress=False, **options).fit(data["Y"], data["T"], M=data["M"], X=study.X)
    return {name: getattr(model, f"{name}_", model) for name in study.effects}


def _dowhy(study, name):
    """DoWhy's two-stage regression, with the graph of a linear design."""
    from dowhy import CausalModel

    edges = [("T", "M"), ("M", "Y"), ("X0", "T"), ("X2", "T")]
    edges += [(cause, "Y") for cause in ("X0", "X2", "X3")]
    if name == "total":
        route, kind, edges = "frontdoor", "ate", [*edges, ("trait", "T"), ("trait", "Y")]
    else:
        route, kind = "mediation", "nde" if name == "direct" else "nie"
        edges += [("T", "Y"), ("X0", "M"), ("X1", "M")]
    model = CausalModel(study.data, "T", "Y", graph=nx.DiGraph(edges))
    estimand = model.identify_effect(estimand_type=f"nonparametric-{kind}")
    method = f"{route}.two_stage_regression"
    return model.estimate_effect(estimand, method, effect_modifiers=[]).value


def _least_squares(study):
    """The same two regressions given every covariate, which is a harder peer on linear data."""
    data, X = study.data, study.X.assign(one=1.0)
    on_mediator = np.linalg.lstsq(X.assign(T=data["T"]), data["M"])[0][-1]
    direct, slope = np.linalg.lstsq(X.assign(T=data["T"], M=data["M"]), data["Y"])[0][-2:]
    return {"direct": direct, "indirect": on_mediator * slope, "total": on_mediator * slope}


def mediation_fit(design, n_rows, seed, version):
    study, tails, found = simulate(design, n_rows, seed), [0.025, 0.975], {}
    regression = _least_squares(study)
    for name, model in _ours(study, random_state=seed, n_jobs=1).items():
        draws, truth = model.effect_draws(study.X), study.effects[name]
        averages = draws.mean(axis=1)
        found |= {
            f"{name} error": averages.mean() - truth.mean(),
            f"{name} sd": averages.std(),
            f"{name} peer": regression[name] - truth.mean(),
            f"{name} row error": runner.rmse(draws.mean(axis=0), truth),
            f"{name} rows": runner.coverage(*np.quantile(draws, tails, axis=0), truth),
            f"{name} average": runner.coverage(*np.quantile(averages, tails), truth.mean()),
        }
        if design.endswith("linear"):
            found[f"{name} dowhy"] = _dowhy(study, name) - truth.mean()
    return found


def accuracy(args):
    seeds, table = range(args.first_seed, args.first_seed + args.replications), []
    for design in args.designs:
        key = {"design": design, "n_rows": args.rows, "version": runner.source_digest()}
        found = runner.run(mediation_fit, [{**key, "seed": seed} for seed in seeds], args.jobs)
        for name in ["total"] if DESIGNS[design].front_door else ["direct", "indirect"]:
            errors, peers = (
                found[f"{name} error"],
                {"peer": "Over least squares", "dowhy": "Over DoWhy's"},
            )
            ratios = {
                title: f"{runner.rmse(errors, 0) / runner.rmse(found[f'{name} {peer}'], 0):.2f}"
                for peer, title in peers.items()
                if f"{name} {peer}" in found
            }
            table.append(
                {
                    "Design": design,
                    "Effect": name,
                    "Bias, in sds": runner.with_error(errors / found[f"{name} sd"].mean()),
                    "Rows' error": f"{found[f'{name} row error'].mean():.3f}",
                    "Rows covered": runner.with_error(found[f"{name} rows"]),
                    "Average covered": runner.with_error(found[f"{name} average"]),
                    **ratios,
                }
            )
    runner.show(f"Mediation and the front door, {args.rows:,} rows", table)


def public_studies(folder):
    """JOBS II, and Brader, Valentino and Suhay (2008), as in the R package mediation."""
    from dowhy_sbcf import ShrinkageBCFMediation

    jobs, framing = (pd.read_csv(folder / f"{name}.csv") for name in ("jobs2", "framing"))
    few = jobs[["depress2", "treat", "job_seek", "econ_hard", "sex", "age"]]
    studies, rows = {"JOBS II, three covariates": (few, "depress2", "job_seek")}, []
    studies["JOBS II, all covariates"] = jobs.drop(columns="comply"), "depress2", "job_seek"
    studies["Framing"] = framing, "immigr", "emo"
    for name, (data, outcome, mediator) in studies.items():
        Y, T, M = data[outcome], data["treat"], data[mediator]
        X = data.drop(columns=[outcome, "treat", mediator])
        model = ShrinkageBCFMediation(random_state=0, progress=False).fit(Y, T, M=M, X=X)
        first, second, direct = (
            two_stage_least_squares(y, t, t, others)[0]
            for y, t, others in [(M, T, X), (Y, M, X.join(T)), (Y, T, X.join(M))]
        )
        rows.append({"Study": name})
        for path, plain in {"indirect": first * second, "direct": direct}.items():
            own = getattr(model, f"{path}_")
            rows[-1][path.title()] = with_interval(own.ate(X), own.ate_interval(X), 3)
            rows[-1][f"Least squares, {path}"] = f"{plain:.3f}"
    runner.show("Real studies", rows)


def main():
    args = study_options(__doc__, DESIGNS, 1)
    if args.data:
        public_studies(args.data)
    else:
        accuracy(args)


if __name__ == "__main__":
    main()
