"""A fitted model, with the rules that turn a DoWhy data frame into its arguments."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.follow_up import read_event, restricted_mean
from dowhy_sbcf._data.messages import warn
from dowhy_sbcf._data.outcome import fill_missing
from dowhy_sbcf._data.rows import ROWS, Columns, counted_rows, filled
from dowhy_sbcf._data.tables import without_arrow
from dowhy_sbcf._data.treatments import read_treatment
from dowhy_sbcf._data.values import LABELS, NUMBERS, standardise, to_floats
from dowhy_sbcf._dowhy.columns import require_columns
from dowhy_sbcf._dowhy.options import pick
from dowhy_sbcf._dowhy.panel import INDEXES
from dowhy_sbcf._dowhy.question import read_contrast, select_units
from dowhy_sbcf._dowhy.routes import FRONT_DOOR, IV, Identified
from dowhy_sbcf._dowhy.row_arguments import RowArguments
from dowhy_sbcf._dowhy.target import Target, weights_of
from dowhy_sbcf._effects import EffectModel, Observations
from dowhy_sbcf._estimators import effect_model_of
from dowhy_sbcf._estimators.cate import training_of
from dowhy_sbcf._estimators.parameters import causal_settings
from dowhy_sbcf._public import ShrinkageBCFDiD
from dowhy_sbcf._public.mediation import among_rows_with

_FEW_ROWS = 20  # which may share an arm by chance


@dataclass(frozen=True, eq=False)
class Study:
    model: Any  # one of the public estimators
    data: pd.DataFrame
    treatment: Any  # a name, or a list of several
    outcome: Hashable
    modifiers: list[Hashable]
    controls: list[Hashable]
    added: list[Hashable]  # controls that a refuter made up
    row_arguments: RowArguments
    is_timed: bool  # whether `event` goes with this outcome, which a refuter may have made up
    identified: Identified | None  # None for adjustment
    training: Observations | None = None  # once it is fitted

    @property
    def fitted(self) -> EffectModel:
        return effect_model_of(self.model)

    @property
    def treatments(self) -> list[Hashable]:
        return self.treatment if isinstance(self.treatment, list) else [self.treatment]

    @property
    def is_panel(self) -> bool:
        return isinstance(self.model, ShrinkageBCFDiD)

    def fit(self, **options: Any) -> "Study":
        found, arguments = self.identified, self.observed(None)
        if self.is_panel:
            arguments |= pick(self.row_arguments.of_data(self.data), INDEXES)
        arguments = {name: value for name, value in arguments.items() if value is not None}
        self.model.fit(**arguments, **options)
        return replace(self, training=training_of(self.model)).answering(found)

    def answering(self, found: Identified | None) -> "Study":
        """With the part of the fit that this estimand asks for."""
        model = getattr(self.model, found.view) if found and found.view else self.model
        return replace(self, model=model, identified=found)

    def observed(self, frame: pd.DataFrame | None) -> dict[str, Any]:
        """The arguments of a fit, from the fitted rows or from others with the same columns."""
        if frame is None or frame is self.data:
            frame, arguments = self.data, self._arguments(self.data)
        else:
            needed = [self.outcome, *self.treatments, *self.modifiers, *self.controls]
            needed += self.identified.columns if self.identified else []
            require_columns(frame, [*needed, *self.row_arguments.columns()], "the estimate")
            arguments = self._new_units(frame, "X")[1]
        if self.is_timed:
            arguments["event"] = self._events(frame)
        if found := self.identified:
            arguments[found.route.argument] = frame[found.columns]
        return {"Y": frame[self.outcome], "T": frame[self.treatment], **arguments}

    def check_question(self, control: Any, treated: Any, target_units: Any) -> None:
        """Refuse now what `target` would refuse once the sampling is done."""
        model, given = self.model, self.data[self.treatment]
        causal_settings(model.get_params(deep=False))
        rows = self.observed(None)
        with counted_rows(Columns(*map(rows.get, Columns._fields))) as (columns,):
            treatment = read_treatment(columns.T, model.discrete_treatment, model.categories)[0]
        contrast = read_contrast(treatment, control, treated)
        if isinstance(target_units, pd.DataFrame):
            self._new_units(target_units, "target_units")
        elif not select_units(target_units, self.data, treatment, given, contrast).any():
            raise ValueError("target_units selects no rows.")

    def target_of_new_rows(
        self, frame: pd.DataFrame, argument: str, control: Any, treated: Any
    ) -> Target:
        units, rows = self._new_units(frame, argument)
        return Target(self.model, units, {**rows, "T0": control, "T1": treated}, self.training)

    def target(self, data: pd.DataFrame, target_units: Any, control: Any, treated: Any) -> Target:
        if isinstance(target_units, pd.DataFrame):
            units = without_empty_rows(target_units, target_units.columns)
            target = self.target_of_new_rows(units, "target_units", control, treated)
            if (mask := self._mask_of(units)) is not None:
                target = replace(target, data=self.data.copy(), mask=mask)
        else:
            given = data.get(self.treatment)
            mask = select_units(
                target_units, data, self.fitted.treatment, given, (control, treated)
            )
            arguments, alike = self._arguments(data), None
            if data is self.data:
                alike = self._alike(target_units, mask)
            if data is self.data and self.is_panel:
                assert self.training is not None
                arguments |= pick(self.training.given, ("X", "W"))  # as they were before adoption
                alike = mask if alike is None and callable(target_units) else alike
                mask = self._treated(mask)
            rows = {**_take(arguments, mask), "T0": control, "T1": treated}
            target = Target(self.model, data[mask], rows, self.training)
            if data is self.data:
                target = replace(target, data=data.copy(), mask=mask, alike=alike)
            if self.identified and self.identified.route in (IV, FRONT_DOOR):
                target = self._with_hidden_confounding(target, target_units, given)
        weights = target.weights
        if not (np.isfinite(weights).all() and (weights >= 0).all()):
            raise ValueError("The target units' sample_weight must be finite and not negative.")
        if not weights.any():
            raise ValueError("target_units selects no rows, or only rows of weight zero.")
        return target

    def _treated(self, mask: np.ndarray) -> np.ndarray:
        assert self.training is not None
        if mask.any() and not (mask & self.training.described).any():
            raise ValueError(
                "Parallel trends show the effect on treated rows only, and target_units selects "
                "none that the fit could use. Pass 'att'."
            )
        return mask & self.training.described

    def _mask_of(self, units: pd.DataFrame) -> np.ndarray | None:
        """Among the fitted rows, if these are some of them, whole and in their order."""
        mask = self.data.index.isin(units.index)
        return mask if self.data[mask].equals(without_arrow(units)) else None

    def _alike(self, target_units: Any, mask: np.ndarray) -> np.ndarray | None:
        """What a function would select if every row had the one arm that it has selected."""
        given, treatment = self.data[self.treatment], self.fitted.treatment
        if not (callable(target_units) and treatment.arms and self._is_one_arm(self.data[mask])):
            return None
        alike = self.data.copy(deep=False)
        for name in self.treatments:
            alike[name] = self.data[name].iloc[np.full(len(mask), mask.argmax())].array
        return select_units(target_units, alike, treatment, given, ())

    def _is_one_arm(self, rows: pd.DataFrame) -> bool:
        return bool((rows[self.treatments].nunique() == 1).all())

    def _with_hidden_confounding(self, target: Target, target_units: Any, given: Any) -> Target:
        """A row's own treatment then says something about it that its covariates do not."""
        rows, fitted = target.rows, self.fitted
        if callable(target_units) and given is not None:
            if len(target.units) > _FEW_ROWS and self._is_one_arm(target.units):
                warn(
                    "target_units selects rows of one arm, but only their covariates count, so "
                    "this is not the effect on that arm. For that, pass 'att' or 'atc'."
                )
        elif target_units != "ate":
            arm = int(fitted.treatment.encode(rows["T1" if target_units == "att" else "T0"], "T"))
            query = fitted.query(*(rows[name] for name in ("X", "W", "propensity", "groups")))
            if (weights := fitted.weights_within(query, arm)) is not None:
                rows = {**rows, "sample_weight": target.weights * weights}
                return replace(target, rows=rows, mask=None)  # no score is of such rows
            return replace(target, model=among_rows_with(self.model, arm))
        return target

    def mean_outcome(self, treatment: Any, frame: pd.DataFrame | None) -> float:
        if frame is None or frame is self.data:
            rows = self._arguments(self.data)
        else:
            rows = self._new_units(frame, "data_df")[1]
        weights = rows.pop("sample_weight")
        outcomes = np.ravel(self.model.predict_outcome(T=treatment, **rows))
        return float(np.average(outcomes, weights=weights if len(outcomes) > 1 else None))

    def naive_effect(self, data: pd.DataFrame, control: Any, treated: Any) -> float:
        """The contrast without adjustment: a difference in means, or along a straight line."""
        fitted, weights = self.fitted, weights_of(self.row_arguments.of_data(data), len(data))
        y, t, known = self._outcomes_and_treatments(data)
        if (horizon := fitted.outcome.horizon) and not fitted.treatment.arms:
            y = y.clip(max=horizon)  # nor is the censoring adjusted for
        elif horizon:
            event = read_event(self._events(data))
            arms = (t == arm for arm in fitted.encode_contrast(control, treated))
            before, after = (restricted_mean(y, event, weights * rows, horizon) for rows in arms)
            return after - before
        return fitted.basis.unadjusted_effect(
            y, t, weights * known, *fitted.encode_contrast(control, treated)
        )

    def covariates_as_numbers(self) -> pd.DataFrame:
        covariates = self.data[self.modifiers + self.controls].copy()
        for name in covariates:
            kind, column = standardise(covariates[name], repr(name))
            if kind not in (NUMBERS, LABELS):
                times = to_floats(kind, column)
                column = (times - np.nanmean(times)) / (np.nanstd(times) or 1)
            covariates[name] = column
        return pd.get_dummies(covariates, drop_first=True, dtype=float)

    def _outcomes_and_treatments(self, data: pd.DataFrame) -> tuple[np.ndarray, ...]:
        """And the mask of the outcomes that are known. The others hold a placeholder."""
        t = self.fitted.treatment.encode(data[self.treatment], str(self.treatment))
        Y, known = fill_missing(data[self.outcome], True)
        origin, step = self.fitted.outcome.units
        known = np.ones(len(t), bool) if known is None else known
        return origin + step * self.fitted.outcome.encode(Y), t, known

    def _events(self, frame: pd.DataFrame) -> Any:
        named = self.row_arguments.of_new_rows(frame)["event"]
        return self.row_arguments.of_data(frame)["event"] if named is None else named

    def _arguments(self, data: pd.DataFrame) -> dict[str, Any]:
        return {
            "X": self._columns(data, self.modifiers),
            "W": self._columns(data, self.controls + self.added),
            **_for_predictions(self.row_arguments.of_data(data)),
        }

    def _new_units(self, frame: pd.DataFrame, argument: str) -> tuple[pd.DataFrame, dict[str, Any]]:
        if missing := [name for name in self.modifiers if name not in frame.columns]:
            raise ValueError(
                f"{argument} lacks the columns {missing}. It needs every possible effect "
                "modifier, which includes the confounders unless method_params names "
                "effect_modifiers."
            )
        units = without_arrow(frame).copy()
        for name in self.added:  # noise, so any of its values will do
            units[name] = np.resize(self.data[name].to_numpy(), len(units))
        complete = all(name in frame.columns for name in self.controls)
        return units, {
            "X": self._columns(units, self.modifiers),
            "W": self._columns(units, self.controls + self.added) if complete else None,
            **_for_predictions(self.row_arguments.of_new_rows(units)),
        }

    def _columns(self, data: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame | None:
        if not names:
            return None
        # Cluster labels are names, even when they are numbers.
        clusters = self.row_arguments.columns("groups").intersection(names)
        return data[names].astype(dict.fromkeys(clusters, "category")) if clusters else data[names]


def without_empty_rows(data: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """Those with no value in any of these columns, and without Arrow's dtypes."""
    data = without_arrow(data)
    kept = filled({"data": data.loc[:, data.columns.isin(columns)]})
    return data if kept.all() or len(columns) < 2 else data[kept]


def _for_predictions(arguments: dict[str, Any]) -> dict[str, Any]:
    """Without those that only a fit needs."""
    return pick(arguments, ROWS)


def _take(arguments: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    return {key: None if value is None else value[mask] for key, value in arguments.items()}
