"""Where whole clusters are treated, their random intercepts must not hide the model's error."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.scores import twins
from tests.scores.studies import BLIND, SHORT, STUMPS, assert_twins, average

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
N_SITES, SIZE = 120, 16
SITE = np.arange(N_SITES * SIZE) // SIZE
RURAL, RNG = SITE % 2, np.random.default_rng(0)
X = pd.DataFrame({"rural": RURAL, "noise": RNG.normal(size=len(SITE))})
NOISE = RNG.normal(size=N_SITES)[SITE] + RNG.normal(size=len(SITE))


def test_a_group_of_sites():
    t = SITE // 2 % 2
    y = 2 * t * RURAL + NOISE
    model = ShrinkageBCF(**SHORT, **BLIND).fit(y, t, X=X, propensity=0.5 + 0 * t, groups=SITE)
    table = interpret.group_effects(model, by="rural")
    for rural in (0, 1):
        twin = twins.stratified(y, t, RURAL, rural == RURAL)
        assert_twins(table.loc[rural], twin, within=0.5, widest=1.5, clusters=SITE)
        assert abs(table.loc[rural, "model_effect"] - twin.value) > 2 * twin.sd(SITE)


def test_all_sites_when_the_forests_miss_the_confounder():
    t = 1 * (SITE // 2 % 4 < 1 + 2 * RURAL)
    y, propensity = 2 * RURAL + NOISE, 0.25 + 0.5 * RURAL
    model = ShrinkageBCF(**SHORT, **STUMPS).fit(y, t, X=X, propensity=propensity, groups=SITE)
    twin = twins.stratified(y, t, RURAL, RURAL >= 0)
    # The confounder stays in these residuals, and not in the twin's: 1.6 times the spread.
    assert_twins(average(model.summary()), twin, within=0.5, widest=2, clusters=SITE)
