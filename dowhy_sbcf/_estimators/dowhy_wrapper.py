"""EconML's `estimator.dowhy`, refusing the data whose meaning its one float matrix would lose."""

from __future__ import annotations

from collections import Counter
from typing import Any

import pandas as pd
from econml.dowhy import DoWhyWrapper

_WAY_OUT = 'Call fit without .dowhy, or use DoWhy with method_name="backdoor.shrinkage_bcf".'


class CheckedWrapper(DoWhyWrapper):
    def fit(
        self, Y: Any, T: Any, X: Any = None, W: Any = None, Z: Any = None, **options: Any
    ) -> CheckedWrapper:
        """As EconML's ``DoWhyWrapper.fit``."""
        Y, T = _named(Y, "Y0"), _named(T, "T0")  # EconML would call both "None"
        names: Counter[str] = Counter()
        for argument, table in {"Y": Y, "T": T, "X": X, "W": W}.items():
            if isinstance(table, (pd.Series, pd.DataFrame)):
                frame = pd.DataFrame(table)
                _check_columns(frame, argument)
                names.update(map(str, frame.columns))
        if repeated := [name for name, count in names.items() if count > 1]:
            raise ValueError(
                f"More than one column of Y, T, X and W is named {repeated[0]!r}, and DoWhy tells "
                "them apart by name. Rename or drop one."
            )
        return super().fit(Y, T, X, W, Z, **options)


def _named(column: Any, name: str) -> Any:
    return column.rename(name) if isinstance(column, pd.Series) and column.name is None else column


def _check_columns(frame: pd.DataFrame, argument: str) -> None:
    for name, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            raise ValueError(
                f"Column {name!r} of {argument} has a category dtype, which EconML's wrapper "
                f"would turn into ordered numbers. {_WAY_OUT}"
            )
        if argument in ("X", "W") and not isinstance(name, str):
            raise ValueError(
                f"Column {name!r} of {argument} needs a string for a name, because EconML's "
                f"wrapper would change it to one. Pass {argument}.rename(columns=str) or an array."
            )
