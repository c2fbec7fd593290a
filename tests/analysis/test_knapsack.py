"""The choice within limits, against enumeration and the linear programme's bound."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from dowhy_sbcf._analysis.policies.knapsack import Knapsack, Search, allocate
from dowhy_sbcf._analysis.policies.terms import as_options


def random_knapsack(seed, n_rows, n_arms):
    """Rows may come in a few tied kinds. The first limit is on costs, and others on harms."""
    rng = np.random.default_rng(seed)
    kinds = rng.integers(rng.choice([1, 3, n_rows]), size=n_rows)
    gains, *harms = rng.normal(0.4, 1, (rng.integers(1, 4), n_arms, n_rows))[..., kinds]
    costs = rng.lognormal(size=(n_arms, rng.choice([1, n_rows])))
    weights = rng.exponential(size=n_rows) if seed % 2 else np.ones(n_rows)
    limits = rng.choice([0, 0.1, 0.5, 5], 1 + len(harms), p=[0.1, 0.4, 0.4, 0.1])
    uses = list(map(as_options, [costs, *harms]))
    return Knapsack(
        as_options(gains) * 10.0 ** rng.integers(-6, 6), uses, limits, weights / weights.sum()
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_few_rows_get_the_best_of_all_plans(seed):
    knapsack = random_knapsack(seed, 6, 2)
    every = [knapsack.totals(np.array(plan)) for plan in product(range(3), repeat=6)]
    best = max(totals[0] for totals in every if (totals[1:] <= knapsack.limits).all())
    assert knapsack.totals(allocate(knapsack)[0])[0] == pytest.approx(best, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(30))
def test_many_rows_keep_to_the_limits_and_lose_at_most_a_row_for_each(seed):
    knapsack = random_knapsack(seed, 500, 3)
    gains, *uses = (
        (np.broadcast_to(each, (4, 500))[1:] * knapsack.weights).ravel()
        for each in (knapsack.gains, *knapsack.uses)
    )
    unit, once = np.abs(gains).max(), sparse.hstack([sparse.eye(500)] * 3)
    limits = (
        sparse.vstack([500 * np.array(uses), once]),
        np.append(500 * knapsack.limits, np.ones(500)),
    )
    bound = -linprog(-gains / unit, *limits).fun * unit
    gain, *used = knapsack.totals(allocate(knapsack)[0])
    assert (used <= knapsack.limits * (1 + 1e-12)).all()
    assert gain >= bound - len(uses) * unit
    mixture = Search(knapsack).within(knapsack.limits)[0]
    assert mixture.total(knapsack.gains, knapsack.weights) == pytest.approx(
        bound, rel=1e-4, abs=1e-6 * unit
    )
