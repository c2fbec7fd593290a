"""An instrument: the effect of the treatment on those whose treatment it moves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._checks import FitRecord, find_problems, with_effects
from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._data.instruments import read_instruments
from dowhy_sbcf._designs.instrument import words
from dowhy_sbcf._designs.instrument.data import stages_with
from dowhy_sbcf._designs.instrument.fit import Strength, fit_instrument
from dowhy_sbcf._designs.instrument.score import InstrumentRows
from dowhy_sbcf._designs.instrument.uptake import LEAST_COMPLIANCE, Uptake
from dowhy_sbcf._designs.instrument.words import COMPLIERS, WEAK
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.model import TwoStages, adjusted
from dowhy_sbcf._designs.two_stages.responses import by_row
from dowhy_sbcf._designs.two_stages.second_stage import few_draws
from dowhy_sbcf._effects import Cases, Estimand, Fitted, LazyDraws, Selection
from dowhy_sbcf._effects.comparison import Comparison
from dowhy_sbcf._model import Query, Settings, Splits
from dowhy_sbcf._model.families import Linearised
from dowhy_sbcf._model.point_predictor import PointPredictor
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.propensity.built_in import fit_quickly
from dowhy_sbcf._model.treatments import Basis, Treatments, choose_basis
from dowhy_sbcf._scores import Score
from dowhy_sbcf._wording import number

INTENTION_TO_TREAT = "intention to treat"


@dataclass(frozen=True, eq=False)
class Instrumented(TwoStages):
    """Seen as the intention to treat, its `treatment` is the instrument."""

    instrument: Treatment
    received: Treatment
    exposure: Basis  # of that. The posterior's is the instrument's, which only carries its effect.
    uptake: Uptake
    posterior: BCFPosterior
    strength: Strength
    usual: list[PointPredictor]  # of a dose and of the outcome, given X, for elasticities

    @classmethod
    def fit(
        cls, stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> Fitted:
        fit, uptake, strength = fit_instrument(stages, settings, seed, table)
        sample, columns = (
            stages.second,
            [] if stages.treatment.arms else [stages.t, fit.observed.outcomes],
        )
        model = cls(
            **cls.described(fit, settings, COMPLIERS),
            treatment=stages.treatment,
            instrument=sample.treatment,
            received=stages.treatment,
            exposure=choose_basis(replace(sample, t=stages.t, treatment=stages.treatment)),
            uptake=uptake,
            posterior=fit.posterior,
            strength=strength,
            usual=[fit_quickly(sample.by_sides(), values) for values in columns],
        )
        return Fitted(model.recorded(fit.rows, sample.row_weights), fit.observed, fit.is_targeted)

    def stages_of(self, sample: Sample, further: Any, propensity: Any) -> Stages:
        return stages_with(sample, read_instruments(further), propensity)

    def recorded(self, rows: Query, weights: np.ndarray) -> Instrumented:
        """The traces of the compliers' effect count each row by its compliance."""
        check = self.record.predictive
        means = replace(check, observed=check.observed[:, :1], replicated=check.replicated[:, :1])
        model = replace(
            self, records=dict.fromkeys(self.views, replace(self.record, predictive=means))
        )
        records: dict[str, FitRecord] = {}
        for each in map(model.seen_as, self.views):
            factors = each.relevance(rows) if each.view == COMPLIERS else 1.0
            records |= with_effects(
                each.record, partial(_traced, each), rows, weights * factors, each.basis
            )
        return replace(self, records=records).seen_as(self.view)

    @property
    def views(self) -> tuple[str, ...]:
        return (COMPLIERS, INTENTION_TO_TREAT) if self.instrument.arms else (COMPLIERS,)

    def seen_as(self, view: str) -> Instrumented:
        treatment = self.received if view == COMPLIERS else self.instrument
        return replace(super().seen_as(view), treatment=treatment)

    @property
    def basis(self) -> Basis:
        return self.exposure if self.view == COMPLIERS else self.posterior.basis

    @property
    def second_stage(self) -> BCFPosterior:
        return self.posterior

    @property
    def assigned(self) -> Treatment:
        return self.instrument

    @property
    def estimand(self) -> Estimand:
        if self.view != COMPLIERS:
            return words.of_intention_to_treat(self.received)
        return words.of_compliers(self.instrument, self.received, self.uptake.encourages)

    @property
    def statistics(self) -> tuple[str, ...]:
        """The model claims only the mean: the noise depends on the treatment in hidden ways."""
        return self.family.statistics[:1]

    @property
    def notes(self) -> list[str]:
        meaning, *others = super().notes
        strength = [f"The first stage's F statistic is {number(self.strength.f_statistic)}."]
        return [
            meaning,
            *strength * (None in self.uptake.fixed),
            *words.of_agreement(self.strength),
            *others,
        ]

    def problems(self) -> list[str]:
        own = words.problems_of(self.strength, self.instrument, self.received.name)
        return own + find_problems(self.record, assigned=("instrument", "Z"))

    def added_up(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        low, high = self.posterior.basis.anchors
        effects = self.posterior.difference(query, low, high, self.family.scale)
        if self.view != COMPLIERS:
            effects *= self.uptake.sign * self.uptake.compliance(query)
        return effects * self.basis.steps(t0, t1)[0]

    def effect_mean(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        if self.view != COMPLIERS or self.family.link or self.family.name == "binary":
            return super().effect_mean(query, t0, t1)
        low, high = self.posterior.basis.anchors
        return (
            self.family.effect_mean(self.posterior, query, low, high) * self.basis.steps(t0, t1)[0]
        )

    def usual_doses(self, query: Query) -> np.ndarray | None:
        return self.usual[0].predict(query.x) if self.usual else None

    def elasticities(self, query: Query, t: Treatments) -> np.ndarray:
        slopes, means = self.effect_draws(query, 0.0, 1.0), self.usual[1].predict(query.x)
        if isinstance(self.family, Linearised):
            means = self.family.levels(query)[np.arange(self.size) % self.family.pilot.size]
        return np.stack(np.broadcast_arrays(t * slopes, means))

    def compliances(self, cases: Cases) -> LazyDraws:
        return LazyDraws(self._compliance_in_units, None, cases, self.size, self.n_jobs)

    def relevance(self, query: Query) -> np.ndarray | None:
        if self.view != COMPLIERS:
            return None
        few = self.uptake.take(few_draws(self.size))
        return by_row(partial(_mean_compliance, few), query, self.n_jobs)

    def weights_within(self, query: Query, arm: int) -> np.ndarray:
        """Times the compliance, these are the chances that rows with this arm are compliers."""
        if not self.instrument.arms:
            raise ValueError(
                "The treated and the untreated compliers can be told apart only with one "
                "instrument that has two values. Leave target_units at 'ate'."
            )
        few, encouraged = self.uptake.take(few_draws(self.size)), int(self.uptake.encourages)
        before, after, _ = by_row(few.moments, query, self.n_jobs)
        propensities = self.propensities(query)[:, 0]
        treated = before + propensities * (after - before)
        leading_there = propensities if arm == encouraged else 1 - propensities
        return leading_there / (treated if arm else 1 - treated).clip(LEAST_COMPLIANCE)

    @property
    def n_parts(self) -> int:
        return 2

    def part_draws(self, query: Query, contrasts: list) -> list[np.ndarray]:
        compliance, (low, high) = self.uptake.compliance(query), self.exposure.anchors
        return [compliance * self.whole.effect_draws(query, low, high), compliance]

    def measures(self, parts: np.ndarray, t0: float, t1: float) -> dict[str, np.ndarray]:
        has_shares, step = (
            self.instrument.arms and self.received.arms,
            self.basis.steps(t0, t1).item(),
        )
        gains, shares = parts[0], parts[1].clip(LEAST_COMPLIANCE, 1 if has_shares else None)
        if self.view != COMPLIERS:
            return {self.estimand.measure: step * self.uptake.sign * gains}
        measures = {self.estimand.measure: step * gains / shares}
        if self.instrument.arms:
            # Without a control, only the contrast says which arm is the one to encourage.
            measures["effect of encouragement"] = gains * (1 if self.received.has_control else step)
        name = "share of compliers" if has_shares else "change in the treatment"
        return measures | {name: shares * self._compliance_unit}

    def score(self, rows: InstrumentRows, treated_as: float | None) -> Score | None:
        """A ratio's usual error cannot be trusted with a weak instrument."""
        of_compliers = self.view == COMPLIERS
        if of_compliers and self.strength.f_statistic < WEAK:
            return None
        return rows.score_of(self.posterior, treated_as, of_compliers)

    def part_shifts(self, parts: np.ndarray, errors: np.ndarray, contrasts: list) -> np.ndarray:
        gains = errors[0] * (parts[1] if self.view == COMPLIERS else self.uptake.sign)
        return np.array([gains, 0 * gains])

    def comparison(self, selection: Selection, contrast: Any, settings: Settings) -> Comparison:
        """The instrument's effect on the outcome, less what the treatment explains, should be 0."""
        assert selection.seen is not None
        rows: Any = selection.seen.rows
        (low, high), step = self.posterior.basis.anchors, self.basis.steps(*contrast).item()
        sample = replace(rows.sample, propensity=rows.query.propensity)
        if self.view != COMPLIERS:
            return Comparison(
                adjusted(sample.with_numbers(rows.outcomes), settings), (low, high), 1.0
            )
        effect = selection.effects(tuple(self.exposure.anchors))[0].mean()  # type: ignore[arg-type]
        fitted = adjusted(
            sample.with_numbers(rows.outcomes - effect * rows.stages.first.y), settings
        )
        compliance = selection.shares @ self.relevance(selection.query)
        return Comparison(fitted, (low, high), abs(step) / compliance, rows.first_residuals / step)

    def block_propensities(self, query: Query) -> np.ndarray:
        return self.posterior.propensities(query)

    def prognostic_splits(self) -> Splits:
        return self.posterior.prognostic_splits(self.covariate_names)

    def effect_splits(self, t0: Treatments, t1: Treatments) -> list[Splits]:
        stages = [self.posterior] + [self.uptake.posterior] * (self.view != COMPLIERS)
        return [each.effect_splits(0, list(self.x_encoder.names)) for each in stages]

    def check(self) -> None:
        super().check()
        variables = self.x_encoder.variables, self.w_encoder.variables
        self.posterior.check(*variables)
        self.uptake.check(variables)
        for predictor in self.usual:
            predictor.check(variables[0])
        stages = self.posterior, self.uptake.posterior
        sizes = {(each.size, each.clusters.n_clusters, each.basis.n_arms) for each in stages}
        is_whole = (
            self.exposure.size == self.posterior.basis.size == 1
            and len(self.usual) + self.exposure.n_arms == 2
        )
        if not (
            is_whole and sizes == {(self.size, len(self.group_labels), len(self.instrument.arms))}
        ):
            raise ValueError("Its two stages do not belong together.")

    @property
    def _compliance_unit(self) -> float:
        """Gives the treatment's own units, for the instrument's arms or for one sd of it."""
        return self.exposure.scale / (1 if self.instrument.arms else 2)

    def _compliance_in_units(self, query: Query) -> np.ndarray:
        return self._compliance_unit * self.uptake.compliance(query)


def _mean_compliance(uptake: Uptake, query: Query) -> np.ndarray:
    return uptake.compliance(query).mean(axis=0)


def _traced(model: Instrumented, query: Query) -> dict[str, np.ndarray]:
    return {model.view: model.effect_draws(query, 0.0, 1.0)[None]}
