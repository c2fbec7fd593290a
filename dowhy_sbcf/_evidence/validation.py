"""Judge a model's ranking, its effects and a policy on rows that it has not seen."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions
from dowhy_sbcf._analysis.policies.policy import involved
from dowhy_sbcf._analysis.policies.result import Making, Menu, Policy, making_of
from dowhy_sbcf._analysis.policies.terms import Tariff, Terms, is_by_arm, read_by_arm
from dowhy_sbcf._analysis.subject import Subject, subject_of, subjects_of
from dowhy_sbcf._analysis.target import check_count, check_fraction
from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data.messages import muted, warn
from dowhy_sbcf._estimators.outcomes import own_columns
from dowhy_sbcf._evidence.gathering import observe
from dowhy_sbcf._evidence.observed import Evidence
from dowhy_sbcf._evidence.rankings import Rankings
from dowhy_sbcf._evidence.realised import VALUES, Realised
from dowhy_sbcf._evidence.trial import Trial
from dowhy_sbcf._evidence.verdict import Captions, Validation, rows_in_words

_MOST_FOLDS, _MOST_QUANTILES = 100, 100


def validate(
    model: Any,
    X: Any = None,
    *,
    Y: Any = None,
    T: Any = None,
    event: Any = None,
    Z: Any = None,
    M: Any = None,
    cv: int | None = None,
    policy: Policy | None = None,
    priority: Any = None,
    cost: Any = None,
    value: Any = None,
    spend: float | None = None,
    budget: float | None = None,
    lower_is_better: bool | None = None,
    n_quantiles: int = 5,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> Validation:
    """Test whether the model finds who benefits most, and what its targeting really gains.

    It makes the assumptions of the model's design. An effect that can guide no policy, such as that
    among compliers, has its ranking judged alone.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its contrast and, for ``cv``, all rows of its data.
    X : table of shape (n_samples, n_features), optional
        Rows that the model has not seen. With ``cv``, by default its training rows. With an
        estimate, a frame with all the columns of its data will do for ``X``, ``Y`` and the rest.
    Y, T : array of shape (n_samples,), optional
        The rows' outcomes and treatments.
    event, Z, M : array of shape (n_samples,), optional
        As in the fit, if it had them. With ``Z`` or ``M``, other rows take one fit of their own.
    cv : int, optional
        Cut the rows, or whole clusters, into this many folds, and judge each fold by a refit on
        the earlier ones. That judges the method on this data, with fewer rows than the model had.
    policy : Policy, optional
        The policy to value, with its terms and its outcome. A tree keeps its rules, except with
        ``cv``, where each refit grows its own. Otherwise the rows are decided anew, with as much to
        spend a row as the policy had. By default each row gets its best treatment. For a policy
        that chooses doses, the ranking is that for the best single dose. For one with guardrails,
        pass the whole model, and a column of ``Y`` for each outcome.
    priority : array of shape (n_samples,), column of X, or dict of these by arm, optional
        Scores of your own to compare with the model's ranking, such as a churn model's. The highest
        is treated first. They must not have been fitted to these rows' outcomes. Scores by arm
        count as predicted benefits when a limit is shared among the arms.
    cost, value, spend, budget, lower_is_better : optional
        As in `policy`. With a ``policy``, pass only a ``cost`` or ``value`` that differs by row.
    n_quantiles : int, default=5
        The number of groups in ``calibration``.
    alpha : float, default=0.05
        Intervals have the confidence ``1 - alpha``.
    **options
        ``T0``, ``T1``, and ``W``, ``propensity``, ``groups`` and ``sample_weight`` as in the fit.

    Returns
    -------
    Validation
    """
    check_fraction(alpha, "alpha")
    check_count(n_quantiles, "n_quantiles", _MOST_QUANTILES)
    if cv is not None and not (pd.api.types.is_integer(cv) and 2 <= cv <= _MOST_FOLDS):
        raise ValueError(f"cv must be None or a number of folds, 2 to {_MOST_FOLDS}, not {cv!r}.")
    made = None if policy is None else making_of(policy)
    terms = policy_terms(made, cost, value, spend, budget, lower_is_better)
    observed = {"Y": Y, "T": T, "event": event, "Z": Z, "M": M}
    if made is None:
        seen, *others = [observe(model, X, observed, options)]
        terms.check_control(subject_of(model), options)
    else:
        seen, *others = _for_policy(made, subjects_of(model), X, observed, options)
        terms = made.terms_for(seen.target, cost, value)
    reason = seen.model.estimand.no_policy
    if reason and any(each is not None for each in (policy, cost, value, spend, budget)):
        raise ValueError(reason)
    if cv is None and seen.are_training_rows:
        warn(
            "These are rows that the model was fitted to, so the result will flatter it. Pass rows "
            "that it has not seen, or cv=5 to refit on parts of these."
        )
    target = seen.target if X is None else replace(seen.target, table=X)
    tariff = Tariff.of(target, terms)
    ranks = None if priority is None else read_by_arm(priority, target, "priority")
    if ranks is not None and ranks.shape[1] < len(target):
        raise ValueError("priority must have a score for each row.")
    trial = Trial.of(seen, cv)
    realised = Realised(
        trial,
        [Trial.of(each, cv, trial) for each in others],
        target,
        terms,
        tariff,
        made.n_people if made else target.n_people,
        made and made.rule,
        ranks if ranks is None or is_by_arm(priority, target) else ranks[:1],
        alpha,
    )
    return validation_of(realised, n_quantiles)


def policy_terms(
    made: Making | None, cost: Any, value: Any, spend: Any, budget: Any, lower_is_better: Any
) -> Terms:
    """Those of the policy, which the arguments must not contradict, or else the arguments'."""
    if made is None:
        direction = False if lower_is_better is None else lower_is_better
        return Terms(0.0 if cost is None else cost, value, spend, budget, direction)
    for name, given in {
        "spend": spend,
        "budget": budget,
        "lower_is_better": lower_is_better,
    }.items():
        if not (pd.api.types.is_scalar(given) and given in (None, getattr(made.terms, name))):
            raise ValueError(f"A policy brings its own {name}: leave it out.")
    return made.terms


def _for_policy(
    made: Making,
    by_name: dict[str, Subject],
    X: Any,
    observed: Mapping[str, Any],
    options: TargetOptions,
) -> list[Evidence]:
    """For its outcome, and then for each guardrail's."""
    name, subjects = involved(by_name, made.outcome if len(by_name) > 1 else None, made.terms)
    made.check_outcome(subjects[0])
    _check_own_treatments(made.menu, options)
    names, Y = [name, *(each.outcome for each in made.terms.guardrails)], observed["Y"]
    wanted = list(dict.fromkeys(names))
    if len(by_name) > 1 and set(wanted) <= set(getattr(Y, "columns", [])):
        Y = Y[wanted]
    elif len(wanted) > 1 or np.ndim(Y) > 1:
        wanted = list(by_name)
    columns = dict(zip(wanted, own_columns(Y, wanted), strict=True))
    with muted(FitWarning):  # of doses that it does not use
        found = [
            observe(subject, X, {**observed, "Y": columns[each]}, {**options, **made.menu.contrast})
            for each, subject in zip(names, subjects, strict=True)
        ]
    return [replace(seen, target=made.menu.put_on(seen.target)) for seen in found]


def _check_own_treatments(menu: Menu, options: TargetOptions) -> None:
    named = options.get("T0"), options.get("T1")
    is_own = all(isinstance(T, Hashable) for T in named) and named[0] in (None, menu.control)
    if not (is_own and (named[1],) in [(None,), menu.arms]):
        raise ValueError("A policy brings its own treatments: leave out T0 and T1.")


def validation_of(realised: Realised, n_quantiles: int, has_policy: bool = True) -> Validation:
    trial, target, terms, alpha = realised.trial, realised.target, realised.terms, realised.alpha
    priority = realised.priority
    if priority is not None:
        priority = np.broadcast_to(priority, (len(target.arms), len(target)))
    rankings = Rankings(trial, target, terms.sign, priority, alpha)
    autoc, has_policy = rankings.autoc, has_policy and not target.model.estimand.no_policy
    rivals, values = realised.values() if has_policy else ([], pd.DataFrame(columns=VALUES))
    follows_money = terms.spend is not None or (terms.has_cost and len(target.arms) > 1)
    _, low, high = autoc.row(alpha)
    return Validation(
        autoc=autoc.value,
        autoc_interval=(low, high),
        p_value=autoc.p_value,
        by_arm=rankings.by_arm(),
        toc=rankings.toc(),
        qini=rankings.qini(),
        qini_by_spend=realised.by_spend() if follows_money else None,
        calibration=rankings.calibration(n_quantiles),
        comparison=rankings.comparison(),
        policy_value=values,
        guardrails=realised.guardrails(),
        share_treated=realised.share_treated if has_policy else 0.0,
        n_rows=len(trial.rows),
        _rows_in_words=rows_in_words(trial.seen, len(trial.rows), trial.n_offered, trial.cv),
        _alpha=alpha,
        _captions=Captions(target.model.caption, rivals, terms.gains_money, target.n_people),
    )
