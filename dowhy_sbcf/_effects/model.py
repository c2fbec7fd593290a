"""The effect model: all that estimators, interpretation, plots and DoWhy may ask of a fit."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Cases, map_blocks
from dowhy_sbcf._checks import EffectGuard, FitRecord, chain_remarks, find_problems
from dowhy_sbcf._data import Encoder, Outcome, Sample, Treatment, check_propensity, encode_groups
from dowhy_sbcf._data.captions import Caption
from dowhy_sbcf._data.rows import filled
from dowhy_sbcf._data.tables import is_scalar
from dowhy_sbcf._effects.doses import slope, warn_if_unsupported
from dowhy_sbcf._effects.estimand import Estimand
from dowhy_sbcf._effects.event_study import EventStudy
from dowhy_sbcf._effects.lazy_draws import LazyDraws
from dowhy_sbcf._effects.tables import codes_of, count_rows, side_by_side
from dowhy_sbcf._model import Query, Settings, Splits
from dowhy_sbcf._model.attrition import response_chances, response_weights
from dowhy_sbcf._model.families import Contrast, Family
from dowhy_sbcf._model.propensity import PropensityModel
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.treatments import Basis, DoseCurve, Treatments
from dowhy_sbcf._scores import Score


@dataclass(frozen=True, eq=False)
class EffectModel(ABC):
    """A finished fit. It reads the user's rows, and answers for them a block at a time.

    Each study design fills in the abstract methods, which take one block of coded rows and coded
    treatments. Their draws are [draw, row], chain after chain, in the user's units.
    """

    x_encoder: Encoder
    w_encoder: Encoder
    treatment: Treatment
    outcome: Outcome
    group_labels: tuple[Any, ...]
    family: Family
    record: FitRecord
    n_jobs: int | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def basis(self) -> Basis: ...

    @property
    @abstractmethod
    def propensity_model(self) -> PropensityModel: ...

    @property
    @abstractmethod
    def uses_propensity(self) -> bool:
        """Whether the propensity is a covariate of the prognostic forest."""

    @abstractmethod
    def effect_draws(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray: ...

    def each_effect_draws(
        self, query: Query, t0: Treatments, treatments: Sequence[Treatments]
    ) -> Iterable[np.ndarray]:
        return (self.effect_draws(query, t0, t1) for t1 in treatments)

    @abstractmethod
    def effect_mean(self, query: Query, t0: Treatments, t1: Treatments) -> np.ndarray: ...

    @abstractmethod
    def link_effects(self) -> list[Contrast]:
        """Functions that give the effect on the family's other scales, such as that of probits."""

    @abstractmethod
    def outcome_draws(self, query: Query, t: Treatments) -> np.ndarray: ...

    @abstractmethod
    def score(self, rows: Any, treated_as: float | None) -> Score | None:
        """For an average over these rows, or those that were `treated_as`, if it has one.

        `rows` are the `ObservedRows` that its `fit` or `observe` made.
        """

    @abstractmethod
    def can_predict_outcomes(self, query: Query) -> bool:
        """Whether these rows have all that `outcome_draws` needs."""

    @abstractmethod
    def refit(self, sample: Sample, settings: Settings, seed: SeedSequence) -> EffectModel:
        """A model of the same design for other rows, which bring their propensities."""

    @abstractmethod
    def risk_ratio(self) -> Contrast:
        """The function that gives its draws, or an error if the outcome has no risks."""

    @abstractmethod
    def block_propensities(self, query: Query) -> np.ndarray: ...

    @abstractmethod
    def prognostic_splits(self) -> Splits: ...

    @abstractmethod
    def effect_splits(self, t0: Treatments, t1: Treatments) -> list[Splits]:
        """Of each forest behind a contrast: two, if it is between two treated arms."""

    # A design overrides the following where its effect is more than a contrast of two means.

    @property
    def estimand(self) -> Estimand:
        return Estimand()

    @property
    def is_part(self) -> bool:
        """Whether it answers for another effect of its fit than the one that the fit gives."""
        return False

    @property
    def assigned(self) -> Treatment:
        """What the propensity, and so the overlap and balance, are of."""
        return self.treatment

    @property
    def uses_baseline(self) -> bool:
        """Whether its effects may depend on W and the propensity."""
        return bool(self.family.link)

    @property
    def does_without_propensity(self) -> bool:
        """Whether they then rest on X alone if the propensity's model was not saved."""
        return self.family.optional_propensity

    @property
    def statistics(self) -> tuple[str, ...]:
        """Those of the predictive check."""
        return self.family.statistics

    @property
    def event_study(self) -> EventStudy | None:
        """If it follows units over time."""
        return None

    def selected(self, selection: Any) -> Any:
        """The `Selection` that averages over some observed rows, if the usual one will not do."""
        return selection

    def for_other_rows(self) -> EffectModel:
        """Itself, with words that hold for rows of which only the covariates are known."""
        return self

    def problems(self) -> list[str]:
        """Nothing if the fit is healthy."""
        return find_problems(self.record, self.basis.reach(0.0, 0.0))

    def observe(self, sample: Sample, query: Query) -> ObservedRows:
        """Other rows than its own, made ready for its `score`."""
        chances = response_chances(sample, SeedSequence(0))
        return ObservedRows.of(sample, query, response_weights(sample, chances))

    def steps(self, t0: float, t1: float) -> np.ndarray:
        """How far each error that its score measures moves this effect."""
        return np.append(self.basis.error_steps(t0, t1), 0.0)

    def part_shifts(
        self, parts: np.ndarray, errors: np.ndarray, contrasts: list[Any]
    ) -> np.ndarray:
        """What those errors add to the averages of `part_draws`. The arrays are [..., draw]."""
        return np.einsum("pe,ed->pd", [self.steps(*pair) for pair in contrasts], errors)

    def relevance(self, query: Query) -> np.ndarray | None:
        """Each row's chance of being among the estimand's units, unless all rows are."""
        return None

    def weights_within(self, query: Query, arm: int) -> np.ndarray | None:
        """Factors on the `relevance` of rows that are known to have had this arm."""
        return None

    def usual_doses(self, query: Query) -> np.ndarray | None:
        """If the model knows the slope at these doses alone."""
        return None

    def elasticities(self, query: Query, t: Treatments) -> np.ndarray:
        """[2, draw, row]: the dose times the slope there, and the mean outcome."""
        slopes = (
            self.effect_draws(query, 0.0, 1.0)
            if not self.basis.is_curved
            else slope(self.effect_draws, self.curve, query, t)
        )
        return np.stack([t * slopes, self.outcome_draws(query, t)])

    @property
    def n_parts(self) -> int:
        return len(self.basis.unit_contrasts)

    def part_draws(self, query: Query, contrasts: list[Any]) -> list[np.ndarray]:
        """What `measures` needs the averages of."""
        controls, others = zip(*contrasts, strict=True)
        if self.basis.n_arms and len(set(controls)) == 1:
            return list(self.each_effect_draws(query, controls[0], others))
        return [self.effect_draws(query, *pair) for pair in contrasts]

    def measures(self, parts: np.ndarray, t0: float, t1: float) -> dict[str, np.ndarray]:
        """The draws of each line of a summary, from averages given as [part, draw]."""
        weights = self.basis.marginal_weights(t0, t1)
        return {self.estimand.measure: np.einsum("a,ad->d", weights, parts)}

    @property
    def n_chains(self) -> int:
        return self.record.average.shape[1]

    @property
    def size(self) -> int:
        """The number of draws in all chains."""
        return self.record.average[0].size

    @property
    def caption(self) -> Caption:
        return Caption(self.estimand.name, self.treatment, self.outcome, self.estimand.among)

    @property
    def covariate_names(self) -> list[Hashable]:
        return self.x_encoder.names + self.w_encoder.names

    @property
    def family_in_words(self) -> str:
        """For printed results: the family's name, what it means, and how labels were scored."""
        family = self.family
        described = f" ({family.description})" if family.description else ""
        return f"Outcome family: {family.name}{described}. {self.outcome.scoring}".rstrip()

    @property
    def notes(self) -> list[str]:
        """For printed averages: what they mean, the family, and any missing outcomes."""
        notes = self.estimand.meaning, self.family_in_words, str(self.record.missing or "")
        return list(filter(None, notes))

    @property
    def curve(self) -> DoseCurve:
        if not isinstance(self.basis, DoseCurve):
            raise ValueError(
                "This needs the curve of a dose, as doses= does: fit with discrete_treatment=False "
                "and dose_curve=True, and without an instrument, which gives a straight line."
            )
        return self.basis

    def expected_doses(self, query: Query) -> np.ndarray | None:
        """[row, 1], unless the rows lack what the propensity needs."""
        can_predict = self.propensity_model.reads_codes and query.w is not None
        return self.propensities(query) if can_predict else query.propensity

    def check_support(self, query: Query, *treatments: Treatments) -> None:
        if self.basis.is_curved:
            warn_if_unsupported(self.curve, self.expected_doses, query, *treatments)

    def encode_contrast(self, T0: Any, T1: Any) -> tuple[Any, Any]:
        return self.treatment.encode(T0, "T0"), self.treatment.encode(T1, "T1")

    def comparisons(self, T0: Any, T1: Any) -> tuple[Any, tuple[Any, ...]]:
        """The control and the treatments to compare with it, as labels."""
        if not all(map(self.treatment.is_one, (T0, T1))):
            raise ValueError("T0 and T1 must each be one treatment, the same for every row.")
        T0, arms = self.treatment.comparisons(T0, T1)
        for arm in arms:
            if np.array_equal(*self.encode_contrast(T0, arm)):
                raise ValueError(f"T0 and T1 are both {T0!r}: there is nothing to compare.")
        return T0, arms

    def filled_rows(self, X: Any, *others: Any) -> np.ndarray | None:
        """The mask of the rows that averages count; None if that is all of them.

        A row without any value is an empty one, unless a training row was like it.
        """
        if is_scalar(X) or len(self.x_encoder.names) < 2 or self.record.has_rows_without_x:
            return None
        kept = filled({"X": X})
        by_row = [each for each in others if not self.treatment.is_one(each)]
        if kept.all() or not kept.any() or any(len(each) != len(kept) for each in by_row):
            return None  # `cases` names any fault
        return kept

    def query(self, X: Any, W: Any = None, propensity: Any = None, groups: Any = None) -> Query:
        """Check and code rows, for any question."""
        return self.cases(X, W, propensity, groups, for_outcomes=True).query

    def cases(
        self,
        X: Any,
        W: Any = None,
        propensity: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
        *,
        for_outcomes: bool = False,
        **treatments: Any,
    ) -> Cases:
        """Check and code rows, with treatments under the names that messages should use."""
        coded = {name: self.treatment.encode(value, name) for name, value in treatments.items()}
        vectors = {name: treatments[name] for name in coded if np.ndim(coded[name])}
        n_rows = count_rows(
            X=X, W=W, propensity=propensity, groups=groups, sample_weight=sample_weight, **vectors
        )
        query = self._encode(X, W, propensity, groups, n_rows)
        can_run = self.propensity_model.can_run
        needs_propensity = for_outcomes and can_run
        if self.uses_baseline:
            needs_propensity = can_run or not self.does_without_propensity
        if needs_propensity and propensity is None and query.w is not None:
            table = partial(side_by_side, self.x_encoder, X, self.w_encoder, W)
            query = replace(query, propensity=self.propensity_model.predict_table(table, query))
        self.check_support(query, *coded.values())
        # Copies, since inference results read them later, when the caller's may have changed.
        return Cases(query, tuple(map(copy.copy, coded.values())))

    def contrast_cases(self, X: Any, T0: Any, T1: Any, *others: Any) -> Cases:
        """With defaults for a T0 or T1 that is None. `others` go to `cases`."""
        T0, T1 = self.treatment.complete_contrast(T0, T1)
        return self.cases(X, *others, T0=T0, T1=T1)

    @property
    def guard(self) -> EffectGuard:
        return EffectGuard(self.record.outcome_range, self.basis)

    def effects(self, cases: Cases) -> LazyDraws:
        functions = self.effect_draws, self.effect_mean
        return LazyDraws(*functions, cases, self.size, self.n_jobs, self.guard)

    def marginal_effects(self, cases: Cases) -> list[LazyDraws]:
        """Only a curve's depend on the treatment, which is the cases' argument if they have one."""
        if not (self.basis.is_curved and cases.arguments):
            contrasts = self.basis.unit_contrasts
            each = [self.effects(Cases(cases.query, pair)) for pair in contrasts]
            if not self.family.link or len(each) == 1:
                return each
            # Under a link, each arm's effect needs the forests of all.
            arms = [arm for _, arm in contrasts]
            together = partial(self.each_effect_draws, t0=contrasts[0][0], treatments=arms)
            return [replace(draws, together=together) for draws in each]
        draws, mean = (partial(slope, f, self.curve) for f in (self.effect_draws, self.effect_mean))
        return [LazyDraws(draws, mean, cases, self.size, self.n_jobs)]

    def outcomes(self, X: Any, T: Any, W: Any, propensity: Any, groups: Any) -> LazyDraws:
        cases = self.cases(X, W, propensity, groups, for_outcomes=True, T=T)
        return LazyDraws(self.outcome_draws, None, cases, self.size, self.n_jobs)

    def risk_ratios(self, X: Any, T0: Any, T1: Any, *others: Any) -> LazyDraws:
        draws_of, cases = self.risk_ratio(), self.contrast_cases(X, T0, T1, *others)
        return LazyDraws(draws_of, None, cases, self.size, self.n_jobs)

    def propensities(self, query: Query) -> np.ndarray:
        """[row, propensity]."""
        return np.concatenate([part for _, part in self.map_blocks(self.block_propensities, query)])

    def map_blocks(
        self, function: Callable[[Query], Any], query: Query
    ) -> Iterator[tuple[slice, Any]]:
        """Yield each span of rows with its result, for spans whose draws are small."""
        return map_blocks(function, query, self.size, self.n_jobs)

    def check(self) -> None:
        """Refuse a model from a file if its parts do not belong together."""
        basis, treatment = self.basis, self.treatment
        basis.check()
        fits_treatment = basis.accepts(treatment) and basis.n_arms == len(treatment.arms)
        if not (fits_treatment and basis.size > 0 and self._suits_family()):
            raise ValueError("Its trees are for another kind of treatment or outcome.")
        sizes = len(self.covariate_names), len(self.assigned.stratum_labels), len(self.statistics)
        self.record.check((len(basis.unit_contrasts), *self.record.average.shape[1:]), *sizes)
        if self.record.follow_up and not self.outcome.is_timed:
            raise ValueError("Its record of the fit is for another kind of outcome.")
        # These two read every other entry.
        self.problems()
        chain_remarks(self.record)

    def _suits_family(self) -> bool:
        return self.family.accepts(self.outcome, self.basis)

    def _encode(self, X: Any, W: Any, propensity: Any, groups: Any, n_rows: int) -> Query:
        if X is None and self.x_encoder.names:
            raise ValueError(
                "The model was fitted with X, so pass X: the rows to predict for. A loaded model "
                "has none of its own."
            )
        if groups is not None:
            groups = encode_groups(groups, self.group_labels)
            groups = groups if len(groups) == n_rows else groups.repeat(n_rows)  # one for all
        if propensity is not None:
            propensity = check_propensity(propensity, self.assigned, n_rows)
        lacks_w = W is None and bool(self.w_encoder.names)
        return Query(
            x=codes_of(self.x_encoder, X, "X", n_rows),
            w=None if lacks_w else codes_of(self.w_encoder, W, "W", n_rows),
            propensity=propensity,
            groups=groups,
        )


class Fitted(NamedTuple):
    """What a design's `fit` gives."""

    model: EffectModel
    rows: ObservedRows
    is_targeted: bool  # whether its draws' average over all those rows is the doubly robust one
