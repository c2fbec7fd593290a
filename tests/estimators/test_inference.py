"""Intervals, errors and p-values are those of the draws, however the rows are cut up."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_sbcf import _blocks as blocks
from dowhy_sbcf._blocks import Cases
from dowhy_sbcf._effects.lazy_draws import column_quantiles
from dowhy_sbcf._model import Query

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

MEAN_TOLERANCE = 1e-4  # the mean takes another path through single-precision leaves


@pytest.fixture(scope="module")
def draws(trial_model, trial):
    return trial_model.effect_draws(trial.X)


def doubled_tail(draws, value):
    above = (draws > value).sum(axis=0)
    return np.minimum(1, 2 * (np.minimum(above, len(draws) - above) + 1) / (len(draws) + 1))


def test_row_inference_comes_from_the_draws(trial_model, trial, draws):
    results = trial_model.effect_inference(trial.X)
    interval = np.quantile(draws, [0.05, 0.95], axis=0)
    assert draws.shape == (80, 400)
    assert_allclose(trial_model.effect(trial.X), draws.mean(axis=0), atol=MEAN_TOLERANCE)
    assert_array_equal(results.point_estimate, trial_model.effect(trial.X))
    assert_allclose(trial_model.effect_interval(trial.X, alpha=0.1), interval)
    assert_allclose(results.conf_int(alpha=0.1), interval)
    assert_allclose(results.stderr, draws.std(axis=0))
    assert_allclose(results.pvalue(1), doubled_tail(draws, 1))


def test_an_average_has_the_interval_of_its_own_draws(trial_model, trial, draws):
    average = draws.mean(axis=1)
    interval = np.quantile(average, [0.1, 0.9])
    summary = trial_model.ate_inference(trial.X)
    assert_allclose(trial_model.ate_draws(trial.X), average)
    assert_allclose(trial_model.ate(trial.X), average.mean(), atol=MEAN_TOLERANCE)
    for answer in (
        trial_model.ate_interval(trial.X, alpha=0.2),
        summary.conf_int_mean(alpha=0.2),
        trial_model.effect_inference(trial.X).population_summary(alpha=0.2).conf_int_mean(),
        trial_model.const_marginal_ate_interval(trial.X, alpha=0.2),
        trial_model.marginal_ate_interval(1, trial.X, alpha=0.2),
    ):
        assert_allclose(np.ravel(answer), interval)
    assert_allclose(summary.stderr_mean, average.std())
    assert summary.pvalue(value=np.median(average)) == 1
    assert summary.pvalue() == pytest.approx(2 / 81)


def test_weights_enter_the_average(trial_model, trial, draws):
    weights = np.arange(400) % 4
    expected = np.average(draws, axis=1, weights=weights)
    assert_allclose(trial_model.ate_draws(trial.X, sample_weight=weights), expected, rtol=1e-6)


def test_scaled_and_translated_results_are_those_of_the_changed_draws(trial_model, trial, draws):
    factor = np.linspace(-2, 2, 400)
    results = trial_model.effect_inference(trial.X)
    results.translate(-1.5)
    results.scale(factor)
    results.translate(0.25)
    changed = (draws - 1.5) * factor + 0.25
    results = pickle.loads(pickle.dumps(results))
    assert_allclose(results.point_estimate, changed.mean(axis=0), atol=2 * MEAN_TOLERANCE)
    assert_allclose(results.conf_int(), np.quantile(changed, [0.025, 0.975], axis=0))
    assert_allclose(results.stderr, changed.std(axis=0))
    assert_allclose(results.pvalue(0.5), doubled_tail(changed, 0.5))
    average = np.quantile(changed.mean(axis=1), [0.025, 0.975])
    assert_allclose(results.population_summary().conf_int_mean(), average)


def test_one_row_of_results_expands_to_many(trial_model, trial):
    one = trial_model.const_marginal_effect_inference(trial.X[:1])
    one.scale(-2)
    assert_allclose(one._expand_outputs(3).summary_frame(), np.tile(one.summary_frame(), (3, 1)))


def test_each_row_may_have_its_own_contrast(trial_model, trial, draws):
    T0, T1 = np.arange(400) % 2, np.arange(400) // 2 % 2
    assert_allclose(trial_model.effect_draws(trial.X, T0=T0, T1=T1), draws * (T1 - T0))
    p_values = trial_model.effect_inference(trial.X, T0=T0, T1=T1).pvalue()
    assert (p_values[T0 == T1] == 1).all()


def answers(model, X, T1):
    results = model.effect_inference(X, T1=T1)
    by_row = [results.point_estimate, results.stderr, results.pvalue(1), *results.conf_int()]
    return np.array(by_row), model.ate_draws(X, T1=T1)


def test_answers_depend_on_neither_block_size_nor_threads(trial_model, trial, monkeypatch):
    model, T1 = copy.copy(trial_model), np.arange(400) % 2
    whole = answers(model, trial.X, T1)
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 80 * 57)
    serial = answers(model.set_params(n_jobs=1), trial.X, T1)
    threaded = answers(model.set_params(n_jobs=3), trial.X, T1)
    for expected, first, second in zip(whole, serial, threaded, strict=True):
        assert_allclose(first, expected, rtol=1e-12)
        assert_array_equal(first, second)


def test_repeated_rows_get_the_answers_of_single_ones(trial_model, trial, monkeypatch):
    rng = np.random.default_rng(0)
    X, T1 = trial.X.iloc[rng.integers(12, size=300)], rng.integers(2, size=300)
    shortcut = answers(trial_model, X, T1)
    monkeypatch.setattr(Cases, "distinct", lambda cases: (cases, None))
    for first, second in zip(shortcut, answers(trial_model, X, T1), strict=True):
        assert_allclose(first, second, rtol=1e-12)


@pytest.mark.parametrize("part", ["x", "w", "propensity", "groups", "argument"])
def test_rows_that_differ_in_any_one_part_stay_distinct(part):
    def column(name):
        return np.arange(60) % 3 if name == part else np.zeros(60, int)

    # Enough wide columns to overflow a 64-bit key, with the telling one first.
    x = np.vstack([column("x"), np.full((9, 60), 65535)]).astype(np.uint16)
    w = column("w")[None].astype(np.uint16)
    query = Query(x, w, 0.2 + column("propensity")[:, None] / 9, -column("groups").astype(np.int32))
    distinct, places = Cases(query, (0.0, column("argument") / 2)).distinct()
    assert len(distinct) == 3
    assert_array_equal(places, np.arange(60) % 3)


@pytest.mark.parametrize("binary", [False, True])
def test_summaries_never_hold_all_the_draws(small, trial, monkeypatch, binary):
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 80 * 500)
    model = small(n_jobs=2).fit(trial.Y > 1 if binary else trial.Y, trial.T, X=trial.X)
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(40_000, 3)), columns=trial.X.columns)
    tracemalloc.start()
    try:
        model.effect_interval(X)
        model.ate_inference(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 80 * len(X) * 8 / 3


@pytest.mark.parametrize("shape", [(1, 3), (2, 1), (81, 1000), (5000, 20)])
def test_fast_quantiles_are_numpys(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    before, levels = matrix.copy(), [0, 0.025, 0.5, 0.9, 1]
    assert_allclose(column_quantiles(matrix, levels), np.quantile(matrix, levels, axis=0))
    assert_array_equal(matrix, before)


@pytest.mark.parametrize("alpha", [-0.1, 95, np.nan, "0.05", None])
def test_a_bad_alpha_is_refused(trial_model, trial, alpha):
    for method in (trial_model.effect_interval, trial_model.ate_interval):
        with pytest.raises(ValueError, match="alpha must be"):
            method(trial.X, alpha=alpha)


def test_inference_none_turns_intervals_off(small, trial):
    model = small().fit(trial.Y, trial.T, X=trial.X, inference=None)
    assert model.effect(trial.X).shape == (400,)
    for name in ("effect_interval", "ate_inference", "const_marginal_effect_interval"):
        with pytest.raises(AttributeError, match="inference=None"):
            getattr(model, name)(trial.X)


def test_labels_stay_text_in_a_notebook(small, trial):
    arms = np.array(["a", "b", "c<script>"])[np.arange(400) % 3]
    summary = small().fit(trial.Y, arms, X=trial.X).const_marginal_ate_inference(trial.X)
    assert "c<script>" in str(summary)
    for page in (summary._repr_html_(), summary.summary()._repr_html_()):
        assert "c&lt;script&gt;" in page
        assert "<script>" not in page


def test_the_total_spread_is_that_of_all_rows_and_draws(trial_model, trial, draws):
    summary = trial_model.ate_inference(trial.X)
    assert summary.stderr_point == pytest.approx(draws.std(), abs=MEAN_TOLERANCE)


def test_results_can_be_scaled_and_moved_by_a_series(trial_model, trial, draws):
    results, amounts = trial_model.effect_inference(trial.X[:3]), pd.Series([1.0, 2.0, 3.0])
    results.scale(amounts)
    results.translate(amounts)
    expected = (draws[:, :3].mean(axis=0) + 1) * amounts
    assert_allclose(results.summary_frame()["point_estimate"], expected, atol=1e-3)


def test_results_do_not_follow_later_changes_to_the_callers_arrays(small, trial):
    dose, scores, X = np.ones(3), np.full(3, 0.3), trial.X[:3]
    by_dose = small(discrete_treatment=False).fit(trial.Y, trial.T + trial.propensity, X=trial.X)
    binary = small().fit(trial.Y > 1, trial.T, X=trial.X, propensity=trial.propensity)
    cases = [(by_dose, {"T1": dose}), (binary, {"propensity": scores})]
    expected = [model.effect_interval(X, **rows) for model, rows in cases]
    results = [model.effect_inference(X, **rows) for model, rows in cases]
    dose *= 10
    scores *= 2
    assert_array_equal([result.conf_int() for result in results], expected)
