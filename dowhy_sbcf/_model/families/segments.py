"""Segments in which rare events gather: the leaves of one small, hard tree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from dowhy_sbcf._data import Variable
from dowhy_sbcf._sampler import ForestDraws
from dowhy_sbcf._sampler.layout import HARD_SLOPE

FEWEST_EVENTS = 3
_MOST_SPLITS, _TABLE_ROWS = 6, 10_000
# In log likelihood, after averaging over all rules. Half of it pays for a second rate.
_CLEAR = 3.0


class Rule(NamedTuple):
    """It takes some rows from a cell, to make a new one."""

    evidence: float
    cell: int
    variable: int
    cut: float  # those above it, if the variable is ordered
    levels: np.ndarray | None  # else those with these codes
    takes_missing: bool = False


@dataclass(frozen=True, eq=False)
class Segments:
    rules: list[Rule]  # rule k makes cell k + 1
    cells: np.ndarray  # each row's

    @classmethod
    def of(
        cls, codes: np.ndarray, variables: dict[int, Variable], events: np.ndarray, rows: np.ndarray
    ) -> Segments:
        """`events` is what each row counts for as one. Only the mask `rows` is searched."""
        rules: list[Rule] = []
        cells, waiting = np.zeros(len(events), np.intp), [0]
        while waiting and variables and len(rules) < _MOST_SPLITS:
            cell = waiting.pop(0)
            own = np.flatnonzero(rows & (cells == cell))
            if events[own].sum() < FEWEST_EVENTS:
                continue
            found = [
                _rule(cell, j, each, codes[j, own], events[own]) for j, each in variables.items()
            ]
            rule = max(found, key=lambda each: each.evidence)
            if rule.evidence - np.log(len(variables)) > _CLEAR:
                column = codes[rule.variable]
                taken = column > rule.cut if rule.levels is None else np.isin(column, rule.levels)
                rules.append(rule)
                cells[(cells == cell) & (taken | (column == 0) & rule.takes_missing)] = len(rules)
                waiting += [cell, len(rules)]
        return cls(rules, cells)

    def added_to(self, forest: ForestDraws, values: np.ndarray) -> ForestDraws:
        """With one more tree, whose leaves are `values` [cell, draw], where those differ."""
        splits = np.zeros((len(forest), len(self.rules)), forest.splits.dtype)
        level_sets = np.zeros((len(self.rules), 8 * forest.level_sets.shape[1]), bool)
        nodes = {0: 0}  # of each cell, so far
        for k, (_, cell, variable, cut, levels, takes_missing) in enumerate(self.rules):
            fields = {
                "variable": variable,
                "level_set": -1 if levels is None else k,
                "cut": cut,
                "slope": HARD_SLOPE,
                "weight": values[k + 1] - values[cell],
                "node": nodes[cell],
                "position": k,
                "missing_right": takes_missing,
            }
            for name, value in fields.items():
                splits[name][:, k] = value
            level_sets[k, [] if levels is None else levels] = True
            nodes[cell], nodes[k + 1] = 2 * k + 1, 2 * k + 2
        used = splits["weight"].any(axis=1)
        packed = np.packbits(level_sets, axis=1, bitorder="little")
        sizes = np.where(used, len(self.rules), 0)
        tree = ForestDraws(values[0], sizes, splits[used].ravel(), packed)
        return ForestDraws.total([forest, tree])


def _rule(cell: int, index: int, variable: Variable, codes: np.ndarray, events: np.ndarray) -> Rule:
    """The median of one variable's rules, by their likelihood, and the evidence for any of them."""
    if variable.n_levels:
        sizes, counts = (np.bincount(codes, each) for each in (None, events))
        order = np.flatnonzero(sizes)
        order = order[np.argsort(counts[order] / sizes[order], kind="stable")]
        n, k = len(order), np.arange(1, len(order))
        priors = gammaln(k + 1) + gammaln(n - k + 1) - gammaln(n + 1)  # one set among many
        evidence, best = _divide(sizes[order], counts[order], priors)
        return Rule(evidence, cell, index, 0.0, order[best + 1 :])
    cuts, last = np.append(0.5, variable.cuts), len(variable.cuts) + 1
    bins, found = _bins(cuts, codes), []
    for is_last in (False, True)[: 1 + (not codes.all())]:  # where missing values go
        places = np.where(is_last & (bins == 0), last, bins)
        sizes, counts = (np.bincount(places, each) for each in (None, events))
        order = np.flatnonzero(sizes)
        evidence, best = _divide(sizes[order], counts[order], 0.0)
        cut = float(cuts[min(order[best], last - 1)])
        takes_missing = is_last or bool(codes.all() and np.mean(codes > cut) > 0.5)
        found.append(Rule(evidence, cell, index, cut, None, takes_missing))
    return max(found, key=lambda each: each.evidence)


def _bins(cuts: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For many rows, a table of every code is quicker than a search for each."""
    if len(codes) < _TABLE_ROWS:
        return np.searchsorted(cuts, codes)
    widths = np.diff([-1, *np.floor(cuts), 2**16]).astype(int)
    return np.repeat(np.arange(len(widths)), widths)[codes]


def _divide(sizes: np.ndarray, counts: np.ndarray, priors: np.ndarray | float) -> tuple[float, int]:
    """The evidence that the rate of events changes after some bin, and the median such bin."""
    if len(sizes) < 2:
        return -np.inf, 0
    rows, events = np.cumsum(sizes), np.cumsum(counts)
    gains = priors - xlogy(events[-1], events[-1] / rows[-1])
    for n, k in [(rows[:-1], events[:-1]), (rows[-1] - rows[:-1], events[-1] - events[:-1])]:
        gains = gains + xlogy(k, k / n)
    # SciPy's logsumexp takes far longer to check so short an array than to sum it.
    total = gains.max() + np.log(np.exp(gains - gains.max()).sum())
    return total - np.log(len(gains)), int(np.searchsorted(np.exp(gains - total).cumsum(), 0.5))
