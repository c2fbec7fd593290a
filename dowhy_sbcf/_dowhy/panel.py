"""A panel in DoWhy: what identifies its effect, and refuters that think in rows."""

from __future__ import annotations

import copy
import zlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from dowhy import EstimandType
from dowhy.causal_identifier.auto_identifier import construct_adjustment_estimand
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

from dowhy_sbcf._dowhy.caller import calling_module
from dowhy_sbcf._dowhy.estimand import BACKDOOR, GENERAL
from dowhy_sbcf._public.panel import layout_of

INDEXES = "unit", "time"
FORMULA = "{Y} ~ level(unit) + trend(X, W, time) + tau(X, exposure, cohort) * {T}"
_PLACEBO, _SUBSET = "placebo_treatment_refuter", "data_subset_refuter"


def is_panel(options: Mapping[str, Any]) -> bool:
    return any(options.get(name) is not None for name in INDEXES)


def check_options(options: Mapping[str, Any], estimand: IdentifiedEstimand) -> None:
    if not is_panel(options):
        if options.get("anticipation") is not None:
            raise ValueError("anticipation is for a panel: pass unit and time too.")
        return
    if any(options.get(name) is None for name in INDEXES):
        raise ValueError("A panel needs both unit and time in method_params.")
    for name in ("propensity", "event"):
        if options.get(name) is not None:
            raise ValueError(f"A panel, with unit and time, does not take {name}. Leave it out.")
    is_total = EstimandType(estimand.estimand_type) == EstimandType.NONPARAMETRIC_ATE
    if not (
        is_total and (estimand.identifier_method or BACKDOOR).startswith((BACKDOOR, "general"))
    ):
        raise ValueError(
            "With unit and time, parallel trends identify the total effect. Identify with "
            "estimand_type='nonparametric-ate', and start the method's name with 'backdoor.'."
        )


def by_parallel_trends(
    own: IdentifiedEstimand, given: IdentifiedEstimand, covariates: list[Hashable]
) -> IdentifiedEstimand:
    """A copy of `own` that says what it rests on. The user's, `given`, is readied for refuters."""
    own, names = copy.copy(own), list(map(str, covariates))
    expression = construct_adjustment_estimand(own.treatment_variable, own.outcome_variable, names)
    expression["assumptions"] = {
        "Parallel trends": (
            f"Without {own.treatment_variable[0]}, adopters' {own.outcome_variable[0]} would have "
            f"changed as in units not yet treated{', given ' * bool(names)}{','.join(names)}. "
            "Hidden confounders may set a unit's level, but not its trend"
        )
    }
    own.estimands = {name: each or None for name, each in own.estimands.items()}
    own.estimands |= dict.fromkeys([BACKDOOR, GENERAL], expression)
    for each in (own, given):
        each.set_identifier_method(BACKDOOR)
        if each is own or not given.estimands.get(BACKDOOR):
            each.backdoor_variables, each.default_backdoor_id = {BACKDOOR: covariates}, BACKDOOR
    return own


@dataclass(frozen=True, eq=False)
class FirstPanel:
    """DoWhy's refuters shuffle and drop single rows. This does the same to units, or groups."""

    data: pd.DataFrame
    layout: pd.DataFrame  # of the rows that the fit used, by their positions
    arms: tuple[Any, ...]

    @classmethod
    def of(cls, model: Any, data: pd.DataFrame) -> FirstPanel:
        return cls(data, layout_of(model), tuple(model.categories_))

    def check_caller(self, data: pd.DataFrame) -> None:
        caller = calling_module().rpartition(".")[2]
        keeps_rows = caller == "dummy_outcome_refuter" and len(data) == len(self.data)
        if not (keeps_rows or caller in ("", "random_common_cause", _PLACEBO, _SUBSET)):
            name = "DoWhy's bootstrap" if caller == "causal_estimator" else caller
            raise ValueError(
                f"{name} treats rows as independent, which a panel's are not. Use the estimate's "
                f"own interval, interpret.sensitivity, or one of the refuters {_PLACEBO}, "
                f"{_SUBSET} and random_common_cause."
            )

    def again(self, data: pd.DataFrame, treatment: Hashable) -> pd.DataFrame:
        """What the refuter has drawn seeds what is drawn in its place."""
        caller, drawn = calling_module(), pd.util.hash_pandas_object(data[treatment]).to_numpy()
        rng = np.random.default_rng(zlib.crc32(drawn.tobytes()))
        if caller.endswith(_PLACEBO):
            return self._placebo(data, treatment, rng)
        return self._subset(len(data) / len(self.data), rng) if caller.endswith(_SUBSET) else data

    def _placebo(
        self, data: pd.DataFrame, name: Hashable, rng: np.random.Generator
    ) -> pd.DataFrame:
        """The dates of adoption are shuffled, among groups if those adopt together."""
        layout = self.layout
        together = layout.groupby("cluster")["cohort"].nunique().max() == 1
        owners = layout["cluster" if together else "unit"]
        cohorts = layout["cohort"].groupby(owners).first()
        cohorts[:] = rng.permutation(cohorts.to_numpy())
        has_adopted = layout["period"] >= owners.map(cohorts)
        data = data.iloc[layout.index].copy()
        data[name] = pd.Index(self.arms, tupleize_cols=False)[has_adopted.astype(int)]
        return data

    def _subset(self, share: float, rng: np.random.Generator) -> pd.DataFrame:
        """This share of the clusters that adopt, and of the others."""
        adopts = self.layout.groupby("cluster")["treated"].any()
        sides = (adopts.index[adopts == side].to_numpy() for side in (False, True))
        chosen = [rng.permutation(each)[: int(np.ceil(share * len(each)))] for each in sides]
        return self.data.iloc[
            self.layout.index[self.layout["cluster"].isin(np.concatenate(chosen))]
        ]
