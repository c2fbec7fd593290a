"""With an instrument or a mediator, the averages are those of the stratified formulas."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCFFrontDoor, ShrinkageBCFIV, ShrinkageBCFMediation, interpret
from tests.scores import twins
from tests.scores.studies import BLIND, SHORT, STUMPS, assert_far, assert_twins, average

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
N_ROWS = 3000
SEX, OLD = np.random.default_rng(1).integers(2, size=(2, N_ROWS))
X = pd.DataFrame({"sex": SEX, "old": OLD, "noise": np.random.default_rng(2).normal(size=N_ROWS)})
STRATA, EVERYBODY = 2 * SEX + OLD, np.ones(N_ROWS, bool)
# The model's means vary with the noise too, which the strata do not balance.
NEAR = {"within": 0.5, "widest": 1.6}


def assigned(rng):
    """The arms, and each stratum's share of the second."""
    arms = rng.binomial(1, 0.5 + 0.25 * SEX + 0.05 * OLD - 0.2 * (1 - SEX) * OLD)
    return arms, twins.stratum_means(arms, EVERYBODY, STRATA)


@pytest.fixture(scope="module")
def encouraged():
    rng = np.random.default_rng(0)
    (z, shares), trait = assigned(rng), rng.random(N_ROWS)
    t = 1 * (trait < 0.15 + z * (0.45 + 0.25 * OLD))
    y = OLD - 2 * trait + t * (1 + 2 * SEX) + 0.5 * rng.normal(size=N_ROWS)
    return ShrinkageBCFIV(**SHORT, **BLIND).fit(y, t, Z=z, X=X, propensity=shares), y, t, z


def test_all_compliers():
    """A model with one effect for all counts each stratum by the variance of its instrument."""
    rng = np.random.default_rng(0)
    (z, shares), trait = assigned(rng), rng.random(N_ROWS)
    t = 1 * (trait < 0.05 + 0.9 * z)
    y = 2 * t * SEX - trait + 0.5 * rng.normal(size=N_ROWS)
    robust, plain = (
        ShrinkageBCFIV(**SHORT, **BLIND, doubly_robust=flag).fit(y, t, Z=z, X=X, propensity=shares)
        for flag in (True, False)
    )
    twin = twins.wald(y, t, z, STRATA, EVERYBODY)
    # Its residuals hold all of the effect's variation, which the twin's strata take out.
    assert_twins(average(robust.summary(), "effect among compliers"), twin, within=0.5, widest=1.8)
    assert_far(plain.late(), twin)


def test_the_compliers_in_a_group(encouraged):
    model, *study = encouraged
    table = interpret.group_effects(model, by="sex")
    for sex in (0, 1):
        twin = twins.wald(*study, STRATA, sex == SEX)
        assert_twins(table.loc[sex], twin, **NEAR)
        assert_far(table.loc[sex, "model_effect"], twin, 5)


def test_the_intention_to_treat_in_a_group(encouraged):
    model, y, _, z = encouraged
    table = interpret.group_effects(model.intention_to_treat_, by="sex")
    for sex in (0, 1):
        twin = twins.stratified(y, z, STRATA, sex == SEX)
        assert_twins(table.loc[sex], twin, **NEAR)
        assert_far(table.loc[sex, "model_effect"], twin, 5)


@pytest.fixture(scope="module")
def mediated():
    rng = np.random.default_rng(0)
    t, shares = assigned(rng)
    m = rng.binomial(1, 0.25 + t * (0.1 + 0.4 * SEX))
    y = OLD + t * (2 * SEX - 1) + 2 * m + 0.5 * rng.normal(size=N_ROWS)
    return ShrinkageBCFMediation(**SHORT, **BLIND).fit(y, t, M=m, X=X, propensity=shares), y, t, m


def natural_effect(part, study, chosen):
    before, after = {"direct": [0, 1], "indirect": [1, 2], "total": [0, 2]}[part]
    arms = [(0, 0), (1, 0), (1, 1)]
    return twins.difference(
        *(twins.mediation_formula(*study, STRATA, chosen, *arms[k]) for k in (after, before))
    )


def test_the_natural_effects_when_the_forests_miss_the_confounder():
    rng = np.random.default_rng(0)
    t, shares = assigned(rng)
    m = rng.binomial(1, 0.2 + 0.2 * t + 0.3 * SEX)
    y = t + 2 * m + rng.normal(size=N_ROWS)
    robust, plain = (
        ShrinkageBCFMediation(**SHORT, **STUMPS, doubly_robust=flag)
        .fit(y, t, M=m, X=X, propensity=shares)
        .summary()
        for flag in (True, False)
    )
    for part in ("direct", "indirect", "total"):
        twin = natural_effect(part, (y, t, m), EVERYBODY)
        assert_twins(average(robust, f"{part} effect"), twin, **NEAR)
        if part != "direct":
            assert_far(average(plain, f"{part} effect")["estimate"], twin)


@pytest.mark.parametrize("part", ["direct", "indirect", "total"])
def test_the_natural_effects_in_a_group(mediated, part):
    model, *study = mediated
    table = interpret.group_effects(getattr(model, f"{part}_"), by="sex")
    for sex in (0, 1):
        twin = natural_effect(part, study, sex == SEX)
        assert_twins(table.loc[sex], twin, within=0.5, widest=2.2)
        assert_far(table.loc[sex, "model_effect"], twin)


def test_the_front_door_when_the_forests_miss_the_confounder():
    """The treatment's term in the outcome stands for hidden confounding, and is no effect."""
    rng = np.random.default_rng(0)
    t, shares = assigned(rng)
    m = rng.binomial(1, 0.2 + 0.2 * t + 0.3 * SEX)
    y = t + (2 + t) * m + rng.normal(size=N_ROWS)
    robust, plain = (
        ShrinkageBCFFrontDoor(**SHORT, **STUMPS, doubly_robust=flag)
        .fit(y, t, M=m, X=X, propensity=shares)
        .summary()
        for flag in (True, False)
    )
    twin = twins.front_door(y, t, m, STRATA, EVERYBODY)
    assert_twins(average(robust), twin, **NEAR)
    assert_far(average(plain)["estimate"], twin)
