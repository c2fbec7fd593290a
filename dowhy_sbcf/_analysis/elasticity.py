"""By what percentage the outcome changes for one percent more of a dose, such as a price."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from typing_extensions import Unpack

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import Target, bounds, check_fraction
from dowhy_sbcf._blocks import Cases, map_blocks
from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.tables import is_scalar, take_rows
from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf._effects.lazy_draws import column_quantiles

_POSITIVE_DRAWS = 0.995  # a row's elasticity is meaningless if its mean may be 0 or less
_LEAST_MEAN = 1e-3  # as a share of the row's usual draw
_LOW_COUNT = 2.0  # a mean, below which the chance of any event at all comes to decide it
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly from 0 to 1
_GIVEN_X = (
    "Each is that of the mean outcome given X, with W averaged over. If rows differ by a column "
    "of W, move it to X for their own elasticities and the average of those."
)


@dataclass(frozen=True, repr=False, eq=False)
class Elasticity(wording.Printable):
    """The outcome's change in percent, for one percent more of the dose. Prints as plain words.

    Attributes
    ----------
    rows : DataFrame
        With the index of ``X``: each row's ``dose``, and its ``elasticity`` there, with ``lower``
        and ``upper``. They are NaN where the expected outcome may be 0 or less.
    average, interval : float, tuple of float
        The mean of the rows' elasticities.
    total, total_interval : float, tuple of float
        That of the rows' total outcome, if every dose rises by one percent. It counts each row by
        its outcome.
    """

    rows: pd.DataFrame
    average: float
    interval: tuple[float, float]
    total: float
    total_interval: tuple[float, float]
    _title: str
    _alpha: float
    _notes: list[str]

    def __str__(self) -> str:
        pairs = (self.average, self.interval), (self.total, self.total_interval)
        average, total = (
            f"{wording.number(a)} ({wording.interval(ends, self._alpha)})" for a, ends in pairs
        )
        ends = np.nanquantile(self.rows["elasticity"], [0.1, 0.9])
        lines = [
            f"The {self._title} is {average} on average, and {total} for the total.",
            f"Eight in ten rows' estimates lie from {wording.span(ends)}.",
        ]
        return "\n".join([*lines, *self._notes])

    def _shown(self) -> list[Any]:
        rows = {
            "average": (self.average, *self.interval),
            "total": (self.total, *self.total_interval),
        }
        table = wording.estimates(rows, "elasticity")
        return [f"The {self._title}:", table, *str(self).splitlines()[1:]]


def elasticity(
    model: Any,
    X: Any = None,
    *,
    dose: Any = None,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> Elasticity:
    """Give each row's elasticity of the outcome to the dose, and their average, with intervals.

    Pass the outcome and the dose in their own units. If both are logarithms, the effect itself is
    the elasticity.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A model fitted with ``discrete_treatment=False``. An estimate brings its own rows.
    X : table of shape (n_samples, n_features), optional
        By default the training rows.
    dose : float or array of shape (n_samples,), optional
        Where the slope is taken. By default at the dose that each training row was given. With
        an instrument it is always at the usual dose of rows with that ``X``.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior, for these rows.
    **options
        ``W``, ``propensity``, ``groups`` and ``sample_weight``: see `dowhy_sbcf.interpret`.

    Returns
    -------
    Elasticity
    """
    check_fraction(alpha, "alpha")
    subject = subject_of(model)
    if subject.model.treatment.arms:
        raise ValueError("An elasticity needs a dose: fit with discrete_treatment=False.")
    if options.get("T0") is not None or options.get("T1") is not None:
        raise ValueError("An elasticity is at one dose: pass dose=, and neither T0 nor T1.")
    with muted(FitWarning):  # of the usual contrast, which is not the one in question
        target = resolve(subject, X, options, by_row=True)
    fitted, doses, tails = target.model, _doses(target, dose), (alpha / 2, 0.5, 1 - alpha / 2)
    cases = Cases(target.query, (doses, target.weights))
    parts = [
        part
        for _, part in map_blocks(
            partial(_block, fitted, tails), cases, 2 * fitted.size, fitted.n_jobs
        )
    ]
    low, middle, high = np.hstack([rows for rows, _ in parts])
    ratios, changes, means = np.sum([sums for _, sums in parts], axis=0)
    counted = target.weights @ ~np.isnan(middle)
    if counted < 0.5:
        raise ValueError(
            f"The expected {fitted.outcome.name} may be 0 or less in most rows, so it has no "
            "percentages. If it cannot be negative, fit with outcome_family='positive' or 'count'."
        )
    columns = {"dose": doses, "elasticity": middle, "lower": low, "upper": high}
    notes = [fitted.estimand.meaning] * bool(fitted.estimand.meaning)
    if fitted.w_encoder.columns:
        notes.append(_GIVEN_X)
    if n_lacking := int(np.isnan(middle).sum()):
        notes.append(f"{n_lacking:,} rows are left out: their expected outcome may be 0 or less.")
    return Elasticity(
        pd.DataFrame(columns, target.frame.index),
        float(np.mean(ratios / counted)),
        bounds(ratios / counted, alpha),
        float(np.mean(changes / means)),
        bounds(changes / means, alpha),
        f"elasticity of {fitted.outcome.name} to {fitted.treatment.name}",
        alpha,
        notes,
    )


def _doses(target: Target, dose: Any) -> np.ndarray:
    model, seen = target.model, target.selection.seen
    if (doses := model.usual_doses(target.query)) is not None:
        if dose is not None:
            raise ValueError(
                "An instrument shows the slope only near the doses that rows get: leave out dose."
            )
    elif dose is not None:
        target.check_aligned(dose=dose)
        doses = model.treatment.encode(
            dose if is_scalar(dose) else target.of_kept_rows(dose), "dose"
        )
        model.check_support(target.query, doses)
    elif seen:
        own = model.treatment.encode(take_rows(seen.given["T"], seen.filled), "T")
        doses = own if len(own) == len(target) else target.selection.t
    else:
        raise ValueError("These are not the training rows, so pass their doses as dose=.")
    if (doses < 0).any():
        raise ValueError(
            f"Some doses of {model.treatment.name} are negative, so they have no percentages. If "
            "they are logarithms, ask for the effect itself."
        )
    return np.broadcast_to(doses, len(target)).astype(float)


def _block(
    model: EffectModel, tails: tuple[float, ...], block: Cases
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's quantiles; and the sums of its elasticities, changes and means."""
    doses, weights = block.arguments
    changes, means = model.elasticities(block.query, doses)
    is_positive = np.mean(means > 0, axis=0) >= _POSITIVE_DRAWS
    ratios = changes / means.clip(_LEAST_MEAN * np.abs(np.median(means, axis=0)) + 1e-300)
    if model.basis.is_curved and model.family.name == "count":
        ratios *= _tail_factors(means)
    sums = np.einsum(
        "qdr,r->qd", [np.where(is_positive, each, 0) for each in (ratios, changes, means)], weights
    )
    return np.where(is_positive, column_quantiles(ratios, tails), np.nan), sums


def _tail_factors(means: np.ndarray) -> np.ndarray:
    """[draw, row]: the data hardly say how fast a low count fades, so the draws differ on it.

    A power of 0 keeps the model's normal tail, and 1 gives the slower one of a Poisson log link.
    """

    def steepness(means: np.ndarray) -> np.ndarray:
        """The slope of the mean's logarithm in the probit of any event, up to a constant."""
        return np.exp(means - ndtri(-np.expm1(-means)) ** 2 / 2) / means

    powers = np.arange(len(means)) * _GOLDEN % 1
    ratios = steepness(np.array(_LOW_COUNT)) / steepness(means.clip(1e-6, _LOW_COUNT))
    return ratios ** powers[:, None]
