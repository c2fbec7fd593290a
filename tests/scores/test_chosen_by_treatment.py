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


def assert_groups(model, by, robust, **contrast):
    """The `robust` groups are right, and the others are marked as the model's own averages."""
    table = interpret.group_effects(model, by=by, **contrast)
    assert table["doubly_robust"].to_dict() == robust
    for value, row in table.iterrows():
        if robust[value]:
            assert abs(row["effect"] - EFFECT[by == value].mean()) < 3 * sd_of(row)
        else:
            assert row["effect"] == pytest.approx(row["model_effect"])


def test_two_arms_of_three():
    """The rows that are left over are one whole arm, for which there is a correction."""
    model = ShrinkageBCF(**SHORT).fit(EFFECT * (ARM == 1) + NOISE, ARM, **ROWS)
    assert_groups(model, ARM < 2, {False: True, True: False}, T1=1)
    assert_groups(model, SEX, {0: True, 1: True}, T1=1)


def test_the_high_doses():
    dose = SEX + np.random.default_rng(1).normal(size=N_ROWS)
    model = ShrinkageBCF(**SHORT, discrete_treatment=False, dose_curve=False)
    model.fit(EFFECT * dose + NOISE, dose, **ROWS)
    assert_groups(model, dose > 0.5, {False: False, True: False})
    assert_groups(model, SEX, {0: True, 1: True})


def test_weights_that_follow_the_arm():
    t = 1 * (ARM == 2)
    model = ShrinkageBCF(**SHORT).fit(EFFECT * t + NOISE, t, **ROWS)
    by_arm, by_sex = (model.summary(sample_weight=1 + 9 * each) for each in (t, SEX))
    assert (by_arm.doubly_robust, by_sex.doubly_robust) == (False, True)
    row, truth = average(by_sex), np.average(EFFECT, weights=1 + 9 * SEX)
    assert abs(row["estimate"] - truth) < 3 * sd_of(row)
