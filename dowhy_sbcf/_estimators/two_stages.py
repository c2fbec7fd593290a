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
        self._refuse(
            {
                "discrete_treatment=False": self._for_doses,
                "outcome_family": "It fits every outcome on its own scale: leave outcome_family at "
                "'auto'.",
                "missing_outcome='at_random'": "Drop the rows without an outcome, and pass the "
                "inverse of the others' chance of having one as sample_weight.",
            }
        )
        return settings

    def _seen_as(self, view: str) -> Fit:
        model = self._fit.model
        assert isinstance(model, TwoStages)
        return replace(self._fit, model=model.seen_as(view))
