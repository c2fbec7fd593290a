"""The result of a validation, and what it says in plain words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.policies.rivals import Rival
from dowhy_sbcf._data.captions import Caption
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._evidence.observed import Evidence


class Captions(NamedTuple):
    """What a plot needs to know beside the tables."""

    effect: Caption
    rivals: list[Rival]
    gains_money: bool
    n_people: float


@dataclass(frozen=True, repr=False, eq=False)
class Validation(wording.Printable):
    """How the model did on rows that it had not seen. Prints as plain words.

    A *benefit* is an effect, with its sign reversed if lower is better. Each ``lower`` and
    ``upper`` are the ends of a confidence interval.

    Attributes
    ----------
    autoc, autoc_interval : float, tuple of float
        How much more than average the rows ranked first benefit: the area under ``toc``. With
        several arms, the mean over them.
    p_value : float
        One-sided, against a ranking that is no better than chance.
    by_arm : DataFrame
        Each ``treatment``'s own ``autoc``, ``lower``, ``upper`` and ``p_value``.
    toc : DataFrame
        By ``treatment`` and ``share_treated``, best rows first: their mean benefit's ``excess``
        over everybody's, with ``lower`` and ``upper``.
    qini : DataFrame
        By the same: the ``gain`` from treating them, averaged over all rows and before costs, with
        ``lower`` and ``upper``, and that from treating as many at ``random``. With ``priority``
        it has that ranking's gain too, and the model's lead: the ``difference``, with
        ``difference_lower`` and ``difference_upper``.
    qini_by_spend : DataFrame or None
        With ``spend``, or with costs and several treatments: the same by the total ``spend``, which
        goes to whichever row and treatment brings most for the money. Gains count the outcome at
        its ``value``, and come as a ``total`` too.
    calibration : DataFrame
        By ``treatment`` and ``quantile`` of predicted effect, lowest first: the mean effect
        ``predicted`` and ``observed``, with ``lower`` and ``upper``.
    comparison : DataFrame
        With ``priority``: the ``autoc`` of the ``model``, that of the ``priority``, and their
        ``difference``, each with ``lower``, ``upper`` and ``p_value``.
    policy_value : DataFrame
        The policy's gain ``over`` the rivals of `Policy`, and over following any ``priority``
        within the same limits: ``promised`` by the model, and ``realised``, with ``lower`` and
        ``upper``, and in money as a ``total`` too. It is empty if the effect can guide no policy.
    guardrails : DataFrame
        The same for the change in each guarded ``outcome``, beside its ``limit``. The promise
        is that of the outcome's own model, without the policy's correction.
    share_treated : float
        By the policy, among the rows judged.
    n_rows : int
        The rows judged. With ``cv`` the first fold is only fitted to. Rows that cannot be compared
        between the treatments are left out, and the printout counts them.
    """

    autoc: float
    autoc_interval: tuple[float, float]
    p_value: float
    by_arm: pd.DataFrame
    toc: pd.DataFrame
    qini: pd.DataFrame
    qini_by_spend: pd.DataFrame | None
    calibration: pd.DataFrame
    comparison: pd.DataFrame
    policy_value: pd.DataFrame
    guardrails: pd.DataFrame
    share_treated: float
    n_rows: int
    _rows_in_words: str
    _alpha: float
    _captions: Captions

    def __str__(self) -> str:
        parts = ranking_in_words, _comparison, _calibration, policy_in_words
        return "\n".join(line for part in parts for line in part(self))

    def _shown(self) -> list[Any]:
        rankings = [self.by_arm, *_comparison(self)[:1], self.comparison]
        values = [*policy_in_words(self)[:1], self.policy_value.iloc[:, :4], self.guardrails]
        return [*ranking_in_words(self)[:2], *rankings, *_calibration(self), *values]


def validation_captions(result: Validation) -> Captions:
    return result._captions


def rows_in_words(seen: Evidence, n_rows: int, n_offered: int, cv: int | None) -> str:
    outcome, text = seen.model.outcome, _judged_on(seen, n_rows, cv)
    if n_left_out := n_offered - n_rows:
        why = "rows with such predictions hardly vary in treatment, or lack outcomes"
        text += f" Another {n_left_out:,} are left out: {why}."
    return text + f" Benefits are in {outcome.mean_name}." * outcome.is_timed


def _judged_on(seen: Evidence, n_rows: int, cv: int | None) -> str:
    if cv is not None:
        refit = "a refit on the folds before it"
        refit += ", which makes its own policy" * (not seen.model.estimand.no_policy)
        return f"Judged on {n_rows:,} rows in {cv - 1} folds, each by {refit}."
    if seen.are_training_rows:
        return f"Judged on {n_rows:,} rows that the model was fitted to, which flatters it."
    if seen.training is None:
        return f"Judged on {n_rows:,} rows. A loaded model cannot tell whether they are new to it."
    return f"Judged on {n_rows:,} held-out rows."


def ranking_in_words(result: Validation) -> list[str]:
    alpha, p_value = result._alpha, result.p_value
    verdict = "These rows do not confirm that the model finds who benefits most."
    if p_value < alpha:
        verdict = "The rows that the model ranks first do benefit more than the others."
    if alpha / 2 < p_value < 2 * alpha:
        verdict += " That is a close call."
    lines = [
        result._rows_in_words,
        verdict,
        f"Extra benefit of those ranked first (AUTOC): {wording.number(result.autoc)} "
        f"({wording.interval(result.autoc_interval, alpha)}; one-sided {wording.p(p_value)}).",
    ]
    if len(result.by_arm) > 1:
        lines += [
            f"For {label(row.Index)} alone: {wording.number(row.autoc)} "
            f"({wording.span((row.lower, row.upper))}; {wording.p(row.p_value)})."
            for row in result.by_arm.itertuples()
        ]
    return lines


def _comparison(result: Validation) -> list[str]:
    if result.comparison.empty:
        return []
    _, other, gap = result.comparison.itertuples()
    verdict = "These rows cannot tell whether the model or your priority ranks better."
    if gap.lower > 0 or gap.upper < 0:
        verdict = f"The model ranks {'better' if gap.lower > 0 else 'worse'} than your priority."
    return [
        verdict,
        f"Your priority's AUTOC is {wording.number(other.autoc)}. The model leads it by "
        f"{wording.number(gap.autoc)} ({wording.interval((gap.lower, gap.upper), result._alpha)}).",
    ]


def _calibration(result: Validation) -> list[str]:
    table = result.calibration
    inside = table["predicted"].between(table["lower"], table["upper"]).sum()
    return [
        f"The predicted effect lies in the observed interval in {inside} of {len(table)} groups."
    ]


def policy_in_words(result: Validation) -> list[str]:
    if result.policy_value.empty:
        return []
    rows = [(f"gain over {row.Index}", row) for row in result.policy_value.itertuples()]
    for row in result.guardrails.itertuples():
        rows.append((f"change in {row.Index}, whose limit is {label(row.limit)}", row))
    return [f"The policy treats {wording.percent(result.share_treated)} of these rows."] + [
        f"Average {name}: promised {wording.number(row.promised)}, realised "
        f"{wording.number(row.realised)} "
        f"({wording.interval((row.lower, row.upper), result._alpha)})."
        for name, row in rows
    ]
