"""What the designs with an instrument or a mediator share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.random import SeedSequence
from typing_extensions import Self

from dowhy_sbcf._checks import FitRecord, summarise_fit
from dowhy_sbcf._data import Sample
from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf._model import BCFFit, Query, Settings
from dowhy_sbcf._model.families import Contrast, is_additive_for
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._model.treatments import Basis, Treatments


@dataclass(frozen=True, eq=False)
class TwoStages(EffectModel):
    """One fit has several effects. It answers for its `view`, and `seen_as` gives another."""

    view: str
    records: dict[str, FitRecord]  # by view; they differ only in the traces of the effect
    views: ClassVar[tuple[str, ...]]  # the fit's own comes first

    @property
    @abstractmethod
    def second_stage(self) -> BCFPosterior: ...

    @abstractmethod
    def recorded(self, rows: Query, weights: np.ndarray) -> TwoStages:
        """With the `records` of these training rows."""

    @property
    def is_part(self) -> bool:
        return self.view != self.views[0]

    def seen_as(self, view: str) -> Self:
        return replace(self, view=view, record=self.records[view])

    @staticmethod
    def described(sample: Sample, fit: BCFFit, settings: Settings, view: str) -> dict[str, Any]:
        """The fields that every such design has. `recorded` must follow."""
        return {
            "x_encoder": sample.x_encoder,
            "w_encoder": sample.w_encoder,
            "outcome": sample.outcome,
            "group_labels": sample.group_labels,
            "family": fit.family,
            "record": summarise_fit(sample, fit, settings),
            "view": view,
            "records": {},
        }

    @property
    def basis(self) -> Basis:
        return self.second_stage.basis

    @property
    def propensity_model(self) -> PropensityModel:
        return self.second_stage.propensity.model

    @property
    def uses_propensity(self) -> bool:
        return self.second_stage.propensity.is_used

    @property
    def uses_baseline(self) -> bool:
        return True

    @property
    def does_without_propensity(self) -> bool:
        return True

    def effect_mean(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self.effect_draws(query, t0, t1).mean(axis=0)

    def link_effects(self) -> list[Contrast]:
        return []

    def can_predict_outcomes(self, query: Query) -> bool:
        return False

    def outcome_draws(self, query: Query, t: Treatments) -> np.ndarray:
        self._refuse_outcomes()

    def risk_ratio(self) -> Contrast:
        self._refuse_outcomes()

    def refit(self, sample: Sample, settings: Settings, seed: SeedSequence) -> EffectModel:
        raise ValueError(self.estimand.no_evidence)

    def bounded(self, effects: np.ndarray) -> np.ndarray:
        """A binary outcome is fitted as a number, but no chance changes by more than 1."""
        most = self.record.outcome_range
        return effects.clip(-most, most) if self.family.name == "binary" else effects

    def check(self) -> None:
        if self.view not in self.records or len(self.treatment.arms) != 2:
            raise ValueError("Its two stages do not belong together.")
        for view in self.records:
            EffectModel.check(self.seen_as(view))
        super().check()
        if self.second_stage.size != self.size:
            raise ValueError("Its parts disagree on the number of draws.")

    def _suits_family(self) -> bool:
        return is_additive_for(self.family, self.outcome)

    def _refuse_outcomes(self) -> NoReturn:
        raise ValueError(
            "With an instrument or a mediator the model gives differences in the mean outcome, but "
            "not that mean itself, its ratios or its importance. Use effect or summary."
        )
