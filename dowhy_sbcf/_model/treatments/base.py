"""How a treatment enters the model, and what follows from that for its propensity."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._model.propensity import PropensityTarget

Treatments = np.ndarray | float  # coded: one for all rows, or one for each
Terms = list[tuple[float, Treatments]]  # a weighted sum of the outcomes under some treatments
OVERLAP_BINS = 40
Histograms = tuple[str, list[tuple[str, np.ndarray]]]  # of what, and each one's name and counts


class AIPWWeights(NamedTuple):
    """What each row's residual counts for in the doubly robust average."""

    shares: np.ndarray  # of each row in the average
    effects: np.ndarray  # [regressor, row]: summed with the outcomes, these give its effect
    control: np.ndarray  # [row]: and these give the control's mean, if there is a control


class Representer(NamedTuple):
    """The weights that turn outcomes into an average effect, by row."""

    values: np.ndarray
    mean_squares: np.ndarray  # given the covariates where that is known, which is less noisy
    compared: np.ndarray  # whether the row's treatment bears on the effect


@dataclass(frozen=True)
class Overlap(ABC):
    """How far the training rows could have had other treatments."""

    edges: np.ndarray
    counts: np.ndarray  # [regressor, set of rows, bin]
    poor_share: float | None  # of the rows, where that has a meaning

    @abstractmethod
    def problems(self) -> list[str]: ...

    @abstractmethod
    def histograms(
        self, treatment: Treatment, T0: Any, T1: Any, most: int, width: int
    ) -> Histograms:
        """At most `most` for this contrast, with each name and label shortened to `width`."""


class Basis(ABC):
    """Turns a treatment into regressors, each of which multiplies its own effect forest."""

    size: int  # the number of regressors
    n_arms: int
    scale: float  # the treatment's units in one unit of a regressor
    allows_link: ClassVar[bool] = True  # whether a link function may bend the effect
    is_curved: ClassVar[bool] = False  # so that no marginal effect gives all of its contrasts
    assumptions: ClassVar[tuple[str, ...]] = ()  # for a report to list as what the data cannot show

    @classmethod
    @abstractmethod
    def accepts(cls, treatment: Treatment) -> bool: ...

    @classmethod
    @abstractmethod
    def of(cls, sample: Sample) -> Basis: ...

    @abstractmethod
    def regressors(self, t: Treatments) -> np.ndarray:
        """[regressor, row], with one row for a scalar."""

    @property
    def straight(self) -> Basis:
        """The leading regressors, which the propensity predicts. Any others are shrunk."""
        return self

    @property
    def shrinkage(self) -> tuple[float, float]:
        """Of those others' forests: the median of a half-Cauchy scale, and a share of the trees."""
        return 1.0, 1.0

    @property
    def compared(self) -> Basis:
        """The basis of the user's contrasts, if the posterior's has more to it."""
        return self

    @property
    def n_indexed(self) -> int:
        """The number of leading regressors whose effects have indexes beside their forests."""
        return self.straight.size

    def companions(self, regressor: int) -> list[int]:
        """The regressors that together make the effect of one of the `straight` ones."""
        return [regressor]

    @property
    def reference(self) -> float:
        """The treatment under which a row's baseline is taken."""
        return 0.0

    def terms(self, t0: Treatments, t1: Treatments) -> Terms:
        """What a contrast stands for."""
        return [(-1.0, t0), (1.0, t1)]

    def steps(self, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self.regressors(t1) - self.regressors(t0)

    @property
    def unit_contrasts(self) -> list[tuple[float, float]]:
        """The two treatments of each marginal effect. A curve has fewer than it has regressors."""
        return [(0.0, 1.0 + index) for index in range(self.propensity_target.size)]

    def marginal_weights(self, t0: float, t1: float) -> np.ndarray:
        """A contrast in terms of the marginal effects, whose traces a fit records."""
        return np.ravel(self.steps(t0, t1))[: len(self.unit_contrasts)] * self.scale

    @property
    def typical_step(self) -> float:
        """A marginal effect times this should lie within the outcome's range."""
        return self.scale

    def reach(self, t0: Treatments, t1: Treatments) -> Treatments:
        """How many times the outcome's range an effect may be, before it must be wrong."""
        return 1.0

    @abstractmethod
    def unadjusted_effect(
        self, y: np.ndarray, t: np.ndarray, weights: np.ndarray, t0: float, t1: float
    ) -> float: ...

    @property
    @abstractmethod
    def propensity_target(self) -> PropensityTarget: ...

    @abstractmethod
    def propensity_for(self, scores: np.ndarray, t: float) -> np.ndarray:
        """The one score for each row that bears on treatment `t`."""

    @abstractmethod
    def aipw_weights(self, sample: Sample, scores: np.ndarray) -> AIPWWeights | None:
        """None if the propensity leaves nothing to weigh."""

    @abstractmethod
    def representer(
        self,
        t: np.ndarray,
        scores: np.ndarray,
        weights: np.ndarray,
        t0: float,
        t1: float,
        treated_as: float | None,
    ) -> Representer:
        """For the average over all rows, or over those that were `treated_as`."""

    @abstractmethod
    def exposures(self, t: np.ndarray, scores: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """How far each row's treatment lies from the usual, with the step from t0 to t1 as 1."""

    @abstractmethod
    def aipw_intercepts(self, control: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The change of intercept that goes with these corrections of the control and effects."""

    @abstractmethod
    def overlap(self, sample: Sample, scores: np.ndarray, trusted: bool) -> Overlap:
        """Scores that are not `trusted` have their calibration checked too."""

    @abstractmethod
    def balance_contrasts(
        self, t: np.ndarray, scores: np.ndarray | None, weights: np.ndarray
    ) -> np.ndarray:
        """[raw and then adjusted, comparison, row]: times a column, these measure its imbalance."""

    def check(self) -> None:  # noqa: B027
        """Refuse one from a file if it is damaged."""
