"""EconML's `estimator.dowhy`, without the one matrix in which it would lose types and names."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from dowhy import CausalModel
from econml.dowhy import DoWhyWrapper

from dowhy_sbcf._data import Encoder, check_aligned
from dowhy_sbcf._data.labels import plain
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._data.tables import as_series, columns_of, read_table

_METHOD = "dowhy_sbcf.ShrinkageBCFEstimator"
_ROUTES = {"ShrinkageBCF": "backdoor", "ShrinkageBCFIV": "iv"}
_NAMING_ARGUMENTS = {
    "Y": "outcome_names",
    "T": "treatment_names",
    "X": "feature_names",
    "W": "confounder_names",
    "Z": "instrument_names",
}


class CheckedWrapper(DoWhyWrapper):
    def fit(
        self,
        Y: Any,
        T: Any,
        X: Any = None,
        W: Any = None,
        Z: Any = None,
        *,
        outcome_names: Any = None,
        treatment_names: Any = None,
        feature_names: Any = None,
        confounder_names: Any = None,
        instrument_names: Any = None,
        graph: Any = None,
        estimand_type: str = "nonparametric-ate",
        proceed_when_unidentifiable: bool = True,
        missing_nodes_as_confounders: bool = False,
        control_value: Any = None,
        treatment_value: Any = None,
        target_units: Any = "ate",
        **fit_params: Any,
    ) -> CheckedWrapper:
        """As EconML's ``DoWhyWrapper.fit``, which pairs rows by position."""
        self._cate_estimator._require_whole()
        if (kind := self._cate_estimator._kind) == "ShrinkageBCFDiD":
            raise ValueError(
                "EconML's wrapper has no place for a panel's unit and time. Use a CausalModel, "
                f"with 'backdoor.{_METHOD}' and those two in method_params."
            )
        if kind not in _ROUTES:
            raise ValueError(
                f"EconML's wrapper has no place for the mediator of a {kind}. Use a CausalModel, "
                f"with 'mediation.{_METHOD}' or 'frontdoor.{_METHOD}'."
            )
        given = [outcome_names, treatment_names, feature_names, confounder_names, instrument_names]
        tables = [
            _Table(table, argument, names)
            for table, argument, names in zip((Y, T, X, W, Z), "YTXWZ", given, strict=True)
        ]
        y, t, x, w, z = tables
        self.dowhy_ = CausalModel(
            data=_side_by_side(tables),
            treatment=t.names,
            outcome=y.names,
            graph=graph,
            common_causes=x.names + w.names or None,
            instruments=z.names or None,
            effect_modifiers=x.names or None,
            estimand_type=estimand_type,
            missing_nodes_as_confounders=missing_nodes_as_confounders,
        )
        self.identified_estimand_ = self.dowhy_.identify_effect(proceed_when_unidentifiable=True)
        if isinstance(target_units, pd.DataFrame):
            target_units = target_units.rename(columns=x.renaming(target_units))
        fit_params.pop("cache_values", None)  # it serves refit_final, which no wrapper allows
        template = copy.copy(self._cate_estimator)
        template._fitted = None
        self.estimate_ = self.dowhy_.estimate_effect(
            self.identified_estimand_,
            method_name=f"{_ROUTES[kind]}.{_METHOD}",
            control_value=control_value,
            treatment_value=treatment_value,
            target_units=target_units,
            method_params={
                "_template": template,
                "effect_modifiers": x.names,
                "fit_params": {name: _by_position(value) for name, value in fit_params.items()},
            },
        )
        if estimator := getattr(self.estimate_, "_estimator_object", None):  # None without a path
            model = estimator._fit.model
            x_encoder, w_encoder = x.known_to(model.x_encoder), w.known_to(model.w_encoder)
            model = replace(model, x_encoder=x_encoder, w_encoder=w_encoder)
            estimator._fitted = replace(estimator._fit, model=model)
        return self


class _Table:
    """One of the arguments, with its own headers and the names that DoWhy is to use."""

    def __init__(self, table: Any, argument: str, names: Any) -> None:
        self.argument, self.given = argument, table is not None
        self.indexed = isinstance(table, pd.Series | pd.DataFrame)
        if argument in "YT" and len(columns_of(table, argument)) == 1:
            column = as_series(table, argument)
            self.frame, self.named = column.to_frame(), column.name is not None
        else:
            self.frame, self.named = read_table(table, argument)
        self.headers = [plain(header) for header in self.frame.columns]
        if names is None:
            numbered = [f"{argument}{i}" for i in range(len(self.headers))]
            names = map(str, self.headers) if self.named else numbered
        self.names = [names] if isinstance(names, str) else [plain(name) for name in names]
        self._check_names(_NAMING_ARGUMENTS[argument])

    def _check_names(self, option: str) -> None:
        if len(self.names) != len(self.headers):
            raise ValueError(
                f"{option} has {len(self.names)} names, but {self.argument} has "
                f"{len(self.headers)} columns. Give one name for each."
            )
        if self.named and self.names != self.headers and set(self.names) == set(self.headers):
            raise ValueError(
                f"{option} lists the columns of {self.argument} in another order, which would "
                f"swap their names. Leave it out, or pass {self.argument}[{option}]."
            )

    def renaming(self, other: pd.DataFrame) -> dict[Any, Any]:
        lacks_names = not set(self.names) <= set(other.columns)
        return dict(zip(self.headers, self.names, strict=True)) if lacks_names else {}

    def known_to(self, encoder: Encoder) -> Encoder:
        """Let the fitted encoder take the table under its own headers too."""
        if encoder.names != self.names:  # the graph chose other columns
            return encoder
        headers = self.headers if self.named else encoder.headers
        return Encoder(encoder.argument, encoder.columns, headers, encoder.names, self.named)


def _by_position(value: Any) -> Any:
    return value.reset_index(drop=True) if isinstance(value, pd.Series | pd.DataFrame) else value


def _side_by_side(tables: list[_Table]) -> pd.DataFrame:
    counts = Counter(name for table in tables for name in table.names)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise ValueError(
            f"More than one column of Y, T, X, W and Z is named {repeated[0]!r}, and DoWhy tells "
            "them apart by name. Rename or drop one."
        )
    frames = {
        table.argument: _by_position(table.frame).set_axis(table.names, axis=1).infer_objects()
        for table in tables
        if table.given
    }
    check_aligned(**frames)
    indexed = [table for table in tables if table.indexed]
    if others := [
        table for table in indexed if not table.frame.index.equals(indexed[0].frame.index)
    ]:
        warn(
            f"{indexed[0].argument} and {others[0].argument} carry different indexes. As in "
            "EconML, their rows are paired by position. To pair them by label, use .loc first."
        )
    data = pd.concat(frames.values(), axis=1)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in data.dtypes):
        # As in EconML, where the arms' labels and the refuters' noise follow from this one type.
        return data.astype(np.result_type(*set(data.dtypes)))
    return data
