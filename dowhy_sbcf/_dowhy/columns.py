"""Say why the data lacks a column that the graph or an option names."""

import difflib
import re
from collections.abc import Collection, Hashable

import networkx as nx
import pandas as pd

from dowhy_sbcf._data.labels import spelling
from dowhy_sbcf._data.messages import listing, warn

_MOST_EXPLAINED = 6


def require_columns(data: pd.DataFrame, names: Collection[Hashable], source: str) -> None:
    if missing := [name for name in names if name not in data.columns]:
        raise ValueError(
            f"The data has no column {missing}, named in {source}. "
            + _explained(data, missing, data.columns)
        )


def absent_nodes(data: pd.DataFrame | None, graph: nx.DiGraph | None) -> str:
    """Sentences on the nodes that DoWhy took for unobserved because no column has their name."""
    if data is None or graph is None:
        return ""
    absent = _absent(data, graph)
    if not absent:
        return ""
    spare = [name for name in data.columns if name not in graph]
    said = f"The graph has {listing(absent, 12)}, but the data has no such column."
    return f"{said} {_explained(data, absent, spare)} "


def warn_of_near_misses(data: pd.DataFrame, graph: nx.DiGraph) -> None:
    """A node may be unobserved on purpose, but hardly if the data has nearly its name."""
    spare = [name for name in data.columns if name not in graph]
    absent = _absent(data, graph)
    for name in absent[:100]:
        if reason := _near_miss(data, name, spare):
            warn(f"The graph's node {name!r} is not a column, so it is left out. {reason}")


def _absent(data: pd.DataFrame, graph: nx.DiGraph) -> list[Hashable]:
    return sorted((node for node in graph if node not in data.columns), key=str)


def _explained(data: pd.DataFrame, names: list[Hashable], spare: Collection[Hashable]) -> str:
    near = filter(None, (_near_miss(data, name, spare) for name in names[:_MOST_EXPLAINED]))
    return " ".join([*near, f"Its columns are {listing(data.columns, 20)}."])


def _near_miss(data: pd.DataFrame, name: Hashable, spare: Collection[Hashable]) -> str | None:
    if name is not None and name in data.index.names:
        return f"{name!r} is the data's index: call data.reset_index()."
    # "x10" is no misspelling of "x1".
    digits = re.findall(r"\d+", str(name))
    columns = {_letters(c): c for c in spare if re.findall(r"\d+", str(c)) == digits}
    close = difflib.get_close_matches(_letters(name), columns, n=1, cutoff=0.8)
    return f"The data has {columns[close[0]]!r}: if that is {name!r}, rename it." if close else None


def _letters(name: Hashable) -> str:
    """Those that every way of typing a name keeps."""
    return re.sub("[^a-z0-9]", "", str(name).lower()) or spelling(name)
