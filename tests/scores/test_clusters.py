"""With clusters, the sampling error is the sandwich over clusters."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.scores import twins
from tests.scores.studies import BLIND, SHORT, WIDTH_ERROR, assert_far, assert_twins, average, sd_of

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
N_SITES, SIZE = 120, 16
SITE = np.arange(N_SITES * SIZE) // SIZE
RURAL, HALF = SITE % 2, np.full(len(SITE), 0.5)
X = pd.DataFrame({"rural": RURAL, "noise": np.random.default_rng(1).normal(size=len(SITE))})


def fit(y, t):
    return ShrinkageBCF(**SHORT, **BLIND).fit(y, t, X=X, propensity=HALF, groups=SITE)


def differences_in_means(y, t, chosen):
    return twins.stratified(y, t, RURAL, chosen)


def test_effects_that_differ_by_site_widen_only_the_populations_interval():
    rng, t = np.random.default_rng(0), np.arange(len(SITE)) % 2
    levels, effects = rng.normal(size=(2, N_SITES))[:, SITE]
    noise = rng.normal(size=len(t))
    y = levels + 1.5 * t * effects + noise
    row, twin = average(fit(y, t).summary()), differences_in_means(y, t, HALF > 0)
    assert row["estimate"] == pytest.approx(twin.value, abs=0.2 * twin.sd())
    assert sd_of(row, "population_") == pytest.approx(twin.sd(SITE), rel=WIDTH_ERROR)
    of_noise = differences_in_means(noise, t, HALF > 0).sd()
    assert sd_of(row) == pytest.approx(of_noise, rel=WIDTH_ERROR)
    assert twin.sd(SITE) > 2 * of_noise


def test_what_a_sites_rows_share_beyond_their_random_effects():
    """Each site's effect is larger for one sex and smaller for the other, so it averages to 0."""
    rng, place = np.random.default_rng(0), np.arange(len(SITE))
    t, sex = place % 2, place // 2 % 2
    shared = 2 * rng.normal(size=N_SITES)[SITE] * (2 * sex - 1) * (2 * t - 1)
    y = 2 * t * sex + shared + 0.5 * rng.normal(size=len(t))
    row = interpret.group_effects(fit(y, t), by=sex).loc[1]
    twin = twins.stratified(y, t, sex, sex == 1)
    assert_twins(row, twin, within=0.2, clusters=SITE)
    assert twin.sd(SITE) > 2 * twin.sd()
    assert_far(row["model_effect"], twin, 5)
