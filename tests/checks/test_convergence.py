"""Chains that disagree are noticed."""

from dataclasses import replace

import arviz
import numpy as np
import pytest

from dowhy_sbcf import FitWarning
from dowhy_sbcf._checks import find_problems, warn_if_unhealthy
from dowhy_sbcf._checks.mixing import split_r_hat
from dowhy_sbcf._estimators import effect_model_of

DRAWS = np.random.default_rng(0).normal(size=(4, 250))


@pytest.fixture
def record(trial_model):
    def with_traces(average, **others):
        effects = {"average_effect": average[None]}
        fitted = effect_model_of(trial_model).record
        return replace(fitted, effect_traces=effects, other_traces=others)

    return with_traces


@pytest.mark.parametrize("fault", [np.array([[0], [0], [0], [2]]), np.linspace(0, 4, 250)])
def test_chains_that_differ_or_drift_warn(record, fault):
    assert find_problems(record(DRAWS)) == []
    assert split_r_hat(DRAWS + fault) == pytest.approx(arviz.rhat(DRAWS + fault, method="split"))
    with pytest.warns(FitWarning, match="chains disagree.*n_burnin"):
        warn_if_unhealthy(find_problems(record(DRAWS + fault)))


@pytest.mark.parametrize("name", ["noise_sd", "effect_sd: mail", "cluster_sd", "cluster_effect_sd"])
def test_every_trace_that_bears_on_the_answer_is_watched(record, name):
    stuck = DRAWS + np.arange(4)[:, None] * 1.3
    assert find_problems(record(DRAWS, **{name: 10 + DRAWS})) == []
    assert "(R-hat 1.8" in find_problems(record(DRAWS, **{name: 10 + stuck}))[0]
    assert find_problems(record(DRAWS, **{name: 1000 + stuck})) == []  # apart by a thousandth
