"""A binary outcome along a dose's curve."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtr

from dowhy_sbcf._data import Outcome
from dowhy_sbcf._model import aipw
from dowhy_sbcf._model.families.base import Family, Training
from dowhy_sbcf._model.families.probit import Probit
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.treatments import AIPWWeights, Basis

_LARGEST_SHIFT = 1.0  # in probits; one Newton step cannot be trusted further


class DoseProbit(Probit):
    """The doubly robust step tilts each draw's probits, so that risks stay between 0 and 1."""

    doubly_robust = True

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return outcome.binary and basis.is_curved

    def corrected(
        self, posterior: BCFPosterior, training: Training, weights: AIPWWeights, seed: SeedSequence
    ) -> tuple[Family, BCFPosterior]:
        sample, by_row = training.sample, np.vstack([weights.effects, weights.control])
        rows = aipw.Rows(training.query, sample.t, sample.y, weights.shares, by_row)
        sum_block = partial(_sum_block, aipw.without_propensity_model(posterior))
        sums = aipw.sum_over_rows(sum_block, rows, posterior.size, training.n_jobs)
        shifts = aipw.draw_errors(sample, by_row, sums, seed)[:, 0] / sums.others[0].clip(1e-9)
        return self, posterior.shifted(shifts.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)[:, None])


def _sum_block(posterior: BCFPosterior, block: aipw.Rows) -> aipw.Sums:
    """The other sum says how far a tilt of one unit moves the weighted risks."""
    own, usual = posterior.linear_predictors(block.query, block.t, posterior.basis.reference)
    residuals, weights = block.y - ndtr(own), block.weights
    tilts = weights[0] * posterior.basis.regressors(block.t)[0] / np.sqrt(2 * np.pi)
    return aipw.Sums(
        np.einsum("dr,ar->da", residuals, weights),
        np.einsum("dr,ar->da", block.y - ndtr(usual), weights[:1]),
        aipw.moments(residuals),
        (np.einsum("dr,r->d", np.exp(-(own**2) / 2), tilts),),
    )
