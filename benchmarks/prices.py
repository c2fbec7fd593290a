"""Counts, amounts and ratings with a dose: the chosen family beside the normal one."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from benchmarks import runner
from benchmarks.doses import study_options

N_COLUMNS = 8
QUANTILES = [0.1, 0.3, 0.7, 0.9]  # of the doses. Each is compared with the median.
STEP = 1e-4  # of a price, over which the true elasticity is taken


def _level(X):
    return 0.7 * X[:, 0] + 0.3 * np.abs(X[:, 2]) + 0.15 * X[:, 1] * X[:, 3]


def _exponential(X, price):
    return np.exp(2.5 + _level(X) - price * (0.3 + 0.08 * np.tanh(X[:, 1])))


def _power(X, price):
    return np.exp(3 + _level(X) - np.log(price) * (1.0 + 0.5 * (X[:, 1] > 0)))


def _threshold(X, price):
    return np.exp(1.5 + _level(X) - 0.05 * price - 1.2 * expit(2 * (price - 5.5 - X[:, 1])))


def _negative_binomial(means, rng):
    return rng.poisson(rng.gamma(3, means / 3))


def _purchase(X, price):
    return ndtr(0.6 + 0.5 * _level(X) - price * (0.2 + 0.05 * np.tanh(X[:, 1])))


def _basket(X, price):
    return np.exp(3 + 0.5 * X[:, 0] - 0.08 * price)


def _spending(X, price):
    return _purchase(X, price) * _basket(X, price)


def _liking(X, price):
    return 1.5 + _level(X) - price * (0.3 + 0.1 * np.tanh(X[:, 1]))


CUTS = np.array([-1.5, -0.6, 0.2, 1.2])


def _rating(X, price):
    return 1 + ndtr(_liking(X, price)[:, None] - CUTS).sum(axis=1)


class Design(NamedTuple):
    mean: object
    draw: object  # of the means and a generator, unless the outcome needs more than its mean


DESIGNS = {
    "Poisson, exponential demand": Design(_exponential, lambda means, rng: rng.poisson(means)),
    "overdispersed, constant elasticity": Design(_power, _negative_binomial),
    "Poisson, a threshold": Design(_threshold, lambda means, rng: rng.poisson(means)),
    "gamma amounts": Design(_exponential, lambda means, rng: rng.gamma(3, means / 3)),
    "log-normal amounts": Design(
        _power, lambda means, rng: means * rng.lognormal(-0.32, 0.8, len(means))
    ),
    "mostly zero spending": Design(_spending, None),
    "rating": Design(_rating, None),
}


def simulate(name, n_rows, seed):
    """Busier shops charge more."""
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, N_COLUMNS))
    price = 1 + 9 * ndtr(0.4 * X[:, 0] + 0.2 * X[:, 4] + 0.9 * rng.normal(size=n_rows))
    if design.draw:
        return design.draw(design.mean(X, price), rng), price, X
    if name == "rating":
        return 1 + np.digitize(_liking(X, price) + rng.normal(size=n_rows), CUTS), price, X
    buys = rng.random(n_rows) < _purchase(X, price)
    return buys * rng.gamma(4, _basket(X, price) / 4), price, X


def price_fit(design, family, n_rows, seed, version):
    from dowhy_sbcf import ShrinkageBCF, interpret

    (Y, price, X), mean = simulate(design, n_rows, seed), DESIGNS[design].mean
    options = {"outcome_family": family, "random_state": seed, "n_jobs": 1, "progress": False}
    model, middle = (
        ShrinkageBCF(discrete_treatment=False, **options).fit(Y, price, X=X),
        np.median(price),
    )
    errors, rows, averages = [], [], []
    for dose in np.quantile(price, QUANTILES):
        truth, draws = mean(X, dose) - mean(X, middle), model.effect_draws(X, T0=middle, T1=dose)
        line = model.summary(T0=middle, T1=dose).table.iloc[0]
        errors.append(draws.mean(axis=0) - truth)
        rows.append(runner.coverage(*np.quantile(draws, [0.025, 0.975], axis=0), truth))
        averages.append(runner.coverage(line["lower"], line["upper"], truth.mean()))
    found = {
        "error": runner.rmse(np.array(errors), 0),
        "rows": np.mean(rows),
        "average": np.mean(averages),
    }
    if family == "auto":
        truth = np.log(mean(X, price * (1 + STEP)) / mean(X, price)) / STEP
        result = interpret.elasticity(model)
        found["elasticities"] = runner.coverage(result.rows["lower"], result.rows["upper"], truth)
        found["elasticity"] = runner.coverage(*result.interval, truth.mean())
    return found | {"chosen": model.outcome_family_}


def main():
    args, table = study_options(__doc__, DESIGNS, 8, data=False), []
    seeds = range(args.first_seed, args.first_seed + args.replications)
    for design in args.designs:
        key = {"design": design, "n_rows": args.rows, "version": runner.source_digest()}
        ours, normal = (
            runner.run(price_fit, [{**key, "family": family, "seed": s} for s in used], args.jobs)
            for family, used in [("auto", seeds), ("normal", seeds[: args.peer_replications])]
        )
        covered = {"Rows": "rows", "Averages": "average"}
        covered |= {"Rows' elasticities": "elasticities", "Average elasticity": "elasticity"}
        ratio = ours["error"][: len(normal)].mean() / normal["error"].mean()
        table.append(
            {
                "Design": design,
                "Usual family": ours["chosen"].mode()[0],
                "Error over the normal fit's": f"{ratio:.2f}",
                **{title: runner.with_error(ours.get(name, [])) for title, name in covered.items()},
            }
        )
    runner.show(f"Prices, {args.rows:,} rows: errors, and the coverage of 95% intervals", table)


if __name__ == "__main__":
    main()
