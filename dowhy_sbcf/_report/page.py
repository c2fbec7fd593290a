"""One page for a colleague: the answer, then how far it can be trusted and acted on."""

import os
from pathlib import Path
from typing import Any

from typing_extensions import Unpack

from dowhy_sbcf._analysis.decision import Terms
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import TargetOptions
from dowhy_sbcf._estimators import ForestEstimator
from dowhy_sbcf._estimators.outcomes import own_columns
from dowhy_sbcf._estimators.parameters import check_flag
from dowhy_sbcf._report.answer import answer, averages, limits
from dowhy_sbcf._report.findings import Findings, investigate
from dowhy_sbcf._report.parts import html
from dowhy_sbcf._report.sections import benefit, robustness, soundness, targeting

_RULE_DEPTH = 2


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
    refit: bool = True,
    cost: Any = 0.0,
    budget: float | None = None,
    lower_is_better: bool = False,
    **options: Unpack[TargetOptions],
) -> Path:
    """Write one self-contained HTML page: the answer, and then the evidence behind it.

    With several arms it covers each of them, unless ``T1`` names one, and with several outcomes
    each in turn. The page shows covariates' names, levels and thresholds, but no table of rows.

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
    refit : bool, default=True
        Set it to False to leave out what needs refits, which take about as long as five fits.
    cost, budget
        For the section on whom to treat: see `policy`.
    lower_is_better : bool, default=False
        Whether a fall in the outcome is the benefit. The page states which way it was read.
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
    by_name = model.outcomes_ if isinstance(model, ForestEstimator) else {"": model}
    subjects = list(map(subject_of, by_name.values()))
    subject = subjects[0]
    if X is None and not (subject.rows or subject.training) and subject.model.x_encoder.names:
        raise TypeError("With a loaded model, report needs the rows too: report(model, X, path).")
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of path, {str(path.parent)!r}, does not exist.")
    terms = Terms(cost, budget, lower_is_better, _RULE_DEPTH)
    terms.check_control(subject, options)
    pages, refit = [], check_flag(refit, "refit")
    for each, own in zip(subjects, own_columns(Y, list(by_name)), strict=True):
        observed = {"Y": own, "T": T, "event": event, "Z": Z, "M": M}
        pages.append(_parts(investigate(each, X, observed, terms, refit, options)))
    fitted, parts = subject.model, pages[0]
    title = f"The {fitted.estimand.name} of {fitted.treatment.name} on {fitted.outcome.name}"
    if len(pages) > 1:
        title = f"The {fitted.estimand.name} of {fitted.treatment.name} on {len(pages)} outcomes"
        parts = [
            part
            for name, own in zip(by_name, pages, strict=True)
            for part in (html.title(f"Outcome: {name}"), *own)
        ]
    path.write_text(html.page(title, parts), encoding="utf-8", errors="replace")
    return path


def _parts(found: Findings) -> list[str]:
    sections = [section(found) for section in (robustness, benefit, targeting, soundness)]
    parts = [*answer(found), html.verdicts(sections)]
    if found.health.problems:
        parts.append(html.box("warning", ["Read this with care.", *found.health.problems]))
    return [*parts, *averages(found), *map(html.section, sections), *limits(found)]
