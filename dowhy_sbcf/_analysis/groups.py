"""The average effect in groups that the user names."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._analysis.target import Target, TargetOptions, check_fraction, resolve, summarise
from dowhy_sbcf._data.values import LABELS, standardise
from dowhy_sbcf._effects import Selection
from dowhy_sbcf._effects.selection import Contrast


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
        Columns of ``X`` or ``W``, or labels of your own. Each distinct value is a group, and so are
        missing values. For bands of a number, pass ``pandas.qcut(X["age"], 4)``. For the effect on
        the treated and on the controls, pass the treatment or its name.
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
    """
    check_fraction(alpha, "alpha")
    target = resolve(model, X, options, observed={"Y": Y, "T": T, "event": event})
    return effects_by(*keys_of(target, by), target.contrast, alpha)


def keys_of(target: Target, by: Any) -> tuple[Selection, pd.DataFrame]:
    """The rows to group, and the columns whose values make their groups."""
    if isinstance(by, Hashable) or (isinstance(by, list) and 0 < len(by) != len(target.given)):
        return target.selection, target.columns(by if isinstance(by, list) else [by], "by")
    if not isinstance(by, pd.Series | pd.DataFrame) and np.ndim(by) == 1:
        by = pd.Series(
            by,
            getattr(target.given, "index", None) if len(by) == len(target.given) else None,
            name="group",
        )
    selection, keys = target.beside(by, "by")
    return selection, keys.apply(lambda column: _as_read(column, f"Column {column.name!r} of by"))


def groups_of(keys: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """Each row's group, and the groups' names."""
    grouped = keys.groupby([keys[name] for name in keys], dropna=False, observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def effects_by(
    selection: Selection, keys: pd.DataFrame, contrast: Contrast, alpha: float
) -> pd.DataFrame:
    group, names = groups_of(keys)
    table = effect_columns(replace(selection, cells=group), contrast, alpha)
    for arm, others in _keys_beside_arms(selection, keys):
        # Each arm's rows are compared with those of other arms that share the other keys.
        cells = groups_of(keys[others])[0] if others else np.zeros(len(keys), np.intp)
        found = effect_columns(replace(selection, cells=cells, treated_as=arm), contrast, alpha)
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
    selection: Selection, contrast: Contrast, alpha: float, name: str = "effect", units: Any = 1.0
) -> pd.DataFrame:
    """A row for each of the selection's averages, in these `units`."""
    draws, own = (each.T / units for each in selection.effects(contrast))
    described = {
        f"model_{name}": own.mean(axis=0),
        "doubly_robust": selection.is_robust(contrast),
        "carried_by": selection.carriers(contrast),
    }
    return summarise(draws, alpha, name).assign(**described)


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
