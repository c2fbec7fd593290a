"""The scale of omitted-variable bias, and how strong each observed covariate is.

An average effect is the mean of the outcome times a weight, its Riesz representer. A hidden
confounder biases it by the covariance of what the confounder adds to the outcome's regression and
to that weight (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long Story Short").
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._data import Sample
from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf._evidence.observed import Evidence, propensity_model_for
from dowhy_sbcf._model import Query, Settings
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.propensity import PropensityModel, with_control
from dowhy_sbcf._model.regression import Ridge, standardised, strongest
from dowhy_sbcf._model.schedules import MANY_ROWS
from dowhy_sbcf._model.treatments import inverse_propensities
from dowhy_sbcf._model.weights import standardise
from dowhy_sbcf._parallel import run_together
from dowhy_sbcf._scores import SamplingError

_FOLDS = 5
_MOST_ROWS = 20_000  # in one refit
_SWAPPED_VALUES, _FEWEST_SWAPPED_ROWS = 200_000, 1000  # the first are rows times covariates
_NEIGHBOURS = 10
# From which to predict a covariate. More would fit its noise, and neighbours would share that.
_MOST_FEATURES, _ROWS_A_FEATURE = 300, 10
_ROUNDING = 1e-9
# Far below an average's own, which would make a study with poor overlap seem robust.
_TRUSTED_OVERLAP = 0.04


class Representer(NamedTuple):
    """That of one contrast, by row."""

    values: np.ndarray
    mean_squares: np.ndarray  # given the covariates where that is known, which is less noisy
    compared: np.ndarray  # whether the row's treatment bears on the effect


@dataclass(frozen=True, eq=False)
class Confounding:
    """What all contrasts of one study share."""

    seen: Evidence
    chosen: np.ndarray  # the mask of the rows whose residuals count
    treated_as: float | None  # if the average is over the rows that got this treatment

    def scale(self, target: Target) -> tuple[float, float]:
        """The residuals' sd times the representer's, and the relative error of that product."""
        representer = self._representer(target, self.seen.sample.propensity)
        rows, squares, weights = self._residual_squares(representer)
        shares = self._shares(self.seen.sample.row_weights * self.chosen)
        variance, moment = weights @ squares, shares @ representer.mean_squares
        if not variance * moment > 0:
            return 0.0, 0.0
        influence = shares * (representer.mean_squares / moment - 1)
        influence[rows] += weights * (squares / variance - 1)
        error = SamplingError.of_sums(influence[None], self.seen.units).sds.item() / 2
        return float(np.sqrt(variance * moment * self._cost_of_clusters(target))), float(error)

    def dependence(self, denominators: np.ndarray | None) -> tuple[float, float]:
        """A `Bias`'s `tilt` and `curvature`, from the residuals of a ratio's denominator."""
        if denominators is None:
            return 0.0, 0.0
        rows, residuals, _ = self._cross_fit
        weighted = (self.seen.sample.row_weights * self.chosen)[rows] * [
            residuals,
            denominators[rows],
        ]
        variance = weighted[0] @ residuals
        return float(weighted[1] @ residuals / variance), float(
            weighted[1] @ denominators[rows] / variance
        )

    def strengths(self, target: Target) -> pd.DataFrame:
        """What each covariate explains, given the others, over what all leave unexplained.

        Rows that are alike in the others lend each other their values of it. How a function then
        varies is what leaving it out would lose. So no covariate needs a refit of its own.
        """
        sample, names = self.seen.sample, self.seen.model.covariate_names
        representer, rows = self._representer(target, sample.propensity), self._swapped_rows
        _, squares, weights = self._residual_squares(representer)
        shares = self._shares(sample.row_weights[rows]) * representer.compared[rows]
        tasks = [lambda _: self._outcome_gains, lambda _: self._swaps]
        gains, swaps = run_together(tasks, self.seen.model.n_jobs)
        strengths = {
            "outcome_strength": np.reshape(gains, (-1, len(rows)))
            @ shares
            / max(weights @ squares, 1e-300),
            "treatment_strength": [self._treatment_strength(target, p) for p in swaps],
        }
        index = pd.Index(names, name="covariate", tupleize_cols=False)
        return pd.DataFrame(strengths, index, dtype=float).clip(0, 1)

    def _treatment_strength(self, target: Target, swaps: np.ndarray) -> float:
        """`swaps` are [neighbour, row, propensity]. Their mean does without the covariate."""
        rows, sample, size = self._swapped_rows, self.seen.sample, len(swaps)
        shares, short = self._shares(sample.row_weights[rows]), swaps.mean(axis=0)
        unbiased = size / max(size - 1, 1)
        if target.model.basis.n_arms:
            each = self._representer(target, np.concatenate(swaps), np.tile(rows, size))
            moment = shares @ each.mean_squares.reshape(size, -1).mean(axis=0)
            without = shares @ self._representer(target, short, rows).mean_squares
            gain = unbiased * (moment - without)
            left = moment - gain
        else:  # A dose's weights follow the bends of its curve, and would hide a confounder.
            gain = unbiased * shares @ swaps[..., 0].var(axis=0)
            left = shares @ (sample.t[rows] - np.asarray(sample.propensity)[rows, 0]) ** 2
        return float(gain / max(left, gain, 1e-300)) if gain > _ROUNDING * left else 0.0

    def _representer(
        self,
        target: Target,
        propensities: np.ndarray | None,
        rows: np.ndarray | slice = slice(None),
    ) -> Representer:
        assert propensities is not None
        sample, basis = self.seen.sample, target.model.basis
        t, weights = sample.t[rows], (sample.row_weights * self.chosen)[rows]
        if basis.n_arms:
            t0, t1 = arms = np.array(target.contrast, int)
            inverse = inverse_propensities(propensities, weights, self.treated_as, _TRUSTED_OVERLAP)
            values = (t == t1) * inverse[t1] - (t == t0) * inverse[t0]
            squares = (with_control(propensities).T * inverse**2)[arms].sum(axis=0)
            return Representer(values, squares, np.isin(t, arms))
        found = basis.riesz_weights(t, propensities, weights)
        if found is None:
            raise ValueError("The covariates explain nearly all of the dose, so nothing bounds it.")
        steps = basis.steps(*target.contrast).ravel()
        values = steps @ found[:-1] / self._shares(weights).clip(1e-300)
        return Representer(values, values**2, np.ones(len(t), bool))

    def _residual_squares(self, representer: Representer) -> tuple[np.ndarray, ...]:
        """The held-out rows, their squares if the contrast uses them, and their shares."""
        rows, residuals, _ = self._cross_fit
        compared = representer.compared[rows]
        weights = (self.seen.answering.row_weights * self.chosen)[rows]
        if not (weights * compared).any():
            raise ValueError("No target unit has an outcome in the arms that are compared.")
        return rows, residuals**2 * compared, self._shares(weights)

    @cached_property
    def _cross_fit(self) -> tuple[np.ndarray, np.ndarray, list[EffectModel]]:
        """Residuals on the training rows would be too small, and flatter the study."""
        seen, within = self.seen, self._is_within_clusters
        folds, settings = self._folds, _brief(seen)
        order = np.random.default_rng(0).permutation(len(folds))
        parts = {fold: order[folds[order] != fold][:_MOST_ROWS] for fold in range(_FOLDS)}
        refits, judged = seen.refits(parts, settings), [np.flatnonzero(folds == k) for k in parts]
        residuals = [
            seen.residuals(seen.under(refit, rows, within), rows)
            for refit, rows in zip(refits, judged, strict=True)
        ]
        return np.concatenate(judged), np.concatenate(residuals), refits

    @cached_property
    def _is_within_clusters(self) -> bool:
        clustering = self.seen.clustering
        return clustering is not None and bool(clustering.compared_within.any())

    def _cost_of_clusters(self, target: Target) -> float:
        """Comparisons within clusters use less of the treatment's variation, so weights grow."""
        if not self._is_within_clusters:
            return 1.0
        rows, model = self.seen.rows, target.model
        within, plain = (rows.representer(model.basis, None, each) for each in (True, False))
        if within is None or plain is None:
            return 1.0
        steps, weights = model.basis.steps(*target.contrast).ravel(), rows.sample.row_weights
        squares = [np.sum((steps @ each.weights[:-1] * weights) ** 2) for each in (within, plain)]
        return max(squares[0] / squares[1], 1)

    @cached_property
    def _swapped_rows(self) -> np.ndarray:
        rows = np.flatnonzero(self.chosen & (self.seen.sample.row_weights > 0))
        most = max(_SWAPPED_VALUES // max(len(self.seen.sample.names), 1), _FEWEST_SWAPPED_ROWS)
        return np.random.default_rng(0).permutation(rows)[:most]

    @cached_property
    def _swaps(self) -> list[np.ndarray]:
        """For each covariate, those rows' propensities under several neighbours' values of it."""
        rows = self._swapped_rows
        return [
            np.array([self._propensities(codes, rows) for codes in swaps])
            for swaps in _swapped(self.seen.sample.take(rows), _NEIGHBOURS, given_treatment=False)
        ]

    @cached_property
    def _outcome_gains(self) -> list[np.ndarray]:
        """For each covariate, a value for each of those rows: their mean is what it explains.

        That is half the squared change under a swap. Shrinkage makes the changes too small, and
        the held-out residuals measure by how much.
        """
        rows, (judged, residuals, _) = self._swapped_rows, self._cross_fit
        residuals = (residuals[np.argsort(judged)] * self.seen.rows.response_weights)[rows]
        before = self._outcomes(self._codes(rows), rows)
        swaps = _swapped(self.seen.sample.take(rows), 2, given_treatment=True)
        changes = (before - self._outcomes(next(each), rows) for each in swaps)
        return [change * (change / 2 + 2 * residuals) for change in changes]

    def _outcomes(self, codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each row's, by the refit that left it out."""
        n_modifiers, t = len(self.seen.sample.x), self.seen.sample.t[rows]
        used = None if self.seen.model.record.overlap is None else self._propensities(codes, rows)
        query, outcomes = Query(codes[:n_modifiers], codes[n_modifiers:], used), np.zeros(len(t))
        for fold, refit in enumerate(self._cross_fit[2]):
            if len(own := np.flatnonzero(self._folds[rows] == fold)):
                outcomes[own] = refit.outcome_draws(query.take(own), t[own]).mean(axis=0)
        return outcomes

    @cached_property
    def _folds(self) -> np.ndarray:
        return self.seen.folds(_FOLDS, not self._is_within_clusters)

    def _codes(self, rows: np.ndarray) -> np.ndarray:
        return np.vstack([self.seen.sample.x[:, rows], self.seen.sample.w[:, rows]])

    def _propensities(self, codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        known = self.seen.sample.propensity
        assert known is not None
        return (
            known[rows]
            if self._propensity_model is None
            else self._propensity_model.predict_codes(codes)
        )

    @cached_property
    def _propensity_model(self) -> PropensityModel | None:
        """None if all rows had the same chances."""
        sample = self.seen.sample
        varies = np.ptp(np.asarray(sample.propensity), axis=0).any()
        return propensity_model_for(self.seen.model, sample) if varies else None

    @staticmethod
    def _shares(weights: np.ndarray) -> np.ndarray:
        return weights / weights.sum()


def _brief(seen: Evidence) -> Settings:
    """A mean prediction needs few draws. What they miss adds to the residuals: the safe side."""
    is_small = len(seen.target) < MANY_ROWS
    settings = replace(seen.settings, n_chains=1, n_burnin=200, n_draws=25, thin=2 + 2 * is_small)
    return settings if seen.model.family.link else replace(settings, outcome_family="normal")


def _swapped(sample: Sample, size: int, given_treatment: bool) -> Iterator[Iterator[np.ndarray]]:
    """For each covariate: the codes with its values from each of `size` neighbours, self included.

    Neighbours have a like prediction of the covariate, by a ridge regression on the others and
    perhaps the treatment.
    """
    codes, rng = np.vstack([sample.x, sample.w]), np.random.default_rng(0)
    features = Features.of(sample.variables, range(len(codes)))
    t, y = (standardise(each, None)[0] for each in (sample.t, sample.y))
    most = min(_MOST_FEATURES, len(t) // _ROWS_A_FEATURE)
    kept = features.take(strongest(features, codes, np.array([t, y]), most))
    regressors = np.vstack([standardised(kept.matrix(codes)), t * given_treatment])
    inverse = Ridge.of(regressors @ regressors.T, len(regressors) / 10).inverse
    arms = sample.treatment.strata(sample.t) * given_treatment
    first, stop = (np.searchsorted(np.sort(arms), np.sort(arms), way) for way in ("left", "right"))
    starts = np.maximum(np.minimum(np.arange(len(arms)) - size // 2, stop - size), first)
    windows = np.minimum(starts + np.arange(size)[:, None], stop - 1)  # of places in an order
    for j in range(len(codes)):
        own, predicted = features.take(features.variables == j).matrix(codes), np.zeros(len(arms))
        if len(own):
            slopes = inverse @ (regressors @ standardised(own).T)
            itself = np.flatnonzero(kept.variables == j)  # leaving these out needs no new inverse
            slopes -= inverse[:, itself] @ np.linalg.solve(
                inverse[itself][:, itself], slopes[itself]
            )
            fitted = regressors.T @ slopes
            predicted = fitted @ np.linalg.eigh(fitted.T @ fitted)[1][:, -1]
        order = np.lexsort([rng.random(len(arms)), predicted.round(6), arms])
        yield map(partial(_with_values, codes, j), codes[j, order[windows]][:, np.argsort(order)])


def _with_values(codes: np.ndarray, covariate: int, values: np.ndarray) -> np.ndarray:
    codes = codes.copy()
    codes[covariate] = values
    return codes
