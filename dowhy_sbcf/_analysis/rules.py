"""Shallow trees of rules in the user's own terms.

scikit-learn and EconML grow the trees, on ranks that stand for the covariates. This module makes
those ranks, and turns the splits on them back into conditions on the covariates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.clauses import Bound, Clause, Levels, Span
from dowhy_sbcf._data.captions import Labels
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._data.values import LABELS

if TYPE_CHECKING:
    from dowhy_sbcf._analysis.target import Target
    from dowhy_sbcf._data import Encoder

SAMPLE_ROWS = 20_000
MAX_DEPTH = 6
MAX_THRESHOLDS = 200
BLOCK_CELLS = 2_000_000
_SINGLE_PRECISION = 2e-7


@dataclass(frozen=True)
class Condition:
    """A test of one covariate: `value <= threshold`, or `value in levels`."""

    column: int
    sides: tuple[Clause, Clause]  # for the rows that pass, and for the rest
    missing_passes: bool
    threshold: float | None = None
    levels: tuple[float, ...] = ()

    def passes(self, values: np.ndarray) -> np.ndarray:
        known = np.isin(values, self.levels) if self.threshold is None else values <= self.threshold
        return np.where(np.isnan(values), self.missing_passes, known)


@dataclass
class Node:
    """A group of rows. If it is split, its first child holds those that pass `condition`."""

    condition: Condition | None = None
    children: list[Node] = field(default_factory=list)


@dataclass(frozen=True)
class RuleTree:
    """A tree whose nodes are numbered from the root down, each branch before the next."""

    root: Node
    encoder: Encoder

    def describe(self) -> pd.DataFrame:
        """A row a node: its whole rule, its last condition and its place in the tree."""
        records = [{**node, "condition": str(node["condition"])} for node in self.records()]
        return pd.DataFrame(records).drop(columns="clauses").rename_axis("node")

    def in_words(self, labels: Labels) -> list[str]:
        """Each node's whole rule, for a reader who knows neither symbols nor the columns."""
        paths = (node["clauses"] for node in self.records())
        return ["; ".join(each.renamed(labels).in_words() for each in path) for path in paths]

    def records(self) -> list[dict[str, Any]]:
        """The rows of `describe`, with each condition below the root still a `Clause`."""
        records: list[dict[str, Any]] = []

        def visit(node: Node, parent: int, depth: int, last: Any, path: dict[int, Clause]) -> None:
            here = len(records)
            rule = " and ".join(map(str, path.values())) or last
            place = {"parent": parent, "depth": depth, "leaf": not node.children}
            records.append({"rule": rule, "condition": last, **place, "clauses": [*path.values()]})
            for side, child in enumerate(node.children):
                assert node.condition is not None
                column, clause = node.condition.column, node.condition.sides[side]
                both = path[column] & clause if column in path else clause
                # A split's own list may name levels that an earlier split has sent elsewhere.
                shown = both if isinstance(both, Levels) else clause
                visit(child, here, depth + 1, shown, {**path, column: both})

        visit(self.root, -1, 0, "all rows", {})
        return records

    def apply(self, frame: pd.DataFrame) -> np.ndarray:
        """The number of each row's leaf."""
        leaves = np.zeros(len(frame), np.intp)
        if not self.root.children:
            return leaves
        step = max(BLOCK_CELLS // frame.shape[1], 1)
        for start in range(0, len(frame), step):
            values = numeric(self.encoder, frame.iloc[start : start + step])
            for node, rows in enumerate(_descend(self.root, values, np.arange(len(values)))):
                leaves[start + rows] = node
        return leaves

    def assign(self, X: Any, labels: pd.Series) -> pd.Series:
        """For each row of a user's table, the entry of `labels` for its leaf."""
        leaves = self.apply(self.encoder.frame(X)) if self.encoder.names else np.zeros(1, np.intp)
        index = X.index if isinstance(X, pd.DataFrame | pd.Series) else range(len(leaves))
        return labels.loc[leaves].set_axis(index)


def _descend(node: Node, values: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    yield rows
    if node.condition is not None:
        passes = node.condition.passes(values[rows, node.condition.column])
        yield from _descend(node.children[0], values, rows[passes])
        yield from _descend(node.children[1], values, rows[~passes])


def numeric(encoder: Encoder, frame: pd.DataFrame) -> np.ndarray:
    """The covariates as floats. To a rule, a level not seen in training is a missing value."""
    values = encoder.to_numeric(frame).to_numpy(float)
    unseen = [len(each.levels) if each.kind == LABELS else np.nan for each in encoder.columns]
    return np.where(values == unseen, np.nan, values)


def is_plain_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


class RuleGrower:
    """Grows rule trees on a sample of rows, to follow `responses`, an array of [rows, outputs]."""

    def __init__(self, target: Target, responses: np.ndarray) -> None:
        self.encoder, self.weights = target.model.x_encoder, target.weights
        self.features: list[tuple[np.ndarray, Callable[[float], tuple[Condition, bool]]]] = []
        values = numeric(self.encoder, target.frame) if self.encoder.names else np.empty((0, 0))
        for j, variable in enumerate(self.encoder.variables):
            column = _Column(j, str(self.encoder.names[j]), values[:, j], target.frame.iloc[:, j])
            if variable.n_levels:
                self.features += [
                    column.levels_by(response, self.weights) for response in responses.T
                ]
            else:
                self.features += column.in_order(variable.smooth, variable.has_missing)

    def grow(self, learner: Any, responses: np.ndarray) -> RuleTree:
        """Fit a scikit-learn or EconML tree, and read its splits as conditions."""
        spread = np.sqrt(self.weights @ (responses - self.weights @ responses) ** 2).max()
        if not self.features or np.ptp(responses, axis=0).max() == 0:
            return RuleTree(Node(), self.encoder)
        ranks = np.column_stack([ranks for ranks, _ in self.features]).astype(np.float32)
        learner.fit(ranks, responses / spread, sample_weight=self.weights * len(ranks))
        return RuleTree(self._read(learner.tree_, 0), self.encoder)

    def _read(self, tree: Any, node: int) -> Node:
        if tree.children_left[node] < 0:
            return Node()
        condition, flipped = self.features[tree.feature[node]][1](tree.threshold[node])
        sides = [tree.children_left[node], tree.children_right[node]]
        return Node(condition, [self._read(tree, side) for side in sides[:: -1 if flipped else 1]])


def rule_sample(target: Target) -> Target:
    return target.sample(
        int(np.clip(10_000_000 // max(target.frame.shape[1], 1), 2000, SAMPLE_ROWS))
    )


@dataclass(frozen=True)
class _Column:
    """One covariate. Its methods return ranks, and a function from a cut in them to a condition."""

    index: int
    name: str
    values: np.ndarray
    labels: pd.Series

    def label(self, value: float) -> str:
        row = int(np.argmax(self.values == value))
        return label(value if np.isnan(value) else self.labels.iloc[row])

    def levels_by(self, response: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Any]:
        levels, level = np.unique(self.values, return_inverse=True)
        means = np.bincount(level, weights * response) / np.bincount(level, weights)
        rank = means.argsort(kind="stable").argsort()

        def condition(cut: float) -> tuple[Condition, bool]:
            flipped = bool(np.mean(rank <= cut) > 0.5)  # name the shorter list
            chosen = levels[(rank <= cut) != flipped]
            places = np.where(np.isnan(chosen), np.inf, chosen).tolist()
            named = frozenset(zip(places, map(self.label, chosen), strict=True))
            sides = (Levels(self.name, named, True), Levels(self.name, named, False))
            return Condition(
                self.index, sides, np.isnan(chosen).any(), None, tuple(chosen)
            ), flipped

        return rank[level], condition

    def in_order(self, smooth: bool, has_missing: bool) -> list[tuple[np.ndarray, Any]]:
        """With missing values there are two orders: they come first, or last."""
        missing = np.isnan(self.values)
        knots = np.unique(self.values[~missing])
        if len(knots) > MAX_THRESHOLDS:
            shares = np.linspace(0, 1, MAX_THRESHOLDS)
            knots = np.unique(np.quantile(self.values[~missing], shares, method="nearest"))
        cuts = knots[:-1]
        if is_plain_number(self.labels):
            cuts = np.array([_roundest(low, high) for low, high in pairwise(knots.tolist())])
        ranks = np.searchsorted(cuts, self.values)
        has_missing = has_missing or bool(missing.any())

        def order(first: bool) -> tuple[np.ndarray, Any]:
            def condition(cut: float) -> tuple[Condition, bool]:
                if not 0 <= cut < len(cuts):
                    absent = Span(self.name, known=False, missing=True)
                    return Condition(self.index, (absent, Span(self.name)), True), not first
                threshold = float(cuts[int(cut)])
                sides = self._sides(threshold, knots, smooth)
                if has_missing:
                    sides[not first] = replace(sides[not first], missing=True)
                return Condition(self.index, (sides[0], sides[1]), first, threshold), False

            return np.where(missing, -1 if first else len(cuts) + 1, ranks), condition

        return [order(False), order(True)] if missing.any() else [order(False)]

    def _sides(self, threshold: float, knots: np.ndarray, smooth: bool) -> list[Span]:
        span = Span(self.name, two_valued=not smooth and len(knots) == 2)
        if span.two_valued:
            below, above = (Bound(threshold, self.label(value)) for value in knots)
        else:
            plain = is_plain_number(self.labels)
            shown = label(threshold) if plain else self.label(threshold)
            below = above = Bound(threshold, shown)
        return [replace(span, high=below), replace(span, low=above)]


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits from `low` up to, but short of, `high`.

    It keeps clear of a fraction, which is another number in single precision than in double.
    """
    room = min(_SINGLE_PRECISION * max(abs(low), abs(high)), (high - low) / 4)
    least, most = (end + way * room * (end % 1 != 0) for end, way in [(low, 1), (high, -1)])
    coarsest = -math.ceil(math.log10(max(abs(low), abs(high)))) - 1
    for digits in range(coarsest, coarsest + 17):
        for near in (low, (low + high) / 2):
            candidate = round(float(near), digits)
            if least <= candidate < most:
                return candidate + 0.0
    return float(low)
