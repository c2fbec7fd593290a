"""The parts that the default adds to the paper's model, and how chains are run."""

import _thread
import signal
import threading
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, ndtri
from sklearn.tree import DecisionTreeRegressor

from dowhy_sbcf import ShrinkageBCF, datasets
from dowhy_sbcf._blocks import Query
from dowhy_sbcf._parallel import count_threads
from dowhy_sbcf._sampler import pad_codes
from dowhy_sbcf._sampler.mcmc import sampler
from tests.sampler import problems

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def test_the_average_is_a_difference_in_means_when_the_effect_sits_in_the_noisy_rows(small):
    rng = np.random.default_rng(0)
    rich, T = rng.random(3000) < 0.1, rng.integers(2, size=3000)
    noise = np.where(rich, 30, 1) * rng.normal(size=3000)
    for arm in (0, 1):  # so that the difference in means is exactly the true average
        noise[rich & (arm == T)] -= noise[rich & (arm == T)].mean()
    Y, X = 4 * T * rich + noise, pd.DataFrame({"rich": rich})
    draws = small(n_burnin=300, n_draws=400).fit(Y, T, X=X).ate_draws(X)
    standard_error = 2 * noise.std() / 3000**0.5
    assert draws.mean() == pytest.approx(4 * rich.mean(), abs=0.12)  # the other rows' error is 0.04
    assert draws.std() == pytest.approx(standard_error, rel=0.15)


def test_the_average_is_widened_by_what_the_weights_leave_to_the_forests(small, trial):
    """A constant propensity balances nothing, so the corrected draws differ by a known amount."""
    T = 1 * (trial.X["age"] + np.random.default_rng(0).normal(size=400) > 0).to_numpy()
    Y, scores = trial.Y + (T - trial.T) * trial.effect, np.full(400, 0.5)
    plain, robust = (
        small(n_draws=1000, doubly_robust=flag).fit(Y, T, X=trial.X, propensity=scores)
        for flag in (False, True)
    )
    weights = np.where(T, 1 / T.sum(), -1 / (1 - T).sum())
    query = Query(plain._model.x_encoder.encode(trial.X), None, scores[:, None])
    residuals = Y - plain._model.outcome_draws(query, T)
    corrected = plain.ate_draws(trial.X) + residuals @ weights
    sampling = np.mean(residuals**2 @ weights**2)
    draws = robust.ate_draws(trial.X)
    assert corrected.var() > 0.2 * sampling
    assert draws.mean() == pytest.approx(corrected.mean(), abs=0.05 * draws.std())
    expected = sampling + corrected.var() + 2 * (corrected.var() - 0.1 * sampling)
    # The three parts are independent, so only their sample covariances leave an error.
    assert draws.var() == pytest.approx(expected, rel=4 / 2000**0.5)


def test_the_propensity_follows_assignment_that_is_not_linear(small):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 5))
    truth = expit(X[:, 0] ** 2 - 1 + 0.5 * X[:, 1])
    model = small().fit(rng.normal(size=2000), rng.binomial(1, truth), X=X)
    assert np.std(model.predict_propensity(X) - truth) < 0.3 * truth.std()


def test_the_propensity_does_not_learn_a_random_treatment_from_more_columns_than_rows(small):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(200, 400)), rng.integers(2, size=200)
    scores = small().fit(rng.normal(size=200), T, X=X).predict_propensity(X)
    assert np.corrcoef(scores, T)[0, 1] < 0.55  # 25 columns of noise give 0.35, and all give 1


def test_the_propensity_of_a_rare_arm_in_large_data_is_calibrated(small):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30_000, 2))
    T = rng.binomial(1, ndtr(-3.1 + 0.6 * X[:, 0]))
    model = small(n_chains=1, n_burnin=10, n_draws=10).fit(rng.normal(size=30_000), T, X=X)
    scores = model.predict_propensity(X)
    assert scores.sum() == pytest.approx(T.sum(), rel=0.05)
    assert np.polyfit(X[:, 0], ndtri(scores), 1, w=scores**0.5)[0] == pytest.approx(0.6, abs=0.15)


def test_a_risk_difference_with_clusters_is_the_same_with_and_without_w(small):
    rng = np.random.default_rng(0)
    X, W, T = rng.normal(size=(2000, 1)), rng.normal(size=(2000, 1)), rng.integers(2, size=2000)
    groups = np.arange(2000) % 50
    Y = 1.5 * W[:, 0] + T + rng.normal(size=50)[groups] + rng.normal(size=2000) > 0.5
    model = small(n_burnin=200).fit(Y, T, X=X, W=W, groups=groups)
    assert model.ate(X) == pytest.approx(model.effect(X, W=W).mean(), abs=0.005)


def test_the_outcomes_of_rows_without_weight_change_nothing(small, trial):
    weights = (np.arange(400) >= 30) * 1.0
    first, second = (
        small().fit(Y, trial.T, X=trial.X, sample_weight=weights).effect(trial.X)
        for Y in (trial.Y, np.where(weights, trial.Y, -999))
    )
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_a_propensity_model_that_memorises_the_dose_gives_a_finite_effect(small):
    rng = np.random.default_rng(0)
    X, dose = rng.normal(size=(300, 2)), rng.normal(size=300)
    model = small(discrete_treatment=False, model_propensity=DecisionTreeRegressor())
    assert np.isfinite(model.fit(2 * dose + rng.normal(size=300), dose, X=X).ate_interval(X)).all()


def test_an_unseen_level_is_one_of_the_known_ones_in_every_draw(small):
    rng = np.random.default_rng(0)
    X, T = pd.DataFrame({"town": rng.choice(list("abc"), 600)}), rng.integers(2, size=600)
    model = small(n_draws=150).fit(T * (1 + 2 * (X.town == "b")) + rng.normal(size=600), T, X=X)
    with pytest.warns(UserWarning, match="town"):
        draws = model.effect_draws(pd.DataFrame({"town": list("abcd")}))
    matches = draws[:, :3] == draws[:, [3]]
    assert matches.any(axis=1).all()
    assert matches[:, 1].mean() == pytest.approx(1 / 3, abs=4 * (2 / 9 / 300) ** 0.5)


def test_merged_rows_have_the_likelihood_of_the_single_ones():
    few, rng = problems.default_like(12), np.random.default_rng(0)
    rows = rng.integers(12, size=500)
    many = replace(
        few,
        codes=pad_codes(few.codes[:, rows]),
        regressors=few.regressors[:, rows],
        response=rng.normal(size=500),
        counts=rng.random(500),
    )
    merged = many.merged()
    assert len(merged.response) <= 12

    def squares(problem):
        mean = np.sin(problem.codes[:, : len(problem.response)].sum(axis=0)) + problem.regressors[1]
        return problem.counts @ (problem.response - mean) ** 2

    assert squares(merged) + merged.spread.sum() == pytest.approx(squares(many))
    assert merged.counts.sum() == pytest.approx(many.counts.sum())


def test_a_large_binary_experiment_with_few_distinct_rows_gives_its_cell_differences(small):
    rng = np.random.default_rng(0)
    group, T = rng.integers(3, size=60_000), rng.integers(2, size=60_000)
    Y = rng.random(60_000) < 0.2 + 0.1 * group + T * np.array([0.0, 0.1, 0.2])[group]
    model = small(n_burnin=500, n_draws=500).fit(Y, T, X=group[:, None])
    rates = pd.Series(Y).groupby([group, T]).mean().unstack()
    draws, standard_error = model.effect_draws([[0], [1], [2]]), (2 * 0.2 / 10_000) ** 0.5
    np.testing.assert_allclose(draws.mean(axis=0), rates[1] - rates[0], atol=standard_error)
    np.testing.assert_allclose(draws.std(axis=0), standard_error, rtol=0.25)


@pytest.fixture
def ctrl_c():
    """A process that was started in the background ignores Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_stops_every_chain(ctrl_c, monkeypatch):
    sweep, threads, first = sampler.Sampler.sweep, set(), threading.Lock()

    def interrupting(sampler, *arguments):
        if threading.current_thread() is threading.main_thread():  # a pilot fit
            return sweep(sampler, *arguments)
        threads.add(threading.current_thread())
        if first.acquire(blocking=False):
            _thread.interrupt_main()
        return sweep(sampler, *arguments)

    monkeypatch.setattr(sampler.Sampler, "sweep", interrupting)
    study = datasets.make_sparsity(200, random_state=0)
    with pytest.raises(KeyboardInterrupt):
        ShrinkageBCF(n_burnin=10**6, n_jobs=2, progress=False).fit(
            study.Y, study.T, X=study.X, propensity=study.propensity
        )
    for thread in list(threads):
        thread.join(timeout=20)
        assert not thread.is_alive()


def test_a_fit_inside_a_parallel_loop_takes_one_thread():
    assert count_threads(4) == 4
    inside = joblib.Parallel(n_jobs=2, backend="threading")([joblib.delayed(count_threads)(4)] * 2)
    assert inside == [1, 1]
    assert joblib.Parallel(n_jobs=1)([joblib.delayed(count_threads)(4)]) == [4]
