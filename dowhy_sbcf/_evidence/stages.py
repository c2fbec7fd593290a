"""Evidence with an instrument or a mediator, whose scores only a fit to the same rows can give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.tables import take_rows
from dowhy_sbcf._effects import EffectModel, Observations, Selection
from dowhy_sbcf._evidence.observed import Evidence
from dowhy_sbcf._model import Settings


@dataclass(frozen=True, eq=False)
class StagedEvidence(Evidence):
    """The target's `selection` has that fit. Its model, which is judged, may be another."""

    def scores(self, part: Target, rows: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return self._scores[:, rows]

    def refit(self, rows: np.ndarray, settings: Settings, seed: int) -> EffectModel:
        seen: Any = self.rows
        stages = seen.stages.take(
            rows, None if self.model.record.overlap is None else self.sample.propensity
        )
        self.check_part(stages.second)
        with muted(UserWarning):  # the first fit has said it all
            return self.model.refit(
                stages, replace(settings, progress=False), np.random.SeedSequence(seed)
            )

    def compared(
        self, selection: Selection, arm: Target
    ) -> tuple[Evidence, float, np.ndarray | None]:
        design: Any = selection.model
        with muted(UserWarning):
            (model, rows, _), contrast, factor, denominators = design.comparison(
                selection, arm.contrast, self.settings
            )
        model, settings = (
            replace(model, n_jobs=design.n_jobs),
            replace(self.settings, outcome_family="normal"),
        )
        labels = [model.treatment.arms[int(t)] if model.treatment.arms else t for t in contrast]
        target = replace(arm, model=model, query=rows.query, control=labels[0], arms=(labels[1],))
        return (
            Evidence(target, replace(self.observations, rows=rows), settings, None),
            factor,
            denominators,
        )

    @cached_property
    def _scores(self) -> np.ndarray:
        """[arm, row]: the fit's effect, plus the row's part in the correction of the average."""
        own = self.target.selection
        assert own.seen is not None
        own = replace(own, seen=replace(own.seen, doubly_robust=True))
        if own.correction is None:
            raise ValueError(
                "The instrument is too weak, or the treatment too well explained by the "
                "covariates, for these rows to judge anything. Pass more rows."
            )
        arms = replace(self.target, model=own.model, query=own.query, given_w=True).each_arm()
        corrections = (own.correction.by_row(own.model.steps(*arm.contrast)) for arm in arms)
        return np.array(
            [
                arm.means() + each / own.unit_shares
                for arm, each in zip(arms, corrections, strict=True)
            ]
        )


def coded_stages(model: Any, given: dict[str, Any], settings: Settings) -> tuple[Observations, Any]:
    """Any rows that come with all the arguments that the fit had, and their two stages."""
    further = model.estimand.further
    if further not in given:
        raise TypeError(
            f"The model was fitted with {further}: pass {further}= too, beside Y= and T=."
        )
    seen = Observations.of(model.whole, given, settings)
    columns = (take_rows(given.get(name), seen.kept) for name in (further, "propensity"))
    return seen, model.stages_of(seen.rows.sample, *columns)


def fitted_to(model: Any, given: dict[str, Any], settings: Settings) -> Selection:
    """All of those rows, with a fit of the same design to them."""
    seen, stages = coded_stages(model, given, settings)
    with muted(UserWarning):
        own = replace(settings, model_propensity="auto", progress=False)
        judge, rows, is_targeted = model.fit_again(stages, own, np.random.SeedSequence(0))
    return Selection.of(judge, replace(seen, rows=rows, is_targeted=is_targeted))
