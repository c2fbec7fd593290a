"""Labels of columns, levels, arms and groups: their order and their spelling."""

import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd


def plain(label: Any) -> Any:
    """Turn a NumPy scalar into its Python or pandas equivalent."""
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    if isinstance(label, np.timedelta64):
        return pd.Timedelta(label)
    return label.item() if isinstance(label, np.generic) else label


def spelling(label: Any) -> str:
    """The label as text, without the differences of case, spacing and type that people ignore."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    return text if text.isprintable() else "".join(filter(str.isprintable, text))


def factorize(series: pd.Series, what: str) -> tuple[np.ndarray, list[Any]]:
    """Return each row's index into the labels that occur, and those labels in order.

    Categories keep their own spelling and order. Other labels ascend, and those that differ only
    by their `spelling` are one, under the commonest. Missing values and blank text get -1.
    """
    codes, labels = _distinct(series, what)
    if isinstance(series.dtype, pd.CategoricalDtype):
        order = {plain(label): i for i, label in enumerate(series.cat.categories)}
        keys: list[Any] = [order[label] for label in labels]
    elif any(isinstance(label, str) for label in labels):
        keys = list(map(spelling, labels))
        labels = [label.strip() if isinstance(label, str) else label for label in labels]
    else:
        keys = list(map(sort_key, labels))
    rarest_first = np.argsort(np.bincount(codes + 1)[1:], kind="stable")
    usual = {keys[i]: labels[i] for i in rarest_first.tolist()}
    places = {key: place for place, key in enumerate(sorted(usual))}
    renumbered = np.array([*(places[key] for key in keys), -1], np.int32)
    return renumbered[codes], [usual[key] for key in places]


def match(series: pd.Series, known: Sequence[Any], what: str) -> tuple[np.ndarray, list[Any]]:
    """Return each row's index into `known` and then the unknown labels, and those labels.

    A label that is not known as it stands may be so by its `spelling`. Missing values get -1.
    """
    codes, labels = _distinct(series, what)
    places = {label: i for i, label in enumerate(known)}
    others = [label for label in labels if label not in places]
    spellings = list(map(spelling, known)) if others else []
    counts = Counter(spellings)
    unknown: list[Any] = []
    by_spelling = {text: i for i, text in enumerate(spellings) if counts[text] == 1}
    for label in others:
        if (text := spelling(label)) not in by_spelling:
            by_spelling[text] = len(known) + len(unknown)
            unknown.append(label)
        places[label] = by_spelling[text]
    return np.array([*(places[label] for label in labels), -1], np.int32)[codes], unknown


def _distinct(series: pd.Series, what: str) -> tuple[np.ndarray, list[Any]]:
    try:
        if isinstance(series.dtype, pd.CategoricalDtype) and not series.array.isna().any():
            codes, used = pd.factorize(series.array.codes)  # pandas takes five times as long
            uniques = series.dtype.categories[used]
        else:
            codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"{what} holds lists or other objects. Give each row a single number or label."
        ) from error
    labels = [plain(label) for label in uniques.tolist()]
    kept = [i for i, label in enumerate(labels) if not isinstance(label, str) or label.strip()]
    renumbered = np.full(len(labels) + 1, -1, np.int32)
    renumbered[kept] = np.arange(len(kept))
    return renumbered[codes], [labels[i] for i in kept]


def sort_key(label: Any) -> tuple[int, Any]:
    """Order labels of any mix of types: numbers first, then the rest by their text."""
    return (0, label) if isinstance(label, Real) else (1, str(label))


def spelled_order(label: Any) -> tuple[int, Any]:
    """Like `sort_key`, but the same whatever the letter case."""
    return sort_key(spelling(label) if isinstance(label, str) else label)


def has_string_names(table: Any) -> bool:
    """Tell whether scikit-learn would record ``feature_names_in_`` for this table."""
    names = list(getattr(table, "columns", []))
    return bool(names) and all(isinstance(name, str) for name in names)


def label_index(names: Sequence[Hashable]) -> pd.Index:
    """Return an index with one entry a name, even where the names are tuples."""
    return pd.Index(names, tupleize_cols=False)
