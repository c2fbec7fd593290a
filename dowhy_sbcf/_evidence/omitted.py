"""The scale of omitted-variable bias, and how strong each observed covariate is.

An average effect is the mean of the outcome times a weight, its Riesz representer. A hidden
confounder biases it by the covariance of what the confounder adds to the outcome's regression and
to that weight (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long Story Short").
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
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
from dowhy_sbcf._model.treatments import inverse_propensities
from dowhy_sbcf._model.weights import standardise
from dowhy_sbcf._scores import SamplingError

_FOLDS = 5
_MOST_ROWS = 20_000  # in one refit
_SWAPPED_ROWS = 1000
_MOST_FEATURES = 300  # from which to predict a covariate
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

    def strengths(self, target: Target) -> pd.DataFrame:
        """What each covariate explains, given the others, over what all leave unexplained.

        Swapping it between rows that are alike in the others changes a function by twice the
        variance that leaving it out would lose. So no covariate needs a refit of its own.
        """
        sample, names = self.seen.sample, self.seen.model.covariate_names
        representer = self._representer(target, sample.propensity)
        _, squares, weights = self._residual_squares(representer)
        moment = self._shares(sample.row_weights * self.chosen) @ representer.mean_squares
        rows, swaps = self._swaps
        shares, gains = self._shares(sample.row_weights[rows]), []
        before = self._representer(target, self._propensities(self._codes(rows), rows), rows).values
        for outcome_products, propensities in swaps:
            after = self._representer(target, propensities, rows).values
            gains.append([outcome_products * representer.compared[rows], (after - before) ** 2])
        outcome, treatment = (np.reshape(gains, (-1, 2, len(rows))) @ shares).T.clip(0) / 2
        strengths = {
            "outcome_strength": outcome / max(weights @ squares, 1e-300),
            "treatment_strength": treatment / np.maximum(moment - treatment, 1e-300),
        }
        index = pd.Index(names, name="covariate", tupleize_cols=False)
        return pd.DataFrame(strengths, index).clip(upper=1)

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
        folds, settings = seen.folds(_FOLDS, not within), _brief(seen)
        order = np.random.default_rng(0).permutation(len(folds))
        judged, residuals, refits = [], [], []
        for fold in range(_FOLDS):
            refits.append(seen.refit(order[folds[order] != fold][:_MOST_ROWS], settings, fold))
            rows = np.flatnonzero(folds == fold)
            judged.append(rows)
            residuals.append(seen.residuals(seen.under(refits[-1], rows, within), rows))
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
    def _swaps(self) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """Some rows and, for each covariate, their outcome's squared change and propensities."""
        sample = self.seen.sample
        rows = np.flatnonzero(self.chosen & (sample.row_weights > 0))
        rows = np.random.default_rng(0).permutation(rows)[:_SWAPPED_ROWS]
        codes, swaps = self._codes(rows), []
        before = self._outcomes(codes, self._propensities(codes, rows), rows)
        for j, partners in enumerate(_partners(sample.take(rows))):
            swapped = codes.copy()
            swapped[j] = codes[j, partners]
            propensities = self._propensities(swapped, rows)
            swaps.append(
                (
                    np.prod(self._outcomes(swapped, propensities, rows) - before, axis=0),
                    propensities,
                )
            )
        return rows, swaps

    def _outcomes(
        self, codes: np.ndarray, propensities: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """By two refits, since a product of their changes is free of Monte Carlo error."""
        n_modifiers, t = len(self.seen.sample.x), self.seen.sample.t[rows]
        used = None if self.seen.model.record.overlap is None else propensities
        query = Query(codes[:n_modifiers], codes[n_modifiers:], used)
        return np.array([each.outcome_draws(query, t).mean(0) for each in self._cross_fit[2][:2]])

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
    settings = replace(seen.settings, n_chains=1, n_burnin=200, n_draws=25, thin=4)
    return settings if seen.model.family.link else replace(settings, outcome_family="normal")


def _partners(sample: Sample) -> list[np.ndarray]:
    """For each covariate, each row's neighbour in its treatment and the other covariates.

    Neighbours have a like prediction of the covariate, by a ridge regression on the rest.
    """
    codes, rng = np.vstack([sample.x, sample.w]), np.random.default_rng(0)
    features = Features.of(sample.variables, range(len(codes)))
    t, y = (standardise(each, None)[0] for each in (sample.t, sample.y))
    kept = features.take(strongest(features, codes, np.array([t, y]), _MOST_FEATURES))
    regressors = np.vstack([standardised(kept.matrix(codes)), t])
    inverse = Ridge.of(regressors @ regressors.T, len(regressors) / 10).inverse
    arms, partners = sample.treatment.strata(sample.t), []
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
        following = np.where(np.diff(arms[order], append=-1) == 0, np.roll(order, -1), order)
        partners.append(following[np.argsort(order)])
    return partners
