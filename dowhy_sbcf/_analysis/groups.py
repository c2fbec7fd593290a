"""The average effect in groups that the user names."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.target import Target, bounds, check_fraction, summarise
from dowhy_sbcf._data import Outcome
from dowhy_sbcf._data.values import LABELS, standardise
from dowhy_sbcf._effects import Selection
from dowhy_sbcf._effects.selection import Contrast
from dowhy_sbcf._estimators.ratios import RISK_RATIO, for_a_ratio

_ENDLESS = 1e6  # a ratio that only a risk of 0 can give


def group_effects(
    model: Any,
    X: Any = None,
    *,
    by: Any,
    Y: Any = None,
    T: Any = None,
    event: Any = None,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> pd.DataFrame:
    """Give the mean effect in groups that you chose without looking at the outcomes.

    For groups that were found in the same outcomes, see `subgroups` and `validate`.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
        The rows to group. By default the training rows.
    by : column name, list of column names, or labels of shape (n_samples,)
        Columns of ``X``, fitted or not, or of ``W``; or labels of your own. Each distinct value is
        a group, and so are missing values. For bands of a number, pass ``pandas.qcut(X["age"],
        4)``. For the effect on the treated and on the controls, pass the treatment or its name.
    Y, T, event : array of shape (n_samples,), optional
        As in the fit. They make the effects of other rows, or of a loaded model, doubly robust.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    DataFrame
        A row a group: ``n_rows``, weighted ``share``, mean ``effect``, ``lower``, ``upper`` and
        ``probability_positive``. Unless it is ``doubly_robust``, that is the ``model_effect``: the
        model's own average, which is shrunk, and steadier in a small group. If much of an effect
        rests on one row or cluster, ``carried_by`` names it. Rows of weight 0 are in no group.

        With arms, each group's ``control_mean`` and ``treated_mean`` are its mean outcomes under
        ``T0`` and ``T1``. Their ratio is the ``risk_ratio`` of a binary outcome, or else the
        ``ratio_of_means``, which is missing where a mean may be 0 or less. Each has its interval in
        columns that end in ``_lower`` and ``_upper``. As in `Summary`, these need any ``W`` and
        propensities of the fit, and instruments, mediators and panels have none.
    """
    check_fraction(alpha, "alpha")
    target = resolve(model, X, options, observed={"Y": Y, "T": T, "event": event})
    return effects_by(*keys_of(target, by), target.contrast, alpha, with_means=True)


def keys_of(target: Target, by: Any) -> tuple[Selection, pd.DataFrame]:
    """The rows to group, and the columns whose values make their groups."""
    if isinstance(by, Hashable) or (isinstance(by, list) and 0 < len(by) != len(target.given)):
        names = by if isinstance(by, list) else [by]
        if not _are_other_columns(target, names):
            return target.selection, target.columns(names, "by")
        by = target.given_columns(names, "by")
    if not isinstance(by, pd.Series | pd.DataFrame) and np.ndim(by) == 1:
        by = pd.Series(
            by,
            getattr(target.given, "index", None) if len(by) == len(target.given) else None,
            name="group",
        )
    selection, keys = target.beside(by, "by")
    return selection, keys.apply(lambda column: _as_read(column, f"Column {column.name!r} of by"))


def _are_other_columns(target: Target, names: list[Any]) -> bool:
    """Whether X has them all, and the model does not know them all."""
    model, given = target.model, list(getattr(target.table, "columns", []))
    known = [*model.covariate_names, *(part.name for part in model.treatment.parts)]
    is_named = all(isinstance(name, Hashable) and name in given for name in names)
    return is_named and any(name not in known for name in names)


def groups_of(keys: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """Each row's group, and the groups' names."""
    grouped = keys.groupby([keys[name] for name in keys], dropna=False, observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def effects_by(
    selection: Selection,
    keys: pd.DataFrame,
    contrast: Contrast,
    alpha: float,
    with_means: bool = False,
) -> pd.DataFrame:
    group, names = groups_of(keys)
    model = selection.model
    with_means &= bool(model.treatment.arms) and model.can_predict_outcomes(selection.query)
    columns = partial(effect_columns, contrast=contrast, alpha=alpha, with_means=with_means)
    table = columns(replace(selection, cells=group))
    for arm, others in _keys_beside_arms(selection, keys):
        # Each arm's rows are compared with those of other arms that share the other keys.
        cells = groups_of(keys[others])[0] if others else np.zeros(len(keys), np.intp)
        found = columns(replace(selection, cells=cells, treated_as=arm))
        own = selection.t == arm
        places, firsts = np.unique(group[own], return_index=True)
        table = pd.concat([table.drop(places), found.iloc[cells[own][firsts]].set_axis(places)])
    sizes = {
        "n_rows": np.bincount(group, selection.shares > 0).astype(int),
        "share": np.bincount(group, selection.unit_shares),
    }
    table = pd.DataFrame(sizes).join(table).set_axis(names)
    return without_empty_columns(table[table["n_rows"] > 0])


def effect_columns(
    selection: Selection,
    contrast: Contrast,
    alpha: float,
    name: str = "effect",
    units: Any = 1.0,
    with_means: bool = False,
) -> pd.DataFrame:
    """A row for each of the selection's averages, in these `units`."""
    draws, own = (each.T / units for each in selection.effects(contrast))
    described = {
        f"model_{name}": own.mean(axis=0),
        "doubly_robust": selection.is_robust(contrast),
        "carried_by": selection.carriers(contrast),
    }
    table = summarise(draws, alpha, name).assign(**described)
    if not with_means:
        return table
    before = selection.control_means(contrast)
    return table.join(_means_and_ratio(selection.model.outcome, before, before + draws.T, alpha))


def _means_and_ratio(
    outcome: Outcome, before: np.ndarray, after: np.ndarray, alpha: float
) -> pd.DataFrame:
    """From draws [group, draw]. The ratio is that of the two estimates, so the table adds up."""
    both = np.array([before, after])
    name, positive, is_positive = for_a_ratio(outcome, both)
    control, treated = (np.array([each.mean(axis=1), *bounds(each.T, alpha)]) for each in both)
    estimates = for_a_ratio(outcome, both.mean(axis=-1, keepdims=True))[1][..., 0]
    ratios = np.array([estimates[1] / estimates[0], *bounds((positive[1] / positive[0]).T, alpha)])
    ratios = np.where(is_positive, np.where(ratios < _ENDLESS, ratios, np.inf), np.nan)
    if name == RISK_RATIO:  # with few events, a correction may overshoot
        origin, step = outcome.units
        control, treated = (each.clip(origin, origin + step) for each in (control, treated))
    parts = {"control_mean": control, "treated_mean": treated, name.replace(" ", "_"): ratios}
    ends = "", "_lower", "_upper"
    return pd.DataFrame(
        {
            name + end: row
            for name, rows in parts.items()
            for end, row in zip(ends, rows, strict=True)
        }
    )


def without_empty_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table if table["carried_by"].astype(bool).any() else table.drop(columns="carried_by")


def _keys_beside_arms(selection: Selection, keys: pd.DataFrame) -> list[tuple[float, list[Any]]]:
    """Each arm that a key sets apart from all the others, and the keys that do not."""
    if not selection.seen or selection.treated_as is not None:
        return []
    t, found = selection.t, []
    codes = {name: pd.factorize(keys[name], use_na_sentinel=False)[0] for name in keys}
    for arm in np.unique(t) if selection.seen.rows.sample.treatment.arms else []:
        own = t == arm
        others = [name for name, each in codes.items() if (own != (each == each[own][0])).any()]
        found += [(float(arm), others)] * (len(others) < len(codes) and not own.all())
    return found


def _as_read(column: pd.Series, what: str) -> pd.Series:
    """Labels that are spelt in several ways make one group."""
    kind, standard = standardise(column, what)
    return standard if kind == LABELS else column
