"""What the estimators with an instrument or a mediator share."""

from dataclasses import replace

from dowhy_sbcf._designs.two_stages.model import TwoStages
from dowhy_sbcf._estimators.forest import ForestEstimator
from dowhy_sbcf._public.confounding import ConfoundingEstimator
from dowhy_sbcf._storage import Fit


class TwoStageEstimator(ForestEstimator, ConfoundingEstimator):
    @property
    def horizon_(self) -> float | None:
        """The time up to which effects are counted; None unless the fit had ``event``."""
        return self._fits[0].model.outcome.horizon

    def _seen_as(self, view: str) -> Fit:
        fits = []
        for fit in self._fits:
            assert isinstance(fit.model, TwoStages)
            fits.append(replace(fit, model=fit.model.seen_as(view)))
        return Fit.of_all(fits)
