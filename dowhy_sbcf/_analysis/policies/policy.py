"""Whom to treat: the choices with the greatest expected gain that the limits allow."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions
from dowhy_sbcf._analysis.doses import choices
from dowhy_sbcf._analysis.policies.decision import Stakes, decide
from dowhy_sbcf._analysis.policies.gains import by_row, gains_of, given_to, guardrails_of
from dowhy_sbcf._analysis.policies.guards import Effects
from dowhy_sbcf._analysis.policies.knapsack import Mixture
from dowhy_sbcf._analysis.policies.result import Making, Menu, Policy, digest
from dowhy_sbcf._analysis.policies.terms import Tariff, Terms, read_guardrails
from dowhy_sbcf._analysis.subject import Subject, subjects_of
from dowhy_sbcf._analysis.target import Target, check_fraction
from dowhy_sbcf._data.messages import listing, warn

_USED_UP = 0.9


def policy(
    model: Any,
    X: Any = None,
    *,
    cost: Any = 0.0,
    value: Any = None,
    spend: float | None = None,
    budget: float | None = None,
    lower_is_better: bool = False,
    max_depth: int | None = None,
    min_share: float = 0.05,
    doses: Any = None,
    outcome: str | None = None,
    max_fall: dict[str, float] | None = None,
    max_rise: dict[str, float] | None = None,
    certainty: float = 0.9,
    T: Any = None,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> Policy:
    """Choose each row's treatment so that the expected benefit, net of cost, is greatest.

    It chooses among all the arms, or along a dose's curve, unless ``T1`` names one treatment. No
    row is moved to a dose that rows like it never got. A straight line has no best dose, so with
    ``dose_curve=False`` it chooses between ``T0`` and ``T1``. Ties are broken by a seeded lottery.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
        The rows to decide for. Other columns than the fitted ones are ignored.
    cost : float, array of shape (n_samples,), column of X, or dict of these by arm, default=0
        What treating a row costs beyond ``T0``. Along a curve it is the cost of each unit of
        dose, so a dose below ``T0`` saves money.
    value : float, array of shape (n_samples,) or column of X, optional
        What a unit of the outcome is worth, in the money of ``cost``. By default 1, so that costs
        are in the outcome's units. With ``numpy.inf`` the plan buys as much of the outcome as
        ``spend`` allows, and gains are in the outcome's units, before cost.
    spend : float, optional
        The most that the plan may cost in all. A row counts as often as its weight says.
    budget : float, optional
        The largest share of the rows that may be treated, from 0 to 1.
    lower_is_better : bool, default=False
        Set it for outcomes such as deaths or churn: the benefit is then the fall in the outcome.
    max_depth : int, optional
        Decide by a tree of rules of at most this depth, rather than row by row.
    min_share : float, default=0.05
        The tree's smallest leaf, as a share of the rows.
    doses : list of float, optional
        The doses to choose among, beside ``T0``. Both default as in `dose_response`.
    outcome : str, optional
        Of several outcomes, the one to gain on.
    max_fall, max_rise : dict of float by outcome, optional
        Guardrails: the most by which other outcomes may fall, or rise, against giving everybody
        ``T0``. Each is an average over all rows, in that outcome's units.
    certainty : float, default=0.9
        The least posterior probability with which each guardrail must hold. With 0.5 it is as
        likely to be broken as kept.
    T : array of shape (n_samples,), optional
        What other rows than the training rows were given, for the gain over that.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    Policy
    """
    check_fraction(alpha, "alpha")
    limits = spend, budget, lower_is_better, max_depth, min_share
    terms = Terms(cost, value, *limits, read_guardrails(max_fall, max_rise), certainty)
    name, subjects = involved(subjects_of(model), outcome, terms)
    target = choices(subjects[0], X, doses, options)
    terms.check_control(subjects[0], options)
    stakes = stakes_of(target, terms)
    gains, menu = Effects(stakes.target, stakes.effects), Menu.of(stakes.target)
    guarded = [
        Effects.of(menu.target(each, X, options)).corrected(each, subjects[0], gains)
        for each in subjects[1:]
    ]
    return policy_of(
        replace(stakes, guarded=guarded) if guarded else stakes, name, subjects, T, alpha
    )


def involved(by_name: dict[str, Subject], outcome: Any, terms: Terms) -> tuple[str, list[Subject]]:
    """The outcome to gain on, and its subject followed by that of each guardrail."""
    if outcome is None and len(by_name) > 1:
        raise ValueError(
            f"A policy gains on one outcome, but the model has {listing(by_name)}. Name it as "
            f"outcome=, or pass model.outcomes_[{next(iter(by_name))!r}], or another."
        )
    name = next(iter(by_name)) if outcome is None else str(outcome)
    if name not in by_name:
        raise ValueError(f"outcome must be one of {listing(by_name)}, not {outcome!r}.")
    for each in terms.guardrails:
        if each.outcome not in by_name:
            raise ValueError(
                f"{'max_rise' if each.harm > 0 else 'max_fall'} names {each.outcome!r}, but the "
                f"model's outcomes are {listing(by_name)}. Pass a model that was fitted to both."
            )
    return name, [by_name[name], *(by_name[each.outcome] for each in terms.guardrails)]


def stakes_of(target: Target, terms: Terms) -> Stakes:
    if reason := target.model.estimand.no_policy:
        raise ValueError(reason)
    tariff = Tariff.of(target, terms)
    stakes = Stakes(target, target.means_by_arm(), [], terms, tariff, target.n_people)
    if not target.chooses_dose:
        return stakes
    gains = stakes.benefit[1:] @ target.weights
    target = replace(target, best_dose=int(gains.argmax()), control_is_best=gains.max() <= 0)
    return replace(stakes, target=target)


def policy_of(
    stakes: Stakes, outcome: str, subjects: list[Subject], T: Any, alpha: float
) -> Policy:
    target, tariff, given = stakes.target, stakes.tariff, given_to(stakes.target, T)
    decision, menu = decide(stakes), Menu.of(target)
    (options, rule), rules = decision, None
    if rule.tree is not None:
        nodes = rule.tree.describe()
        share = np.bincount(rule.tree.apply(target.frame), target.weights, len(nodes))
        rules = nodes[["rule"]].assign(
            share=share, treatment=menu.treatments[rule.node_choices].array
        )
        rules = rules[nodes["leaf"]]
    chosen = {"treatment": menu.treatments.array.take(options), "treat": options > 0}
    table = pd.DataFrame(chosen | by_row(stakes, options), index=target.frame.index)
    gains = gains_of(stakes, decision, given, alpha)
    shares = np.bincount(options, target.weights, len(menu.treatments))
    making = Making(
        outcome,
        [each._replace(rows={}, source=None, training=None) for each in subjects],
        stakes.terms.copied(),
        menu,
        rule,
        gains.rivals,
        options,
        shares,
        target.n_people,
        (digest(target.query.x), digest(tariff.worth, tariff.costs)),
        tariff.is_uniform,
        [dtype.kind == "b" for dtype in target.frame.dtypes],
        alpha,
    )
    spent = Mixture.of(options).total(tariff.costs, target.weights) * target.n_people
    if _wants_value(stakes, options, spent):
        warn(
            "Much of spend is left over, because a unit of the outcome counts as worth 1. Pass "
            "value: what it is worth in money, or numpy.inf to buy as much of it as spend allows."
        )
    return Policy(
        table=table,
        share_treated=min(float(target.weights @ table["treat"]), 1.0),
        spent=float(f"{spent:.11g}"),  # without the rounding of the weights
        gain=gains.table,
        curve=gains.curve,
        guardrails=guardrails_of(stakes, options, alpha),
        rules=rules,
        _making=making,
    )


def _wants_value(stakes: Stakes, choices: np.ndarray, spent: float) -> bool:
    """Whether the default value, which the user may not have meant, leaves money unspent."""
    terms = stakes.terms
    if terms.value is not None or terms.spend is None or spent >= _USED_UP * terms.spend:
        return False
    is_helped = (terms.sign * stakes.effects).max(axis=0) > 0
    return bool((is_helped & (stakes.net.max(axis=0) <= 0) & (choices == 0)).any())
