"""A shallow tree of rules that keeps as much of the best policy's gain as it can."""

import numpy as np
from econml.policy import PolicyTree

from dowhy_sbcf._analysis.rules import Node, RuleGrower, RuleTree
from dowhy_sbcf._analysis.subgroups import regression_tree
from dowhy_sbcf._analysis.target import Target

# Under a budget, trees are grown to treat these fractions of it, as leaves come only whole.
BUDGET_FRACTIONS = (1.0, 0.9, 0.75, 0.5)


def grow_policy_tree(
    target: Target,
    sample: Target,
    benefit: np.ndarray,
    budget: float,
    max_depth: int,
    min_share: float,
) -> tuple[RuleTree, np.ndarray]:
    """The best of a few greedy trees, and each node's choice: 0, or an arm counted from 1.

    EconML's tree maximises the gain itself, but stalls where no single split changes a choice.
    A regression tree on the benefits does not, so both are tried.
    """
    sampled = benefit[sample.rows]
    grower = RuleGrower(sample, sampled)
    centred = sampled - sample.weights @ sampled
    trees = [grower.grow(regression_tree(max_depth, min_share, 0.0), centred)]
    for price in _prices(sampled.max(axis=1), sample.weights, budget):
        learner = PolicyTree(
            max_depth=max_depth,
            min_samples_split=2,
            min_samples_leaf=1,
            min_weight_fraction_leaf=min_share,
            min_balancedness_tol=0.5,
            honest=False,
            random_state=0,
        )
        trees.append(
            grower.grow(learner, np.column_stack([np.zeros(len(sampled)), sampled - price]))
        )
        if price > 0:  # where benefits hardly differ, only their signs outline the budget's rows
            signs = np.sign(sampled - price)
            signs -= sample.weights @ signs
            trees.append(grower.grow(regression_tree(max_depth, min_share, 0.0), signs))
    outcomes = [_choose(tree, target, benefit, budget) for tree in trees]
    best = int(np.argmax([gain for gain, _ in outcomes]))
    root, choices = _merge_alike(trees[best].root, list(outcomes[best][1]))
    return RuleTree(root, grower.encoder), np.array(choices)


def _prices(benefit: np.ndarray, weights: np.ndarray, budget: float) -> np.ndarray:
    """The benefits below which a row is not worth its place in the budget."""
    if budget == 1:
        return np.zeros(1)
    shares = 1 - budget * np.array(BUDGET_FRACTIONS)
    prices = np.quantile(benefit, shares, weights=weights, method="inverted_cdf")
    return np.unique(np.maximum(prices, 0))


def _choose(
    tree: RuleTree, target: Target, benefit: np.ndarray, budget: float
) -> tuple[float, np.ndarray]:
    """Fund leaves, best first, while the budget lasts. Returns the gain and each node's choice."""
    leaf, n_nodes = tree.apply(target.frame), len(tree.describe())
    share = np.bincount(leaf, target.weights, n_nodes)
    gains = target.membership(leaf, n_nodes).T @ benefit
    best = gains.max(axis=1)
    choices = np.zeros(n_nodes, np.intp)
    for node in sorted(np.flatnonzero(best > 0), key=lambda node: -best[node] / share[node]):
        if share[node] <= budget + 1e-9:
            choices[node] = gains[node].argmax() + 1
            budget -= share[node]
    return float(best @ (choices > 0)), choices


def _merge_alike(node: Node, choices: list[int]) -> tuple[Node, list[int]]:
    """Drop splits whose sides get the same treatment. Consumes `choices`, in node order."""
    own = choices.pop(0)
    if not node.children:
        return node, [own]
    (first, left), (second, right) = (_merge_alike(child, choices) for child in node.children)
    if len(left) == 1 and left == right:
        return Node(), left
    return Node(node.condition, [first, second]), [own, *left, *right]
