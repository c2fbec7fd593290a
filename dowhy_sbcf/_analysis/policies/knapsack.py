"""Give each row one option, for the greatest total gain within limits on several totals.

Each limit gets a price, at which every row simply takes its best option. The right prices come from
column generation (Dantzig and Wolfe): mix the plans found so far as well as the limits allow, read
the prices off that mixture, and add the plan that is best at those. An integer programme then
settles the rows that are nearly indifferent.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog, milp

_MOST_PLANS = 400  # added for one set of limits
_CORE_ROWS, _CORE_OPTIONS, _MOST_NODES = 48, 4, 200  # of the integer programme
_ROUNDING = 1e-12  # of a sum, relative to its limit
_TILT = 1e-4  # of the prices, which is enough to break a tie


class Mixture(NamedTuple):
    """Plans to draw from by lottery. Each has an option for every row."""

    shares: Sequence[float]
    plans: Sequence[np.ndarray]

    @classmethod
    def of(cls, choices: np.ndarray) -> Mixture:
        return cls([1.0], [choices])

    def chances(self, n_options: int, rows: slice = slice(None)) -> np.ndarray:
        """[option, row]."""
        options, pairs = np.arange(n_options)[:, None], zip(*self, strict=True)
        return np.sum([share * (plan[rows] == options) for share, plan in pairs], axis=0)

    def total(self, values: np.ndarray, weights: np.ndarray) -> float:
        pairs = zip(*self, strict=True)
        return float(sum(share * (weights @ chosen(values, plan)) for share, plan in pairs))


def chosen(values: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """Each row's entry of `values`, which are [option, row], or [option, 1] for all rows."""
    if values.shape[1] == 1:
        return values[choices, 0]
    return np.take_along_axis(values, choices[None], axis=0)[0]


def of_rows(values: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    """Rows are on the last axis, which has one entry if all are alike."""
    return values if values.shape[-1] == 1 else values[..., rows]


def lottery(n_rows: int) -> np.ndarray:
    """A ticket from 0 to 1 for each place in a table, however long the table is."""
    return np.random.default_rng(0).random(n_rows)


@dataclass(frozen=True, eq=False)
class Knapsack:
    """Option 0 gains and uses nothing, and no limit is negative: so some plan always fits."""

    gains: np.ndarray  # [option, row]; minus infinity forbids an option
    uses: list[np.ndarray]  # for each limit, as `chosen` takes them
    limits: np.ndarray
    weights: np.ndarray

    def take(self, rows: np.ndarray, weights: np.ndarray) -> Knapsack:
        uses = [of_rows(each, rows) for each in self.uses]
        return Knapsack(self.gains[:, rows], uses, self.limits, weights)

    def priced(self, prices: np.ndarray) -> np.ndarray:
        priced = self.gains.copy()
        for price, use in zip(prices, self.uses, strict=True):
            for option in range(1, len(priced)):
                priced[option] -= price * use[option]
        return priced

    def best_at(self, prices: np.ndarray) -> np.ndarray:
        best, choices = np.zeros(len(self.weights)), np.zeros(len(self.weights), np.int16)
        for option in range(1, len(self.gains)):
            charge = sum(price * use[option] for price, use in zip(prices, self.uses, strict=True))
            gain = self.gains[option] - charge
            np.maximum(choices, (gain > best) * np.int16(option), out=choices)
            np.maximum(best, gain, out=best)
        return choices

    def totals(self, choices: np.ndarray) -> np.ndarray:
        """The gain, and then each use."""
        return np.array([self.weights @ chosen(each, choices) for each in (self.gains, *self.uses)])

    def allows(self, totals: np.ndarray) -> bool:
        return bool((totals[1:] <= self.limits * (1 + _ROUNDING)).all())


class Prices(NamedTuple):
    """A rule for any rows. Those that are indifferent draw one of the mixture's plans."""

    values: np.ndarray  # for each limit: the gain that one more unit of it would bring
    shares: Sequence[float]
    tilted: Sequence[np.ndarray]  # for each plan: prices that break ties as it does

    def choose(self, knapsack: Knapsack) -> np.ndarray:
        plans = np.array([knapsack.best_at(prices) for prices in self.tilted])
        drawn = np.searchsorted(np.cumsum(self.shares[:-1]), lottery(plans.shape[1]), "right")
        return chosen(plans, drawn)


class Search:
    """For the best mixture of plans. Those that it has found serve again under other limits."""

    def __init__(self, knapsack: Knapsack) -> None:
        self._knapsack, free = knapsack, np.zeros(len(knapsack.limits))
        self._plans = [np.zeros(len(knapsack.weights), np.int16), knapsack.best_at(free)]
        self._totals = list(map(knapsack.totals, self._plans))
        self._prices = [free, free]

    def within(self, limits: np.ndarray, tolerance: float = 1e-5) -> tuple[Mixture, Prices]:
        """Its gain falls short of the greatest by at most the share `tolerance`."""
        if replace(self._knapsack, limits=limits).allows(self._totals[1]):
            return Mixture.of(self._plans[1]), Prices(self._prices[1], [1.0], self._prices[1:2])
        for _ in range(_MOST_PLANS):
            known = np.array(self._totals)
            shares, prices = _mixed(known, limits)
            plan = self._knapsack.best_at(prices)
            totals, factors = self._knapsack.totals(plan), np.append(1, -prices)
            if totals @ factors <= np.max(known @ factors) + tolerance * (shares @ known[:, 0]):
                break
            self._plans.append(plan)
            self._totals.append(totals)
            self._prices.append(prices)
        used = sorted(np.flatnonzero(shares > 0), key=lambda place: known[place, 1])
        own = [self._prices[place] if place else 2 * prices for place in used]
        tilted = [prices + _TILT * (each - prices) for each in own]
        mixture = Mixture(shares[used].tolist(), [self._plans[place] for place in used])
        return mixture, Prices(prices, mixture.shares, tilted)


def _mixed(totals: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each plan's share in the best mixture, and the limits' prices."""
    units = np.abs(totals).max(axis=0).clip(1e-300) / 1e4  # the solver's tolerances are absolute
    scaled, limits = totals / units, np.minimum(limits, 2e4 * units[1:])
    found = linprog(-scaled[:, 0], scaled[:, 1:].T, limits / units[1:], [[1] * len(totals)], [1])
    return found.x.clip(0), (-found.ineqlin.marginals * units[0] / units[1:]).clip(0)


def allocate(knapsack: Knapsack) -> tuple[np.ndarray, Prices]:
    """Each row's option, in a plan that keeps to every limit."""
    knapsack, n_rows = _affordable(knapsack), len(knapsack.weights)
    mixture, prices = Search(knapsack).within(knapsack.limits, max(1e-9 * n_rows, 1e-5) ** 2)
    choices = _drawn(mixture, knapsack.weights)
    if not prices.values.any() and knapsack.allows(knapsack.totals(choices)):
        return choices, prices
    return _settled(knapsack, choices, prices.values), prices


def _affordable(knapsack: Knapsack) -> Knapsack:
    """Without the options that one row alone cannot afford, which would distort the prices."""
    weights = knapsack.weights.clip(1e-30)
    for use, limit in zip(knapsack.uses, knapsack.limits * (1 + _ROUNDING), strict=True):
        if use.min() >= 0 and use.max() * weights.max() > limit:
            gains = np.where(use * weights > limit, -np.inf, knapsack.gains)
            knapsack = replace(knapsack, gains=gains)
    return knapsack


def _drawn(mixture: Mixture, weights: np.ndarray) -> np.ndarray:
    """The rows on which the plans differ are dealt out among them."""
    plans = np.array(mixture.plans)
    rows = np.flatnonzero((plans != plans[0]).any(axis=0))
    rows = rows[np.argsort(lottery(len(weights))[rows])]
    ahead = (np.cumsum(weights[rows]) - weights[rows]) / (weights[rows].sum() or 1)
    drawn = np.searchsorted(np.cumsum(mixture.shares[:-1]), ahead + 1e-9)
    plans[0, rows] = plans[drawn, rows]
    return plans[0]


def _settled(knapsack: Knapsack, choices: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Choose anew for the rows nearest to indifference, and for more of them until a plan fits."""
    priced, weighted = knapsack.priced(prices), knapsack.weights > 0
    others = np.where(np.arange(len(priced))[:, None] == choices, -np.inf, priced)
    regrets = chosen(priced, choices) - others.max(axis=0)
    sides = [np.flatnonzero(weighted & (is_treated == (choices > 0))) for is_treated in (0, 1)]
    size, margin = _CORE_ROWS, 0.0
    while True:
        each = size if weighted.sum() <= size else size // 2
        core = np.concatenate([least(regrets, rows, each) for rows in sides])
        plans = [choices, _with_best_core(knapsack, choices, core, priced[:, core], margin)]
        totals = list(map(knapsack.totals, plans))
        gains = [each[0] if knapsack.allows(each) else -np.inf for each in totals]
        if max(gains) > -np.inf:
            return plans[int(gains[1] > gains[0] + _ROUNDING * abs(gains[1]))]
        if margin and len(core) == weighted.sum():
            return np.zeros_like(choices)
        size, margin = 8 * size, 1e-5  # the solver may overstep a limit by less than this


def least(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Those of `rows` with the lowest values."""
    return rows if len(rows) <= count else rows[np.argpartition(values[rows], count)[:count]]


def _with_best_core(
    knapsack: Knapsack, choices: np.ndarray, core: np.ndarray, priced: np.ndarray, margin: float
) -> np.ndarray:
    choices = choices.copy()
    choices[core] = 0
    is_likely = (-priced[1:]).argsort(axis=0).argsort(axis=0) < _CORE_OPTIONS
    arms, places = np.nonzero(is_likely & np.isfinite(priced[1:]))
    if not len(arms):
        return choices
    rows, shape = core[places], knapsack.gains.shape
    cells = [
        np.broadcast_to(each, shape)[arms + 1, rows] for each in (knapsack.gains, *knapsack.uses)
    ]
    totals = np.array(cells) * knapsack.weights[rows]
    units = np.abs(totals).max(axis=1).clip(1e-300)
    left = np.minimum(knapsack.limits - knapsack.totals(choices)[1:], len(rows) * units[1:])
    once = sparse.csr_matrix((np.ones(len(rows)), (places, np.arange(len(rows)))))
    constraints = [
        LinearConstraint(totals[1:] / units[1:, None], ub=left / units[1:] - margin),
        LinearConstraint(once, ub=1),
    ]
    options = {"mip_rel_gap": 1e-7 * len(choices), "node_limit": _MOST_NODES, "presolve": False}
    found = milp(
        -totals[0] / units[0],
        integrality=1,
        bounds=(0, 1),
        constraints=constraints,
        options=options,
    )
    if found.x is not None:
        choices[rows[found.x > 0.5]] = arms[found.x > 0.5] + 1
    return choices
