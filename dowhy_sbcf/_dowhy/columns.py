"""Say why the data lacks a column that the graph or an option names."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Hashable

import networkx as nx
import pandas as pd

from dowhy_sbcf._data.files import header_fault
from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.messages import listing, warn

_MOST_EXPLAINED = 6


def require_columns(data: pd.DataFrame, names: Collection[Hashable], source: str) -> None:
    if missing := [name for name in names if name not in data.columns]:
        reasons = _reasons(data, missing, data.columns) or [
            f"Its columns are {listing(data.columns, 12)}."
        ]
        raise ValueError(
            f"The data has no column {missing}, named in {source}. {' '.join(reasons)}"
        )


def absent_nodes(data: pd.DataFrame | None, graph: nx.DiGraph | None) -> str:
    """Sentences on the nodes that DoWhy took for unobserved because no column has their name."""
    if data is None or graph is None:
        return ""
    absent = _absent(data, graph)
    if not absent:
        return ""
    reasons = _reasons(data, absent, [name for name in data.columns if name not in graph])
    said = f"The graph has {listing(absent, 12)}, but the data has no such column."
    return " ".join([said, *reasons, ""])


def warn_of_near_misses(data: pd.DataFrame, graph: nx.DiGraph) -> None:
    """A node may be unobserved on purpose, but hardly if the data has nearly its name."""
    spare = [name for name in data.columns if name not in graph]
    absent = _absent(data, graph)
    for name in absent[:100]:
        if reason := _near_miss(data, name, spare):
            warn(f"The graph's node {name!r} is not a column, so it is left out. {reason}")


def _absent(data: pd.DataFrame, graph: nx.DiGraph) -> list[Hashable]:
    return sorted((node for node in graph if node not in data.columns), key=str)


def _reasons(data: pd.DataFrame, names: list[Hashable], spare: Collection[Hashable]) -> list[str]:
    found = (
        _near_miss(data, name, spare) or header_fault(data, name)
        for name in names[:_MOST_EXPLAINED]
    )
    return list(dict.fromkeys(filter(None, found)))


def _near_miss(data: pd.DataFrame, name: Hashable, spare: Collection[Hashable]) -> str | None:
    if name is not None and name in data.index.names:
        return f"{name!r} is the data's index: call data.reset_index()."
    if (garbled := str(name).encode().decode("latin-1")) in spare:
        return f"The data has {garbled!r}, so read the file with encoding='utf-8'."
    if nested := [c for c in spare if isinstance(c, tuple) and name in c]:
        return f"The data has {listing(nested, 3)}: flatten its columns to one level of names."
    suffixed = [c for c in spare if re.fullmatch(rf"{re.escape(str(name))}(_[xy12]|\.1)", str(c))]
    if len(suffixed) > 1:
        return f"The data has {listing(suffixed)}, as a merge leaves them: rename the right one."
    key = _letters(name)
    # "x10" is no misspelling of "x1".
    digits = re.findall(r"\d+", key)
    columns = {_letters(c): c for c in spare if re.findall(r"\d+", _letters(c)) == digits}
    close = difflib.get_close_matches(key, columns, n=1, cutoff=0.8)
    if not close:
        return None
    column = columns[close[0]]
    if str(column) == str(name):
        kinds = f"{type(column).__name__} in the data, and a {type(name).__name__} in the graph"
        return f"The name {name!r} is a {kinds}: use data.rename(columns=str)."
    if unicodedata.normalize("NFKC", str(column)) == unicodedata.normalize("NFKC", str(name)):
        return (
            f"The data has {column!a} where the graph has {name!a}, which look alike in different "
            "Unicode forms: put both through unicodedata.normalize('NFC', name)."
        )
    return f"The data has {column!r}: if that is {name!r}, rename one of them."


def _letters(name: Hashable) -> str:
    """Without case, accents, punctuation, or a byte-order mark that was read as Latin-1."""
    text = unicodedata.normalize("NFKD", spelling(str(name).removeprefix("ï»¿")))
    return "".join(filter(str.isalnum, text)) or text
