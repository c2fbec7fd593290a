"""Summaries that the user shapes: each row, a linear projection, and one covariate's curve."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.groups import effect_columns, without_empty_columns
from dowhy_sbcf._analysis.rules import is_plain_number
from dowhy_sbcf._analysis.target import Target, check_count, check_fraction, summarise
from dowhy_sbcf._data.labels import label_index
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._effects import Selection

CURVE_POINTS = 21
CURVE_ROWS = 500
MAX_TERMS = 2000


def effect_table(
    model: Any, X: Any = None, *, alpha: float = 0.05, **options: Unpack[TargetOptions]
) -> pd.DataFrame:
    """Tabulate each row's effect and its interval, on the index of ``X``.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior.
    **options
        ``T0``, ``T1``, ``W``, ``propensity`` and ``groups``: see `dowhy_sbcf.interpret`.

    Returns
    -------
    DataFrame
        The ``effect``, ``lower``, ``upper`` and ``probability_positive``. With several arms and no
        ``T1``, these four columns stand under each arm's label.
    """
    check_fraction(alpha, "alpha")
    target, tables = resolve(model, X, options, by_row=True), []
    for arm in target.each_arm():
        blocks = [summarise(draws, alpha) for _, draws in arm.blocks_of_draws()]
        tables.append(pd.concat(blocks).set_axis(target.frame.index))
    if len(tables) == 1:
        return tables[0]
    table = pd.concat(tables, axis=1)
    arms = label_index(target.arms).repeat(tables[0].shape[1]).rename("treatment")
    return table.set_axis(pd.MultiIndex.from_arrays([arms, table.columns]), axis=1)


def linear_projection(
    model: Any,
    X: Any = None,
    *,
    covariates: Sequence[Hashable] | pd.DataFrame | None = None,
    Y: Any = None,
    T: Any = None,
    event: Any = None,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> pd.DataFrame:
    """Give the best linear approximation to the effects, with its posterior.

    The effects are regressed on the covariates, doubly robustly if the outcomes are known. The
    first row is the average effect.

    A number's slope is for one unit, and a date's for one day. A level
    is compared with the commonest level. Missing values get a term of their own.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
        The rows over which to approximate. By default the training rows.
    covariates : list of column names, or DataFrame, optional
        Columns of ``X`` or ``W``, or a table of your own. By default all of ``X``.
    Y, T, event : array of shape (n_samples,), optional
        As in `group_effects`.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    DataFrame
        A row a term: ``coefficient``, ``lower``, ``upper`` and ``probability_positive``, and then
        ``model_coefficient``, ``doubly_robust`` and any ``carried_by``, as in `group_effects`.
    """
    check_fraction(alpha, "alpha")
    target = resolve(model, X, options, observed={"Y": Y, "T": T, "event": event})
    selection, columns = _covariates(target, covariates)
    names, shares = ["(average)"], selection.unit_shares
    parts, units = [sparse.csr_array(np.ones((len(shares), 1)))], [1.0]
    for name, column in columns.items():
        for terms, part, unit in _terms(str(name), column, shares):
            names, parts, units = names + terms, [*parts, part], units + [unit] * len(terms)
    if len(names) > MAX_TERMS:
        raise ValueError(f"That makes {len(names)} terms, over {MAX_TERMS}: name fewer covariates.")
    design = sparse.hstack(parts, format="csr")
    _check_independent((design.T @ design.multiply(shares[:, None])).toarray(), names)
    average, slopes = (
        effect_columns(each, target.contrast, alpha, "coefficient", scale)
        for each, scale in [(selection, 1.0), (replace(selection, basis=design), units)]
    )
    table = pd.concat([average, slopes[1:]]).set_axis(pd.Index(names, name="term"))
    return without_empty_columns(table)


def _covariates(target: Target, covariates: Any) -> tuple[Selection, pd.DataFrame]:
    if isinstance(covariates, pd.DataFrame):
        is_unlabelled = covariates.index.equals(pd.RangeIndex(len(target.given)))
        index = (
            getattr(target.given, "index", covariates.index) if is_unlabelled else covariates.index
        )
        return target.beside(covariates.set_axis(index), "covariates")
    if covariates is None:
        covariates = target.model.x_encoder.names
    if not (isinstance(covariates, str) or pd.api.types.is_list_like(covariates)):
        raise TypeError(f"covariates must be a list of column names, not {covariates!r}.")
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    return target.selection, target.columns(names, "covariates")


def _terms(
    name: str, column: pd.Series, weights: np.ndarray
) -> list[tuple[list[str], sparse.csr_array, float]]:
    """A covariate's terms: their names, their columns, and the unit that these are in."""
    if column.dtype.kind in "mM":
        column = (column - column.min()) / pd.Timedelta(days=1)
    if not is_plain_number(column):
        level, levels = pd.factorize(column, use_na_sentinel=False)
        sizes = np.bincount(level, weights)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        dummies = sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), level)))
        reference, *others = (label(levels[k]) for k in order)
        terms = [f"{name}: {other} against {reference}" for other in others]
        return [(terms, dummies[:, order[1:]], 1.0)]
    values = column.to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"{name!r} is infinite in some rows. Give those a number, or NaN.")
    missing = np.isnan(values)
    values = np.where(missing, 0, values - (0 if missing.all() else values[~missing].mean()))
    unit = float(values.std()) or 1.0
    found = [([name], sparse.csr_array(values[:, None] / unit), unit)]
    if missing.any():
        found.append(([f"{name}: missing"], sparse.csr_array(missing[:, None] * 1.0), 1.0))
    return found


def _check_independent(gram: np.ndarray, names: list[str]) -> None:
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    redundant = np.abs(np.diag(np.linalg.qr(gram / np.outer(scale, scale), "r"))) < 1e-10
    if redundant.any():
        raise ValueError(
            f"The term {names[redundant.argmax()]!r} is constant in these rows, or follows from "
            "the terms before it. Leave its column out of covariates=."
        )


def effect_curve(
    model: Any,
    X: Any = None,
    *,
    covariate: Hashable,
    n_points: int = CURVE_POINTS,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> pd.DataFrame:
    """Trace the average effect as one covariate changes and the others stay as they are.

    This is a partial dependence, over a seeded sample of at most 500 rows. For the effect among
    the rows that really have each value, use `group_effects`.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
        The rows over which to average.
    covariate : column name
        The column of `X` to vary.
    n_points : int, default=21
        The most values to try: quantiles from 1% to 99%, or the commonest levels. Missing
        values add a last point.
    alpha : float, default=0.05
        The band holds ``1 - alpha`` of the posterior at each point.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    DataFrame
        Indexed by the covariate's value: ``effect``, ``lower``, ``upper`` and
        ``probability_positive``.
    """
    return effect_curve_of(resolve(model, X, options), covariate, n_points, alpha)


def effect_curve_of(
    target: Target, covariate: Hashable, n_points: int, alpha: float
) -> pd.DataFrame:
    check_count(n_points, "n_points", 1000)
    j = target.position(covariate)
    points = _curve_rows(target, j, n_points)
    sample = target.sample_for_draws(CURVE_ROWS)
    draws = []
    for code in target.query.x[j, points]:
        x = sample.query.x.copy()
        x[j] = code
        draws.append(sample.draws(replace(sample.query, x=x)) @ sample.weights)
    index = pd.Index(target.frame.iloc[points, j]).rename(covariate)
    return summarise(np.column_stack(draws), alpha).set_axis(index)


def _curve_rows(target: Target, j: int, n_points: int) -> np.ndarray:
    """One row for each value of covariate `j` that the curve visits."""
    encoder, codes = target.model.x_encoder, target.query.x[j]
    distinct, first, counts = np.unique(codes, return_index=True, return_counts=True)
    known = distinct > 0
    chosen = np.flatnonzero(known)
    if len(chosen) > n_points and encoder.variables[j].n_levels:
        chosen = np.sort(chosen[np.argsort(-counts[known], kind="stable")[:n_points]])
    elif len(chosen) > n_points:
        ranks = np.linspace(0.01, 0.99, n_points) * counts[known].sum()
        chosen = np.unique(chosen[np.searchsorted(counts[known].cumsum(), ranks)])
    return np.concatenate([first[chosen], first[~known]])
