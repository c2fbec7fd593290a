"""What is done only for speed gives the answer of the plain way."""

import numpy as np
import pytest
from dowhy import CausalModel
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from dowhy_sbcf import interpret
from dowhy_sbcf._designs.survival.mixtures import normal_chance
from dowhy_sbcf._dowhy import estimator as dowhy_estimator
from dowhy_sbcf._estimators import effect_model_of
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._sampler import pad_codes
from dowhy_sbcf._sampler.trees.predict import BATCH_GATES

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def test_draws_that_share_gates_give_what_each_gives_alone(small, trial):
    X = trial.X.assign(site=[f"site {'abcde'[k % 5]}" for k in range(len(trial.X))])
    model = effect_model_of(small(n_draws=150).fit(trial.Y + (X["site"] == "site c"), trial.T, X=X))
    forest = model.posterior.effects[0].forest
    assert len(np.unique(forest.splits[["cut", "slope"]])) > 2 * BATCH_GATES
    codes = model.x_encoder.encode(X)
    codes[0, ::7] = codes[-1, ::11] = 0  # missing, which each draw sends its own way
    codes = pad_codes(codes)
    alone = np.vstack([forest.take(np.array([d])).predict(codes) for d in range(len(forest))])
    assert_array_equal(forest.predict(codes), alone)
    assert_allclose(forest.mean(codes), alone.mean(axis=0, dtype=float), atol=1e-5)


def test_the_arms_of_a_binary_outcome_share_one_evaluation_of_the_forests(small, monkeypatch):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(600, 3)), rng.integers(6, size=600)
    model = small().fit(X[:, 0] + T / 5 > rng.normal(size=600), T, X=X)
    by_arm = np.stack([model.effect_draws(X, T1=arm) for arm in range(1, 6)], axis=-1)
    rows, evaluate = [], BCFPosterior._evaluate_parts

    def counted(posterior, query):
        rows.append(len(query))
        return evaluate(posterior, query)

    monkeypatch.setattr(BCFPosterior, "_evaluate_parts", counted)
    tails = [0.025, 0.975]
    assert_allclose(model.const_marginal_effect(X), by_arm.mean(axis=0))
    assert_allclose(model.const_marginal_effect_interval(X), np.quantile(by_arm, tails, axis=0))
    assert_allclose(
        model.const_marginal_ate_interval(X), np.quantile(by_arm.mean(1), tails, axis=0)
    )
    assert sum(rows) <= 3 * len(X)
    assert_allclose(model.const_marginal_effect_inference(X).stderr, by_arm.std(axis=0))


def test_the_quick_normal_distribution_function():
    points = np.append(np.linspace(-12, 12, 4001), [-np.inf, np.inf, np.nan])[None]
    assert_allclose(normal_chance(points, np.full((1, 1), 0.3)), ndtr(points - 0.3), atol=2e-7)


@pytest.fixture(scope="module")
def study(trial):
    data = trial.X.join(trial.W).assign(T=trial.T, Y=trial.Y)
    model = CausalModel(data, "T", "Y", common_causes=["health", "income", "age"])
    options = {"n_chains": 2, "n_burnin": 200, "n_draws": 40, "random_state": 0}
    return model, model.identify_effect(), options | {"effect_modifiers": ["health"]}


def estimate_in(study, **question):
    model, estimand, options = study
    method = "backdoor.dowhy_sbcf.ShrinkageBCFEstimator"
    return model.estimate_effect(estimand, method, method_params=dict(options), **question)


@pytest.mark.parametrize("units", ["ate", "att", "new"])
def test_what_a_refuters_refit_leaves_out_does_not_move_its_average(study, units, monkeypatch):
    model, estimand, _ = study
    new = model._data[["health"]].iloc[:50] + 1
    estimate = estimate_in(study, target_units=new if units == "new" else units)

    def new_effect():
        options = {"num_simulations": 2, "random_seed": 0}
        return model.refute_estimate(
            estimand, estimate, "random_common_cause", **options
        ).new_effect

    quick = new_effect()
    monkeypatch.setattr(dowhy_estimator, "is_asked_by_dowhy", lambda: False)
    assert quick == pytest.approx(new_effect(), rel=1e-5)


def test_a_refit_that_the_user_makes_is_whole(study):
    model, estimand, _ = study
    copy = estimate_in(study).estimator.get_new_estimator_object(estimand)
    refit = copy.fit(model._data).estimate_effect(model._data)
    assert len(refit.cate_estimates) == len(model._data)
    assert interpret.diagnostics(refit).balance.notna().all(axis=None)
