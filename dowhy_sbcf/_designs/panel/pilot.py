"""A short fit with straight trends, which shows the real one its noise and its profiles."""

from dataclasses import replace

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._designs.panel.noise import Noise
from dowhy_sbcf._designs.panel.panel import Panel
from dowhy_sbcf._designs.panel.profiles import trend_profiles
from dowhy_sbcf._designs.panel.terms import EXPOSURES, PanelStudy, Timing

_ROWS, _BURN_IN, _DRAWS, _NOISE_DRAWS = 20_000, 80, 24, 3
_LEAST_EXPOSURE_SD = 0.3  # as a share of the pilot's doubt about it


def learn_timing(study: PanelStudy) -> Timing:
    """It depends on the data alone, so that seeds differ only in their draws."""
    panel, outcomes = study.panel, np.nan_to_num(study.panel.outcomes - study.levels)
    line = np.arange(panel.n_periods, dtype=float)[None]
    if panel.n_periods == 2:  # a unit has one change, whose variance the sampler learns
        return Timing(Noise(0.5, 0.0, 0.0, 0.0), line, None)
    # Until the covariates have had their say, all that they explain passes for noise.
    first = Timing(Noise.fit(_less_mean_effects(panel, outcomes)[..., None], panel), line, None)
    short = replace(
        study.settings, n_chains=1, n_burnin=_BURN_IN, n_draws=_DRAWS, thin=1, progress=False
    )
    pilot = study.sample(first, short, SeedSequence(0), panel.some_units(_ROWS))

    means = pilot.outcomes(panel, study.codes, _NOISE_DRAWS)
    residuals = np.nan_to_num(panel.outcomes)[..., None] - means
    slopes = pilot.values(pilot.trends, study.codes, _DRAWS)[0].mean(axis=1, dtype=float)
    slopes *= pilot.trend_profiles[0, 1]
    trends, bends = trend_profiles(panel, study.units, slopes, residuals.mean(axis=2))
    rough = pilot.scale * pilot.draws.terms[EXPOSURES].coefficients
    signal, doubt = np.sum(rough.mean(axis=0) ** 2), np.sum(rough.var(axis=0))
    variance = max(signal - doubt, _LEAST_EXPOSURE_SD**2 * doubt) / max(rough.shape[1], 1)
    return Timing(Noise.fit(residuals - bends[..., None], panel), trends, float(np.sqrt(variance)))


def _less_mean_effects(panel: Panel, outcomes: np.ndarray) -> np.ndarray:
    units, periods = np.nonzero(panel.treated)
    exposures = panel.exposures[units, periods]
    changes = outcomes[units, periods] - outcomes[units, panel.bases[units]]
    means = np.bincount(exposures, changes) / np.bincount(exposures).clip(1)
    return outcomes - panel.treated * means[panel.exposures * panel.treated]
