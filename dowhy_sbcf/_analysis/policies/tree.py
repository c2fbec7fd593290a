"""A shallow tree of rules that keeps as much of the best policy's gain as it can."""

from dataclasses import replace

import numpy as np
from econml.policy import PolicyTree

from dowhy_sbcf._analysis.policies.knapsack import Knapsack, Prices, Search, allocate
from dowhy_sbcf._analysis.rules import Node, RuleGrower, RuleTree, rule_sample
from dowhy_sbcf._analysis.subgroups import regression_tree
from dowhy_sbcf._analysis.target import Target

# Trees are grown to use these fractions of the limits, as leaves come only whole.
BUDGET_FRACTIONS = (1.0, 0.9, 0.75, 0.5)


def grow_policy_tree(
    target: Target, knapsack: Knapsack, max_depth: int, min_share: float
) -> tuple[Prices, RuleTree, np.ndarray]:
    """The prices of the best plan by row, the best of a few greedy trees, and each node's option.

    EconML's tree maximises the gain itself, but stalls where no single split changes a choice.
    A regression tree on the benefits does not, so both are tried.
    """
    sample, regression = rule_sample(target), regression_tree(max_depth, min_share, 0.0)
    assert sample.rows is not None
    sampled = knapsack.take(sample.rows, sample.weights)
    search = Search(sampled)
    prices = [search.within(share * knapsack.limits)[1] for share in BUDGET_FRACTIONS]
    benefits = sampled.gains[1:].T
    grower = RuleGrower(sample, sampled.priced(prices[0].values)[1:].T)
    trees = [grower.grow(regression, benefits - sample.weights @ benefits)]
    learner = PolicyTree(
        max_depth=max_depth,
        min_samples_split=2,
        min_samples_leaf=1,
        min_weight_fraction_leaf=min_share,
        min_balancedness_tol=0.5,
        honest=False,
        random_state=0,
    )
    for values in np.unique([each.values for each in prices], axis=0):
        priced = sampled.priced(values).T
        trees.append(grower.grow(learner, priced))
        if values.any():  # where benefits hardly differ, only their signs outline the budget's rows
            signs = np.sign(priced[:, 1:])
            trees.append(grower.grow(regression, signs - sample.weights @ signs))
    outcomes = [_choose(tree, target, knapsack) for tree in trees]
    best = int(np.argmax([gain for gain, _ in outcomes]))
    root, choices = _merge_alike(trees[best].root, list(outcomes[best][1]))
    return prices[0], RuleTree(root, grower.encoder), np.array(choices, np.int16)


def _choose(tree: RuleTree, target: Target, knapsack: Knapsack) -> tuple[float, np.ndarray]:
    """The gain, and each node's option, when each leaf is decided as one row."""
    n_nodes = len(tree.records())
    members = target.membership(tree.apply(target.frame), n_nodes)
    gains, *uses = (
        np.broadcast_to(each, knapsack.gains.shape) @ members
        for each in (knapsack.gains, *knapsack.uses)
    )
    by_node = replace(knapsack, gains=gains, uses=uses, weights=np.ones(n_nodes))
    choices = allocate(by_node)[0]
    return float(by_node.totals(choices)[0]), choices


def _merge_alike(node: Node, choices: list[int]) -> tuple[Node, list[int]]:
    """Drop splits whose sides get the same treatment. Consumes `choices`, in node order."""
    own = choices.pop(0)
    if not node.children:
        return node, [own]
    (first, left), (second, right) = (_merge_alike(child, choices) for child in node.children)
    if len(left) == 1 and left == right:
        return Node(), left
    return Node(node.condition, [first, second]), [own, *left, *right]
