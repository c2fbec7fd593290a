"""Labels of columns, levels, arms and groups: their order and their spelling."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.cells import check_one_kind
from dowhy_sbcf._data.messages import listing

# Invisible characters, and what terminals, web pages and Markdown leave around a word.
_DECORATION = re.compile(
    r"[\x00\xad\u200b\u200e\u200f\ufeff]|\x1b\[[\d;]*m|&nbsp;"
    r"|</?(?:b|i|p|br|em|strong|span|div)\b[^<>]*>|^\*\*(?=\w)|(?<=\w)\*\*$"
)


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
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", str(label)))
    return " ".join(text.casefold().split())


def factorize(series: pd.Series, what: str) -> tuple[np.ndarray, list[Any]]:
    """Return each row's index into the labels that occur, and those labels in order.

    The order is the categories' own, else ascending. Missing values and blank text get -1.
    """
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        check_one_kind(series, what)
        raise TypeError(
            f"{what} holds lists or other containers. Give each row a single number or label."
        ) from error
    labels = [plain(label) for label in uniques.tolist()]
    kept = [i for i, label in enumerate(labels) if not _is_blank(label)]
    if isinstance(series.dtype, pd.CategoricalDtype):
        kept.sort(key=uniques.codes.__getitem__)
    else:
        kept.sort(key=lambda i: sort_key(labels[i]))
    renumbered = np.full(len(labels) + 1, -1, np.int32)
    renumbered[kept] = np.arange(len(kept))
    return renumbered[codes], [labels[i] for i in kept]


def sort_key(label: Any) -> tuple[int, Any]:
    """Order labels of any mix of types: numbers first, then the rest by their text."""
    return (0, label) if isinstance(label, Real) else (1, str(label))


def _is_blank(label: Any) -> bool:
    # Arrow keeps NaN apart from null, so it can turn up as a label.
    return not label.strip() if isinstance(label, str) else label != label


def check_spellings(labels: Sequence[Any], what: str) -> None:
    """Refuse labels that differ only by case or spaces."""
    seen: dict[str, Any] = {}
    for label in labels:
        first = seen.setdefault(spelling(label), label)
        if first is not label:
            raise ValueError(
                f"{what} has labels that differ only by {_difference(first, label)} "
                "Use .astype('category') if they really differ."
            )


def _difference(first: Any, second: Any) -> str:
    """How two spellings of a label differ, the two themselves, and how to unify them."""
    texts = [str(first), str(second)]
    escaped = f"{first!a}, {second!a}"
    if " ".join(texts[0].casefold().split()) == " ".join(texts[1].casefold().split()):
        way = ".str.strip().str.lower()" if type(first) is type(second) else ".astype(str)"
        return f"case, spaces or type: {listing([first, second])}. Unify them, as with {way}."
    if not isinstance(first, str) or not isinstance(second, str):
        return f"case, spaces or type: {escaped}. Convert them to one type."
    if any(_DECORATION.search(text) for text in texts):
        return f"invisible characters or markup: {escaped}. Remove those, as with .str.replace."
    return f"their Unicode form: {escaped}. Unify them, as with .str.normalize('NFKC')."


def match(labels: Iterable[Any], known: Sequence[Any], what: str) -> np.ndarray:
    """Return each label's index in ``known``, or -1. A respelling of a known label is an error."""
    index = {label: i for i, label in enumerate(known)}
    labels = list(labels)
    unseen = [label for label in labels if label not in index]
    respelt = {spelling(label): label for label in known} if unseen else {}
    for label in unseen:
        if spelling(label) in respelt:
            raise ValueError(
                f"{what} has the label {label!r}, which differs from one in the training data only "
                f"by {_difference(label, respelt[spelling(label)])}"
            )
    return np.array([index.get(label, -1) for label in labels], np.int32)


def has_string_names(table: Any) -> bool:
    """Tell whether scikit-learn would record ``feature_names_in_`` for this table."""
    names = list(getattr(table, "columns", []))
    return bool(names) and all(isinstance(name, str) for name in names)


def label_index(names: Sequence[Hashable]) -> pd.Index:
    """Return an index with one entry a name, even where the names are tuples."""
    return pd.Index(names, tupleize_cols=False)
