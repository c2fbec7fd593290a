"""A mediator: natural direct and indirect effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.random import SeedSequence
from typing_extensions import Self

from dowhy_sbcf._checks import with_effects
from dowhy_sbcf._data import Sample, check_propensity
from dowhy_sbcf._designs.mediation.data import read_mediator, stages_with
from dowhy_sbcf._designs.mediation.fit import MediationFit, fit_mediation
from dowhy_sbcf._designs.mediation.natural import Natural
from dowhy_sbcf._designs.mediation.paths import Paths
from dowhy_sbcf._designs.mediation.score import Errors, MediatorRows
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.model import TwoStages, adjusted
from dowhy_sbcf._designs.two_stages.responses import by_row
from dowhy_sbcf._designs.two_stages.second_stage import few_draws
from dowhy_sbcf._effects import Estimand, Fitted, Selection
from dowhy_sbcf._effects.comparison import Comparison
from dowhy_sbcf._effects.estimand import SHARE_MEDIATED
from dowhy_sbcf._model import Query, Settings, Splits
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.treatments import Treatments
from dowhy_sbcf._scores import Score

TOTAL, DIRECT, INDIRECT = "total", "direct", "indirect"
_MOST_UNMATCHED = 0.25


@dataclass(frozen=True, eq=False)
class Mediation(TwoStages):
    """The parts of its averages are each of its `_paths`, for each of its `_pairs`."""

    mediator_name: str
    paths: Paths
    unmatched_shares: list[float]  # of each side: rows whose mediator some other side hardly has

    needs_propensity: ClassVar[bool] = False
    first_view: ClassVar[str] = TOTAL

    @classmethod
    def fit(
        cls, stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> Fitted:
        fit = cls._sampled(stages, settings, seed, table)
        model = cls(
            **cls.described(fit.second, settings, cls.first_view),
            treatment=stages.treatment,
            mediator_name=stages.first.outcome.name,
            paths=fit.paths,
            unmatched_shares=fit.unmatched_shares,
        ).recorded(fit.rows.query, stages.second.row_weights)
        return Fitted(model, fit.rows, fit.second.is_targeted)

    @staticmethod
    def _sampled(
        stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> MediationFit:
        return fit_mediation(stages, settings, seed, table)

    def stages_of(self, sample: Sample, further: Any, propensity: Any) -> Stages:
        if propensity is not None:
            sample = replace(
                sample, propensity=check_propensity(propensity, self.treatment, len(sample.t))
            )
        return stages_with(sample, *read_mediator(further))

    @property
    def views(self) -> tuple[str, ...]:
        return TOTAL, DIRECT, INDIRECT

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
            further="M",
            through=name,
            confounded="the treatment" if self.view == TOTAL else "the mediator",
        )

    def problems(self) -> list[str]:
        sides = list(map(self.treatment.describe, self.treatment.arms)) or [
            "low doses",
            "high doses",
        ]
        found = [
            f"The arms overlap poorly in {self.mediator_name}: {share:.0%} of the rows with "
            f"{side} have a value that like rows of another arm hardly "
            "ever have. What it does there is extrapolated, on the assumption that it acts much "
            "as it does elsewhere. More rows will help only if they fill that gap."
            for side, share in zip(sides, self._needed_shares, strict=False)
            if share > _MOST_UNMATCHED
        ]
        return found[:1] + super().problems()

    @property
    def _needed_shares(self) -> list[float]:
        """The paths need the other arms' outcomes at the control's mediators, and no more."""
        return self.unmatched_shares[:1]

    def recorded(self, rows: Query, weights: np.ndarray) -> Self:
        records = with_effects(self.record, self._traced, rows, weights, self.basis)
        return replace(self, records=records).seen_as(self.view)

    def _traced(self, query: Query) -> dict[str, np.ndarray]:
        parts = self._parts(query, self.basis.unit_contrasts).swapaxes(0, 1)
        return {view: self.bounded(self._of_view(view, parts)) for view in self.views}

    def added_up(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        natural = self.paths.natural(query, [(t0, t1)])
        return self.family.scale * self._of_view(self.view, self._paths(query, natural, t0, t1))

    @property
    def n_parts(self) -> int:
        return 2 * len(self._pairs([None]))

    def part_draws(self, query: Query, contrasts: list) -> list[np.ndarray]:
        return list(np.concatenate(self._parts(query, self._pairs(contrasts))))

    def measures(self, parts: np.ndarray, t0: float, t1: float) -> dict[str, np.ndarray]:
        direct, indirect = self._of_contrast(parts, t0, t1)
        total = direct + indirect
        return {
            "total effect": total,
            "direct effect": direct,
            "indirect effect": indirect,
            SHARE_MEDIATED: indirect / np.where(total, total, np.nan),
        }

    def score(self, rows: MediatorRows, treated_as: float | None) -> Score | None:
        return rows.score_of(self.paths, self.basis.widened, treated_as)

    def steps(self, t0: float, t1: float) -> np.ndarray:
        each_error = np.eye(Errors.how_many(self.paths, self.basis.widened))
        return self._of_view(self.view, self._shifts(each_error, t0, t1))

    def part_shifts(self, parts: np.ndarray, errors: np.ndarray, contrasts: list) -> np.ndarray:
        return np.concatenate([self._shifts(errors, *pair) for pair in self._pairs(contrasts)])

    def comparison(self, selection: Selection, contrast: Any, settings: Settings) -> Comparison:
        """The paths rest on the outcome's slope in the mediator, times the mediator's change."""
        assert selection.seen is not None
        rows: Any = selection.seen.rows
        sample = replace(rows.sample, propensity=rows.query.propensity).with_numbers(rows.outcomes)
        if self.view == TOTAL:
            return Comparison(adjusted(sample, settings), contrast, 1.0)
        few = self.paths.mediator.take(few_draws(self.size))
        changes = by_row(
            lambda query: few.family.effect_mean(few.posterior, query, *contrast),
            selection.query,
            1,
        )
        sample = sample.with_treatment_in_w()
        if (named := settings.prognostic.covariates) is not None:
            named = [*named, *sample.names[len(self.covariate_names) :]]
        prognostic = replace(settings.prognostic, covariates=named)
        settings = replace(settings, prognostic=prognostic, propensity_covariates=None)
        fitted = adjusted(sample.with_dose(self.mediator_name, rows.m), settings)
        return Comparison(fitted, (0.0, 1.0), float(np.sqrt(selection.shares @ changes**2)))

    def block_propensities(self, query: Query) -> np.ndarray:
        return self.paths.mediator.posterior.propensities(query)

    def prognostic_splits(self) -> Splits:
        return self.paths.posterior.prognostic_splits(
            self.x_encoder.names + self.paths.w_encoder.names
        )

    def effect_splits(self, t0: Treatments, t1: Treatments) -> list[Splits]:
        """The treatment's forests in the two stages, and that of the mediator's slope."""
        names, paths = list(self.x_encoder.names), self.paths
        changed = np.flatnonzero(self.basis.straight.marginal_weights(t0, t1)).tolist()
        direct, on_mediator = (
            [each.effect_splits(marginal, names) for marginal in changed]
            for each in (paths.posterior, paths.mediator.posterior)
        )
        counts = paths.mediated.forests[0].count_splits(len(self.covariate_names) + 1)[
            :, : len(names)
        ]
        slope = replace(direct[0], counts=counts, smooth=np.zeros(counts.shape))
        return direct * (self.view in (TOTAL, DIRECT)) + [*on_mediator, slope] * (
            self.view != DIRECT
        )

    def check(self) -> None:
        super().check()
        self.paths.check((self.x_encoder.variables, self.w_encoder.variables))
        if len(self.unmatched_shares) != len(self.basis.anchors):
            raise ValueError("Its two stages do not belong together.")

    def _parts(self, query: Query, pairs: list) -> np.ndarray:
        """[pair, path, draw, row]."""
        natural = self.paths.natural(query, pairs)
        parts = np.array([self._paths(query, natural, *pair) for pair in pairs])
        return self.family.rescaled(query, self.family.scale * parts)

    def _pairs(self, contrasts: list) -> list:
        """Whichever arm comes first counts as the control. A curve has only the one asked for."""
        return contrasts if self.basis.is_curved else list(permutations(self.basis.anchors, 2))

    def _of_contrast(self, parts: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """[path, draw]."""
        if self.basis.is_curved or t0 == t1:
            return parts[:2] * (t0 != t1)
        return parts.reshape(-1, 2, parts.shape[-1])[self._pairs([]).index((t0, t1))]

    def _paths(self, query: Query, natural: Natural, t0: Treatments, t1: Treatments) -> np.ndarray:
        return np.array([natural.direct(t0, t1), natural.indirect(t0, t1)])

    def _shifts(self, errors: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """[path, draw]."""
        natural = self._read(errors).natural(self.second_stage.basis, self.basis)
        return np.array([natural.direct(t0, t1), natural.indirect(t0, t1)])[..., 0]

    def _read(self, errors: np.ndarray) -> Errors:
        return Errors.of(errors, self.paths, self.basis.widened)

    def _of_view(self, view: str, paths: np.ndarray) -> np.ndarray:
        return paths.sum(axis=0) if view == TOTAL else paths[int(view == INDIRECT)]
