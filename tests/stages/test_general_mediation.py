"""A mediator with several arms, a dose, clusters or gaps. Tolerances are about three errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from dowhy_sbcf import ShrinkageBCFFrontDoor, ShrinkageBCFMediation, interpret
from tests.marks import short_and_long
from tests.stages.studies import COVARIATES, SHORT, TINY, fit, mediated

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


def study(amount_of, seed=0, n_rows=2400, direct=1.0):
    """The mediator rises by the amount, and its slope is 1 plus half the amount."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=COVARIATES)
    hidden = rng.normal(size=n_rows)
    T = amount_of(0.5 * data["wealth"] + hidden)
    M = 0.5 * data["age"] + 0.7 * T + rng.normal(size=n_rows)
    Y = (
        data["wealth"]
        + M
        + direct * T * (1 + M / 2)
        + (1 - direct) * hidden
        + rng.normal(size=n_rows) / 2
    )
    return data.assign(T=T, M=M, Y=Y)


def paths(data, t0, t1):
    before = 0.5 * data["age"].mean() + 0.7 * t0
    return (t1 - t0) * (1 + before / 2), 0.7 * (t1 - t0) * (1 + t1 / 2)


def three_arms(latent):
    return np.digitize(latent, [-0.5, 0.5])


def estimates(model, **contrast):
    return model.summary(**contrast).table["estimate"][["direct effect", "indirect effect"]]


def test_each_pair_of_arms_has_its_own_paths():
    data = study(three_arms)
    model, X = fit(ShrinkageBCFMediation(**SHORT), data), data[COVARIATES]
    for t0, t1 in [(0, 1), (0, 2), (2, 1)]:
        assert_allclose(estimates(model, T0=t0, T1=t1), paths(data, t0, t1), rtol=0.1, atol=0.15)
        direct, indirect, total = (
            each.effect(X, T0=t0, T1=t1) for each in (model.direct_, model.indirect_, model)
        )
        assert_allclose(direct + indirect, total, atol=1e-5)
        assert_allclose([direct.mean(), indirect.mean()], estimates(model, T0=t0, T1=t1), atol=1e-4)
    old = interpret.group_effects(model.direct_, by=X["age"] > 0, T1=2).loc[True]
    assert old["effect"] == pytest.approx(paths(data[X["age"] > 0], 0, 2)[0], abs=0.25)
    own = [model.effect(X[k : k + 1], T0=1, T1=arm).item() for k, arm in enumerate([0, 2])]
    assert_allclose(model.effect(X[:2], T0=1, T1=[0, 2]), own, atol=1e-5)


def test_a_dose_has_paths_between_any_two_doses_and_on_average():
    data = study(lambda latent: 3 + latent.clip(-2, 2) / 2)
    model = fit(ShrinkageBCFMediation(discrete_treatment=False, **SHORT), data)
    assert_allclose(estimates(model, T0=2.5, T1=3.5), paths(data, 2.5, 3.5), atol=0.35)
    assert_allclose(estimates(model), [paths(data, 3, 4)[0], paths(data, 2, 3)[1]], atol=0.3)
    slopes = model.marginal_effect(3.0, data[COVARIATES])
    assert slopes.mean() == pytest.approx(estimates(model).sum(), abs=0.5)


def test_the_mediators_slope_may_be_curved_in_the_dose(reloaded):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2400, 3)), columns=COVARIATES)
    T = rng.uniform(-2, 2, len(data))
    M = T / 2 + rng.normal(size=len(data))
    Y = data["wealth"] + (2 - T**2) * M + rng.normal(size=len(data)) / 2
    model = fit(
        ShrinkageBCFMediation(discrete_treatment=False, **SHORT), data.assign(T=T, M=M, Y=Y)
    )
    # The mediator rises by 3/4. Its slope is 2 at a dose of 0, and 2/3 on average.
    assert estimates(model, T0=-1.5, T1=0.0).iloc[1] == pytest.approx(1.5, abs=0.3)
    loaded = reloaded(model)
    effects = [each.indirect_.effect(data[:5], T0=-1.5, T1=0.0) for each in (model, loaded)]
    assert_allclose(*effects)


@pytest.mark.parametrize("is_discrete", [True, False])
def test_the_front_door_takes_arms_or_a_dose(is_discrete):
    data = study(three_arms if is_discrete else lambda latent: 1 + latent, direct=0.0)
    model = fit(ShrinkageBCFFrontDoor(discrete_treatment=is_discrete, **SHORT), data)
    assert model.summary(T0=0, T1=2).table["estimate"].item() == pytest.approx(1.4, abs=0.2)
    assert not hasattr(model, "treated_")


def test_outcomes_that_go_missing_with_the_mediator():
    data = mediated(4000)
    known = np.random.default_rng(1).random(len(data)) < expit(1.5 - data["M"])
    gaps = data.assign(Y=data["Y"].where(known))
    model = fit(ShrinkageBCFMediation(missing_outcome="at_random", **SHORT), gaps)
    assert_allclose(estimates(model), data[["direct", "indirect"]].mean(), atol=0.16)


@short_and_long("n_studies", 6, 50)
@pytest.mark.parametrize("is_assigned", [True, False])
@pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
def test_clusters_that_share_their_mediator_and_outcome_are_covered(n_studies, is_assigned):
    """Where whole clusters are treated, intervals that ignored them would be too narrow."""
    groups, covered = np.arange(800) // 20, np.zeros(2)
    for seed in range(n_studies):
        rng = np.random.default_rng(seed)
        T = rng.permutation(800)[groups if is_assigned else np.arange(800)] % 2
        of_mediator, of_outcome = 0.7 * rng.normal(size=(2, 40))[:, groups]
        M = T + of_mediator + rng.normal(size=800)
        data = pd.DataFrame({"age": rng.normal(size=800), "T": T, "M": M})
        data["Y"] = data["age"] + 0.5 * T + 0.8 * M + of_outcome + rng.normal(size=800)
        model = fit(ShrinkageBCFMediation(**TINY | {"n_draws": 100}), data, ["age"], groups=groups)
        table = model.summary().table.loc[["direct effect", "indirect effect"]]
        covered += (table["population_lower"] < [0.5, 0.8]) & (
            table["population_upper"] > [0.5, 0.8]
        )
    assert covered.min() >= 0.95 * n_studies - 2.5 * np.sqrt(0.05 * n_studies)
