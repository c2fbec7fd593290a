"""Whom to treat: the choice with the best posterior mean, and the posterior of what it gains."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.decision import Terms, costs_of, decide, net_benefits, rivals_of
from dowhy_sbcf._analysis.doses import choices
from dowhy_sbcf._analysis.rules import RuleTree
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import Target, TargetOptions, check_fraction, summarise
from dowhy_sbcf._data.messages import label

BUDGETS = np.linspace(0, 1, 21)
_CHOICE = "control", "arms", "chooses_dose", "best_dose", "control_is_best"


@dataclass(frozen=True, repr=False, eq=False)
class Policy(wording.Printable):
    """Whom to treat, and what that gains. Prints as plain words.

    Gains are averages over all rows, treated or not, in the outcome's units and net of cost.
    A positive gain is good, whichever way the outcome runs.

    Attributes
    ----------
    table : DataFrame
        A row for each row of ``X``: the ``treatment`` to give, and whether that means to
        ``treat``. ``net_benefit`` and ``probability_of_benefit`` (that the benefit exceeds the
        cost) are for that treatment or, in an untreated row, for its best one.
    share_treated : float
        The weighted share of rows treated.
    gain : DataFrame
        The ``gain`` over treating nobody, and over giving everybody each arm or the best single
        dose (unless that is ``T0``), with ``lower``, ``upper`` and ``probability_positive``.
    curve : DataFrame
        By the share treated, best rows first: the ``gain`` over treating nobody with its
        interval, and the gain from treating that share at ``random`` with the best single arm.
    rules : DataFrame or None
        For a tree, each leaf's ``rule``, ``share`` and ``treatment``.
    """

    table: pd.DataFrame
    share_treated: float
    gain: pd.DataFrame
    curve: pd.DataFrame
    rules: pd.DataFrame | None
    _tree: RuleTree | None
    _node_choices: np.ndarray | None
    _terms: Terms
    _choice: dict[str, Any]  # the fields of a target that say what it chooses among
    _treatment: str
    _aim: str
    _alpha: float
    _can_be_validated: bool

    def assign(self, X: Any) -> pd.Series:
        """Apply a tree's rules to any rows.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            A missing value or new level that a rule does not mention takes the second branch.

        Returns
        -------
        Series
            Each row's treatment.
        """
        if self._tree is None or self.rules is None:
            raise ValueError(
                "Only a tree can be applied to other rows. Pass max_depth= to policy(), or call "
                "policy() on those rows."
            )
        return self._tree.assign(X, self.rules["treatment"])

    def __str__(self) -> str:
        lines = [f"To {self._aim}, treat {wording.percent(self.share_treated)} of the rows."]
        given = self.table["treatment"][self.table["treat"]]
        if self._choice["chooses_dose"] and self.rules is None and len(given):
            low, middle, high = map(label, given.quantile([0, 0.5, 1], interpolation="lower"))
            lines.append(f"Their best doses run from {low} to {high}, with a median of {middle}.")
        if self.rules is not None:
            lines += [
                f"    {leaf.rule} ({wording.percent(leaf.share)}): "
                f"{self._treatment} = {label(leaf.treatment)}"
                for leaf in self.rules.itertuples()
            ]
        lines += [
            f"Expected average gain over {row.Index}: {wording.number(row.gain)} "
            f"({wording.interval((row.lower, row.upper), self._alpha)})."
            for row in self.gain.itertuples()
        ]
        advice = ": test them with interpret.validate" * self._can_be_validated
        lines.append(f"These gains are the model's own belief{advice}.")
        return "\n".join(lines)


def policy(
    model: Any,
    X: Any = None,
    *,
    cost: Any = 0.0,
    budget: float | None = None,
    max_depth: int | None = None,
    min_share: float = 0.05,
    doses: Any = None,
    lower_is_better: bool = False,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> Policy:
    """Choose each row's treatment so that the expected benefit, net of cost, is greatest.

    It chooses among all the arms, or along a dose's curve, unless ``T1`` names one treatment. No
    row is moved to a dose that rows like it never got. A straight line has no best dose, so with
    ``dose_curve=False`` it chooses between ``T0`` and ``T1``.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
        The rows to decide for.
    cost : float, array of shape (n_samples,), or dict of these by arm, default=0
        What treating a row costs beyond ``T0``, in the outcome's units. A positive cost always
        counts against treating. Along a curve, it is the cost of each unit of dose.
    budget : float, optional
        The largest share of the rows that may be treated, from 0 to 1. Ties are broken by a
        seeded lottery.
    max_depth : int, optional
        Decide by a tree of rules of at most this depth, rather than row by row.
    min_share : float, default=0.05
        The tree's smallest leaf, as a share of the rows.
    doses : list of float, optional
        The doses to choose among, beside ``T0``. Both default as in `dose_response`.
    lower_is_better : bool, default=False
        Set it for outcomes such as deaths or churn: the benefit is then the fall in the outcome.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    Policy
    """
    target = choices(model, X, doses, options)
    terms = Terms(copy.deepcopy(cost), budget, lower_is_better, max_depth, min_share)
    terms.check_control(subject_of(model), options)
    return policy_of(target, terms, alpha)


def policy_of(target: Target, terms: Terms, alpha: float) -> Policy:
    check_fraction(alpha, "alpha")
    if reason := target.model.estimand.no_policy:
        raise ValueError(reason)
    sign, costs = terms.sign, costs_of(target, terms.cost)
    effects = target.means_by_arm()
    benefit, unmasked = net_benefits(target, terms, effects, costs), sign * effects.T - costs
    if target.chooses_dose:
        gains = target.weights @ benefit
        target = replace(target, best_dose=int(gains.argmax()), control_is_best=gains.max() <= 0)
    choice, ahead, tree, node_choices = decide(target, terms, benefit)
    labels, rules = pd.Series([target.control, *target.arms]), None
    if tree is not None:
        nodes = tree.describe()
        share = np.bincount(tree.apply(target.frame), target.weights, len(nodes))
        rules = nodes[["rule"]].assign(share=share, treatment=labels[node_choices].array)
        rules = rules[nodes["leaf"]]
    shown = np.where(choice > 0, choice - 1, benefit.argmax(axis=1))
    chance, value, everybody, curve = _evaluate(target, sign, costs, choice, shown, benefit, ahead)
    table = pd.DataFrame(
        {
            "treatment": labels[choice].array,
            "treat": choice > 0,
            "net_benefit": unmasked[np.arange(len(target)), shown],
            "probability_of_benefit": chance,
        },
        index=target.frame.index,
    )
    at_random = BUDGETS * everybody[:, target.leading].mean(axis=0).max()
    curve_table = summarise(curve, alpha, "gain").assign(random=at_random)
    return Policy(
        table=table,
        share_treated=min(float(target.weights @ (choice > 0)), 1.0),
        gain=_gain_table(target, value, everybody[:, target.rivals], alpha),
        curve=curve_table.set_axis(pd.Index(BUDGETS.round(2), name="share_treated")),
        rules=rules,
        _tree=tree,
        _node_choices=node_choices,
        _terms=terms,
        _choice={name: getattr(target, name) for name in _CHOICE},
        _treatment=str(target.model.treatment.name),
        _aim=f"{'lower' if terms.lower_is_better else 'raise'} {target.model.outcome.mean_name}",
        _alpha=alpha,
        _can_be_validated=not target.model.estimand.no_evidence,
    )


def terms_of(policy: Policy) -> Terms:
    return policy._terms


def contrast_of(policy: Policy) -> TargetOptions:
    """Its control, against one of its treatments."""
    return {"T0": policy._choice["control"], "T1": policy._choice["arms"][0]}


def with_arms_of(policy: Policy, target: Target) -> Target:
    return replace(target, **policy._choice)


def choices_of(policy: Policy, X: pd.DataFrame) -> np.ndarray | None:
    """A tree's choices for any rows, as in `Decision`."""
    if policy._tree is None:
        return None
    return policy._tree.assign(X, pd.Series(policy._node_choices)).to_numpy(np.intp)


def _evaluate(
    target: Target,
    sign: float,
    costs: np.ndarray,
    choice: np.ndarray,
    shown: np.ndarray,
    benefit: np.ndarray,
    ahead: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One pass over the draws.

    Returns each row's chance of benefit, and draws of the gain from the policy, from giving
    everybody each arm, and along the curve.
    """
    size, best = target.model.size, benefit.argmax(axis=1)
    chance, value = np.zeros(len(target)), np.zeros(size)
    everybody, curve = np.zeros((size, len(target.arms))), np.zeros((size, len(BUDGETS)))
    for rows, by_arm in target.blocks_of_arms():
        for k, draws in enumerate(by_arm):
            net, weights = sign * draws - costs[rows, k], target.weights[rows]
            chance[rows] += (shown[rows] == k) * (net > 0).mean(axis=0)
            value += net @ (weights * (choice[rows] == k + 1))
            everybody[:, k] += net @ weights
            funded = np.clip(BUDGETS - ahead[rows, None], 0, weights[:, None])
            curve += net @ (funded * (best[rows, None] == k))
    return chance, value, everybody, curve


def _gain_table(
    target: Target, value: np.ndarray, everybody: np.ndarray, alpha: float
) -> pd.DataFrame:
    draws = np.column_stack([value, value[:, None] - everybody])
    return summarise(draws, alpha, "gain").set_axis(rivals_of(target))
