"""What a fit records of its own health, and when it warns."""

import re
import warnings
from dataclasses import replace

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from dowhy_sbcf import FitWarning, ShrinkageBCF, interpret
from dowhy_sbcf._checks import mixing
from dowhy_sbcf._checks.convergence import chain_problems, chain_remarks
from dowhy_sbcf._estimators import effect_model_of

N = 1000


def confounded(strength):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"risk": rng.normal(size=N), "town": rng.choice(list("abc"), N)})
    T = rng.binomial(1, expit(strength * X["risk"]))
    return X["risk"] + T + rng.normal(size=N), T, X


@pytest.fixture(scope="module")
def healthy(small):
    Y, T, X = confounded(0.8)
    with warnings.catch_warnings():
        warnings.simplefilter("error", FitWarning)
        return interpret.diagnostics(small(n_draws=150).fit(Y, T, X=X))


def test_a_healthy_fit_is_quiet(healthy):
    assert healthy.problems == []
    assert healthy.poor_overlap_share < 0.02
    assert healthy.convergence.loc["average_effect", "r_hat"] < 1.1
    assert str(healthy).startswith("No problem")


def test_convergence_is_arvizs_for_the_exported_draws(healthy):
    exported = healthy.to_arviz()
    assert exported.posterior["average_effect"].shape == (2, 150)
    assert float(exported.posterior["average_effect"].mean()) == pytest.approx(1, abs=0.25)
    row = healthy.convergence.loc["average_effect"]
    assert row["r_hat"] == pytest.approx(float(arviz.rhat(exported)["average_effect"]), abs=1e-3)
    assert row["ess_bulk"] == pytest.approx(float(arviz.ess(exported)["average_effect"]))


@pytest.mark.parametrize("shape", [(4, 250), (2, 41), (16, 20)])
@pytest.mark.parametrize("correlation", [-0.5, 0, 0.95])
def test_r_hat_and_effective_sizes_are_arvizs(shape, correlation):
    draws = lfilter([1], [1, -correlation], np.random.default_rng(0).standard_t(3, shape))
    found = mixing.r_hat(draws), mixing.bulk_ess(draws), mixing.tail_ess(draws)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert found == pytest.approx(np.array([arviz.rhat(draws), arviz.ess(draws), tail]))


def test_the_propensity_restores_balance(healthy):
    assert healthy.balance.loc["risk", "raw"] == pytest.approx(0.7, abs=0.15)
    assert healthy.balance.loc["risk", "adjusted"] < 0.2
    assert healthy.balance.loc["town", "raw"] < 0.2


def test_the_predictive_check_passes_normal_noise_and_flags_a_two_humped_one(healthy, small):
    check = healthy.predictive_check
    assert (abs(check["observed"] - check["replicated"]) < check["upper"] - check["lower"]).all()
    _, T, X = confounded(0)
    Y = (np.arange(N) % 5 > 1) * 10 + 0.1 * X["risk"]
    tail = interpret.diagnostics(small().fit(Y, T, X=X)).predictive_check.loc[1, "90th percentile"]
    assert not tail["lower"] <= tail["observed"] <= tail["upper"]


def test_poor_overlap_warns_with_the_way_out(small):
    Y, T, X = confounded(4)
    with pytest.warns(FitWarning, match="Overlap is poor.*'risk'.*group_effects"):
        model = small().fit(Y, T, X=X)
    assert interpret.diagnostics(model).poor_overlap_share > 0.3


def test_a_rare_but_random_treatment_is_not_poor_overlap(small):
    Y, _, X = confounded(0)
    model = small().fit(Y, np.arange(N) % 30 == 0, X=X)
    assert interpret.diagnostics(model).poor_overlap_share < 0.05


def test_a_dose_that_the_covariates_determine_warns(small):
    Y, _, X = confounded(0)
    dose = X["risk"] + 0.1 * np.random.default_rng(1).normal(size=N)
    with pytest.warns(FitWarning, match="dose's variance"):
        small(discrete_treatment=False).fit(Y, dose, X=X)


def nearly_fixed():
    _, T, X = confounded(0)
    return np.sin(3 * X["risk"]) * (X["town"] == "a"), T, X


def separated():
    _, T, X = confounded(0)
    return X["risk"] > 0.5, T, X


@pytest.mark.parametrize(
    ("study", "options"),
    [
        # The correction would take away most of what these chains disagree about.
        pytest.param(separated, {"doubly_robust": False, "thin": 4}, marks=pytest.mark.extended),
        pytest.param(
            separated,
            {"doubly_robust": False, "n_burnin": 10, "n_draws": 100, "thin": 1},
            marks=pytest.mark.extended,
        ),
    ],
)
def test_following_the_advice_ends_the_warning(study, options):
    Y, T, X = study()
    with pytest.warns(FitWarning, match="chains disagree") as caught:
        model = ShrinkageBCF(random_state=0, **options).fit(Y, T, X=X)
    assert interpret.diagnostics(model).problems == [str(each.message) for each in caught]
    advice = {
        name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", str(caught[0].message))
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error", FitWarning)
        health = interpret.diagnostics(model.set_params(**advice).fit(Y, T, X=X))
    assert not health.problems


@pytest.mark.parametrize("n_chains", [4, 16])
def test_more_chains_are_judged_as_strictly_as_few(small, n_chains):
    Y, T, X = nearly_fixed()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        record = effect_model_of(small(n_chains=n_chains).fit(Y, T, X=X)).record
    noise = np.random.default_rng(0).normal(size=record.average.shape)
    apart = {"noise_sd": 1 + 0.1 * (np.arange(n_chains)[:, None] % 2) + 0.01 * noise[0]}
    record = replace(record, effect_traces={"average_effect": noise}, other_traces=apart)
    (problem,) = chain_problems(replace(record, effects_differ=True))
    assert problem.startswith("The chains disagree about the noise")
    harmless = replace(record, effects_differ=False)
    assert not chain_problems(harmless)
    assert "agree on the rows' effects" in chain_remarks(harmless)[0]


def test_a_randomised_cluster_among_the_covariates_warns_with_the_way_out(small):
    rng = np.random.default_rng(0)
    village = np.arange(N) % 20
    X = pd.DataFrame({"village": pd.Categorical(village)})
    with pytest.warns(FitWarning, match="Overlap is poor.*as groups alone"):
        small().fit(rng.normal(size=N), village % 2, X=X)
