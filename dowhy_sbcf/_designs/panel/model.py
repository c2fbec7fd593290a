"""Difference-in-differences: the effect of adopting a treatment on the units that did."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._checks import find_problems
from dowhy_sbcf._data import Sample
from dowhy_sbcf._designs.panel.data import Census, PanelData
from dowhy_sbcf._designs.panel.effects import PanelEffects
from dowhy_sbcf._designs.panel.fit import fit_panel
from dowhy_sbcf._designs.panel.periods import are_uneven
from dowhy_sbcf._designs.panel.record import STATISTICS, record_of
from dowhy_sbcf._designs.panel.rows import ONLY_ADOPTERS, PanelSelection
from dowhy_sbcf._effects import EffectModel, Estimand, EventStudy, Fitted, Selection
from dowhy_sbcf._model import Query, Settings, Splits
from dowhy_sbcf._model.families import Contrast, additive_family, is_additive_for
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._model.treatments import ArmIndicators, Basis, Treatments
from dowhy_sbcf._model.treatments.overlap import MAX_THIN_SHARE, ArmOverlap
from dowhy_sbcf._wording import listing, p

_CLEAR_BREAK = 0.01  # a p-value
_FEW_CLUSTERS = 10
_OF_TREATED_ROWS = (
    "treated rows",
    "the treated rows, so a unit counts once for each of its treated periods",
)
_OF_OTHER_ROWS = (
    "adopters like the given rows",
    "every row of X, treated or not, as if it were an adopter's. For the treated rows, see att",
)


@dataclass(frozen=True, eq=False)
class Rollout(EffectModel):
    posterior: PanelEffects
    adoption: PropensityModel
    trend_splits: Splits
    events: EventStudy
    census: Census
    is_of_treated_rows: bool = field(default=True, kw_only=True)  # what its words are about

    @classmethod
    def fit(
        cls, data: PanelData, settings: Settings, seed: SeedSequence, table: pd.DataFrame | None
    ) -> Fitted:
        fit, units = fit_panel(data, settings, seed, table), data.units
        splits = fit.draws.trends[0].splits(units.names, fit.draws.indexes.owners)
        described = units.x_encoder, units.w_encoder, units.treatment, data.outcome, ()
        family, record = additive_family(fit.rows.sample), record_of(fit, settings)
        own = fit.effects, fit.propensity_model, splits, fit.events, data.census
        model = cls(*described, family, record, *own)
        return Fitted(model, fit.rows, False)

    @property
    def estimand(self) -> Estimand:
        early = self.events.anticipation
        foresight = "no effect before adoption"
        foresight += f", beyond {_counted(early, 'period')} of anticipation" * bool(early)
        units, average = _OF_TREATED_ROWS if self.is_of_treated_rows else _OF_OTHER_ROWS
        return Estimand(
            units=units,
            meaning=(
                f"This is a difference-in-differences, averaged over {average}. It rests on "
                f"parallel trends given the covariates, and {foresight}."
            ),
            assumption=(
                "Whether trends would have been parallel. Without the treatment, the adopters' "
                "outcome must have changed as it did in units with the same covariates ({}) that "
                f"had not yet adopted, and there must be {foresight}."
            ),
            no_policy=(
                f"{ONLY_ADOPTERS}, so it gives no rule for units that have not adopted. To see for "
                "whom the treatment worked, use interpret.subgroups or interpret.group_effects."
            ),
            no_evidence=(
                "This rests on adjustment for confounders, so it does not apply to a panel. See "
                "event_study, and interpret.sensitivity for breaks from parallel trends."
            ),
        )

    @property
    def event_study(self) -> EventStudy:
        return self.events

    @property
    def notes(self) -> list[str]:
        census, chance = self.census, self.events.p_value
        groups = census.n_adopting_groups
        sizes = f"Of {census.n_units:,} units, {census.n_adopters:,} adopt"
        sizes += " while there are others to compare with" * bool(census.n_uncompared)
        sizes += f", in {_counted(groups, 'group')}." if groups else "."
        if (groups or census.n_adopters) < _FEW_CLUSTERS:
            sizes += " With so few, the intervals take them to be as noisy as the others, or more."
        test = f"The test of parallel trends before adoption gives {p(chance)}."
        counts = {
            "Left out as treated from the start: {}.": (census.n_always_treated, "unit"),
            "Left out for want of comparison units: {}.": (census.n_uncompared, "treated row"),
            "Left out for want of an outcome: {}.": (census.n_missing, "row"),
            "Adoption is dated from the first treated row of {} with a gap before it.": (
                census.n_undated,
                "unit",
            ),
        }
        is_uneven = are_uneven(self.events.period_labels)
        remarks = {
            f"Read before adoption, as they change: {listing(census.changing)}.": census.changing,
            "The periods are unevenly spaced, and each counts as one step of exposure.": is_uneven,
        }
        return [
            self.estimand.meaning,
            sizes,
            "No earlier period can test parallel trends." if np.isnan(chance) else test,
            *(said.format(_counted(*count)) for said, count in counts.items() if count[0]),
            *(said for said, applies in remarks.items() if applies),
            *filter(None, [self.outcome.scoring]),
        ]

    @property
    def statistics(self) -> tuple[str, ...]:
        return STATISTICS

    def problems(self) -> list[str]:
        """Comparison units that are unlike every adopter do no harm."""
        found, overlap = [], self.record.overlap
        if (chance := self.events.p_value) < _CLEAR_BREAK:
            found.append(
                f"Trends were not parallel before adoption ({p(chance)}), so the effect may be a "
                "difference in trends. See event_study and interpret.sensitivity. Add covariates "
                "that explain the trends, or pass anticipation= if units acted ahead of adoption."
            )
        shares = list(overlap.unmatched.values()) if isinstance(overlap, ArmOverlap) else []
        if shares and shares[-1] > MAX_THIN_SHARE:
            found.append(
                f"Overlap is poor: {shares[-1]:.0%} of the adopters are unlike nearly all units "
                "that never adopt, so their trends are partly extrapolated. Add units like them, "
                "and keep every covariate that may bear on the trends."
            )
        return found + find_problems(replace(self.record, overlap=None))

    def selected(self, selection: Selection) -> Selection:
        return PanelSelection.among_treated(selection)

    def for_other_rows(self) -> Rollout:
        return replace(self, is_of_treated_rows=not self.x_encoder.names)

    def effect_draws(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self.posterior.draws(query) * np.subtract(t1, t0)

    def effect_mean(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self.effect_draws(query, t0, t1).mean(axis=0)

    @property
    def basis(self) -> Basis:
        return ArmIndicators(2)

    @property
    def propensity_model(self) -> PropensityModel:
        return self.adoption

    @property
    def uses_propensity(self) -> bool:
        return False

    def block_propensities(self, query: Query) -> np.ndarray:
        if query.propensity is not None:
            return query.propensity
        return self.adoption.predict_codes(np.vstack([query.x, query.w]))  # type: ignore[list-item]

    def prognostic_splits(self) -> Splits:
        return self.trend_splits

    def effect_splits(self, t0: Treatments, t1: Treatments) -> list[Splits]:
        return [self.posterior.splits(list(self.x_encoder.names))]

    def link_effects(self) -> list[Contrast]:
        return []

    def score(self, rows: Any, treated_as: float | None) -> None:
        """A `PanelSelection` has the scores."""

    def can_predict_outcomes(self, query: Query) -> bool:
        return False

    def outcome_draws(self, query: Query, t: Treatments) -> np.ndarray:
        self._refuse_outcomes()

    def risk_ratio(self) -> Contrast:
        self._refuse_outcomes()

    def refit(self, sample: Sample, settings: Settings, seed: SeedSequence) -> EffectModel:
        raise ValueError(self.estimand.no_evidence)

    def check(self) -> None:
        self.events.check()
        super().check()
        x, w, splits = self.x_encoder.variables, self.w_encoder.variables, self.trend_splits
        self.posterior.check(self.x_encoder, self.w_encoder, self.size)
        self.adoption.check(x + w, self.basis.propensity_target)
        shapes = {splits.counts.shape, splits.smooth.shape, (self.size, len(splits.names))}
        shapes |= {(*splits.concentrations.shape, *splits.prior.shape), (self.size, len(x + w))}
        if len(shapes) > 1:
            raise ValueError("Its parts do not belong together.")

    def _encode(self, X: Any, W: Any, propensity: Any, groups: Any, n_rows: int) -> Query:
        """No effect depends on a unit's group."""
        return super()._encode(X, W, propensity, None, n_rows)

    def _suits_family(self) -> bool:
        return is_additive_for(self.family, self.outcome)

    def _refuse_outcomes(self) -> NoReturn:
        raise ValueError(
            "A panel's model leaves each unit's level free, so it gives effects, but not the "
            "outcome itself, its ratios or its importance. Use effect, att or event_study."
        )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
