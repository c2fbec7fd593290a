"""Dose-response curves: error and coverage of each row's gain from a low dose to four others."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from benchmarks import runner

N_COLUMNS = 10
QUANTILES = [0.1, 0.3, 0.5, 0.7, 0.9]  # of the doses; the first is the reference
RESPONSES = {
    "peaked": lambda X, t: (1 + 0.4 * X[:, 1]) * 2.5 * np.exp(-((t - 5) ** 2) / 8),
    "moving peak": lambda X, t: -0.12 * (t - 5 - np.tanh(X[:, 1])) ** 2,
    "saturating": lambda X, t: (3 + 2 * (X[:, 1] > 0)) * t / (t + 1.5),
    "threshold": lambda X, t: (1.5 + 0.7 * X[:, 1]) * (t > 5.5),
    "mass at zero": lambda X, t: (1 + 0.5 * X[:, 1]) * (t > 0) + 0.5 * np.sqrt(t),
    "straight": lambda X, t: (0.3 + 0.15 * X[:, 1] + 0.1 * (X[:, 2] > 0)) * t,
    "straight, constant": lambda X, t: 0.3 * t + 0 * X[:, 1],
    "steps by group": lambda X, t: 2.0 * (t > np.where(X[:, 1] > 0, 3, 7)),
    "plateau or rise": lambda X, t: np.where(
        X[:, 1] > 0, 3 * np.tanh(t / 3), 0.6 * (t - 5).clip(0)
    ),
    "peaks by group": lambda X, t: 2.5 * np.exp(-((t - np.where(X[:, 1] > 0, 3.5, 7)) ** 2) / 3),
    "moving threshold": lambda X, t: 2.0 * (t > 5 + 1.5 * X[:, 1]),
    "binary, peaked": lambda X, t: (1 + 0.4 * X[:, 1]) * 2.5 * np.exp(-((t - 5) ** 2) / 8) - 1.5,
}
PEERS = ["CausalForestDML", "LinearDML"]


class Study(NamedTuple):
    Y: np.ndarray
    T: np.ndarray
    X: np.ndarray
    doses: np.ndarray
    effects: np.ndarray  # [dose but the first, row]


def simulate(design, n_rows, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, N_COLUMNS))
    drive = 0.8 * X[:, 0] + 0.4 * np.sin(2 * X[:, 2]) + 0.15 * X[:, 4:].sum(axis=1)
    T = np.clip(5 + drive + 2 * rng.normal(size=n_rows), 0, 10)
    if design == "mass at zero":
        T = (rng.random(n_rows) < expit(0.7 + 0.6 * drive)) * rng.gamma(2, np.exp(0.2 * drive))
    baseline = X[:, 0] + np.abs(X[:, 2]) + 0.5 * X[:, 1] * X[:, 3] + 0.1 * X[:, 4:].sum(axis=1)

    def mean(t):
        value = RESPONSES[design](X, t)
        return expit(value + baseline - 0.8) if "binary" in design else baseline + value

    Y = rng.binomial(1, mean(T)) if "binary" in design else mean(T) + rng.normal(size=n_rows)
    doses = np.quantile(T, QUANTILES)
    doses = np.array([0, 0.5, 1.5, 2.5, 4]) if design == "mass at zero" else doses
    return Study(Y, T, X, doses, np.array([mean(t) - mean(doses[0]) for t in doses[1:]]))


def _fit(method, study, seed):
    from dowhy_sbcf import ShrinkageBCF

    if method in ("ours", "straight line"):
        options = {"discrete_treatment": False, "dose_curve": method == "ours"}
        model = ShrinkageBCF(random_state=seed, n_jobs=1, progress=False, **options)
        return model.fit(study.Y, study.T, X=study.X)
    from econml import dml
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.preprocessing import SplineTransformer

    nuisance = RandomForestRegressor(100, min_samples_leaf=10, max_features=0.5, random_state=seed)
    splines = SplineTransformer(n_knots=4, include_bias=False)
    options = {"n_jobs": 1, "n_estimators": 400} if method == "CausalForestDML" else {}
    model = getattr(dml, method)(
        model_y=nuisance,
        model_t=nuisance,
        treatment_featurizer=splines,
        cv=3,
        random_state=seed,
        **options,
    )
    return model.fit(study.Y, study.T[:, None], X=study.X)


def dose_fit(method, design, n_rows, seed, version):
    study = simulate(design, n_rows, seed)
    model, X = _fit(method, study, seed), study.X
    contrasts = [{"T0": study.doses[0], "T1": dose} for dose in study.doses[1:]]
    if method in PEERS:  # their featurizer takes columns
        contrasts = [{k: np.full((len(X), 1), v) for k, v in each.items()} for each in contrasts]
    effects = np.array([model.effect(X, **each).ravel() for each in contrasts])
    result = {"error": runner.rmse(effects, study.effects)}
    if method == "ours":
        draws = [model.effect_draws(X, **each) for each in contrasts]
        rows = np.quantile(draws, [0.025, 0.975], axis=1)
        average = np.quantile(np.mean(draws, axis=2), [0.025, 0.975], axis=1)
        result["rows"] = runner.coverage(*rows, study.effects)
        result["groups"] = np.mean([_groups_covered(model, study, k) for k in range(len(draws))])
        result["average"] = runner.coverage(*average, study.effects.mean(axis=1))
    return result


def _groups_covered(model, study, contrast):
    from dowhy_sbcf import interpret

    high, effects = study.X[:, 1] > 0, study.effects[contrast]
    table = interpret.group_effects(model, by=high, T0=study.doses[0], T1=study.doses[1 + contrast])
    truth = np.array([effects[~high].mean(), effects[high].mean()])
    return runner.coverage(table["lower"], table["upper"], truth)


def accuracy(args):
    seeds, table = range(args.first_seed, args.first_seed + args.replications), []
    for design in args.designs:
        rivals = ["straight line"] if design.startswith("straight") else PEERS
        found = {}
        for method in ["ours", *rivals]:
            version = "" if method in PEERS else runner.source_digest()
            key = {"method": method, "design": design, "n_rows": args.rows, "version": version}
            used = seeds[: args.peer_replications] if method in PEERS else seeds
            found[method] = runner.run(dose_fit, [{**key, "seed": s} for s in used], args.jobs)
        ours, best = found["ours"], min(rivals, key=lambda name: found[name]["error"].mean())
        errors = found[best]["error"]
        table.append(
            {
                "Response": design,
                "Error": runner.with_error(ours["error"], 3),
                "Best rival": f"{errors.mean():.3f} ({best})",
                "Ratio": f"{ours['error'][: len(errors)].mean() / errors.mean():.2f}",
                "Rows covered": runner.with_error(ours["rows"]),
                "Average covered": runner.with_error(ours["average"]),
                "Groups covered": runner.with_error(ours["groups"]),
            }
        )
    runner.show(f"Doses, {args.rows:,} rows", table)


def study_options(*arguments, **keywords):
    return study_parser(*arguments, **keywords).parse_args()


def study_parser(description, designs, peer_replications, n_rows=1000, data=True):
    options = runner.parser(description, replications=40, data=data)
    options.add_argument("--designs", nargs="+", choices=designs, default=list(designs))
    options.add_argument("--rows", type=runner.count, default=n_rows)
    options.add_argument("--peer-replications", type=runner.count, default=peer_replications)
    options.add_argument("--first-seed", type=int, default=runner.FIRST_SEED)
    return options


def main():
    accuracy(study_options(__doc__, RESPONSES, 10, data=False))


if __name__ == "__main__":
    main()
