"""Sensitivity bounds, validation, the population's interval and missing outcomes, against truth."""

import time

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML
from econml.validate import DRTester
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from benchmarks.runner import FIRST_SEED, parser, run, show, source_digest, with_error
from dowhy_sbcf import ShrinkageBCF, datasets, interpret

PENSION_COVARIATES = ["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]
CONFOUNDERS = ["arms", "arms, negative", "binary outcome", "dose", "dose, negative"]
CONSTANT_EFFECTS = ["confounded", "skewed", "clusters"]
# Each treatment, from a normal inclination towards it, and the two values that are compared.
TREATMENTS = {
    "two arms": (lambda z: 1 * (z > 0), {}),
    "three arms": (lambda z: np.digitize(z, [-0.5, 0.5]), {"T0": 0, "T1": 2}),
    "normal dose": (lambda z: z, {}),
    "skewed dose": (lambda z: np.exp(0.7 * z), {}),
    "dose, zero for half": (lambda z: z.clip(0), {}),
    "dose, zero for half, 0 against 1": (lambda z: z.clip(0), {"T0": 0, "T1": 1}),
    "dose of four values": (lambda z: 1.0 * np.digitize(z, [-0.5, 0.5, 1.2]), {}),
}
STRENGTHS = ["outcome_strength", "treatment_strength"]


def new_model(seed, **options):
    return ShrinkageBCF(random_state=seed, n_jobs=1, progress=False, **options)


def planted(design, n_rows, rng):
    """A study with a hidden coin, its true effect, and the coin's two true strengths."""
    X, coin = rng.normal(size=(n_rows, 5)), rng.integers(2, size=n_rows)
    sign, both = -1 if "negative" in design else 1, np.array([[-0.5], [0.5]])
    base, rows = X[:, 0] + np.sin(X[:, 1]), np.arange(n_rows)
    if design.startswith("dose"):  # with a normal confounder the bound is attained
        hidden, pull, strength = rng.normal(size=n_rows), 0.5, 0.8
        T = 0.6 * X[:, 0] + pull * hidden + rng.normal(size=n_rows)
        Y = base + sign * (0.5 * T + strength * hidden) + rng.normal(size=n_rows)
        left = strength**2 / (1 + pull**2)
        return X, T, Y, sign * 0.5, (left / (1 + left), pull**2 / (1 + pull**2))
    chances = expit(0.6 * X[:, 0] + 1.5 * both)  # [coin, row]
    T = rng.binomial(1, chances[coin, rows])
    means = np.array([base + sign * (t * (1 + 0.5 * X[:, 2]) + 1.5 * both) for t in (0, 1)])
    means = expit(means) if "binary" in design else means  # [arm, coin, row]
    own = means[T, coin, rows]
    Y = rng.binomial(1, own) if "binary" in design else own + rng.normal(size=n_rows)
    likelihoods = np.array([1 - chances, chances])
    short = np.sum(means * likelihoods, axis=1) / likelihoods.sum(axis=1)
    explained = np.mean((own - short[T, rows]) ** 2)
    noise = np.mean(own * (1 - own)) if "binary" in design else 1.0
    weights_kept = np.mean(1 / likelihoods.mean(axis=1)) / np.mean(1 / likelihoods)
    strengths = explained / (explained + noise), 1 - weights_kept
    return X, T, Y, np.mean(means[1] - means[0]), strengths


def bounds_case(design, seed, version):
    X, T, Y, truth, strengths = planted(design, 600, np.random.default_rng(seed))
    model = new_model(seed, discrete_treatment=not design.startswith("dose"), dose_curve=False).fit(
        Y, T, X=X
    )
    found = interpret.sensitivity(model, X, Y=Y, T=T)
    bounds = found.bounds(*strengths)
    return {
        "plain interval": found.interval[0] <= truth <= found.interval[1],
        "bounds of the estimate": bounds["lower"] <= truth <= bounds["upper"],
        "bounds with uncertainty": bounds["interval_lower"] <= truth <= bounds["interval_upper"],
    }


def inclination(confounder, other):
    return 0.5 * confounder + 0.1 * other


def benchmarked(design, n_rows, rng):
    """The first column confounds. Another confounds too, and can partly stand in for it."""
    X = rng.normal(size=(n_rows, 5))
    X[:, 0] += 0.5 * X[:, 1]
    T = TREATMENTS[design][0](inclination(X[:, 0], X[:, 1]) + rng.normal(size=n_rows))
    return {"X": X, "T": T, "Y": T + 0.7 * X[:, 0] + X[:, 1] + rng.normal(size=n_rows)}


def true_strengths(design):
    """Of that column, by sums over a grid of [other column, its own part, inclination]."""
    treat, contrast = TREATMENTS[design]
    other, own, z = np.ix_(*[np.linspace(-5, 5, 41)] * 2, np.arange(-8.995, 9, 0.01))
    masses = np.exp(-(other**2 + own**2 + (z - inclination(own + 0.5 * other, other)) ** 2) / 2)
    doses, starts = np.unique(treat(z.ravel()), return_index=True)
    masses = np.add.reduceat(masses / masses.sum(), starts, axis=2)

    def mean(values, over):
        return np.sum(masses * values, over, keepdims=True) / masses.sum(over, keepdims=True)

    outcome = 0.7**2 * np.sum(masses * (own - mean(own, 1)) ** 2)
    if "dose" in design:
        short, long = (np.sum(masses * (doses - mean(doses, over)) ** 2) for over in [(1, 2), 2])
        return outcome, short / long - 1
    compared = [doses == arm for arm in contrast.values() or (0, 1)]
    short, long = (
        sum(np.sum(masses / mean(arm, over)) for arm in compared) for over in [(1, 2), 2]
    )
    return outcome, long / short - 1


def benchmark_case(design, seed, version):
    rows = benchmarked(design, 1000, np.random.default_rng(seed))
    model = new_model(seed, discrete_treatment="arms" in design).fit(**rows)
    found = interpret.sensitivity(model, **TREATMENTS[design][1]).benchmarks
    return found.loc[model.cate_feature_names()[0], STRENGTHS].to_dict()


def peer_benchmark_case(design, seed):
    """DoubleML's interactive model for two arms, and its partially linear one for a dose."""
    import doubleml

    rows = benchmarked(design, 1000, np.random.default_rng(seed))
    data = doubleml.DoubleMLData.from_arrays(rows["X"], rows["Y"], rows["T"])
    np.random.seed(seed)  # noqa: NPY002, for its folds
    if design == "two arms":
        model = doubleml.DoubleMLIRM(data, LinearRegression(), LogisticRegression())
    else:
        model = doubleml.DoubleMLPLR(data, LinearRegression(), LinearRegression())
    found = model.fit().sensitivity_benchmark(["X1"])[["cf_y", "cf_d"]]
    return dict(zip(STRENGTHS, found.iloc[0], strict=True))


def benchmarks(seeds, jobs):
    table = []
    for design in TREATMENTS:
        keys = [{"design": design, "seed": seed} for seed in seeds]
        ours = run(benchmark_case, [key | {"version": source_digest()} for key in keys], jobs)
        peer = run(peer_benchmark_case, keys * (design != "three arms"), jobs)
        table.append({"Treatment": design})
        for name, truth in zip(STRENGTHS, true_strengths(design), strict=True):
            table[-1] |= {
                f"true {name.removesuffix('_strength')}": f"{truth:.2f}",
                f"our {name.removesuffix('_strength')}": with_error(ours[name]),
                f"DoubleML's {name.removesuffix('_strength')}": with_error(peer.get(name, [])),
            }
    show(f"A confounder's benchmark, {len(seeds)} data sets each", table)


def constant_effect(design, n_rows, rng):
    X, groups = rng.normal(size=(n_rows, 10)), np.arange(n_rows) // 10
    base, index, noise = 2 * X[:, 0] + np.abs(X[:, 1]), 0.8 * X[:, 0], rng.normal(size=n_rows)
    if design == "skewed":
        noise = np.exp(noise + 0.3 * X[:, 2])
    if design == "clusters":
        X[:, 2:5], shared = X[10 * groups, 2:5], rng.normal(size=(3, n_rows))[:, groups]
        index = index + 0.5 * shared[0]
    T = rng.binomial(1, expit(index))
    if design == "clusters":
        noise = noise + shared[1] + 0.7 * T * shared[2]
    rows = {"X": X, "Y": base + T + noise, "T": T}
    return rows | {"groups": groups} if design == "clusters" else rows


def halves(rows):
    middle = len(rows["Y"]) // 2
    return [{k: v[part] for k, v in rows.items()} for part in (slice(middle), slice(middle, None))]


def false_alarm_case(design, seed, version):
    fitted, judged = halves(constant_effect(design, 1200, np.random.default_rng(seed)))
    model = new_model(seed).fit(**fitted)
    return {
        "held out": interpret.validate(model, **judged).p_value < 0.05,
        "cv=5": interpret.validate(model, **fitted, cv=5).p_value < 0.05,
    }


def papers_halves(seed):
    study = datasets.make_comparison(1200, random_state=seed)
    return halves({name: np.asarray(getattr(study, name)) for name in "XYT"})


def power_case(seed, version):
    fitted, judged = papers_halves(seed)
    start = time.process_time()
    model = new_model(seed).fit(**fitted)
    fit_end = time.process_time()
    p_value = interpret.validate(model, **judged).p_value
    validate_end = time.process_time()
    interpret.sensitivity(model, **fitted)
    times = np.diff([fit_end, validate_end, time.process_time()]) / (fit_end - start)
    return {"found": p_value < 0.05, "validate": times[0], "sensitivity": times[1]}


def peer_power_case(seed):
    fitted, judged = papers_halves(seed)
    forest = {"n_estimators": 50, "min_samples_leaf": 5, "random_state": seed}
    outcome, treatment = RandomForestRegressor(**forest), RandomForestClassifier(**forest)
    cate = CausalForestDML(
        model_y=outcome, model_t=treatment, discrete_treatment=True, random_state=seed, n_jobs=1
    ).fit(**fitted)
    tester = DRTester(model_regression=outcome, model_propensity=treatment, cate=cate, cv=3)
    tester.fit_nuisance(*(part[name] for part in (judged, fitted) for name in "XTY"))
    found = tester.evaluate_uplift(judged["X"], fitted["X"], metric="toc", n_bootstrap=10)
    return {"found": found.params[0] > 0 and found.pvals[0] < 0.05}


def average_case(design, seed, version):
    """The population's effect is 1, and varies strongly."""
    rng, n_rows = np.random.default_rng(seed), 600
    X, groups = rng.normal(size=(n_rows, 5)), np.arange(n_rows) // 20
    if design == "clusters":
        X[:, 1] = X[20 * groups, 1]
    T, effects = rng.binomial(1, expit(0.7 * X[:, 0])), 1 + 4 * X[:, 1]
    Y = X[:, 0] + X[:, 2] ** 2 + T * effects + rng.normal(size=n_rows)
    if design == "missing at random":
        Y[rng.random(n_rows) > expit(1 + T * X[:, 1] - 0.7 * X[:, 2])] = np.nan
    model = new_model(seed, missing_outcome="at_random")
    model.fit(Y, T, X=X, groups=groups if design == "clusters" else None)
    row = model.summary().table.loc[("effect", 1)]
    return {
        "rows' interval holds the rows' effect": row.lower <= effects.mean() <= row.upper,
        "rows' interval holds the population's": row.lower <= 1 <= row.upper,
        "population's interval holds it": row.population_lower <= 1 <= row.population_upper,
    }


def shares(title, function, designs, seeds, jobs):
    keys = [{"design": d, "seed": s, "version": source_digest()} for d in designs for s in seeds]
    found = run(function, keys, jobs).drop(columns=["seed", "version"])
    means = found.groupby("design", sort=False).mean().map("{:.3f}".format)
    show(f"{title}, {len(seeds)} data sets each", means.reset_index())


def power(seeds, jobs):
    ours = run(power_case, [{"seed": s, "version": source_digest()} for s in seeds], jobs)
    peer = run(peer_power_case, [{"seed": s} for s in seeds], jobs)
    row = {"validate": ours["found"].mean(), "DRTester on CausalForestDML": peer["found"].mean()}
    row |= {f"{name}, in fits": ours[name].median() for name in ("validate", "sensitivity")}
    show(f"Power and time, {len(seeds)} data sets", [{k: f"{v:.2f}" for k, v in row.items()}])


def real(folder):
    pension = pd.read_csv(folder / "pension_401k.csv")
    rows = {"X": pension[PENSION_COVARIATES], "Y": pension["net_tfa"], "T": pension["e401"]}
    found = interpret.sensitivity(new_model(0).fit(**rows))
    values = {"estimate": found.robustness_value, "interval": found.interval_robustness_value}
    show("401(k)", [{f"robustness value of the {k}": f"{v:.1%}" for k, v in values.items()}])


def main():
    options = parser(__doc__, replications=200, data=True)
    parts = ["bounds", "benchmarks", "false-alarms", "power", "averages", "real"]
    options.add_argument("--parts", nargs="+", choices=parts, default=parts)
    given = options.parse_args()
    seeds, jobs = range(FIRST_SEED, FIRST_SEED + given.replications), given.jobs
    half = seeds[: (len(seeds) + 1) // 2]
    if "bounds" in given.parts:
        shares("Share that hold the truth", bounds_case, CONFOUNDERS, half, jobs)
    if "benchmarks" in given.parts:
        benchmarks(seeds[: (len(seeds) + 19) // 20], jobs)
    if "false-alarms" in given.parts:
        shares("False alarms at 5%", false_alarm_case, CONSTANT_EFFECTS, seeds, jobs)
    if "power" in given.parts:
        power(half, jobs)
    if "averages" in given.parts:
        shares("Coverage", average_case, ["complete", "missing at random", "clusters"], seeds, jobs)
    if "real" in given.parts and given.data:
        real(given.data)


if __name__ == "__main__":
    main()
