"""What the designs with an instrument or a mediator share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.random import SeedSequence
from typing_extensions import Self

from dowhy_sbcf._checks import FitRecord, summarise_fit
from dowhy_sbcf._data import Sample
from dowhy_sbcf._designs.adjustment import Adjustment
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.responses import SHORT_RUN
from dowhy_sbcf._effects import EffectModel, Fitted, Selection
from dowhy_sbcf._effects.comparison import Comparison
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

    @classmethod
    @abstractmethod
    def fit(
        cls, stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> Fitted: ...

    @property
    @abstractmethod
    def views(self) -> tuple[str, ...]:
        """The fit's own comes first."""

    @property
    @abstractmethod
    def second_stage(self) -> BCFPosterior: ...

    @abstractmethod
    def recorded(self, rows: Query, weights: np.ndarray) -> TwoStages:
        """With the `records` of these training rows."""

    @abstractmethod
    def stages_of(self, sample: Sample, further: Any, propensity: Any) -> Stages:
        """Of other rows, with the user's instrument or mediator and any known propensities."""

    @abstractmethod
    def comparison(self, selection: Selection, contrast: Any, settings: Settings) -> Comparison:
        """The one on which the average over some of the fit's rows rests."""

    @property
    def is_part(self) -> bool:
        return self.view != self.views[0]

    @property
    def whole(self) -> Self:
        return self.seen_as(self.views[0])

    def seen_as(self, view: str) -> Self:
        return replace(self, view=view, record=self.records[view])

    @staticmethod
    def described(fit: BCFFit, settings: Settings, view: str) -> dict[str, Any]:
        """The fields that every such design has. `recorded` must follow."""
        sample = fit.observed.sample
        checked = sample if sample.event is None else replace(sample, y=fit.observed.outcomes)
        return {
            "x_encoder": sample.x_encoder,
            "w_encoder": sample.w_encoder,
            "outcome": sample.outcome,
            "group_labels": sample.group_labels,
            "family": fit.family,
            "record": summarise_fit(checked, fit, settings),
            "view": view,
            "records": {},
        }

    @property
    def basis(self) -> Basis:
        basis = self.second_stage.basis
        return basis.straight if basis.n_arms else basis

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

    @abstractmethod
    def added_up(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        """The effect's draws, before the family gives each row its own units."""

    def effect_draws(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self.bounded(self.family.rescaled(query, self.added_up(query, t0, t1)))

    def link_effects(self) -> list[Contrast]:
        return [self.added_up] if self.family.link else []

    def can_predict_outcomes(self, query: Query) -> bool:
        return False

    def outcome_draws(self, query: Query, t: Treatments) -> np.ndarray:
        self._refuse_outcomes()

    def risk_ratio(self) -> Contrast:
        self._refuse_outcomes()

    def refit(self, sample: Any, settings: Settings, seed: SeedSequence) -> EffectModel:
        return self.fit_again(sample, settings, seed).model

    def fit_again(self, stages: Stages, settings: Settings, seed: SeedSequence) -> Fitted:
        """With the same view."""
        fitted = self.fit(stages, settings, seed, None)
        assert isinstance(fitted.model, TwoStages)
        return fitted._replace(model=replace(fitted.model.seen_as(self.view), n_jobs=self.n_jobs))

    def bounded(self, effects: np.ndarray) -> np.ndarray:
        """A binary outcome is fitted as a number, but no chance changes by more than 1."""
        most, is_chance = self.record.outcome_range, self.family.name == "binary"
        return effects.clip(-most, most) if is_chance and self.treatment.arms else effects

    def check(self) -> None:
        if set(self.records) != set(self.views) or self.view not in self.records:
            raise ValueError("Its two stages do not belong together.")
        for view in self.records:
            EffectModel.check(self.seen_as(view))
        self.family.check(self.second_stage, (self.x_encoder.variables, self.w_encoder.variables))
        if (self.second_stage.size, self.second_stage.clusters.n_clusters) != (
            self.size,
            len(self.group_labels),
        ):
            raise ValueError("Its parts disagree on the number of draws or clusters.")

    def _suits_family(self) -> bool:
        return is_additive_for(self.family, self.outcome)

    def _refuse_outcomes(self) -> NoReturn:
        raise ValueError(
            "With an instrument or a mediator the model gives differences in the mean outcome, but "
            "not that mean itself, its ratios or its importance. Use effect or summary."
        )


def adjusted(sample: Sample, settings: Settings) -> Fitted:
    """A brief plain fit of one of a design's comparisons."""
    propensity = "auto" if sample.propensity is None else None
    brief = replace(settings, outcome_family="normal", model_propensity=propensity, **SHORT_RUN)
    return Adjustment.fit(sample, brief, SeedSequence(0), None)
