"""Short fits on some of the rows, from which the real fit learns what the noise is like."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy.special import logsumexp

from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.study import Study
from dowhy_sbcf._model.weights import standardise

_LEAST_ROWS, _MOST_ROWS = 2000, 20_000  # between these, a quarter of all
_HEAVY = 4.5  # a kurtosis; the normal's is 3
_MISFIT = 0.02  # of the outcome's variance: less may be what a short run has yet to fit


class Pilot(NamedTuple):
    family: Family  # as it was before the fit
    posterior: BCFPosterior
    log_densities: np.ndarray  # of each row, given the others
    squared_errors: np.ndarray  # in variances of the outcome


def for_pilots(study: Study, seed: SeedSequence) -> Study:
    weighted = np.flatnonzero(study.sample.row_weights)
    size = np.clip(len(weighted) // 4, _LEAST_ROWS, _MOST_ROWS)
    rows = np.sort(np.random.default_rng(seed).permutation(weighted)[:size])
    short = replace(study.settings, n_chains=1, n_burnin=160, n_draws=25, thin=2, progress=False)
    return replace(study.take(rows), settings=short)


def run_pilot(study: Study, family: Family, widths: np.ndarray, seed: SeedSequence) -> Pilot:
    """Leaving a row out is approximated by weighting the draws against it."""
    sample, query, (chain_seed, last_seed) = study.sample, study.query, seed.spawn(2)
    posterior = study.sample_posterior(study.problem(family), chain_seed)[0]
    fitted = family.after_sampling(posterior, study.training, last_seed)
    densities = fitted.log_densities(posterior, query, sample, widths)
    left_out = np.log(posterior.size) - logsumexp(-densities, axis=0)
    means = fitted.outcome_draws(posterior, query, sample.t).mean(axis=0)
    return Pilot(family, posterior, left_out, ((sample.y - means) / family.scale) ** 2)


def has_heavy_tails(study: Study, family: Family, seed: SeedSequence) -> bool:
    """Whether the noise has, under a family that is fitted on the outcome's own scale."""
    y = study.sample.y[study.sample.row_weights > 0]
    if family.link or not len(study.features) or _kurtosis(standardise(y, None)[0]) < _HEAVY:
        return False
    row_seed, chain_seed = seed.spawn(2)
    small = for_pilots(study, row_seed)
    sample, query = small.sample, small.query
    posterior = small.sample_posterior(small.problem(family), chain_seed)[0]
    means, sds = (
        posterior.linear_predictors(query, sample.t)[0],
        posterior.noise_sds(query, sample.t),
    )
    residuals = standardise(sample.y, sample.weights)[0] - means
    return bool(residuals.var() > _MISFIT and _kurtosis(residuals / sds) > _HEAVY)


def _kurtosis(centred: np.ndarray) -> float:
    squares = centred.astype(float) ** 2
    return float(np.mean(squares**2) / np.mean(squares) ** 2)
