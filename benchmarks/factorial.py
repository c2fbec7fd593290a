"""Three treatments at once: their terms beside a fit that takes the combinations for eight arms."""

from itertools import product

import numpy as np
from scipy.special import expit, ndtr

from benchmarks import runner
from benchmarks.doses import study_options

N_COLUMNS = 8
COMBINATIONS = list(product([0, 1], repeat=3))


def _additive(X, a, b, c):
    return (
        a * (0.6 + 0.5 * X[:, 1])
        + b * (0.2 + 0.8 * (X[:, 2] > 0))
        + c * 0.5 * np.sin(1.5 * X[:, 3])
    )


def _constant_interaction(X, a, b, c):
    return _additive(X, a, b, c) - 0.6 * a * b


def _varying_interaction(X, a, b, c):
    return _additive(X, a, b, c) + 0.6 * a * c * X[:, 4] + 0.4 * a * b * c


def _one_works(X, a, b, c):
    return a * (0.5 + 0.6 * X[:, 1] - 0.5 * (X[:, 2] > 0))


# The effect, whether the covariates sway the treatments, and whether the outcome is binary.
DESIGNS = {
    "no interaction": (_additive, False, False),
    "a constant interaction": (_constant_interaction, False, False),
    "interactions that vary": (_varying_interaction, False, False),
    "only one treatment works": (_one_works, False, False),
    "observational": (_constant_interaction, True, False),
    "binary outcome": (_constant_interaction, False, True),
}


def simulate(design, n_rows, seed):
    """With each combination's effect on each row."""
    (effect, confounded, binary), rng = DESIGNS[design], np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, N_COLUMNS))
    T = rng.binomial(1, expit(confounded * 0.5 * X[:, [0, 1, 0]] * [1, 1, -1]))
    baseline = X[:, 0] + np.abs(X[:, 3]) + 0.4 * X[:, 1] * X[:, 5] - 1.3

    def mean(*levels):
        index = baseline + effect(X, *levels)
        return ndtr(0.7 * index) if binary else index

    Y = rng.binomial(1, mean(*T.T)) if binary else mean(*T.T) + rng.normal(size=n_rows)
    return Y, T, X, np.array([mean(*each) - mean(0, 0, 0) for each in COMBINATIONS])


def factorial_fit(design, as_arms, n_rows, seed, version):
    from dowhy_sbcf import ShrinkageBCF

    Y, T, X, effects = simulate(design, n_rows, seed)
    model = ShrinkageBCF(random_state=seed, n_jobs=1, progress=False)
    model.fit(Y, T @ [4, 2, 1] if as_arms else T, X=X)
    found = {"error": runner.rmse(model.const_marginal_effect(X), effects[1:].T)}
    if as_arms:
        return found
    signs = 2 * np.array(COMBINATIONS).T - 1
    contrasts = [*(signs / 4), *(signs[j] * signs[k] / 2 for j, k in [(0, 1), (0, 2), (1, 2)])]
    table, truths = model.summary().table[:6], contrasts @ effects.mean(axis=1)
    return found | {
        "rows": runner.coverage(*model.const_marginal_effect_interval(X), effects[1:].T),
        "terms": runner.coverage(table["lower"], table["upper"], truths),
    }


def main():
    args, table = study_options(__doc__, DESIGNS, 6, n_rows=2000, data=False), []
    seeds = range(args.first_seed, args.first_seed + args.replications)
    for design in args.designs:
        key = {"design": design, "n_rows": args.rows, "version": runner.source_digest()}
        ours, arms = (
            runner.run(
                factorial_fit, [{**key, "as_arms": flag, "seed": s} for s in used], args.jobs
            )
            for flag, used in [(False, seeds), (True, seeds[: args.peer_replications])]
        )
        ratio = ours["error"][: len(arms)].mean() / arms["error"].mean()
        table.append(
            {
                "Design": design,
                "Error": runner.with_error(ours["error"], 3),
                "Over eight arms": f"{ratio:.2f}",
                "Rows covered": runner.with_error(ours["rows"]),
                "Main effects and interactions covered": runner.with_error(ours["terms"]),
            }
        )
    runner.show(f"Three treatments, {args.rows:,} rows", table)


if __name__ == "__main__":
    main()
