"""What the estimators with an instrument or a mediator share."""

from dataclasses import replace
from typing import Any

from dowhy_sbcf._designs.two_stages.model import TwoStages
from dowhy_sbcf._estimators.forest import ForestEstimator
from dowhy_sbcf._model import Settings
from dowhy_sbcf._storage import Fit


class TwoStageEstimator(ForestEstimator):
    _for_doses: str  # the way out

    def _settings(self, inference: Any) -> Settings:
        settings = super()._settings(inference)
        refused = {
            "discrete_treatment=False": (not self.discrete_treatment, self._for_doses),
            f"outcome_family={self.outcome_family!r}": (
                self.outcome_family not in ("auto", "normal"),
                "It fits every outcome on its own scale: leave outcome_family at 'auto'.",
            ),
            "missing_outcome='at_random'": (
                settings.allows_missing_outcomes,
                "Drop the rows without an outcome, and pass the inverse of the others' chance of "
                "having one as sample_weight.",
            ),
            "horizon": (settings.horizon is not None, "Only ShrinkageBCF fits a time to an event."),
        }
        for option, (is_set, way_out) in refused.items():
            if is_set:
                raise ValueError(f"{self._kind} does not take {option}. {way_out}")
        return settings

    def _seen_as(self, view: str) -> Fit:
        model = self._fit.model
        assert isinstance(model, TwoStages)
        return replace(self._fit, model=model.seen_as(view))
