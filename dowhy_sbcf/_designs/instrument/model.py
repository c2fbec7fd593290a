"""An instrument: the effect of the treatment on those who take it only when they are encouraged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._checks import FitRecord, with_effects
from dowhy_sbcf._data import Treatment
from dowhy_sbcf._designs.instrument.fit import Strength, fit_instrument
from dowhy_sbcf._designs.instrument.score import InstrumentRows
from dowhy_sbcf._designs.instrument.uptake import LEAST_COMPLIANCE, Uptake
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._designs.two_stages.model import TwoStages
from dowhy_sbcf._designs.two_stages.second_stage import by_row, few_draws
from dowhy_sbcf._effects import Cases, Estimand, Fitted, LazyDraws
from dowhy_sbcf._model import Query, Settings, Splits
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.treatments import Treatments
from dowhy_sbcf._scores import Score
from dowhy_sbcf._wording import number

COMPLIERS, INTENTION_TO_TREAT = "compliers", "intention to treat"
_WEAK = 10.0  # Staiger and Stock's rule of thumb for the first stage's F statistic
_MOST_DEFYING = 0.05
_NO_EVIDENCE = (
    "Sensitivity and validation rest on adjustment for confounders, so they do not apply with an "
    "instrument. For the instrument's own effect, fit ShrinkageBCF with it as the treatment."
)


@dataclass(frozen=True, eq=False)
class Instrumented(TwoStages):
    """Seen as the intention to treat, its `treatment` is the instrument."""

    instrument: Treatment
    received: Treatment
    uptake: Uptake
    posterior: BCFPosterior
    strength: Strength
    views: ClassVar[tuple[str, ...]] = (COMPLIERS, INTENTION_TO_TREAT)

    @classmethod
    def fit(
        cls, stages: Stages, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> Fitted:
        fit, uptake, strength = fit_instrument(stages, settings, seed, table)
        sample = stages.second
        model = cls(
            **cls.described(sample, fit, settings, COMPLIERS),
            treatment=stages.treatment,
            instrument=sample.treatment,
            received=stages.treatment,
            uptake=uptake,
            posterior=fit.posterior,
            strength=strength,
        )
        return Fitted(model.recorded(fit.rows, sample.row_weights), fit.observed, fit.is_targeted)

    def recorded(self, rows: Query, weights: np.ndarray) -> Instrumented:
        """The traces of the compliers' effect count each row by its compliance."""
        check = self.record.predictive
        means = replace(check, observed=check.observed[:, :1], replicated=check.replicated[:, :1])
        record = replace(self.record, predictive=means)
        records: dict[str, FitRecord] = {}
        for view, factors in [(COMPLIERS, self.relevance(rows)), (INTENTION_TO_TREAT, 1.0)]:
            draws_of = partial(self._draws_of, view)
            records |= with_effects(record, draws_of, rows, weights * factors)
        return replace(self, records=records).seen_as(self.view)

    def seen_as(self, view: str) -> Instrumented:
        treatment = self.received if view == COMPLIERS else self.instrument
        return replace(super().seen_as(view), treatment=treatment)

    @property
    def second_stage(self) -> BCFPosterior:
        return self.posterior

    @property
    def assigned(self) -> Treatment:
        return self.instrument

    @property
    def estimand(self) -> Estimand:
        instrument, received = self.instrument, self.received
        assumption = (
            "Whether the instrument is valid. Given the covariates ({}), it must be as good as "
            "random, act on the outcome only through the treatment, and turn nobody away from it."
        )
        if self.view == INTENTION_TO_TREAT:
            meaning = (
                f"This is the effect of the instrument itself, on all rows, whether or not it "
                f"changes their {received.name}."
            )
            return Estimand(meaning=meaning, assumption=assumption, no_evidence=_NO_EVIDENCE)
        encouraging = instrument.describe(instrument.arms[self.uptake.encourages])
        treated = received.describe(received.arms[1])
        return Estimand(
            units=COMPLIERS,
            meaning=(
                f"This is the effect for compliers: those who have {treated} if {encouraging}, "
                "and not otherwise. It may not hold for anybody else."
            ),
            assumption=assumption,
            no_policy=(
                "Nobody can tell which rows are compliers, so their effect gives no rule for whom "
                "to treat. To choose whom to encourage, pass the model's intention_to_treat_."
            ),
            no_evidence=_NO_EVIDENCE,
        )

    @property
    def statistics(self) -> tuple[str, ...]:
        """The model claims only the mean: the noise depends on the treatment in hidden ways."""
        return self.family.statistics[:1]

    @property
    def notes(self) -> list[str]:
        meaning, *others = super().notes
        strength = f"The first stage's F statistic is {number(self.strength.f_statistic)}."
        return [meaning, *[strength] * (None in self.uptake.fixed), *others]

    def problems(self) -> list[str]:
        found, name = [], self.instrument.name
        if self.strength.f_statistic < _WEAK:
            found.append(
                f"The instrument is weak: {name} hardly moves {self.received.name} (first-stage F "
                f"{self.strength.f_statistic:.1f}, where {_WEAK:g} is the usual least). The "
                "compliers' effect then rests largely on the prior, which shrinks it towards 0. "
                "Read its interval, not its estimate, or find a stronger instrument."
            )
        if self.strength.defying_share > _MOST_DEFYING:
            found.append(
                f"For {self.strength.defying_share:.0%} of the rows, {name} clearly moves "
                f"{self.received.name} the other way, but the model assumes that nobody defies it. "
                "They count as having no compliers. Fit the two groups apart."
            )
        return found + super().problems()

    def effect_draws(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self._draws_of(self.view, query)[self.view] * np.subtract(t1, t0)

    def effect_mean(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        if self.view == COMPLIERS and self.family.name != "binary":
            return self.family.effect_mean(self.posterior, query, t0, t1)
        return super().effect_mean(query, t0, t1)

    def compliances(self, cases: Cases) -> LazyDraws:
        return LazyDraws(self.uptake.compliance, None, cases, self.size, self.n_jobs)

    def relevance(self, query: Query) -> np.ndarray | None:
        if self.view != COMPLIERS:
            return None
        few = self.uptake.take(few_draws(self.size))
        return by_row(partial(_mean_compliance, few), query, self.n_jobs)

    def weights_within(self, query: Query, arm: int) -> np.ndarray:
        """Times the compliance, these are the chances that rows with this arm are compliers."""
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
        compliance = self.uptake.compliance(query)
        return [compliance * self._complier_draws(query), compliance]

    def measures(self, parts: np.ndarray, t0: float, t1: float) -> dict[str, np.ndarray]:
        gains, shares = parts[0], parts[1].clip(LEAST_COMPLIANCE, 1)
        if self.view != COMPLIERS:
            return {self.estimand.measure: (t1 - t0) * self.uptake.sign * gains}
        return {
            self.estimand.measure: (t1 - t0) * gains / shares,
            # Without a control, only the contrast says which arm is the one to encourage.
            "effect of encouragement": gains * (1 if self.received.has_control else t1 - t0),
            "share of compliers": shares,
        }

    def score(self, rows: InstrumentRows, treated_as: float | None) -> Score | None:
        """A ratio's usual error cannot be trusted with a weak instrument."""
        of_compliers = self.view == COMPLIERS
        if of_compliers and self.strength.f_statistic < _WEAK:
            return None
        return rows.score_of(self.posterior, self.family.scale, treated_as, of_compliers)

    def part_shifts(self, parts: np.ndarray, errors: np.ndarray, contrasts: list) -> np.ndarray:
        gains = errors[0] * (parts[1] if self.view == COMPLIERS else self.uptake.sign)
        return np.array([gains, 0 * gains])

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
        stages = self.posterior, self.uptake.posterior
        sizes = {(each.size, each.clusters.n_clusters) for each in stages}
        views = set(self.records) == set(self.views)
        if not (views and sizes == {(self.size, len(self.group_labels))}):
            raise ValueError("Its two stages do not belong together.")

    def _draws_of(self, view: str, query: Query) -> dict[str, np.ndarray]:
        changes = 1.0 if view == COMPLIERS else self.uptake.sign * self.uptake.compliance(query)
        return {view: changes * self._complier_draws(query)}

    def _complier_draws(self, query: Query) -> np.ndarray:
        return self.bounded(self.family.effect_draws(self.posterior, query, 0, 1))


def _mean_compliance(uptake: Uptake, query: Query) -> np.ndarray:
    return uptake.compliance(query).mean(axis=0)
