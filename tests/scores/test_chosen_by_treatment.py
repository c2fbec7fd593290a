"""An average over rows that the treatment helps to choose is right, or claims no correction."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.scores.studies import SHORT, average, sd_of

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
RNG, N_ROWS = np.random.default_rng(0), 6000
SEX, (OTHER, NOISE) = RNG.integers(2, size=N_ROWS), RNG.normal(size=(2, N_ROWS))
ROWS, EFFECT = {"X": pd.DataFrame({"other": OTHER}), "W": pd.DataFrame({"sex": SEX})}, 2 * SEX
ARM = RNG.multinomial(1, np.where(SEX[:, None], [0.2, 0.2, 0.6], [0.42, 0.42, 0.16])).argmax(axis=1)


def assert_right_if_robust(table, chosen):
    for value, row in table[table["doubly_robust"]].iterrows():
        assert abs(row["effect"] - EFFECT[chosen == value].mean()) < 3 * sd_of(row)


def test_two_arms_of_three():
    model = ShrinkageBCF(**SHORT).fit(EFFECT * (ARM == 1) + NOISE, ARM, **ROWS)
    assert_right_if_robust(interpret.group_effects(model, by=ARM < 2, T1=1), ARM < 2)


def test_the_high_doses():
    dose = SEX + np.random.default_rng(1).normal(size=N_ROWS)
    model = ShrinkageBCF(**SHORT, discrete_treatment=False, dose_curve=False)
    model.fit(EFFECT * dose + NOISE, dose, **ROWS)
    assert_right_if_robust(interpret.group_effects(model, by=dose > 0.5), dose > 0.5)


def test_weights_that_follow_the_arm():
    t = 1 * (ARM == 2)
    summary = (
        ShrinkageBCF(**SHORT).fit(EFFECT * t + NOISE, t, **ROWS).summary(sample_weight=1 + 9 * t)
    )
    row, truth = average(summary), np.average(EFFECT, weights=1 + 9 * t)
    assert not summary.doubly_robust or abs(row["estimate"] - truth) < 3 * sd_of(row)
