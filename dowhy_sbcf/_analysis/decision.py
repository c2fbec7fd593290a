"""The treatment that each row gets, given its expected benefit, the costs and a budget."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.doses import supported
from dowhy_sbcf._analysis.policy_tree import grow_policy_tree
from dowhy_sbcf._analysis.rules import RuleTree, rule_sample
from dowhy_sbcf._analysis.subject import Subject
from dowhy_sbcf._analysis.target import Target, TargetOptions, check_fraction
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._data.treatments import ECONML_NAMES
from dowhy_sbcf._estimators.parameters import check_flag


@dataclass(frozen=True, eq=False)
class Terms:
    """As `interpret.policy` takes them."""

    cost: Any
    budget: float | None
    lower_is_better: bool
    max_depth: int | None = None
    min_share: float = 0.05

    def __post_init__(self) -> None:
        budget = self.budget
        check_fraction(self.min_share, "min_share")
        check_flag(self.lower_is_better, "lower_is_better")
        if budget is not None and not (pd.api.types.is_number(budget) and 0 <= budget <= 1):
            raise ValueError(f"budget is a share of the rows, from 0 to 1, not {budget!r}.")

    @property
    def sign(self) -> float:
        """Turns an effect into a benefit."""
        return -1.0 if self.lower_is_better else 1.0

    def check_control(self, subject: Subject, options: TargetOptions) -> None:
        """The control is the arm that costs nothing, and takes none of the budget."""
        has_cost = not isinstance(self.cost, Mapping) and np.any(np.asarray(self.cost) != 0)
        if (has_cost or self.budget is not None) and options.get("T0") is None and not subject.rows:
            subject.model.treatment.require_control("who counts as treated", ECONML_NAMES)

    @property
    def cost_differs_by_row(self) -> bool:
        costs = self.cost.values() if isinstance(self.cost, Mapping) else [self.cost]
        return any(map(np.ndim, costs))


class Decision(NamedTuple):
    choices: np.ndarray  # for each row: 0 for the control, 1 for the first arm, and so on
    ahead: np.ndarray  # the share of rows ahead of each in the queue for treatment
    tree: RuleTree | None
    node_choices: np.ndarray | None


def net_benefits(
    target: Target, terms: Terms, effects: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """[row, arm], from effects [arm, row]. A dose that such rows never get counts as the worst."""
    benefit = terms.sign * effects.T - costs
    if not target.chooses_dose:
        return benefit
    return np.where(supported(target), benefit, benefit.min(axis=1, keepdims=True).clip(max=0))


def decide(target: Target, terms: Terms, benefit: np.ndarray) -> Decision:
    """`benefit` is net of cost: [row, arm]."""
    budget = 1.0 if terms.budget is None else terms.budget
    ahead = _share_ahead(benefit.max(axis=1), target.weights)
    if terms.max_depth is None:
        affordable = (ahead + target.weights <= budget + 1e-9) & (budget > 0)
        choices = np.where(affordable & (benefit.max(axis=1) > 0), benefit.argmax(axis=1) + 1, 0)
        return Decision(choices, ahead, None, None)
    limits = budget, terms.max_depth, terms.min_share
    tree, node_choices = grow_policy_tree(target, rule_sample(target), benefit, *limits)
    return Decision(node_choices[tree.apply(target.frame)], ahead, tree, node_choices)


def rivals_of(target: Target) -> pd.Index:
    """The plain policies, in the order of the choices."""
    has_choice = len(target.arms) > 1 or target.chooses_dose
    rivals = [f"giving everybody {label(target.arms[k])}" for k in target.rivals]
    rivals = rivals if has_choice else ["treating everybody"]
    is_a_dose = target.chooses_dose and target.control != 0
    is_one_of_many = has_choice and not target.model.treatment.has_control
    nobody = "treating nobody"
    if is_a_dose or is_one_of_many:
        nobody = f"giving everybody {label(target.control)}"
    return pd.Index([nobody, *rivals], name="over")


def costs_of(target: Target, cost: Any) -> np.ndarray:
    """The cost of each arm in each row, as [rows, arms]."""
    per_unit = target.chooses_dose and not isinstance(cost, Mapping)
    if not isinstance(cost, Mapping):
        cost = dict.fromkeys(target.arms, cost)
    if set(cost) != set(target.arms):
        raise ValueError(f"cost needs the keys {list(target.arms)}, not {list(cost)}.")
    columns = []
    for arm in target.arms:
        try:
            values = np.asarray(cost[arm], dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.shape == (len(target.given),):
            target.check_aligned(cost=cost[arm])
            values = target.of_kept_rows(values)
        if values.shape not in [(), (len(target),)] or not np.isfinite(values).all():
            raise ValueError(
                f"cost must be a finite number, or one for each of {len(target.given)} rows."
            )
        units = arm - target.control if per_unit else 1
        columns.append(np.broadcast_to(values * units, len(target)))
    return np.column_stack(columns)


def _share_ahead(benefit: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row, the share of rows ahead of it in the queue for treatment."""
    order = np.lexsort([np.random.default_rng(0).random(len(benefit)), -benefit])
    ahead = np.empty(len(benefit))
    ahead[order] = np.cumsum(weights[order]) - weights[order]
    return ahead
