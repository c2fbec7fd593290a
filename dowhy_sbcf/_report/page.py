"""One page for someone who is not a statistician: the answer first, and the methods last."""

import os
from pathlib import Path
from typing import Any

from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions
from dowhy_sbcf._analysis.policies.result import Policy
from dowhy_sbcf._report.body import difference_parts, effect_parts, limit_parts
from dowhy_sbcf._report.brief import Brief
from dowhy_sbcf._report.front import answers_of, cards_of, title_of, voices_of
from dowhy_sbcf._report.inquiry import Report, inquire
from dowhy_sbcf._report.methods import method_parts, plan_test_parts
from dowhy_sbcf._report.numbers import numbers_of
from dowhy_sbcf._report.parts import html
from dowhy_sbcf._report.plan import plan_parts


def report(
    model: Any,
    X: Any = None,
    path: str | os.PathLike[str] | None = None,
    *,
    Y: Any = None,
    T: Any = None,
    event: Any = None,
    Z: Any = None,
    M: Any = None,
    labels: dict[Any, Any] | None = None,
    randomised: bool = False,
    refit: bool = True,
    policy: Policy | None = None,
    cost: Any = None,
    value: Any = None,
    spend: float | None = None,
    budget: float | None = None,
    lower_is_better: bool | None = None,
    outcome: str | None = None,
    **options: Unpack[TargetOptions],
) -> Path:
    """Write one self-contained HTML page, for a reader who is not a statistician.

    It covers every outcome, and every arm unless ``T1`` names one. It recommends a plan only if
    ``lower_is_better``, ``value`` or ``policy`` says which way is better. The page shows
    covariates' names, levels and thresholds, but no table of rows.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. For its own study, call ``report(model, path)``.
    X : table of shape (n_samples, n_features), optional
        The rows to describe. With an estimate it may be a frame with all the data's columns.
    path : str or path
        The file to write, or overwrite.
    Y, T : array of shape (n_samples,), optional
        The rows' outcomes and treatments, for `sensitivity` and `validate`. Only other rows,
        and a loaded model, need them. The training rows are validated with ``cv=5``.
    event, Z, M : array of shape (n_samples,), optional
        As in the fit, if it had them.
    labels : dict, optional
        By column: its plain name, a pair of name and unit, or a dict with any of ``"name"``,
        ``"unit"`` and ``"levels"``, which names its values. An arm may be a key too. ``"rows"``
        says what the rows are, in the plural, and ``"money"`` gives the currency.
    randomised : bool, default=False
        Whether the treatment, or an instrument, was assigned at random. The page then leaves out
        hidden confounding, unless the effect rests on a mediator.
    refit : bool, default=True
        Set it to False to leave out what needs refits, which take about as long as five fits.
    policy : Policy, optional
        The plan to report, from `policy`.
    cost, value, spend, budget, lower_is_better, outcome : optional
        As in `policy`, for a plan of the report's own. That picks out rows only if their effects
        are shown to differ: one by one with ``spend``, and otherwise by short rules.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    if path is None and isinstance(X, str | os.PathLike):
        X, path = None, X
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must name a file, not be {type(path).__name__}: call report(model, X, path) or "
            "report(estimate, path), and pass any outcomes as Y=."
        )
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of path, {str(path.parent)!r}, does not exist.")
    terms = policy, cost, value, spend, budget, lower_is_better, outcome
    found = inquire(model, X, Brief(Y, T, event, Z, M, labels, randomised, refit, *terms, options))
    path.write_text(html.page(title_of(found), _parts(found)), encoding="utf-8", errors="replace")
    return path


def findings(model: Any, X: Any = None, **options: Any) -> dict[str, Any]:
    """Give the numbers and conclusions of `report` as plain data, which JSON can hold.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
    X : table of shape (n_samples, n_features), optional
    **options
        Any keywords of `report` but ``path``.

    Returns
    -------
    dict
        The ``title``, ``answer`` and ``cards`` of the first screen; the ``outcomes``, by name; and
        the ``decision``, or None. A table is a list of dicts, and a number that is missing or
        endless is None. Each outcome has its ``effects``, and two verdicts. Its ``certainty`` is
        "unreliable", "unsettled", "fragile", "close call", "conditional" or "firm". Its
        ``differences`` are "not shown", "likely" or "confirmed". The decision has the tables of a
        `Policy`, and a ``stance``: "hold", "treat nobody", "tentative" or "go".
    """
    return numbers_of(inquire(model, X, Brief.of(**options)))


def _parts(found: Report) -> list[str]:
    voices, plan = voices_of(found), found.recommendation
    parts = [html.box("answer", answers_of(found)), html.cards(cards_of(found))]
    if plan:
        by_name = dict(zip(found.verdicts, (voice for _, voice in voices), strict=True))
        parts.append(html.section("The plan", plan_parts(plan, voices[0][1], by_name)))
    parts.append(html.section("How large is the effect?", effect_parts(voices)))
    parts.append(html.section("Is it the same for all?", difference_parts(voices)))
    parts.append(html.section("What this cannot tell you", limit_parts(voices)))
    methods = [html.note("The rest of this page is for an analyst.")]
    methods += plan_test_parts(plan.validation, found.labels) if plan else []
    for verdict, voice in voices:
        own = method_parts(verdict, found.labels)
        methods += [html.section(f"Methods for {voice.outcome}", own)] if len(voices) > 1 else own
    return [*parts, html.appendix(html.section("Methods and diagnostics", methods))]
