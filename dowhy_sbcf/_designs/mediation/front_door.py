"""The front door: the treatment acts only through the mediator, so a direct effect is bias.

Rows that choose different arms differ in hidden ways, so each have their own effect at any X.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._designs.mediation.fit import MediationFit, fit_mediation
from dowhy_sbcf._designs.mediation.model import Mediation
from dowhy_sbcf._designs.mediation.natural import Natural, factors
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._effects import Estimand
from dowhy_sbcf._model import Query, Settings
from dowhy_sbcf._model.families.baseline import Baseline
from dowhy_sbcf._model.treatments import Treatments

EVERYBODY = "everybody"


def view_of(arm: int) -> str:
    """That of the rows which, left to themselves, have this arm."""
    return ("untreated", "treated")[arm] if arm < 2 else f"arm {arm}"


@dataclass(frozen=True, eq=False)
class FrontDoor(Mediation):
    needs_propensity: ClassVar[bool] = True
    first_view: ClassVar[str] = EVERYBODY

    @staticmethod
    def _sampled(
        stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> MediationFit:
        """With a propensity for rows that come without W, or without their known propensities."""
        fit, sample = fit_mediation(stages, settings, seed, table), stages.second
        if fit.paths.mediator.posterior.can_predict(Query(sample.x)):
            return fit
        propensities, known = (
            fit.second.rows.propensity,
            (sample.x, sample.x_encoder.variables, sample.weights),
        )
        assert propensities is not None
        from_x = [Baseline.fit(each, *known, seed.spawn(1)[0]) for each in propensities.T]
        return fit._replace(paths=replace(fit.paths, propensities_from_x=from_x))

    @property
    def views(self) -> tuple[str, ...]:
        return EVERYBODY, *map(view_of, range(self.basis.n_arms))

    @property
    def estimand(self) -> Estimand:
        name, whom = self.mediator_name, ""
        if self.view != EVERYBODY:
            arm = self.treatment.describe(self.treatment.arms[self.views.index(self.view) - 1])
            whom = f" It is that for rows which, left to themselves, have {arm}."
        return Estimand(
            meaning=f"This is the effect by the front door: all of it passes through {name}.{whom}",
            assumption=(
                "Whether the front door is sound. The treatment must act on the outcome only "
                "through the mediator. And given the covariates ({}), nothing hidden may drive "
                "both the mediator and either the treatment or the outcome."
            ),
            further="M",
            through=name,
            confounded="the mediator",
        )

    @property
    def _needed_shares(self) -> list[float]:
        return self.unmatched_shares

    @property
    def n_parts(self) -> int:
        return len(self.views) * len(self.basis.unit_contrasts)

    def measures(self, parts: np.ndarray, t0: float, t1: float) -> dict[str, np.ndarray]:
        own = parts[self.views.index(self.view) :: len(self.views)]
        return {self.estimand.measure: self.basis.marginal_weights(t0, t1) @ own}

    def check(self) -> None:
        super().check()
        first = self.paths.mediator.posterior
        has_propensity = (
            first.can_predict(Query(np.zeros((0, 0)))) or self.paths.propensities_from_x
        )
        if not (first.propensity.is_used and has_propensity):
            raise ValueError("Its front door lacks a propensity.")

    def _pairs(self, contrasts: list) -> list:
        return contrasts

    def _paths(self, query: Query, natural: Natural, t0: Treatments, t1: Treatments) -> np.ndarray:
        """One for each view."""
        by_arm = (
            natural.indirect(t0, t1, factors(natural.basis, arm))
            for arm in range(self.basis.n_arms)
        )
        return np.array([self.paths.front_door(query, natural, t0, t1), *by_arm])

    def _shifts(self, errors: np.ndarray, t0: float, t1: float) -> np.ndarray:
        basis, read = self.basis, self._read(errors)
        natural = read.natural(self.second_stage.basis, basis)
        by_anchor = [
            natural.indirect(t0, t1, factors(natural.basis, t))[:, 0] for t in basis.anchors
        ]
        chosen = basis.straight.steps(t0, t1)[:, 0] @ read.choices
        return np.array([np.mean(by_anchor, axis=0) + chosen, *by_anchor[: basis.n_arms]])

    def _of_view(self, view: str, paths: np.ndarray) -> np.ndarray:
        return paths[self.views.index(view)]
