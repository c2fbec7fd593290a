"""The paper's shallow tree over the estimated effects, with the posterior of each group."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor
from typing_extensions import Unpack

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.clauses import Clause
from dowhy_sbcf._analysis.rules import MAX_DEPTH, RuleGrower, RuleTree, rule_sample
from dowhy_sbcf._analysis.target import Target, check_count, check_fraction, summarise
from dowhy_sbcf._data.captions import Caption, Labels

# A split must explain this share of the estimates' variance, as in the paper's rpart tree.
MIN_GAIN = 0.01
_CAUTION = "A tree can be drawn through noise too: ask interpret.heterogeneity first."


@dataclass(frozen=True, repr=False, eq=False)
class Subgroups(wording.Printable):
    """Groups of rows with like effects. Prints as a tree.

    Attributes
    ----------
    table : DataFrame
        A row a node, from the root (all rows) down: its ``rule``, ``n_rows``, weighted ``share``,
        mean ``effect`` with ``lower``, ``upper`` and ``probability_positive``, and
        ``probability_differs``, the posterior probability that it differs from its sibling in the
        estimated direction. ``condition``, ``parent``, ``depth`` and ``leaf`` place it in the tree.
    draws : ndarray of shape (n_draws, n_nodes)
        The posterior of each node's mean effect.
    """

    table: pd.DataFrame
    draws: np.ndarray
    _tree: RuleTree
    _title: str
    _caption: Caption
    _alpha: float
    _units: str

    @property
    def leaves(self) -> pd.DataFrame:
        """The rows of `table` for the final groups, which hold every row once."""
        return self.table[self.table["leaf"]].drop(columns=["condition", "parent", "depth", "leaf"])

    def assign(self, X: Any) -> pd.Series:
        """Find each row's group.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Any rows. A missing value or new level that a rule does not mention takes the
            second branch.

        Returns
        -------
        Series
            The index in `leaves` of each row's group.
        """
        return self._tree.assign(X, self.table.index.to_series())

    def __str__(self) -> str:
        lines = [self._heading]
        for node in self.table.itertuples():
            ends = f"{wording.number(node.lower)} to {wording.number(node.upper)}"
            differs = f", differs: {wording.probability(node.probability_differs)}"
            lines.append(
                f"{'    ' * node.depth}{node.condition}: {wording.number(node.effect)} ({ends}), "
                f"{wording.percent(node.share)} of {self._units}{differs if node.depth else ''}"
            )
        return "\n".join([*lines, _CAUTION])

    def _shown(self) -> list[Any]:
        return [self._heading, self.leaves, _CAUTION]

    @property
    def _heading(self) -> str:
        return f"Mean {self._title}, with {100 * (1 - self._alpha):g}% intervals:"


def subgroups(
    model: Any,
    X: Any = None,
    *,
    max_depth: int = 3,
    min_share: float = 0.05,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> Subgroups:
    """Summarise the effects by a shallow tree of readable rules.

    A tree can be drawn through noise too: ask `heterogeneity` first, and read
    ``probability_differs``. The rules come from at most 20,000 rows, a seeded sample; sizes and
    effects come from all.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
        The rows to divide.
    max_depth : int, default=3
        The most conditions in a rule, up to 6.
    min_share : float, default=0.05
        The smallest group, as a share of the rows; at most 0.5.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    Subgroups
    """
    return subgroups_of(resolve(model, X, options), max_depth, min_share, alpha)


def subgroups_of(target: Target, max_depth: int, min_share: float, alpha: float) -> Subgroups:
    learner = regression_tree(max_depth, min_share, MIN_GAIN)
    sample = rule_sample(target)
    effects = sample.means()[:, None]
    tree = RuleGrower(sample, effects).grow(learner, effects - sample.weights @ effects)
    nodes, leaf = tree.describe(), tree.apply(target.frame)
    parents = nodes["parent"].to_numpy()
    within = _leaves_within(parents)
    share = np.bincount(leaf, target.weights, len(nodes)) @ within
    draws = target.totals(target.membership(leaf, len(nodes))) @ within / share
    table = summarise(draws, alpha).assign(probability_differs=_siblings_differ(draws, parents))
    sizes = {"n_rows": np.bincount(leaf, minlength=len(nodes)) @ within, "share": share}
    table = nodes[["rule"]].assign(**sizes).join(table).join(nodes.drop(columns="rule"))
    words = target.title, target.caption, alpha, target.model.estimand.units
    return Subgroups(table, draws, tree, *words)


def regression_tree(max_depth: int, min_share: float, min_gain: float) -> DecisionTreeRegressor:
    check_count(max_depth, "max_depth", MAX_DEPTH)
    check_fraction(min_share, "min_share")
    if min_share > 0.5:
        raise ValueError(f"min_share must be 0.5 or less to allow two groups, not {min_share}.")
    return DecisionTreeRegressor(
        max_depth=max_depth,
        min_weight_fraction_leaf=min_share,
        min_impurity_decrease=min_gain,
        random_state=0,
    )


def _leaves_within(parents: np.ndarray) -> np.ndarray:
    """A matrix that is 1 where the row's node is, or descends from, the column's."""
    within = np.eye(len(parents), dtype=np.intp)
    for node in range(1, len(parents)):
        within[node] += within[parents[node]]
    return within


def _siblings_differ(draws: np.ndarray, parents: np.ndarray) -> np.ndarray:
    probabilities = np.full(len(parents), np.nan)
    for parent in np.unique(parents[1:]):
        first, second = np.flatnonzero(parents == parent)
        gap = draws[:, first] - draws[:, second]
        # Draws that treat both groups alike differ by rounding only, and count against.
        rounding = 1e-9 * np.abs(draws[:, first])
        probabilities[[first, second]] = np.mean(gap * np.sign(gap.mean()) > rounding)
    return probabilities


def rules_in_words(result: Subgroups, labels: Labels) -> list[str]:
    return result._tree.in_words(labels)


def captions_of(result: Subgroups) -> tuple[Caption, str, list[Clause | str]]:
    """For a plot: its title, whom its shares are of, and each node's own condition."""
    conditions = [node["condition"] for node in result._tree.records()]
    return result._caption, result._units, conditions
