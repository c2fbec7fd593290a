"""Amounts, counts and ratings: differences in means, with every other feature."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.marks import with_extended
from tests.model.families.outcomes import OUTCOMES, study

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

RUN = {"n_chains": 2, "n_burnin": 250, "n_draws": 150, "progress": False, "random_state": 0}
ONE_OF_EACH = ["costs", "revenue", "visits", "stars"]


@cache
def fitted(name):
    data = study(name)
    return data, ShrinkageBCF(**RUN).fit(data.Y, data.T, X=data.X)


def assert_holds(draws, truth):
    """Three posterior sds miss by chance in 3 of 1,000 studies."""
    assert draws.mean() == pytest.approx(truth, abs=3 * draws.std())


def error(model, data):
    return np.sqrt(np.mean((model.effect(data.X) - data.effect) ** 2))


@pytest.mark.parametrize("name", OUTCOMES)
def test_effects_are_differences_in_means_within_the_outcomes_limits(name):
    data, model = fitted(name)
    assert_holds(model.ate_draws(data.X), data.effect.mean())
    low, high = model.effect_interval(data.X)
    assert np.mean((low <= data.effect) & (data.effect <= high)) > 0.8
    before, after = (model.predict_outcome(data.X, T=arm) for arm in (0, 1))
    assert_allclose(after - before, model.effect(data.X), atol=1e-6 * data.Y.std())
    assert before.min() >= (1 if name == "stars" else 0)
    assert after.max() <= {"stars": 5, "cap": 10}.get(name, np.inf)
    check = interpret.diagnostics(model).predictive_check
    assert check["observed"].between(check["lower"], check["upper"]).mean() >= 0.5


@pytest.mark.parametrize("name", ["costs", "floor", "cap", "stars"])
def test_the_family_beats_the_normal(name):
    data, model = fitted(name)
    normal = ShrinkageBCF(outcome_family="normal", **RUN).fit(data.Y, data.T, X=data.X)
    assert error(model, data) < 0.8 * error(normal, data)


@pytest.mark.parametrize("name", ["costs", "visits", "stars"])
def test_variation_through_the_baseline_alone_is_told_apart(name):
    data, model = fitted(name)
    found = interpret.heterogeneity(model, data.X)
    assert (found.detected, found.through_baseline) == (False, True)
    assert "baseline levels may explain" in str(found)


def test_a_real_modifier_is_found_and_a_baseline_is_not():
    data = study("costs", gain=0)
    Y = data.Y * np.exp(data.T * np.where(data.X["noise"] > 0, 0.8, 0.1))
    model = ShrinkageBCF(**RUN).fit(Y, data.T, X=data.X)
    assert model.outcome_family_ == "positive"
    assert list(interpret.importance(model, data.X).query("selected").index) == ["noise"]


def average_under_skewed_noise(**options):
    """Each arm's noise has mean 1, but that of the treated has a long tail towards 0."""
    data, rng = study("costs", n_rows=3000), np.random.default_rng(1)
    shape = np.where(data.T, 0.6, 8)
    Y = np.exp(data.baseline) * rng.gamma(shape, 1 / shape)
    model = ShrinkageBCF(outcome_family="positive", **RUN, **options).fit(Y, data.T, X=data.X)
    return model.ate_draws(data.X)


@pytest.mark.parametrize("options", [{}, {"model_propensity": None}])
def test_a_wrong_family_does_not_bias_the_average(options):
    """With one variance for both arms, the model's own average is about -0.6."""
    draws = average_under_skewed_noise(heteroskedastic=False, **options)
    assert_holds(draws, 0)
    assert draws.std() < 0.1


def test_the_model_of_the_noise_absorbs_an_arms_long_tail():
    draws = average_under_skewed_noise(doubly_robust=False)
    assert_holds(draws, 0)
    assert draws.std() < 0.1


@pytest.mark.parametrize("name", with_extended(ONE_OF_EACH, ONE_OF_EACH[:3]))
@pytest.mark.usefixtures("blank_images")
def test_arms_weights_clusters_and_gaps_together(name, tmp_path):
    data, rng = study(name, n_rows=1500, gain=0.4, n_arms=3), np.random.default_rng(2)
    family, mean, draw = OUTCOMES[name]
    groups, weights = np.arange(1500) % 50, np.exp(0.3 * data.X["age"].to_numpy())
    levels = 0.3 * rng.normal(size=50)[groups]
    X = data.X.assign(noise=data.X["noise"].mask(rng.random(1500) < 0.2))
    design = {"sample_weight": weights, "groups": groups}
    model = ShrinkageBCF(**RUN).fit(draw(data.score + levels, rng), data.T, X=X, **design)
    assert model.outcome_family_ == family
    for arm in (1, 2):
        effects = mean(data.baseline + levels + 0.4 * arm) - mean(data.baseline + levels)
        assert_holds(model.ate_draws(X, T1=arm, **design), np.average(effects, weights=weights))
    model.save(tmp_path / "model.sbcf")
    loaded = ShrinkageBCF.load(tmp_path / "model.sbcf")
    assert_array_equal(loaded.effect_draws(X[:9], T1=2), model.effect_draws(X[:9], T1=2))
    page = interpret.report(loaded, X[:60], tmp_path / "page.html", T1=1).read_text("utf-8")
    assert f"Outcome family: {family}" in page


@pytest.mark.parametrize("name", with_extended(ONE_OF_EACH, ["costs", "stars"]))
def test_effects_need_neither_w_nor_the_propensity(name, tmp_path):
    data = study(name)
    X, W = data.X[["age", "noise"]], data.X[["risk"]]
    model = ShrinkageBCF(model_propensity=LogisticRegression(), **RUN).fit(data.Y, data.T, X=X, W=W)
    complete = model.ate_draws(X, W=W)
    assert_allclose(model.ate_draws(X), complete, atol=0.01 * complete.std())
    with pytest.warns(UserWarning, match="rest on X alone"):
        model.save(tmp_path / "model.sbcf")
    loaded = ShrinkageBCF.load(tmp_path / "model.sbcf")
    assert_array_equal(loaded.effect(X), model.effect(X))
    assert_array_equal(loaded.effect(X, W=W), model.effect(X))
    scores = model.predict_propensity(X, W=W)
    assert_allclose(loaded.effect(X, W=W, propensity=scores), model.effect(X, W=W), rtol=1e-4)


def test_effects_from_x_alone_average_over_w():
    data = study("costs", n_rows=2000)
    X, W = data.X[["age"]], data.X[["risk"]]
    model = ShrinkageBCF(**RUN).fit(data.Y, data.T, X=X, W=W, propensity=data.propensity)
    truth = data.effect * np.exp(0.6**2 / 2 - 0.6 * data.X["risk"])
    low, high = model.effect_interval(X)
    assert np.mean((low <= truth) & (truth <= high)) > 0.85
    assert np.corrcoef(model.effect(X), truth)[0, 1] > 0.9


def test_skewed_clusters_give_one_average_with_or_without_their_labels():
    data, groups = study("costs", n_rows=2000), np.arange(2000) % 100
    sizes = np.where(groups % 20, 1, 20)
    model = ShrinkageBCF(**RUN).fit(sizes * data.Y, data.T, X=data.X, groups=groups)
    assert model.outcome_family_ == "positive"
    draws = model.ate_draws(data.X, groups=groups)
    assert_holds(draws, np.mean(sizes * data.effect))
    assert model.ate(data.X) == pytest.approx(draws.mean(), rel=1e-4)


@pytest.mark.parametrize("family", ["positive", "count", "ordinal"])
@pytest.mark.parametrize("events", [[1, 2, 5], [1, 2, 1e19]])
def test_a_correction_is_made_in_full_however_large(small, family, events):
    T, Y = np.arange(3000) % 2, np.zeros(3000)
    Y[[0, 2, 4]] = events
    draws = small(outcome_family=family, model_propensity=None).fit(Y, T).ate_draws()
    assert draws.mean() == pytest.approx(-sum(events) / 1500, rel=0.01)
    assert draws.std() > np.linalg.norm(events) / 1500


def test_merged_rows_give_the_answer_of_single_ones():
    rng = np.random.default_rng(0)
    x, T = rng.integers(4, size=24_000), rng.integers(2, size=24_000)
    _, mean, draw = OUTCOMES["stars"]
    model = ShrinkageBCF(**RUN).fit(draw(0.5 * x - 1 + 0.3 * T, rng), T, X=x[:, None])
    assert model.outcome_family_ == "ordinal"
    for level, draws in enumerate(model.effect_draws(np.arange(4)[:, None]).T):
        assert_holds(draws, np.diff(mean(0.5 * level - 1 + np.array([0, 0.3])))[0])
        assert draws.std() < 0.04  # a plain difference in means has about 0.03


def test_threads_do_not_change_the_draws(small):
    data = study("revenue")
    first, second = (small(n_jobs=n).fit(data.Y, data.T, X=data.X) for n in (1, 2))
    assert_array_equal(first.effect_draws(data.X), second.effect_draws(data.X))


def estimate_in_dowhy(Y, data, **options):
    model = CausalModel(data.X.assign(T=data.T, Y=Y), "T", "Y", common_causes=list(data.X))
    estimand, method = model.identify_effect(), "backdoor.dowhy_sbcf.ShrinkageBCFEstimator"
    params = {**RUN, "n_burnin": 60, "n_draws": 60, **options}
    return (
        model,
        estimand,
        model.estimate_effect(estimand, method_name=method, method_params=params),
    )


def test_dowhy_says_how_labels_were_scored():
    data = study("stars")
    labels = pd.Categorical.from_codes(data.Y.astype(int) - 1, list("EDCBA"), ordered=True)
    model, estimand, estimate = estimate_in_dowhy(labels, data)
    assert "Outcome family: ordinal" in str(estimate)
    assert "E = 0, D = 1, C = 2, B = 3, A = 4" in str(estimate)
    subset = model.refute_estimate(estimand, estimate, "data_subset_refuter", num_simulations=2)
    assert subset.new_effect == pytest.approx(data.effect.mean(), abs=0.25)


def test_a_named_family_does_not_stop_a_refuter_that_invents_the_outcome():
    data = study("visits")
    model, estimand, estimate = estimate_in_dowhy(data.Y, data, outcome_family="count")
    (found,) = model.refute_estimate(estimand, estimate, "dummy_outcome_refuter", num_simulations=2)
    assert abs(found.new_effect) < 0.2  # its outcome has sd 1
