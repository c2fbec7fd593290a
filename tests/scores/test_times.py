"""The averages of a censored time are those of Kaplan and Meier's curves in each stratum."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.scores import twins
from tests.scores.studies import BLIND, SHORT, STUMPS, assert_far, assert_twins, average

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
RNG, N_ROWS, HORIZON = np.random.default_rng(0), 2400, 1.5
SEX = RNG.integers(2, size=N_ROWS)
X = pd.DataFrame({"sex": SEX, "noise": RNG.normal(size=N_ROWS)})
T, EVERYBODY = RNG.binomial(1, 0.3 + 0.4 * SEX), np.ones(N_ROWS, bool)
TRUE_TIME = RNG.exponential(np.exp(0.5 * SEX + T * (1.4 * SEX - 0.7)))
LOST = RNG.exponential(np.exp(1.2 - 1.0 * SEX * T))  # soonest among those who gain
TIME, EVENT = np.minimum(TRUE_TIME, LOST), TRUE_TIME <= LOST
# The two estimators are alike in the limit, but ours cuts time into cells and smooths the hazards.
NEAR = {"within": 0.2}


def fit(**options):
    propensity = twins.stratum_means(T, EVERYBODY, SEX)
    model = ShrinkageBCF(**SHORT, horizon=HORIZON, **options)
    return model.fit(TIME, T, X=X, propensity=propensity, event=EVENT)


def twin_of(chosen):
    return twins.stratified_restricted_means(TIME, EVENT, T, SEX, chosen, HORIZON)


@pytest.fixture(scope="module")
def blind():
    return fit(**BLIND)


@pytest.mark.parametrize("by", [SEX, T], ids=["groups", "the controls and the treated"])
def test_some_of_the_rows(blind, by):
    table = interpret.group_effects(blind, by=by)
    for value in (0, 1):
        twin = twin_of(by == value)
        assert_twins(table.loc[value], twin, **NEAR)
        assert_far(table.loc[value, "model_effect"], twin)


def test_a_projection(blind):
    row = interpret.linear_projection(blind, covariates=["sex"]).loc["sex"]
    twin = twins.difference(twin_of(SEX == 1), twin_of(SEX == 0))
    assert_twins(row, twin, **NEAR)
    assert_far(row["model_coefficient"], twin)


def test_all_rows_when_the_forests_miss_the_confounder():
    robust, plain = (fit(**STUMPS, doubly_robust=flag).summary() for flag in (True, False))
    assert_twins(average(robust), twin_of(EVERYBODY), **NEAR)
    assert_far(average(plain)["estimate"], twin_of(EVERYBODY))
