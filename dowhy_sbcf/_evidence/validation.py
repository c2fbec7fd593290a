"""Judge a model's ranking, its effects and a policy on rows that it has not seen."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._analysis.decision import Terms, costs_of, decide, net_benefits, rivals_of
from dowhy_sbcf._analysis.policy import (
    BUDGETS,
    Policy,
    choices_of,
    contrast_of,
    terms_of,
    with_arms_of,
)
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import Target, TargetOptions, check_count, check_fraction
from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data.labels import label_index
from dowhy_sbcf._data.messages import muted, warn
from dowhy_sbcf._evidence.gathering import observe
from dowhy_sbcf._evidence.observed import Evidence
from dowhy_sbcf._evidence.scores import (
    Ranking,
    weighted_sum,
)
from dowhy_sbcf._evidence.verdict import Validation, rows_in_words

_MOST_FOLDS, _MOST_QUANTILES = 100, 100
_REFIT_CHAINS = 2


class _Judged(NamedTuple):
    """Rows are on the last axis. Predictions and scores have the arms on their first."""

    rows: np.ndarray
    folds: np.ndarray
    predicted: np.ndarray
    scores: np.ndarray
    choices: np.ndarray  # 0 for the control, 1 for the first arm, and so on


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
    cost: Any = None,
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
        The policy to value, with its cost, budget and direction. A tree keeps its rules, except
        with ``cv``, where each refit grows its own. By default each row gets its best treatment.
        For a policy that chooses doses, the ranking is that for the best single dose.
    cost, budget, lower_is_better : optional
        As in `policy`. With a ``policy``, pass only a ``cost`` that differs by row.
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
    terms = _terms(policy, cost, budget, lower_is_better)
    with nullcontext() if policy is None else muted(FitWarning):  # of doses that it does not use
        contrast: Any = {} if policy is None else contrast_of(policy)
        observed = {"Y": Y, "T": T, "event": event, "Z": Z, "M": M}
        seen = observe(model, X, observed, {**options, **contrast})
    if (reason := seen.model.estimand.no_policy) and any(
        each is not None for each in (policy, cost, budget)
    ):
        raise ValueError(reason)
    if policy is None:
        terms.check_control(subject_of(model), options)
    else:
        seen = replace(seen, target=_with_arms_of(policy, seen.target, options))
    if cv is None and seen.are_training_rows:
        warn(
            "These are rows that the model was fitted to, so the result will flatter it. Pass rows "
            "that it has not seen, or cv=5 to refit on parts of these."
        )
    return validation_of(seen, terms, policy, cv, n_quantiles, alpha)


def _terms(policy: Policy | None, cost: Any, budget: Any, lower_is_better: Any) -> Terms:
    direction = False if lower_is_better is None else lower_is_better
    given = Terms(0.0 if cost is None else cost, budget, direction)
    if policy is None:
        return given
    if not isinstance(policy, Policy):
        raise TypeError(f"policy must come from interpret.policy, not be {type(policy).__name__}.")
    terms = terms_of(policy)
    if budget not in (None, terms.budget) or lower_is_better not in (None, terms.lower_is_better):
        raise ValueError("A policy brings its own budget and lower_is_better: leave them out.")
    if cost is None and terms.cost_differs_by_row:
        raise ValueError("The policy's cost differs by row: pass cost= for these rows.")
    return terms if cost is None else replace(terms, cost=cost)


def _with_arms_of(policy: Policy, target: Target, options: TargetOptions) -> Target:
    target, named = with_arms_of(policy, target), (options.get("T0"), options.get("T1"))
    is_own = all(isinstance(T, Hashable) for T in named) and named[0] in (None, target.control)
    if not (is_own and (named[1],) in [(None,), target.arms]):
        raise ValueError("A policy brings its own treatments: leave out T0 and T1.")
    return target


def validation_of(
    seen: Evidence,
    terms: Terms,
    policy: Policy | None,
    cv: int | None,
    n_quantiles: int,
    alpha: float,
) -> Validation:
    target, costs = seen.target, costs_of(seen.target, terms.cost)
    parts = _judge(seen, terms, costs, policy, cv)
    judged = _Judged(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    n_offered = int(np.count_nonzero(target.weights[judged.rows]))
    kept = ~np.isnan(judged.scores).any(axis=0) & (target.weights[judged.rows] > 0)
    if not kept.any():
        raise ValueError(
            "Too few of these rows can be compared between the treatments. Pass more rows, or "
            "fewer folds."
        )
    judged = _Judged(*(each[..., kept] for each in judged))
    rows, predicted, scores = judged.rows, judged.predicted, judged.scores
    shares, units = target.weights[rows] / target.weights[rows].sum(), seen.units[rows]
    shown = target.leading
    rankings = [Ranking(terms.sign * effects, shares, judged.folds) for effects in predicted[shown]]
    tables = _Tables(rankings, predicted[shown], scores[shown], units, terms.sign, alpha)
    loadings = np.array([ranking.autoc() for ranking in rankings]) / len(rankings)
    autoc = weighted_sum(loadings, terms.sign * scores[shown], units)
    benefits = terms.sign * np.array([predicted, scores]) - costs[rows].T
    _, low, high = autoc.row(alpha)
    return Validation(
        autoc=autoc.value,
        autoc_interval=(low, high),
        p_value=autoc.p_value,
        by_arm=tables.autoc().set_axis(_arm_index(target)),
        toc=_by_arm(target, tables.toc()),
        qini=_by_arm(target, tables.qini()),
        calibration=_by_arm(target, tables.calibration(n_quantiles)),
        policy_value=_policy_value(target, benefits, judged.choices, shares, units, alpha),
        share_treated=min(float(shares @ (judged.choices > 0)), 1.0),
        n_rows=len(rows),
        _rows_in_words=rows_in_words(seen, len(rows), n_offered, cv),
        _alpha=alpha,
    )


def _judge(
    seen: Evidence, terms: Terms, costs: np.ndarray, policy: Policy | None, cv: int | None
) -> Iterator[_Judged]:
    for fold, (part, rows) in enumerate(_unseen_parts(seen, cv)):
        predicted = part.means_by_arm()
        choices = choices_of(policy, part.frame) if policy is not None and cv is None else None
        if seen.model.estimand.no_policy:
            choices = np.zeros(len(rows), np.intp)
        elif choices is None:
            choices = decide(part, terms, net_benefits(part, terms, predicted, costs[rows])).choices
        scores = seen.scores(part, rows, predicted)
        yield _Judged(rows, np.full(len(rows), fold), predicted, scores, choices)


def _unseen_parts(seen: Evidence, cv: int | None) -> Iterator[tuple[Target, np.ndarray]]:
    """Folds come in sequence (Wager 2024). If each also trained on later ones, their errors would
    be correlated, and a test that pools them would raise three times too many false alarms.
    """
    if cv is None:
        yield seen.target, np.arange(len(seen.target))
        return
    folds = seen.folds(cv, whole_clusters=True)
    settings = replace(seen.settings, n_chains=min(seen.settings.n_chains, _REFIT_CHAINS))
    for fold in range(1, cv):
        refit = seen.refit(np.flatnonzero(folds < fold), settings, fold)
        rows = np.flatnonzero(folds == fold)
        yield seen.under(refit, rows, with_clusters=False), rows


@dataclass(frozen=True)
class _Tables:
    rankings: list[Ranking]
    predicted: np.ndarray  # these two are effects: [arm, row]
    scores: np.ndarray
    units: np.ndarray
    sign: float
    alpha: float

    def autoc(self) -> pd.DataFrame:
        found = [weighted_sum(rank.autoc(), each, self.units) for rank, each in self._benefits()]
        rows = [[*each.row(self.alpha), each.p_value] for each in found]
        return pd.DataFrame(rows, columns=["autoc", "lower", "upper", "p_value"])

    def toc(self) -> Iterator[pd.DataFrame]:
        for ranking, benefits in self._benefits():
            everybody, shares = ranking.between(0, 1), BUDGETS[1:]
            loadings = (ranking.between(0, share) / share - everybody for share in shares)
            yield self._table(loadings, benefits, "excess").set_axis(_share_index(shares))

    def qini(self) -> Iterator[pd.DataFrame]:
        for ranking, benefits in self._benefits():
            table = self._table((ranking.between(0, share) for share in BUDGETS), benefits, "gain")
            table["random"] = BUDGETS * table["gain"].iloc[-1]
            yield table.set_axis(_share_index(BUDGETS))

    def calibration(self, n_quantiles: int) -> Iterator[pd.DataFrame]:
        spans = list(pairwise(np.linspace(0, 1, n_quantiles + 1)))[:: -int(self.sign)]
        for ranking, predicted, scores in zip(
            self.rankings, self.predicted, self.scores, strict=True
        ):
            loadings = [n_quantiles * ranking.between(*span) for span in spans]
            table = self._table(iter(loadings), scores, "observed")
            table.insert(0, "predicted", [each @ predicted for each in loadings])
            yield table.set_axis(pd.RangeIndex(1, n_quantiles + 1, name="quantile"))

    def _benefits(self) -> Iterator[tuple[Ranking, np.ndarray]]:
        return zip(self.rankings, self.sign * self.scores, strict=True)

    def _table(self, loadings: Iterator[np.ndarray], scores: np.ndarray, name: str) -> pd.DataFrame:
        rows = [weighted_sum(each, scores, self.units).row(self.alpha) for each in loadings]
        return pd.DataFrame(rows, columns=[name, "lower", "upper"])


def _share_index(shares: np.ndarray) -> pd.Index:
    return pd.Index(shares.round(2), name="share_treated")


def _by_arm(target: Target, tables: Iterator[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(list(tables))
    arms = _arm_index(target)
    return table.set_index([arms.repeat(len(table) // len(arms)), table.index])


def _arm_index(target: Target) -> pd.Index:
    return label_index([target.arms[k] for k in target.leading]).rename("treatment")


def _policy_value(
    target: Target,
    benefits: np.ndarray,
    choices: np.ndarray,
    shares: np.ndarray,
    units: np.ndarray,
    alpha: float,
) -> pd.DataFrame:
    """`benefits` are net of cost: [predicted and then scored, arm, row]."""
    arms, rows = np.arange(1, len(target.arms) + 1)[:, None], []
    for rival in [0, *(k + 1 for k in target.rivals)]:
        loadings = shares * (1.0 * (choices == arms) - (rival == arms))
        realised = weighted_sum(loadings, benefits[1], units).row(alpha)
        rows.append([np.sum(loadings * benefits[0]), *realised])
    table = pd.DataFrame(rows, rivals_of(target), ["promised", "realised", "lower", "upper"])
    return table[:0] if target.model.estimand.no_policy else table
