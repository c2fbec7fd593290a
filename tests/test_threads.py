"""Work on several threads gives what it gives alone, and leaves settings and seeds as they were."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import FitWarning, interpret
from dowhy_sbcf._data.messages import muted
from tests.dowhy.studies import TINY, estimate, make_data, make_model

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def global_state():
    settings = {name: repr(value) for name, value in dict.items(matplotlib.rcParams)}
    legacy = np.random.get_state()  # noqa: NPY002
    return settings, repr(legacy), random.getstate(), np.geterr()


def assert_same_on_threads(work, n_cases=4):
    alone = [work(case) for case in range(n_cases)]
    before = global_state()
    with ThreadPoolExecutor(n_cases) as pool:
        together = list(pool.map(work, range(n_cases)))
    assert global_state() == before
    np.testing.assert_equal(together, alone)
    assert repr(alone[0]) != repr(alone[1])


def test_fits(small, trial):
    def work(seed):
        Y = trial.Y > 1 if seed % 2 else trial.Y
        return small(random_state=seed, n_jobs=2).fit(Y, trial.T, X=trial.X).effect_draws(trial.X)

    assert_same_on_threads(work)


def test_fits_with_a_scikit_learn_propensity(small, trial):
    def work(seed):
        model = small(random_state=seed, model_propensity=LogisticRegression())
        return model.fit(trial.Y, trial.T, X=trial.X).ate(trial.X)

    assert_same_on_threads(work, n_cases=8)


def test_questions_to_one_model(trial_model, trial):
    def work(case):
        X = trial.X[case::4]
        return trial_model.effect_interval(X), interpret.importance(trial_model, X).to_numpy(float)

    assert_same_on_threads(work)


@pytest.mark.extended
def test_reports(trial_model, trial, tmp_path):
    X = trial.X[:100]
    assert_same_on_threads(
        lambda cost: interpret.report(
            trial_model, X, tmp_path / f"{cost}", cost=cost, value=1
        ).read_bytes(),
        n_cases=3,
    )


def test_estimates_and_refuters():
    model = make_model(make_data(200))
    estimand = model.identify_effect()

    def work(seed):
        found = estimate(model, {"random_state": seed}, sampler=TINY)
        options = {"num_simulations": 3, "random_state": np.random.RandomState(seed)}
        refuted = model.refute_estimate(estimand, found, "data_subset_refuter", **options)
        return found.value, refuted.new_effect

    assert_same_on_threads(work)


def test_a_quiet_refit_does_not_silence_another_thread(small, trial):
    entered, release = threading.Event(), threading.Event()

    def refit():
        with muted(UserWarning):
            entered.set()
            release.wait()

    threading.Thread(target=refit).start()
    entered.wait()
    try:
        with pytest.warns(FitWarning, match="Overlap is poor"):
            small().fit(trial.Y, trial.X["age"] + 0.05 * trial.X["noise"] > 0, X=trial.X)
    finally:
        release.set()
