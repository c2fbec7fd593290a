"""A mediator: natural direct and indirect effects, or the effect by the front door."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.random import SeedSequence
from typing_extensions import Self

from dowhy_sbcf._checks import with_effects
from dowhy_sbcf._designs.mediation.fit import MediationFit, fit_mediation, for_front_door
from dowhy_sbcf._designs.mediation.paths import Paths
from dowhy_sbcf._designs.mediation.score import Errors, MediatorRows
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.model import TwoStages
from dowhy_sbcf._effects import Estimand, Fitted
from dowhy_sbcf._effects.estimand import SHARE_MEDIATED
from dowhy_sbcf._model import Query, Settings, Splits
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.treatments import Treatments
from dowhy_sbcf._scores import Score

TOTAL, DIRECT, INDIRECT = "total", "direct", "indirect"
EVERYBODY, UNTREATED, TREATED = "everybody", "untreated", "treated"
_MOST_UNMATCHED = 0.25


@dataclass(frozen=True, eq=False)
class Mediation(TwoStages):
    mediator_name: str
    paths: Paths
    unmatched_shares: list[float]  # of each arm: rows whose mediator the other arm hardly has
    views: ClassVar[tuple[str, ...]] = (TOTAL, DIRECT, INDIRECT)
    needs_propensity: ClassVar[bool] = False

    @classmethod
    def fit(
        cls, stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> Fitted:
        fit, sample = cls._sampled(stages, settings, seed, table), stages.second
        model = cls(
            **cls.described(sample, fit.second, settings, cls.views[0]),
            treatment=stages.treatment,
            mediator_name=stages.first.outcome.name,
            paths=fit.paths,
            unmatched_shares=fit.unmatched_shares,
        ).recorded(fit.rows.query, sample.row_weights)
        return Fitted(model, fit.rows, fit.second.is_targeted)

    @staticmethod
    def _sampled(
        stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> MediationFit:
        return fit_mediation(stages, settings, seed, table)

    @property
    def second_stage(self) -> BCFPosterior:
        return self.paths.posterior

    @property
    def estimand(self) -> Estimand:
        name = self.mediator_name
        paths = {DIRECT: f" other than through {name}", INDIRECT: f" through {name}"}
        return Estimand(
            name=f"{self.view} effect",
            path=paths.get(self.view, ""),
            meaning=(
                f"The direct effect holds {name} at each row's value under the control. The "
                f"indirect one is that of the change in {name}, under the treatment. They add up "
                "to the total."
            ),
            assumption=(
                "Whether the mediator is a cause. Even if the treatment was assigned at random, "
                "the covariates ({}) must hold all that drives any two of the treatment, the "
                "mediator and the outcome, and the treatment must change none of it."
            ),
            no_policy=(
                "A treatment cannot be given along one path alone. To choose whom to treat, pass "
                "the model's total_."
            )
            * (self.view != TOTAL),
            no_evidence=(
                "Sensitivity and validation are for an effect that adjustment identifies, and not "
                "for its paths. For the total effect, fit ShrinkageBCF without the mediator."
            ),
        )

    def problems(self) -> list[str]:
        found = [
            f"The arms overlap poorly in {self.mediator_name}: {share:.0%} of the rows with "
            f"{self.treatment.describe(arm)} have a value that like rows of the other arm hardly "
            "ever have. What it does there is extrapolated, on the assumption that it acts much "
            "as it does elsewhere. More rows will help only if they fill that gap."
            for arm, share in zip(self.treatment.arms, self._needed_shares, strict=False)
            if share > _MOST_UNMATCHED
        ]
        return found[:1] + super().problems()

    @property
    def _needed_shares(self) -> list[float]:
        """The paths need the treated arm's outcomes at the control's mediators, and no more."""
        return self.unmatched_shares[:1]

    def recorded(self, rows: Query, weights: np.ndarray) -> Self:
        records = with_effects(self.record, self._draws_by_view, rows, weights)
        return replace(self, records=records).seen_as(self.view)

    def _draws_by_view(self, query: Query) -> dict[str, np.ndarray]:
        parts = self._parts(query)
        return {view: self.bounded(self._contrast(view, parts, 0, 1)) for view in self.views}

    def effect_draws(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self.bounded(self._contrast(self.view, self._parts(query), t0, t1))

    @property
    def n_parts(self) -> int:
        return 4

    def part_draws(self, query: Query, contrasts: list) -> list[np.ndarray]:
        return list(self._parts(query))

    def measures(self, parts: np.ndarray, t0: float, t1: float) -> dict[str, np.ndarray]:
        total, direct, indirect = (self._contrast(view, parts, t0, t1) for view in self.views)
        return {
            "total effect": total,
            "direct effect": direct,
            "indirect effect": indirect,
            SHARE_MEDIATED: indirect / np.where(total, total, np.nan),
        }

    def score(self, rows: MediatorRows, treated_as: float | None) -> Score:
        return rows.score_of(self.paths, self.family.centre, self.family.scale, treated_as)

    def steps(self, t0: float, t1: float) -> np.ndarray:
        each_error = np.eye(len(Errors._fields))
        return self._contrast(self.view, self.part_shifts(each_error, each_error, []), t0, t1)

    def part_shifts(self, parts: np.ndarray, errors: np.ndarray, contrasts: list) -> np.ndarray:
        return Errors(*errors).of_parts()

    def block_propensities(self, query: Query) -> np.ndarray:
        return self.paths.mediator.posterior.propensities(query)

    def prognostic_splits(self) -> Splits:
        return self.paths.posterior.prognostic_splits(
            self.x_encoder.names + self.paths.w_encoder.names
        )

    def effect_splits(self, t0: Treatments, t1: Treatments) -> list[Splits]:
        """The treatment's forests in the two stages, and that of the mediator's slope."""
        names, paths = list(self.x_encoder.names), self.paths
        stages = paths.posterior, paths.mediator.posterior
        direct, on_mediator = (each.effect_splits(0, names) for each in stages)
        counts = paths.mediated.forests[0].count_splits(len(self.covariate_names) + 1)[
            :, : len(names)
        ]
        slope = replace(direct, counts=counts, smooth=np.zeros(counts.shape))
        return [direct] * (self.view in (TOTAL, DIRECT)) + [on_mediator, slope] * (
            self.view != DIRECT
        )

    def check(self) -> None:
        super().check()
        self.paths.check((self.x_encoder.variables, self.w_encoder.variables))
        if (
            tuple(sorted(self.records)) != tuple(sorted(self.views))
            or len(self.unmatched_shares) != 2
            or self.group_labels
        ):
            raise ValueError("Its two stages do not belong together.")

    def _parts(self, query: Query) -> np.ndarray:
        return self.family.scale * self.paths.parts(query)

    @staticmethod
    def _contrast(view: str, parts: np.ndarray, t0: Treatments, t1: Treatments) -> np.ndarray:
        """Whichever arm is `t0` counts as the control."""
        direct = 0.0 if view == INDIRECT else np.where(t0, parts[1], parts[0])
        indirect = 0.0 if view == DIRECT else np.where(t1, parts[3], parts[2])
        return np.subtract(t1, t0) * (direct + indirect)


@dataclass(frozen=True, eq=False)
class FrontDoor(Mediation):
    """The treatment acts only through the mediator, so what looks like a direct effect is bias.

    The treated and the untreated differ in hidden ways, so each have their own effect at any X.
    """

    views: ClassVar[tuple[str, ...]] = (EVERYBODY, UNTREATED, TREATED)
    needs_propensity: ClassVar[bool] = True

    @staticmethod
    def _sampled(
        stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> MediationFit:
        fit = fit_mediation(stages, settings, seed, table)
        return for_front_door(fit, stages.second, seed.spawn(1)[0])

    @property
    def estimand(self) -> Estimand:
        name, whom = self.mediator_name, ""
        if self.view != EVERYBODY:
            arm = self.treatment.describe(self.treatment.arms[self.view == TREATED])
            whom = f" It is that for rows which, left to themselves, have {arm}."
        return Estimand(
            meaning=f"This is the effect by the front door: all of it passes through {name}.{whom}",
            assumption=(
                "Whether the front door is sound. The treatment must act on the outcome only "
                "through the mediator. And given the covariates ({}), nothing hidden may drive "
                "both the mediator and either the treatment or the outcome."
            ),
            no_evidence=(
                "Sensitivity and validation rest on adjustment for confounders, so they do not "
                "apply to the front door. DoWhy's refuters do."
            ),
        )

    @property
    def _needed_shares(self) -> list[float]:
        return self.unmatched_shares

    @property
    def n_parts(self) -> int:
        return len(self.views)

    def measures(self, parts: np.ndarray, t0: float, t1: float) -> dict[str, np.ndarray]:
        return {self.estimand.measure: self._contrast(self.view, parts, t0, t1)}

    def part_shifts(self, parts: np.ndarray, errors: np.ndarray, contrasts: list) -> np.ndarray:
        indirect = super().part_shifts(parts, errors, contrasts)[2:]
        return np.array([indirect.mean(axis=0) + Errors(*errors).choice, *indirect])

    def check(self) -> None:
        super().check()
        first = self.paths.mediator.posterior
        has_propensity = first.can_predict(Query(np.zeros((0, 0)))) or self.paths.propensity_from_x
        if not (first.propensity.is_used and has_propensity):
            raise ValueError("Its front door lacks a propensity.")

    def _parts(self, query: Query) -> np.ndarray:
        parts = self.paths.parts(query)
        return self.family.scale * np.stack([self.paths.front_door(query, parts), *parts[2:]])

    @staticmethod
    def _contrast(view: str, parts: np.ndarray, t0: Treatments, t1: Treatments) -> np.ndarray:
        return np.subtract(t1, t0) * parts[FrontDoor.views.index(view)]
