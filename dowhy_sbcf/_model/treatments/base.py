"""How a treatment enters the model, and what follows from that for its propensity."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._model.propensity import TRUSTED_OVERLAP, PropensityTarget
from dowhy_sbcf._model.terms import BASELINE, Model, TermDraws
from dowhy_sbcf._model.treatments.dose_grid import Tabulated

Treatments = np.ndarray | float  # coded: one for all rows, or one for each
WeightedSum = list[tuple[float, Treatments]]  # of the outcomes under some treatments
# For some treatments: the average response as [draw, treatment], and the sd of the noise.
Pilot = Callable[[list[float]], tuple[np.ndarray, float]]
OVERLAP_BINS = 40
_FAVOUR = 0.85  # of the prior probability of a split
Histograms = tuple[str, list[tuple[str, np.ndarray]]]  # of what, and each one's name and counts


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


class Misfit(NamedTuple):
    """What a pilot fit, without its shrunk terms, leaves unexplained of some rows."""

    sample: Sample
    residuals: np.ndarray  # on the scale of the linear predictor
    tilts: np.ndarray  # what each row's own slope explains, beyond the mean slope
    precisions: np.ndarray
    modifiers: np.ndarray  # the covariates on which an effect may depend
    row_share: float  # of all that the fit has


class EffectTerm(NamedTuple):
    """One of a treatment's regressors, which multiplies a constant and a surface."""

    name: str
    marginal: int | None  # the marginal effect that it is a part of
    # If it is most likely not needed: the median of its half-Cauchy scale, and its share of trees.
    shrinkage: tuple[float, float] | None = None
    indexed: bool = True  # whether curves of indexes stand beside its forest
    largest_sd: float = np.inf  # of its constant
    starts_late: bool = False  # in burn-in
    favoured: tuple[int, ...] = ()  # the covariates on which its forest should mostly split
    by_cluster: bool = True  # whether clusters have slopes on it; those without come last

    def split_weights(self, usual: np.ndarray) -> np.ndarray:
        if not self.favoured:
            return usual
        own = usual * np.isin(np.arange(len(usual)), self.favoured)
        return (1 - _FAVOUR) * usual + _FAVOUR * own * usual.sum() / own.sum()


class Basis(ABC):
    """Turns a treatment into regressors, each of which multiplies its own effect forest."""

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

    @property
    @abstractmethod
    def effect_terms(self) -> list[EffectTerm]: ...

    @abstractmethod
    def regressors(self, t: Treatments) -> np.ndarray:
        """[effect term, row], with one row for a scalar."""

    @property
    def size(self) -> int:
        return len(self.effect_terms)

    @property
    def straight(self) -> Basis:
        """Without the terms that are shrunk. The propensity predicts the regressors that stay."""
        return self

    @property
    def widened(self) -> Basis:
        """With any further regressors, along which the model's errors are measured too."""
        return self

    def terms_of(self, marginal: int) -> list[int]:
        return [k for k, term in enumerate(self.effect_terms) if term.marginal == marginal]

    def constant_shifts(self, effects: np.ndarray) -> np.ndarray:
        """[term, ...]: what moves the marginal effects by `effects`, in units of the regressors."""
        nothing, terms = np.zeros(effects.shape[1:]), self.effect_terms
        return np.array([nothing if term.shrinkage else effects[term.marginal] for term in terms])

    # The next six serve a response that is a curve.

    def shaped(self, pilot: Pilot, sample: Sample, propensities: np.ndarray | None) -> Basis:
        """With its terms fitted to the average response that a pilot fit finds."""
        return self

    def varied(self, misfit: Callable[[], Misfit]) -> Basis:
        """With room for the shapes that the pilot missed, in all rows or in some."""
        return self

    def with_shared_terms(self, model: Model, t: np.ndarray) -> Model:
        return model

    def shared_curve(self, terms: dict[str, TermDraws]) -> np.ndarray:
        """[draw, knot]: the sum of those terms."""
        return terms[BASELINE].coefficients[:, :0]

    def tabulated(self, values: np.ndarray) -> Tabulated | None:
        return None

    def shapes(self, t: np.ndarray) -> np.ndarray:
        """[shape, row]: between them, these can mimic most curves that the model might find."""
        return np.zeros((0, len(t)))

    @property
    def reference(self) -> float:
        """The treatment under which a row's baseline is taken."""
        return 0.0

    @property
    def anchors(self) -> list[float]:
        """Treatments whose outcomes, between them, fix the level and the marginal effects."""
        return [float(arm) for arm in range(self.n_arms)]

    def loadings(self, t: Treatments) -> np.ndarray:
        """[anchor, row]: each treatment as a weighted mean of those."""
        above = self.straight.regressors(t) + 0.5
        return np.vstack([1 - above.sum(axis=0), above])

    def contrast(self, t0: Treatments, t1: Treatments) -> WeightedSum:
        """What a contrast stands for."""
        return [(-1.0, t0), (1.0, t1)]

    def steps(self, t0: Treatments, t1: Treatments) -> np.ndarray:
        return self.regressors(t1) - self.regressors(t0)

    def error_steps(self, t0: Treatments, t1: Treatments) -> np.ndarray:
        """How far an error along each regressor of the `widened` basis moves a contrast."""
        return self.steps(t0, t1)

    @property
    def unit_contrasts(self) -> list[tuple[float, float]]:
        """The two treatments of each marginal effect. A curve has fewer than it has regressors."""
        return [(0.0, 1.0 + index) for index in range(self.propensity_target.size)]

    def marginal_weights(self, t0: Treatments, t1: Treatments) -> np.ndarray:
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
    def propensity_for(self, propensities: np.ndarray, t: float) -> np.ndarray:
        """The one propensity for each row that bears on treatment `t`."""

    @abstractmethod
    def riesz_weights(
        self,
        t: np.ndarray,
        propensities: np.ndarray,
        weights: np.ndarray,
        treated_as: float | None = None,
        trusted_overlap: float = TRUSTED_OVERLAP,
    ) -> np.ndarray | None:
        """[each effect term and then the level, row]: summed with the outcomes, these measure it.

        They are for the average over all rows, or over those that were `treated_as`. None if the
        propensity leaves nothing to weigh.
        """

    @abstractmethod
    def overlap(self, sample: Sample, propensities: np.ndarray, trusted: bool) -> Overlap:
        """Propensities that are not `trusted` have their calibration checked too."""

    @abstractmethod
    def balance_contrasts(
        self, t: np.ndarray, propensities: np.ndarray | None, weights: np.ndarray
    ) -> np.ndarray:
        """[raw and then adjusted, comparison, row]: times a column, these measure its imbalance."""

    def check(self) -> None:  # noqa: B027
        """Refuse one from a file if it is damaged."""
