"""A dose whose effect is a curve, which may differ with the covariates.

All rows share one free curve, a small forest of the dose alone. Each row adds its own multiples of
a straight line and of up to two *bends*: the average curve that a pilot fit found, which lets the
response be stronger or weaker, and that curve's slope, which lets it come earlier or later.
If the pilot's residuals show that shapes differ by more than that, local bends are added.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from dowhy_sbcf._data import Sample, Treatment, Variable
from dowhy_sbcf._data.treatments import ONE_UNIT, is_one_unit
from dowhy_sbcf._model import priors
from dowhy_sbcf._model.regression import unexplained
from dowhy_sbcf._model.terms import BASELINE, Model, Term, TermDraws
from dowhy_sbcf._model.treatments.base import (
    EffectTerm,
    Misfit,
    Pilot,
    Treatments,
    WeightedSum,
)
from dowhy_sbcf._model.treatments.dose_grid import (
    FEW_DOSES,
    JUMP,
    MAX_KNOTS,
    Tabulated,
    place_knots,
)
from dowhy_sbcf._model.treatments.dose_shapes import differing_shapes, faint_waves, local_bends
from dowhy_sbcf._model.treatments.linear_dose import LinearDose
from dowhy_sbcf._model.treatments.support import Support
from dowhy_sbcf._model.weights import standardise
from dowhy_sbcf._sampler import pad_codes

_REACH = 3.0  # in ranges of the outcome
# The slope is averaged over these chords. The tails get their own, in case of an outlier.
_N_CHORDS, _TAILS = 10, np.array([0.01, 0.99])
_SLOPE_STEP = 0.05  # of the distance between knots
_LEAST_NEW = 0.02  # of a bend's variance that the regressors before it must leave unexplained
_CLEAR = 3.0  # the least ratio of a bend's mean square to its posterior variance
_CUBIC_SHARE = 0.6  # of its correction: all of it would add more noise than it removes bias
_LOCAL_SHRINKAGE = 0.15, 0.25
_USUAL_NOISE = 0.5  # in sds of the outcome
_N_COSINES, _JUMP_SIZE = 6, 2.0
# The curve's scale is the median of a half-Cauchy: it is straight unless it must bend.
_CURVE_SCALE, _CONSTANT_BEND_SD = 0.03, 0.01
_COSINE_SD, _CURVE_SCALE_A_BEND = 1.5, 2.0  # times the size of the bend that a pilot found
_MEDIAN_REACH, _BLUR = 0.08, 0.04  # shares of the knots
_CUTS = np.linspace(1, 65535, 257, dtype=np.float32)[1:-1]


@dataclass(frozen=True, eq=False)
class DoseCurve(LinearDose):
    knots: np.ndarray
    places: np.ndarray
    bends: np.ndarray  # [bend, knot], each with mean 0 and sd 1/2
    support: Support
    bend_size: float = 0.0  # the sd of the pilot's average curve about a straight line
    prior_factor: float = 1.0  # on the prior sds of a bend that the pilot did not find
    # Only the fit needs these three, so they are not saved.
    doubts: np.ndarray | None = None  # [wave, knot] that may hide in a curve that looks straight
    n_local: int = 0  # of the last bends
    modifiers: tuple[int, ...] = ()  # the covariates with which the shape was found to differ
    allows_link = is_curved = True
    assumptions = (
        "The response at doses that such rows were never given. The curve is a guess there.",
    )

    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def accepts(cls, treatment: Treatment) -> bool:
        return treatment.is_curved

    @classmethod
    def of(cls, sample: Sample) -> DoseCurve:
        """Until it is `shaped`, its one bend is a parabola."""
        line = LinearDose.of(sample)
        knots, places = place_knots(sample.t[sample.row_weights > 0])
        support = Support.of(knots, sample.t, sample.row_weights, None)
        bends = _independent([], knots, places, support.shares[0])
        return cls(line.centre, line.scale, knots, places, bends, support)

    def shaped(self, pilot: Pilot, sample: Sample, propensities: np.ndarray | None) -> DoseCurve:
        curves, noise_sd = pilot(self.knots.tolist())
        basis = replace(
            self, support=Support.of(self.knots, sample.t, sample.row_weights, propensities)
        )
        bent = unexplained(curves, _line(self.knots, self.shares), self.shares)
        if self.shares @ bent.mean(axis=0) ** 2 <= _CLEAR * self.shares @ bent.var(axis=0):
            # With little noise, a bend of the usual prior size would hardly be shrunk.
            return replace(basis, prior_factor=min(noise_sd / _USUAL_NOISE, 1.0) ** 2)
        # A running median keeps a step, but no spike that the pilot fitted to noise.
        window = 1 if self.has_few_doses else 2 * int(_MEDIAN_REACH * len(self.knots)) + 1
        curve = median_filter(curves.mean(axis=0), window, mode="nearest")
        slope = np.gradient(gaussian_filter1d(curve, _BLUR * len(curve), mode="nearest"))
        bends = _independent([curve, slope], self.knots, self.places, self.shares)
        size = float(np.sqrt(self.shares @ bent.mean(axis=0) ** 2))
        return replace(basis, bends=bends, bend_size=size)

    def varied(self, misfit: Callable[[], Misfit]) -> DoseCurve:
        left, line, basis = misfit(), _line(self.knots, self.shares), self
        shared = self.bends if self.bend_size else self.bends[:0]
        if not self.bend_size:
            basis = replace(self, doubts=faint_waves(left, self.knots, self.places, line))
        known = np.vstack([line, shared])
        shapes, modifiers = differing_shapes(left, self.knots, self.places, known)
        if not modifiers:
            return basis
        local = local_bends(shapes, known, self.places, self.shares)
        bends = np.vstack([shared, local])
        return replace(basis, bends=bends, n_local=len(local), modifiers=modifiers)

    @property
    def effect_terms(self) -> list[EffectTerm]:
        """It is the shared curve, and not these, that should carry the average bend."""
        is_bent, factor = bool(self.bend_size), self.prior_factor
        shrinkage, sd = (0.2 if is_bent else 0.05 * factor, 0.5), _CONSTANT_BEND_SD * factor
        bend = EffectTerm("bend", 0, largest_sd=sd, favoured=self.modifiers)
        usual = bend._replace(shrinkage=shrinkage, indexed=is_bent, starts_late=not is_bent)
        local = bend._replace(shrinkage=_LOCAL_SHRINKAGE, indexed=False, by_cluster=False)
        bends = [usual] * (len(self.bends) - self.n_local) + [local] * self.n_local
        named = [each._replace(name=f"bend {number}") for number, each in enumerate(bends, 1)]
        return super().effect_terms + named

    @property
    def straight(self) -> LinearDose:
        return LinearDose(self.centre, self.scale)

    @cached_property
    def widened(self) -> DoseCurve:
        """The bends are the pilot's, so the curve may be wrong in a way that neither has."""
        known = np.vstack([_line(self.knots, self.shares), self.bends])
        cubic = unexplained((self.places[None] - 0.5) ** 3, known, self.shares)
        sd = np.sqrt(self.shares @ cubic[0] ** 2)
        return replace(self, bends=np.vstack([self.bends, cubic / sd / 2])) if sd > 1e-6 else self

    def error_steps(self, t0: Treatments, t1: Treatments) -> np.ndarray:
        steps = self.widened.steps(t0, t1)
        return np.vstack([steps[: self.size], _CUBIC_SHARE * steps[self.size :]])

    def with_shared_terms(self, model: Model, t: np.ndarray) -> Model:
        scale = _CURVE_SCALE * self.prior_factor + _CURVE_SCALE_A_BEND * self.bend_size
        cosines = self._cosines(t)
        terms = {
            "curve": Term(BASELINE, (), priors.curve_prior(scale), splits_on_own_column=True),
            "cosines": Term(cosines, [_COSINE_SD] * len(cosines)),
        }
        return model.plus(terms, (Variable(_CUTS, 0, False, True), self._codes(t)))

    def shared_curve(self, terms: dict[str, TermDraws]) -> np.ndarray:
        (trees, scales, *_), knots = terms["curve"].forest, self.knots
        curve = trees.scaled(scales).predict(pad_codes(self._codes(knots)))[:, : len(knots)]
        curve = curve + np.einsum("dp,pk->dk", terms["cosines"].coefficients, self._cosines(knots))
        if self.doubts is None:
            return curve
        sizes = np.random.default_rng(0).normal(size=(len(curve), len(self.doubts)))
        return curve + np.einsum("dw,wk->dk", sizes - sizes.mean(axis=0), self.doubts)

    @property
    def shares(self) -> np.ndarray:
        """Of the training rows, by their nearest knot."""
        return self.support.shares.sum(axis=0)

    @property
    def jumps(self) -> bool:
        """Whether the curve may jump from a mass at the lowest dose."""
        return not self.has_few_doses and bool(self.places[1] >= JUMP)

    def tabulated(self, values: np.ndarray) -> Tabulated:
        return Tabulated(self.knots, values, self.jumps)

    def _codes(self, t: np.ndarray) -> np.ndarray:
        return np.rint(1 + 65534 * np.interp(t, self.knots, self.places)).astype(np.uint16)[None]

    def _cosines(self, t: np.ndarray) -> np.ndarray:
        """[cosine, row]: smooth ways in which the average curve may differ from the pilot's.

        The first bend was fitted to the same outcomes, so the free curve would seem to be needless
        and shrink away, with all doubt about the shape. The prior of these cannot shrink.
        """
        orders = np.arange(1, min(_N_COSINES, len(self.knots) - 1) * bool(self.bend_size) + 1)
        waves = np.cos(np.pi * orders[:, None] * np.interp(t, self.knots, self.places))
        jump = [_JUMP_SIZE * (t > self.knots[0])] * (self.jumps and len(orders) > 0)
        return self.bend_size * np.vstack([waves / orders[:, None], *jump])

    def shapes(self, t: np.ndarray) -> np.ndarray:
        powers = (np.interp(t, self.knots, self.places) - 0.5) ** np.array([[2], [3], [4]])
        return np.vstack([self.regressors(t)[1:], powers[: len(self.knots) - 2]])

    def regressors(self, t: Treatments) -> np.ndarray:
        line = super().regressors(t)
        return np.vstack([line, self._bends(t)]) if len(self.bends) else line

    def contrast(self, t0: Treatments, t1: Treatments) -> WeightedSum:
        return self._average_slope if is_one_unit(t0, t1) else super().contrast(t0, t1)

    def steps(self, t0: Treatments, t1: Treatments) -> np.ndarray:
        return np.asarray(sum(weight * self.regressors(t) for weight, t in self.contrast(t0, t1)))

    @property
    def unit_contrasts(self) -> list[tuple[float, float]]:
        return [ONE_UNIT]

    def marginal_weights(self, t0: Treatments, t1: Treatments) -> np.ndarray:
        return np.ones(1)

    def around(self, t: Treatments) -> tuple[Treatments, Treatments]:
        """Two doses whose chord is the slope at `t`. It leaves out any jump from the lowest."""
        spacings = np.diff(self.knots)[np.searchsorted(self.knots[1:-1], t)]
        step = np.where(t > self.knots[0], spacings, np.ptp(self.knots) / MAX_KNOTS) * _SLOPE_STEP
        return t - step, t + step * (t > self.knots[0])

    @property
    def typical_step(self) -> float:
        return 1 / sum(max(weight, 0) for weight, _ in self._average_slope)

    def reach(self, t0: Treatments, t1: Treatments) -> Treatments:
        """A row's curve spans doses that it never got, where an amount may exceed any seen."""
        return _REACH / self.typical_step if is_one_unit(t0, t1) else _REACH

    def was_given(self, t: np.ndarray, propensities: np.ndarray | None) -> np.ndarray:
        return self.support.includes(self.knots, t, propensities)

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Of the training rows' doses, to the nearest knot."""
        return np.quantile(self.knots, probabilities, weights=self.shares, method="inverted_cdf")

    @property
    def has_few_doses(self) -> bool:
        """Whether the knots are all the doses that were given."""
        return len(self.knots) <= FEW_DOSES

    def histogram(self, edges: np.ndarray) -> np.ndarray:
        """The share of the training rows between each two edges."""
        knots, shares = self.knots, self.shares
        if self.has_few_doses:
            return np.histogram(knots, edges, weights=shares)[0]
        middles = knots[:-1] + np.diff(knots) / 2
        middles[0] = knots[0] + 1e-6 * np.ptp(knots[:2])  # the lowest dose may be a point mass
        return np.diff(np.interp(edges, [knots[0], *middles, knots[-1]], [0, *np.cumsum(shares)]))

    def unadjusted_effect(
        self, y: np.ndarray, t: np.ndarray, weights: np.ndarray, t0: float, t1: float
    ) -> float:
        design = np.vstack([self.regressors(t), np.ones(len(t))]) * np.sqrt(weights)
        slopes = np.linalg.lstsq(design.T, y * np.sqrt(weights))[0][:-1]
        return float(slopes @ self.steps(t0, t1).ravel())

    def check(self) -> None:
        knots, shape = self.knots, self.knots.shape
        shaped = 1 < len(knots) <= MAX_KNOTS and self.places.shape == self.bends.shape[1:] == shape
        if not (shaped and (np.diff(knots) > 0).all()):
            raise ValueError("Its curve of the dose is damaged.")
        self.support.check(len(knots))

    @cached_property
    def _bends(self) -> Tabulated:
        return self.tabulated(self.bends)

    @cached_property
    def _average_slope(self) -> WeightedSum:
        """The mean over the training rows of the chord around each one's dose."""
        ends = np.linspace(0, len(self.knots) - 1, _N_CHORDS + 1).round().astype(int)
        ends = np.union1d(ends, np.searchsorted(self.knots, self.quantiles(_TAILS)))
        below = np.cumsum(self.shares) - self.shares / 2
        below[[0, -1]] = 0, 1
        densities = np.diff(below[ends]) / np.diff(self.knots[ends])
        weights = -np.diff(densities, prepend=0, append=0)
        return list(zip(weights.tolist(), self.knots[ends].tolist(), strict=True))


def _independent(
    curves: list[np.ndarray], knots: np.ndarray, places: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The first two of these curves, and then a parabola, that add something to a straight line.

    The first keeps its straight part, so that one forest can scale all of it. The parabola is in
    the places, so that a long tail of doses gets no more leverage than it has in the line.
    """
    known = _line(knots, shares)
    for curve in [*curves, *unexplained(places[None] ** 2, np.vstack([known[0], places]), shares)]:
        curve = curve - shares @ curve
        new = unexplained(curve[None], known, shares)[0]
        if len(known) < 4 and shares @ new**2 > _LEAST_NEW * (shares @ curve**2) + 1e-20:
            bend = curve if len(known) == 2 else new
            known = np.vstack([known, bend / np.sqrt(shares @ bend**2) / 2])
    return known[2:]


def _line(knots: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.vstack([np.ones(len(knots)), standardise(knots, shares)[0]])
