"""The average response to a dose, and the doses among which a policy chooses."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.groups import groups_of, keys_of
from dowhy_sbcf._analysis.subject import subject_of
from dowhy_sbcf._analysis.target import Target, check_fraction, summarise
from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data import check_draws_size
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.tables import as_series
from dowhy_sbcf._data.treatments import LeftOut, read_doses
from dowhy_sbcf._model.treatments import DoseCurve

_N_DOSES, _MOST_DOSES, _MOST_CURVES, _N_BANDS = 25, 500, 20, 4
_ENDS = np.array([0.02, 0.98])  # quantiles: beyond them, few rows say what the curve does


def dose_response(
    model: Any,
    X: Any = None,
    *,
    doses: Any = None,
    by: Any = None,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> pd.DataFrame:
    """Trace what would happen on average if every row got the same dose.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A model fitted with ``discrete_treatment=False``. An estimate brings its own rows.
    X : table of shape (n_samples, n_features), optional
        The rows over which to average.
    doses : list of float, optional
        By default about 25, which leave out the rarest 2% at each end.
    by : column name, list of column names, or labels of shape (n_samples,), optional
        Give a curve for each of these groups, as in `group_effects`. A number or a date with over
        20 values is cut into four bands, each with a quarter of those values.
    alpha : float, default=0.05
        The band holds ``1 - alpha`` of the posterior at each dose.
    **options
        ``T0``, the dose with which the others are compared: by default 0 if 1% of the rows got
        about that, and else the lowest of `doses`. Also ``W``, ``propensity``, ``groups`` and
        ``sample_weight``: see `dowhy_sbcf.interpret`.

    Returns
    -------
    DataFrame
        Indexed by any group and the ``dose``. The ``effect`` against ``T0`` comes with ``lower``,
        ``upper`` and ``probability_positive``, and the expected ``outcome`` with ``outcome_lower``
        and ``outcome_upper``, unless the rows lack the ``W`` or ``propensity`` that it needs.
        ``supported`` is the share of the rows whose like got about this dose in training.
    """
    return dose_response_of(along_doses(model, X, doses, options), by, alpha)


def dose_response_of(target: Target, by: Any, alpha: float) -> pd.DataFrame:
    check_fraction(alpha, "alpha")
    model, index = target.model, pd.Index(target.arms, name="dose")
    group, names = np.zeros(len(target), np.intp), None
    if by is not None:
        group, names = groups_of(keys_of(target, by)[1].apply(_banded))
    shares = np.bincount(group, target.weights)
    check_draws_size(model.size, len(shares) * len(index))
    loadings = target.membership(group, len(shares)).multiply(1 / shares).tocsr()
    effects = np.zeros((len(shares), len(index), model.size))
    for rows, by_dose in target.blocks_of_arms():
        for k, draws in enumerate(by_dose):
            effects[:, k] += (draws @ loadings[rows]).T
    table = summarise(effects.reshape(-1, model.size).T, alpha)
    if model.can_predict_outcomes(target.query):
        t0 = model.treatment.encode(target.control, "T0")
        parts = model.map_blocks(lambda query: model.outcome_draws(query, t0), target.query)
        effects += np.sum([draws @ loadings[rows] for rows, draws in parts], axis=0).T[:, None]
        outcomes = summarise(effects.reshape(-1, model.size).T, alpha).iloc[:, :3]
        table[["outcome", "outcome_lower", "outcome_upper"]] = outcomes
    table["supported"] = np.minimum((supported(target).T @ loadings).T.ravel(), 1)
    if names is None:
        return table.set_axis(index)
    keys = names.repeat(len(index)).to_frame(index=False)
    keys.insert(keys.shape[1], "dose", np.tile(index, len(names)), allow_duplicates=True)
    return table.set_axis(pd.MultiIndex.from_frame(keys))


def _banded(column: pd.Series) -> pd.Series:
    if column.dtype.kind not in "iufmM" or column.nunique() <= _MOST_CURVES:
        return column
    edges = column.drop_duplicates().quantile(np.linspace(0, 1, _N_BANDS + 1))
    return pd.cut(column, pd.Index(edges), include_lowest=True)


def supported(target: Target) -> np.ndarray:
    """[row, dose]: whether training rows like each got about each of the target's doses."""
    basis, propensities = target.model.curve, target.model.expected_doses(target.query)
    return np.column_stack(
        [basis.was_given(np.full(len(target), t), propensities) for t in target.arms]
    )


def along_doses(
    model: Any, X: Any, doses: Any, options: TargetOptions, by_row: bool = False
) -> Target:
    """A target whose arms are doses."""
    if options.get("T1") is not None:
        raise ValueError("T1 names one dose, but this is about several: list them in doses=.")
    subject = subject_of(model)
    basis = subject.model.curve
    with muted(FitWarning):  # of the usual contrast, which is not the one in question
        target = resolve(subject, X, {**options, "T0": None}, by_row=by_row)
    arms = _usual_doses(basis) if doses is None else _read_doses(doses, "doses", _MOST_DOSES)
    control = options.get("T0")
    control = subject.rows.get("T0") if control is None else control
    if control is None or isinstance(control, LeftOut):
        near_zero = basis.shares[np.abs(basis.knots) <= basis.support.near].sum()
        control = 0 if near_zero >= _ENDS[0] / 2 else arms[0]
    else:
        control = _read_doses(control, "T0", 1)[0]
        subject.model.check_support(target.query, control)
    if doses is not None:
        subject.model.check_support(target.query, *dict.fromkeys([arms[0], arms[-1]]))
    return replace(target, control=control, arms=arms, chooses_dose=True)


def choices(model: Any, X: Any, doses: Any, options: TargetOptions) -> Target:
    """What a policy chooses among: all the doses, unless two are named."""
    subject = subject_of(model)
    stored = subject.rows.get("T1")
    is_named = options.get("T1") is not None or not (stored is None or isinstance(stored, LeftOut))
    if doses is None and (is_named or not subject.model.basis.is_curved):
        return resolve(subject, X, options, by_row=True)
    target = along_doses(subject, X, doses, options, by_row=True)
    others = tuple(dose for dose in target.arms if dose != target.control)
    if not others:
        raise ValueError(f"doses needs one other than T0, which is {target.control:g}.")
    target.model.check_support(target.query, target.control)
    return replace(target, arms=others)


def _usual_doses(basis: DoseCurve) -> tuple[float, ...]:
    """Evenly spaced among the knots, and rounded so that a person could give them."""
    knots, (low, high) = basis.knots, basis.quantiles(_ENDS)
    doses = knots
    if not basis.has_few_doses:
        knots = knots[(knots >= low) & (knots <= high)] if low < high else knots
        doses = knots[np.unique(np.linspace(0, len(knots) - 1, _N_DOSES).round().astype(int))]
    decimals = -np.floor(np.log10(np.gradient(doses) / 2)).astype(int)
    rounded = np.clip(list(map(round, doses.tolist(), decimals.tolist())), *basis.knots[[0, -1]])
    if basis.has_few_doses:  # those that enough rows share are stored as they were given
        rounded = np.where([float(f"{dose:.12g}") == dose for dose in doses], doses, rounded)
    return tuple(np.unique(rounded).tolist())


def _read_doses(doses: Any, argument: str, most: int) -> tuple[float, ...]:
    values = np.unique(read_doses(as_series(doses, argument), argument))
    if not 0 < len(values) <= most:
        wanted = "be one dose" if most == 1 else f"list 1 to {most} doses"
        raise ValueError(f"{argument} must {wanted}, not {len(values):,}.")
    return tuple(values.tolist())
