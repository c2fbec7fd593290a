"""Short fits on some of the rows, which show the real fit its noise and a dose's curve."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy.special import logsumexp

from dowhy_sbcf._data import Sample, every_kth
from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.study import Study
from dowhy_sbcf._model.treatments import Basis, Misfit
from dowhy_sbcf._model.weights import standardise

_LEAST_ROWS, _MOST_ROWS = 2000, 20_000  # between these, a quarter of all
_CURVE_ROWS = 200
_HEAVY = 4.5  # a kurtosis; the normal's is 3
_MISFIT = 0.02  # of the outcome's variance: less may be what a short run has yet to fit


class Pilot(NamedTuple):
    family: Family  # as it was before the fit
    posterior: BCFPosterior
    log_densities: np.ndarray  # of each row, given the others
    squared_errors: np.ndarray  # in variances of the outcome
    fitted: Family


class Pilots:
    """All share their rows, and each family is fitted at most once."""

    def __init__(self, study: Study, seed: SeedSequence) -> None:
        self.whole, self._seed = study, seed
        self._row_seed = seed.spawn(1)[0]
        self._posteriors: list[tuple[Family, BCFPosterior]] = []
        self._runs: list[Pilot] = []

    @cached_property
    def rows(self) -> np.ndarray:
        weighted = self.whole.counted
        size = np.clip(len(weighted) // 4, _LEAST_ROWS, _MOST_ROWS)
        return np.sort(np.random.default_rng(self._row_seed).permutation(weighted)[:size])

    @cached_property
    def study(self) -> Study:
        short = replace(
            self.whole.settings, n_chains=1, n_burnin=60, n_draws=25, thin=1, progress=False
        )
        return replace(self.whole.take(self.rows), settings=short)

    def run(self, family: Family, widths: np.ndarray) -> Pilot:
        """Leaving a row out is approximated by weighting the draws against it."""
        sample, query, posterior = self.study.sample, self.study.query, self._posterior(family)
        fitted = family.completed(posterior, self.study.training, self._seed.spawn(1)[0])
        densities = fitted.log_densities(posterior, query, sample, widths)
        left_out = np.log(posterior.size) - logsumexp(-densities, axis=0)
        means = fitted.outcome_draws(posterior, query, sample.t).mean(axis=0)
        errors = ((sample.y - means) / family.scale) ** 2
        self._runs.append(Pilot(family, posterior, left_out, errors, fitted))
        return self._runs[-1]

    def find_heavy_tails(self, family: Family) -> bool:
        """Whether the noise has them, under a family that is fitted on the outcome's own scale."""
        whole = self.whole
        matters = family.smooth and (len(whole.features) or whole.settings.doubly_robust)
        y = whole.sample.y[whole.counted]
        if family.link or not matters or _kurtosis(standardise(y, None)[0]) < _HEAVY:
            return False
        if whole.settings.heavy_tails is not None:
            return whole.settings.heavy_tails
        sample, query, posterior = self.study.sample, self.study.query, self._posterior(family)
        means = posterior.linear_predictors(query, sample.t)[0]
        residuals = standardise(sample.y, sample.weights)[0] - means
        sds = posterior.noise_sds(query, sample.t)
        return bool(residuals.var() > _MISFIT and _kurtosis(residuals / sds) > _HEAVY)

    def shape(self, family: Family, sample: Sample) -> Basis:
        """The treatment's basis, with a dose's bends fitted to the average response.

        `sample` has all the rows that averages describe, with or without an outcome.
        """
        whole = self.whole
        basis = whole.basis.shaped(partial(self._response, family), sample, whole.propensities)
        return basis.varied(partial(self._misfit, family))

    def _misfit(self, family: Family) -> Misfit:
        weighted = self.whole.counted
        study = self.whole.take(weighted[every_kth(len(weighted), _MOST_ROWS)])
        sample, query, posterior = study.sample, study.query, self._posterior(family)
        posterior = posterior.take(np.arange(0, posterior.size, 3))
        basis, (low, high) = posterior.basis, posterior.basis.anchors
        effects = [
            replace(effect, coding_slopes=effect.coding_slopes * (not term.shrinkage))
            for term, effect in zip(basis.effect_terms, posterior.effects, strict=True)
        ]
        posterior = replace(posterior, effects=effects)
        residuals, precisions = family.working_residuals(posterior, query, sample)
        slopes = posterior.mean_difference(replace(query, groups=None), low, high, 1.0)
        tilts = (slopes - slopes.mean()) * basis.regressors(sample.t)[0]
        allowed = np.flatnonzero(posterior.effects[0].split_shares[: len(sample.names)])
        share = len(sample.y) / len(weighted)
        return Misfit(sample, residuals, tilts, precisions * sample.row_weights, allowed, share)

    def _response(self, family: Family, treatments: list[float]) -> tuple[np.ndarray, float]:
        posterior, query = self._posterior(family), self.study.query
        rows = replace(query, groups=None).take(every_kth(len(query), _CURVE_ROWS))
        completed = next((each.fitted for each in self._runs if each.family is family), family)
        curves = np.zeros((posterior.size, len(treatments)))
        for part in (posterior, *completed.other_posteriors):
            changes = part.differences(rows, posterior.basis.reference, treatments, 1.0)
            curves += np.transpose([change.mean(axis=1) for change in changes])
        return curves, float(posterior.noise_sds(rows, posterior.basis.reference).mean(dtype=float))

    def _posterior(self, family: Family) -> BCFPosterior:
        for known, posterior in self._posteriors:
            if known is family:
                return posterior
        posterior = self.study.sample_posterior(self.study.model(family), self._seed.spawn(1)[0])
        self._posteriors.append((family, posterior))
        return posterior


def _kurtosis(centred: np.ndarray) -> float:
    squares = centred.astype(float) ** 2
    return float(np.mean(squares**2) / np.mean(squares) ** 2)
